// The selected element, and what can be done to it: select first, then operate.
import { act, live, send } from "./api.js";
import { rangeOf, setting } from "./devices.js";
import { connectDiagram, highlight, isOnTheLeft } from "./diagram.js";
import { $, capital, confirmed, element, mva, number, numberIn, sentence, setText, toast } from "./dom.js";
import { allElements, busesOf, busRow, elementOf, hostOf, idOf, isDark, isDc, isOut, isSame, isSpare, isTrippable, labelOf, nameOf, partsOf, power } from "./elements.js";
import { findElements } from "./find.js";
import { findingOf } from "./findings.js";

let selected = null;

export function select(item, { reveal = true, takeFocus = reveal } = {}) {
  selected = item;
  highlight(item, reveal);
  if (item) $("#inspector").className = isOnTheLeft(item) ? "right" : "";
  drawInspector();
  // Not a button, or the Enter that found a generator could, pressed twice, lock it.
  if (item && takeFocus) $("#inspector h3").focus();
}

export function loadInspector() {
  select(null);
  const options = allElements().map((item) => new Option(nameOf(item), labelOf(item)));
  $("#elements").replaceChildren(...options);
}

export function drawInspector() {
  $("#inspector").hidden = !selected;
  if (!selected) return;
  const { facts, actions } = { bus, branch, generator, attachment }[selected.kind](selected);
  const own = live.board.limits.filter((limit) => isSame(elementOf(limit.id), selected));
  const lines = [nameOf(selected), ...facts, ...settings(selected), ...own.map((limit) => sentence(limit.text)), findingOf(selected)?.text];
  setText($("#inspector h3"), capital(labelOf(selected)));
  $("#inspector ul").replaceChildren(...lines.filter(Boolean).map((line) => element("li", {}, line)));
  const { closing } = live.board;
  const isOwn = selected.kind === "branch" && closing?.branch === idOf(selected);
  setText($("#inspector p"), isOwn ? closing.text : "");

  // Buttons are kept where they can be, so that the keyboard's focus stays put.
  const holder = $("#inspector fieldset");
  while (holder.children.length > actions.length) holder.lastChild.remove();
  actions.forEach(([text, onclick], place) => {
    const button = holder.children[place] ?? holder.appendChild(element("button"));
    setText(button, text);
    button.onclick = onclick;
  });
}

const wayTo = (item) => [capital(labelOf(item)), () => select(item)];

/** Of a tap, a shunt or a DC line that is steered. */
function settings(item) {
  const own = item.kind === "generator" ? [] : live.board.devices.filter(({ id }) => id === idOf(item));
  return own.map((device) => `Set to ${`${setting(device, device.now)} ${device.unit}`.trim()} (${rangeOf(device)})`);
}

function attachment(item) {
  const host = hostOf(item);
  if (!isTrippable(item)) return { facts: [`${host.kind === "bus" ? "At" : "On"} ${labelOf(host)}`], actions: [wayTo(host)] };
  return { facts: [isOut(item) ? "Out of service" : "In service"], actions: [switching(item), wayTo(host)] };
}

function bus(item) {
  const { buses, generators } = live.network;
  const { row } = item;
  const range = `${number(buses.v_min_pu[row], 2)} to ${number(buses.v_max_pu[row], 2)}`;
  const here = generators.bus.flatMap((id, gen) => (busRow(id) === row ? [gen] : []));
  return {
    facts: [
      isDark(item) ? "No supply" : `Voltage ${number(live.board.voltages[row], 4)} p.u. (${range})`,
      !isDark(item) && `Load ${power(live.board.loads[row] ?? 0)} MW`,
    ],
    actions: [
      ["Step its load…", () => openLoadDialog(idOf(item))],
      ...here.map((gen) => wayTo({ kind: "generator", row: gen })),
    ],
  };
}

function branch(item) {
  const [rating, percent] = [live.network.branches.rating_mva[item.row], live.board.loadings[item.row]];
  const parts = partsOf(item);
  if (isOut(item) && parts.some(isOut)) return { facts: ["Out of service"], actions: parts.map(wayTo) };
  if (isOut(item)) {
    const closing = [["Check closing", "check_close"], ["Close if certified", "close"]].map(([text, key]) => [text, () => act({ [key]: idOf(item) })]);
    return { facts: [isSpare(item) ? "Open" : "Out of service"], actions: [...closing, switching(item)] };
  }
  const flow = live.board.flows_mva[item.row];
  // A rating of the current is in MVA at 1 p.u., so elsewhere the two figures seem to disagree.
  const fitsAt = (voltage) => Math.abs((100 * flow) / voltage / rating - percent) < 0.6;
  const isOfCurrent = !fitsAt(1) && busesOf(item).some((row) => fitsAt(live.board.voltages[row]));
  const loading = percent == null ? "with no rating" : `${percent}% of its rating${rating == null ? "" : ` of ${mva(rating)}`}`;
  const aside = isOfCurrent ? ". That rates its current, at 1 p.u." : "";
  return { facts: [isDark(item) ? "No supply" : !isDc(item) && flow != null && `${mva(flow)}, ${loading}${aside}`], actions: [switching(item), ...parts.map(wayTo)] };
}

