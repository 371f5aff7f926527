// The selected element, and what can be done to it: select first, then operate.
import { act, live, send } from "./api.js";
import { connectDiagram, highlight, isOnTheLeft } from "./diagram.js";
import { $, capital, confirmed, element, number, numberIn, sentence, setText, toast } from "./dom.js";
import { allElements, busRow, elementOf, findElement, idOf, isOut, labelOf, nameOf } from "./elements.js";
import { findingOf } from "./outages.js";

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

const isSelected = (item) => item?.kind === selected.kind && item.row === selected.row;

export function drawInspector() {
  $("#inspector").hidden = !selected;
  if (!selected) return;
  const { facts, actions } = { bus, branch, generator }[selected.kind](selected);
  const own = live.board.limits.filter((limit) => isSelected(elementOf(limit.id)));
  const lines = [nameOf(selected), ...facts, ...own.map((limit) => sentence(limit.text)), findingOf(selected)?.text];
  setText($("#inspector h3"), capital(labelOf(selected)));
  $("#inspector ul").replaceChildren(...lines.filter(Boolean).map((line) => element("li", {}, line)));

  // Buttons are kept where they can be, so that the keyboard's focus stays put.
  const holder = $("#inspector fieldset");
  while (holder.children.length > actions.length) holder.lastChild.remove();
  actions.forEach(([text, onclick], place) => {
    const button = holder.children[place] ?? holder.appendChild(element("button"));
    setText(button, text);
    button.onclick = onclick;
  });
}

function bus(item) {
  const { buses, generators } = live.network;
  const { row } = item;
  const range = `${number(buses.v_min_pu[row], 2)} to ${number(buses.v_max_pu[row], 2)}`;
  const here = generators.bus.flatMap((id, gen) => (busRow(id) === row ? [gen] : []));
  return {
    facts: [
      `Voltage ${number(live.board.voltages[row], 4)} p.u. (${range})`,
      `Load ${number(live.board.loads[row] ?? 0)} MW`,
    ],
    actions: [
      ["Step its load…", () => openLoadDialog(idOf(item))],
      ...here.map((gen) => [
        capital(labelOf({ kind: "generator", row: gen })),
        () => select({ kind: "generator", row: gen }),
      ]),
    ],
  };
}

function branch(item) {
  const rating = live.network.branches.rating_mva[item.row];
  const loading = `${live.board.loadings[item.row]}% of ${number(rating, rating < 10 ? 2 : 0)} MVA`;
  const fact = isOut(item) ? "Out of service" : rating == null ? "It has no rating" : loading;
  return { facts: [fact], actions: [switching(item)] };
}

function generator(item) {
  const now = live.board.generators[item.row];
  if (!now) return { facts: ["Out of service"], actions: [switching(item)] };
  const { bus: buses, p_min_mw, p_max_mw } = live.network.generators;
  const range = `${number(p_min_mw[item.row], 0)} to ${number(p_max_mw[item.row], 0)}`;
  const locking = now.locked ? "unlock" : "lock";
  return {
    facts: [
      `${number(now.output[0])} MW (${range}) at bus ${buses[item.row]}`,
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
  const verb = isOut(item) ? "restore" : "trip";
  const jump = "It switches at once. No proof covers the jump, and limits may be violated.";
  const warning = `${jump} ${findingOf(item)?.text ?? ""}`.trim();
  const operate = async () => {
    if (await confirmed(`${capital(verb)} ${labelOf(item)}?`, warning, `${capital(verb)} it`)) {
      await act({ [`${verb}_${item.kind}`]: idOf(item) });
    }
  };
  return [`${capital(verb)}…`, operate];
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
    const item = findElement(text);
    if (!item) return toast(`Nothing is called "${text}". Try "${labelOf({ kind: "bus", row: 0 })}".`);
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
