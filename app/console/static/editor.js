// One table of setpoints serves two jobs: a new target, and the operator's own move.
import { act, live, request, respond, send } from "./api.js";
import { isRunning, stepIfPaused } from "./controls.js";
import { isStepped, rangeOf, setting } from "./devices.js";
import { $, capital, confirmed, element, number, numberIn, safePercent, sentence, setText } from "./dom.js";
import { elementOf, named, power, powerDigits, powerRange } from "./elements.js";
import { drawSafeRanges, showSafeRanges } from "./headroom.js";
import { absorption, security } from "./panels.js";

const dialog = $("#editor");
const JOBS = {
  target: {
    title: "Set a new target",
    help: "The agent steers toward it as far as it can prove safe.",
    submit: "Set this target",
  },
  move: {
    title: "Try my own move",
    help: "The clock is paused. Nothing is applied until the move is checked and you make it.",
    submit: "Check it",
  },
};

let job;
let fields = new Map(); // by generator id, as text: its id, its two inputs and its safe range's cell
let devices = []; // each with its input
let lastSeenTrial = null; // a verdict up to this number is not about what the table holds now
let verdictOnShow = null;
let undoUpload = null; // a second file takes the place of the first

async function open(name) {
  if (name === "move" && isRunning() && !(await act({ clock: "pause" }))) return;
  job = name;
  setText($("#editor-title"), JOBS[job].title);
  setText($("#editor-help"), JOBS[job].help);
  setText($("#editor-submit"), JOBS[job].submit);
  for (const node of dialog.querySelectorAll(".for-target")) node.hidden = job !== "target";
  $("#copy-target").hidden = job !== "move" || !live.board.generators.some((each) => each?.target);
  fields = new Map();
  undoUpload = null;
  const rows = live.board.generators.flatMap((now, row) => (now ? [editorRow(now, row)] : []));
  $("#generator-edits").replaceChildren(...rows);
  devices = job === "move" ? live.board.devices.filter(({ quantity }) => quantity !== "energy_mwh").map(withInput) : [];
  const headings = ["Device", "Now", "Range", "", "New", "", ""].map((text, place) => element("th", { className: place ? "" : "text" }, text));
  $("#device-edits").replaceChildren(...(devices.length ? [element("tr", {}, ...headings)] : []), ...devices.map(deviceRow));
  forgetVerdict();
  $("#safe-heading").hidden = job !== "move";
  dialog.showModal();
  showSafeRanges(job === "move" ? [...fields.values()].map(({ id, inputs, cell }) => ({ id, input: inputs[0], cell })) : []);
}

function editorRow(now, row) {
  const { gen, name, follows_q, p_min_mw, p_max_mw, ramp_mw_per_step } = live.network.generators;
  const present = job === "move" ? now.in_force : now.output;
  const start = (job === "target" && now.target) || present;
  const inputs = ["MW", "p.u."].map((unit, column) => {
    const input = element("input", { inputMode: "decimal", required: true });
    input.ariaLabel = `${capital(named({ kind: "generator", row }))} ${unit}`;
    fill(input, start[column], column);
    return input;
  });
  const safe = element("td", { className: "safe", hidden: job !== "move" });
  fields.set(String(gen[row]), { id: gen[row], inputs, cell: safe });
  const reach = (job === "move" ? ramp_mw_per_step[row] : null) ?? Infinity;
  const [least, most] = (job === "move" && now.range) || [p_min_mw[row], p_max_mw[row]];
  const low = Math.max(least ?? -Infinity, now.in_force[0] - reach);
  const high = Math.min(most ?? Infinity, now.in_force[0] + reach);
  const voltage = follows_q?.[row] ? ["", ""] : [number(present[1], 4), inputs[1]];
  const cells = [power(present[0]), now.locked ? "locked" : powerRange(low, high), inputs[0], ...voltage].map((cell) => element("td", {}, cell));
  cells.splice(2, 0, safe);
  const heading = element("td", { className: "text" }, `${typeof gen[row] === "string" ? named({ kind: "generator", row }) : gen[row]} ${name[row].slice(0, 24)}`);
  return element("tr", {}, heading, ...cells);
}

function withInput(device) {
  const input = element("input", { inputMode: "decimal", required: true, ariaLabel: `${device.label} ${device.unit}`.trim() });
  Object.assign(input, { value: setting(device, device.now).replaceAll(",", ""), exact: device.now });
  return { ...device, input };
}

