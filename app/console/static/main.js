// Asks the server for news a few times a second, and has each part of the page draw it.
import { Refused, live, request } from "./api.js";
import { connectControls, drawControls } from "./controls.js";
import { drawDiagram, loadDiagram } from "./diagram.js";
import { $, capital, number, setText } from "./dom.js";
import { connectEditor, drawEditor } from "./editor.js";
import { indexElements } from "./elements.js";
import { indexNames } from "./find.js";
import { drawGenerators, loadGenerators } from "./generators.js";
import { connectInspector, drawInspector, loadInspector } from "./inspector.js";
import { connectLists, drawLists } from "./lists.js";
import { drawAnswers, drawPanels } from "./panels.js";
import { drawTrends } from "./trends.js";

const SILENT_S = 4;
const CLOSED = "The console has closed or cannot be reached. This is the last that it showed.";
let version = "";
let isAsking = false;
let heardAt = 0; // from the simulator, in seconds on the page's clock
let problem = "Connecting…";

const seconds = () => performance.now() / 1000;

/** An old "safe" must not pass for new. So this runs on the page's own clock, answer or none. */
function showContact() {
  const isLive = Boolean(live.board) && !live.board.end;
  const silence = seconds() - heardAt;
  const silent = `No word from the simulator for ${number(silence, 0)} s. What you see may be out of date.`;
  const warning = problem || (isLive && silence > SILENT_S ? silent : "");
  const isStale = isLive && Boolean(warning);
  $("#link").hidden = !warning;
  setText($("#link"), warning);
  document.body.classList.toggle("stale", isStale);
  for (const group of document.querySelectorAll(".acts")) group.disabled = !isLive;
  if (live.board) drawAnswers(isStale);
}

async function attach(board) {
  problem = "Laying out the network…";
  live.network = await request("network");
  live.board = board;
  document.body.classList.remove("unattached");
  setText($("#scenario"), live.network.scenario);
  $("#events ol").replaceChildren();
  indexElements();
  indexNames();
  loadDiagram();
  loadInspector();
  loadGenerators();
}

async function refresh() {
  const view = await request(`view?version=${version}`);
  heardAt = seconds() - view.silent_s;
  live.clock = view.clock;
  if (view.board) {
    if (view.board.run !== live.network?.run) await attach(view.board);
    live.board = view.board;
    version = view.version;
    for (const draw of [drawPanels, drawLists, drawDiagram, drawInspector, drawGenerators, drawTrends, drawEditor]) {
      draw();
    }
  }
  problem = live.board ? "" : `Waiting for a simulator at ${view.feed}…`;
  if (!live.board) return;
  drawControls();
  Object.assign($("#report"), { hidden: !view.has_report, href: `report${location.search}` });
}

async function poll() {
  isAsking = true;
  try {
    await refresh();
  } catch (error) {
    const isRefused = error instanceof Refused;
    problem = isRefused ? `${capital(error.message)}.` : CLOSED;
    if (!isRefused && !/fetch|load failed/i.test(error.message)) reportError(error);
  }
  isAsking = false;
  showContact();
}

connectControls();
connectInspector();
connectEditor();
connectLists();
new Worker("static/ticks.js").onmessage = () => (isAsking ? showContact() : poll());
