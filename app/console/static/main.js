// Asks the server for news a few times a second, and has each part of the page draw it.
import { Refused, live, request } from "./api.js";
import { connectControls, drawControls } from "./controls.js";
import { drawDiagram, loadDiagram } from "./diagram.js";
import { $, capital, number, setText } from "./dom.js";
import { connectEditor, drawEditor } from "./editor.js";
import { indexElements } from "./elements.js";
import { drawGenerators, loadGenerators } from "./generators.js";
import { connectInspector, drawInspector, loadInspector } from "./inspector.js";
import { connectLists, drawLists } from "./lists.js";
import { drawPanels } from "./panels.js";
import { drawTrends } from "./trends.js";

const POLL_MS = 200;
const SILENT_S = 4;
let version = "";

/** A page that is out of touch says so and goes grey: an old "safe" must not pass for new. */
function showLink(problem) {
  $("#link").hidden = !problem;
  setText($("#link"), problem);
  document.body.classList.toggle("stale", Boolean(problem) && !live.board?.end);
  const idle = !live.board || Boolean(live.board.end);
  for (const group of document.querySelectorAll(".acts")) group.disabled = idle;
}

async function attach(board) {
  showLink("Laying out the network…");
  live.network = await request("network");
  live.board = board;
  document.body.classList.remove("unattached");
  setText($("#scenario"), live.network.scenario);
  $("#events ol").replaceChildren();
  indexElements();
  loadDiagram();
  loadInspector();
  loadGenerators();
}

async function refresh() {
  const view = await request(`view?version=${version}`);
  live.clock = view.clock;
  if (view.board) {
    if (view.board.run !== live.network?.run) await attach(view.board);
    live.board = view.board;
    version = view.version;
    document.title = `${view.board.answers.safety.headline} · ${live.network.scenario}`;
    for (const draw of [drawPanels, drawLists, drawDiagram, drawInspector, drawGenerators, drawTrends, drawEditor]) {
      draw();
    }
  }
  if (!live.board) return showLink(`Waiting for a simulator at ${view.feed}…`);
  drawControls();
  Object.assign($("#report"), { hidden: !view.has_report, href: `report${location.search}` });
  const silent = view.silent_s > SILENT_S && !live.board.end;
  const warning = `No word from the simulator for ${number(view.silent_s, 0)} s. What you see may be out of date.`;
  showLink(silent ? warning : "");
}

async function poll() {
  try {
    await refresh();
  } catch (error) {
    if (error instanceof Refused) return showLink(`${capital(error.message)}.`);
    showLink("The console has closed or cannot be reached. This is the last that it showed.");
    if (!/fetch|load failed/i.test(error.message)) reportError(error);
  }
  setTimeout(poll, POLL_MS);
}

connectControls();
connectInspector();
connectEditor();
connectLists();
poll();