function deviceRow(device) {
  const cells = [`${setting(device, device.now)} ${device.unit}`, rangeOf(device), "", device.input, "", ""];
  const heading = element("td", { className: "text" }, capital(device.label));
  return element("tr", {}, heading, ...cells.map((cell) => element("td", {}, cell)));
}

/** An input shows a rounded value, and stands for the exact one until it is typed in. */
function fill(input, value, column) {
  input.value = value.toFixed(column ? 4 : Math.max(2, powerDigits)).replace(/^-(?=[0.]+$)/, "");
  input.exact = value;
  input.setCustomValidity("");
}

/** Returns a function that takes these values out again, where nothing was typed since. */
function fillAll({ gen, p_mw, v_pu }) {
  const undo = [];
  gen.forEach((id, row) => {
    [p_mw?.[row], v_pu?.[row]].forEach((given, column) => {
      const input = fields.get(String(id))?.inputs[column];
      if (!input || given == null) return;
      const { value, exact, className } = input;
      undo.push(() => input.exact === given && Object.assign(input, { value, exact, className }));
      if (given !== exact) input.className = "edited";
      fill(input, given, column);
    });
  });
  forgetVerdict();
  return () => undo.forEach((step) => step());
}

/** Only the generators that were edited: the others stay, even if that is outside their range. */
function setpoints() {
  const all = [...fields.values()];
  const valueOf = ({ input }) => input.exact ?? numberIn(input);
  const changed = devices.filter(({ input }) => input.className);
  const reactive = new Map(changed.filter(({ quantity }) => quantity === "q_mvar").map((each) => [each.id, valueOf(each)]));
  const edited = all.filter(({ id, inputs }) => reactive.has(id) || inputs.some((input) => input.className));
  const rows = edited.length ? edited : all;
  const column = (place) => rows.map(({ inputs }) => valueOf({ input: inputs[place] }));
  const table = (own, ids, values) => (own.length ? { [ids]: own.map(({ id }) => id), [values]: own.map(valueOf) } : undefined);
  return {
    gen: rows.map(({ id }) => id),
    p_mw: column(0),
    v_pu: column(1),
    q_mvar: reactive.size ? rows.map(({ id }) => reactive.get(id) ?? null) : undefined,
    dc_lines: table(changed.filter(({ quantity }) => quantity === "p_mw"), "line", "p_mw"),
    positions: table(changed.filter(isStepped), "device", "position"),
  };
}

function say(tone, headline, ...lines) {
  $("#verdict").className = tone;
  const paragraphs = lines.filter(Boolean).map((line) => element("p", {}, line));
  $("#verdict").replaceChildren(...(headline ? [element("strong", {}, headline), ...paragraphs] : []));
}

function forgetVerdict() {
  lastSeenTrial = Infinity;
  say("", "");
  offerButtons(null);
}

/** Force overrides a proof, but not the machines. */
function withinRamps({ gen, p_mw, v_pu, positions }) {
  const leaps = ({ id, now }) => Math.abs(positions.position[positions.device.indexOf(id)] - now) > 1;
  if (live.board.devices.filter(isStepped).some(leaps)) return false;
  const { generators, voltage_ramp_pu_per_step } = live.network;
  return gen.every((id, place) => {
    const row = generators.gen.indexOf(id);
    const { locked } = live.board.generators[row];
    const ramps = locked ? [0, 0] : [generators.ramp_mw_per_step[row], voltage_ramp_pu_per_step];
    const change = (value, column) => Math.abs(value - live.board.generators[row].in_force[column]);
    return [p_mw[place], v_pu[place]].every((value, k) => change(value, k) <= (ramps[k] ?? Infinity) + 1e-6);
  });
}

function offerButtons(trial) {
  verdictOnShow = trial;
  const certified = trial?.move.status === "certified" && !trial.move.objection;
  $("#make-move").hidden = !certified;
  $("#make-share").hidden = !trial?.safe_move || certified || !trial.move.safe_share;
  $("#force").hidden = !trial || certified || !withinRamps(trial.move.generators);
  $("#editor-submit").className = trial ? "" : "primary";
}

export function drawEditor() {
  if (!dialog.open || job !== "move") return;
  drawSafeRanges();
  const { trial } = live.board;
  if (verdictOnShow && !trial) {
    forgetVerdict();
    say("warn", "The grid has changed", "The verdict no longer holds. Check the move again.");
  } else if (trial && trial.number > lastSeenTrial) {
    lastSeenTrial = Infinity;
    showVerdict(trial);
  }
}

