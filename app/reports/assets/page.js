const options = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d", "sendChartToCloud"],
};

// A figure in a folded section has no width yet, so it is drawn when the section opens.
async function drawVisibleFigures() {
  for (const source of document.querySelectorAll(".figure > script")) {
    if (!source.isConnected || source.closest("details:not([open])")) continue;
    const holder = source.parentElement;
    const { data, layout } = JSON.parse(source.textContent);
    source.remove();
    Plotly.newPlot(holder, data, layout, options);
    await new Promise((resume) => setTimeout(resume)); // so that the page can be read meanwhile
  }
}

document.addEventListener("toggle", drawVisibleFigures, true);
drawVisibleFigures();
