// The page's clock. It runs in a worker, since a browser all but stops a hidden tab's own timers.
setInterval(() => postMessage(null), 200);
