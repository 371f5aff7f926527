// The editor's safe ranges. Each is a proof of its own, so they are asked for one by one.
import { Refused, live, request } from "./api.js";
import { $, sentence, setText } from "./dom.js";
import { powerRange } from "./elements.js";

let rows = []; // each with its generator's id, its cell and its input
let round = 0; // an answer of an earlier one is dropped
let askedAbout = null;
let general = "";

function explain() {
  const own = rows.find(({ input }) => input === document.activeElement)?.cell.title;
  setText($("#safe-note"), [general, own].filter(Boolean).join(" "));
}

async function ask() {
  const [own, waiting] = [++round, new Set(rows)];
  [askedAbout, general] = [live.board.state, ""];
  for (const { cell } of rows) Object.assign(cell, { textContent: "…", title: "" });
  explain();
  while (waiting.size && $("#editor").open) {
    const row = [...waiting].find(({ input }) => input === document.activeElement) ?? [...waiting][0];
    const found = await request(`headroom?gen=${encodeURIComponent(row.id)}`).catch((error) => error);
    if (own !== round) return;
    if (found instanceof Error) {
      for (const { cell } of waiting) setText(cell, "none");
      general = sentence(found instanceof Refused ? found.message : "the console's server is gone");
      return explain();
    }
    const { min_mw, max_mw, min_limit, max_limit } = found.alone;
    setText(row.cell, powerRange(min_mw[0], max_mw[0]));
    row.cell.title = `This range ends at: ${[...new Set([min_limit[0], max_limit[0]])].join("; ")}.`;
    general = `A safe range is for one unit, while the others keep their setpoints. ${found.scope}`;
    waiting.delete(row);
    explain();
  }
}

/** Call it once the editor is open. With no rows, it only stops asking. */
export function showSafeRanges(given) {
  rows = given;
  for (const { input } of rows) input.onfocus = explain;
  ask();
}

export function drawSafeRanges() {
  if (askedAbout !== live.board.state) ask();
}
