const options = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d", "sendChartToCloud"],
};

// A figure in a folded section has no width yet, so it is drawn when the section opens.
function drawVisibleFigures() {
  for (const source of document.querySelectorAll(".figure > script")) {
    if (source.closest("details:not([open])")) continue;
    const holder = source.parentElement;
    const { data, layout } = JSON.parse(source.textContent);
    source.remove();
    Plotly.newPlot(holder, data, layout, options);
  }
}

document.addEventListener("toggle", drawVisibleFigures, true);
drawVisibleFigures();