function showVerdict(trial) {
  const { status, reason, safe_share, objection } = trial.move;
  offerButtons(trial);
  if (status === "certified" && !objection) {
    const lines = [`Absorbs: ${absorption(trial.move)}.`, sentence(security(trial.move))];
    return say("good", "✓ Certified: no limit can be violated", ...lines);
  }
  const share = safePercent(safe_share ?? 0);
  const lack = trial.left_out ? `, without ${trial.left_out}` : "";
  const advice = safe_share ? `The largest safe share of it is ${share}${lack}.` : "No share of it is proven safe.";
  say("bad", `✕ Refused: this move is not ${objection ? "secure" : "certified"}`, sentence(objection ?? reason), advice);
  setText($("#make-share"), `Make ${share} of it${lack}`);
}

async function apply(action) {
  offerButtons(null);
  say("", "Working…");
  const reply = await send(action);
  if (reply.applied) {
    dialog.close();
    return job === "move" && stepIfPaused();
  }
  say("bad", "✕ Not done", sentence(reply.reason));
}

async function check() {
  forgetVerdict();
  say("", "Checking…");
  lastSeenTrial = live.board.trial?.number ?? -1;
  const reply = await send({ check: setpoints() });
  if (!reply.applied && !verdictOnShow) say("bad", "✕ Refused", sentence(reply.reason));
}

async function force() {
  const { number: reference, move } = verdictOnShow;
  const text = `${sentence(move.objection ?? move.reason)} Forcing it is recorded in the journal and the report.`;
  if (await confirmed(`Force a move that is not ${move.objection ? "secure" : "certified"}?`, text, "Force it, without a proof")) {
    await apply({ force: reference });
  }
}

async function upload({ target }) {
  const [file] = target.files;
  if (!file) return;
  undoUpload?.();
  undoUpload = null;
  forgetVerdict();
  try {
    const table = await request(`setpoints?name=${encodeURIComponent(file.name)}`, file);
    undoUpload = fillAll(table);
    const names = (ids) => ids.map((id) => named(elementOf({ element: "generator", id }))).join(", ");
    const isBlank = (id, row, column) => {
      const values = table[["p_mw", "v_pu"][column]];
      return fields.get(String(id))?.inputs[column].isConnected && values[row] == null && values.some((value) => value != null);
    };
    const blank = table.gen.filter((id, row) => isBlank(id, row, 0) || isBlank(id, row, 1));
    const gaps = blank.length && `A value is missing, and stays as it was, for: ${names(blank)}.`;
    const out = table.gen.filter((id) => !fields.has(String(id)));
    const dropped = out.length && `Out of service, and so left out: ${names(out)}.`;
    const read = `Read ${table.gen.length - out.length} of ${fields.size} generators from ${file.name}`;
    say(gaps || dropped ? "warn" : "", read, dropped, gaps, "Look them over, then confirm.");
  } catch (error) {
    say("bad", "✕ The file was not read", error.message);
  }
  target.value = "";
}

async function downloadTemplate() {
  const file = await (await respond(`template?of=${job}`)).blob();
  element("a", { href: URL.createObjectURL(file), download: `${job}.csv` }).click();
}

function copyTarget() {
  const targets = live.board.generators.map((now) => (now?.locked ? null : now?.target));
  const [p_mw, v_pu] = [0, 1].map((column) => targets.map((pair) => pair?.[column]));
  fillAll({ gen: live.network.generators.gen, p_mw, v_pu });
}

export function connectEditor() {
  $("#set-target").onclick = () => open("target");
  $("#own-move").onclick = () => open("move");
  $("#editor form").onsubmit = (event) => {
    event.preventDefault();
    return job === "move" ? check() : apply({ target: setpoints() });
  };
  $("#editor table").oninput = ({ target }) => {
    Object.assign(target, { exact: null, className: "edited" });
    numberIn(target);
    forgetVerdict();
  };
  $("#target-opf").onclick = () => apply({ target: "opf" });
  $("#target-cheapest").onclick = () => apply({ target: "cheapest" });
  $("#copy-target").onclick = copyTarget;
  $("#choose-file").onclick = () => $("#file").click();
  $("#file").onchange = upload;
  $("#template").onclick = downloadTemplate;
  // The id is the same in every tab, so a move that two of them make at once is made once.
  const make = (move) => apply({ move, id: `move ${verdictOnShow.number}` });
  $("#make-move").onclick = () => make(verdictOnShow.move.generators);
  $("#make-share").onclick = () => make(verdictOnShow.safe_move);
  $("#force").onclick = force;
}