function generator(item) {
  const now = live.board.generators[item.row];
  if (!now && isDark(item)) return { facts: ["Its bus has no supply"], actions: [] };
  if (!now) return { facts: ["Out of service"], actions: [switching(item)] };
  const { bus: buses, voltage_bus, p_min_mw, p_max_mw } = live.network.generators;
  const range = (now.range ?? [p_min_mw[item.row], p_max_mw[item.row]]).map(power).join(" to ");
  const locking = now.locked ? "unlock" : "lock";
  return {
    facts: [
      `${power(now.output[0])} MW (${range}) at bus ${buses[item.row]}`,
      voltage_bus && voltage_bus[item.row] !== buses[item.row] && `It holds the voltage of bus ${voltage_bus[item.row]}`,
      now.locked && "Locked: it keeps its output, and does not balance",
      now.stuck && "Stuck: it ignores its orders",
      ...now.limiters.map((limit) => `Its limiter holds it at ${limit}`),
    ],
    actions: [
      [capital(locking), () => act({ [locking]: idOf(item) })],
      [now.stuck ? "Free it" : "Make it stick", () => act({ [now.stuck ? "unstick" : "stick"]: idOf(item) })],
      switching(item),
    ],
  };
}

function switching(item) {
  const action = isOut(item) ? "restore" : "trip";
  const kind = item.kind === "generator" ? "generator" : "branch";
  const verb = capital(isOut(item) && isSpare(item) ? "close" : action);
  const operate = async () => {
    const jump = "It switches at once. No proof covers the jump.";
    const answer = confirmed(`${verb} ${labelOf(item)}?`, `${jump} Limits may be violated.`, `${verb} it`);
    if (action === "trip") {
      setText($("#confirm-text"), "Working out what it would do…");
      const { reason } = await send({ [`check_trip_${kind}`]: idOf(item) });
      setText($("#confirm-text"), `${sentence(reason)} ${jump}`);
    }
    if (await answer) await act({ [`${action}_${kind}`]: idOf(item) });
  };
  return [verb === "Close" ? "Close regardless…" : `${verb}…`, operate];
}

function openLoadDialog(busId = "") {
  const { elements } = $("#load-dialog form");
  elements.bus.value = busId;
  setText($("#load-dialog .refusal"), "");
  $("#load-dialog").showModal();
  elements.change.focus();
}

async function stepLoad(event) {
  event.preventDefault();
  const { bus: place, change, unit } = event.target.elements;
  const step = { bus: place.value.trim() || undefined, [unit.value]: numberIn(change) };
  event.submitter.disabled = true; // a second press would step the load twice
  const reply = await send({ step_load: step });
  event.submitter.disabled = false;
  if (reply.applied) $("#load-dialog").close();
  else setText($("#load-dialog .refusal"), sentence(reply.reason));
}

export function connectInspector() {
  connectDiagram((item) => select(item, { reveal: false }));
  const deselect = () => {
    select(null);
    $("#diagram").focus();
  };
  $("#deselect").onclick = deselect;
  $("#network").addEventListener("keydown", (event) => event.key === "Escape" && deselect());
  $("#find").onsubmit = (event) => {
    event.preventDefault();
    const text = $("#find-text").value;
    const [item, ...others] = findElements(text);
    if (!item) return toast(`Nothing is called "${text}". Try "${labelOf({ kind: "bus", row: 0 })}".`);
    if (others.length) toast(`That also fits ${others.slice(0, 3).map(labelOf).join(", ")}${others[3] ? " and more" : ""}.`);
    event.target.reset();
    select(item);
  };
  $("#find-text").oninput = (event) => {
    const picked = !event.inputType || event.inputType === "insertReplacementText";
    if (picked) $("#find").requestSubmit();
  };
  $("#step-load").onclick = () => openLoadDialog();
  $("#load-dialog [name=change]").oninput = ({ target }) => numberIn(target);
  $("#load-dialog form").onsubmit = stepLoad;
}
