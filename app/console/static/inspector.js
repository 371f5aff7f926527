// The selected element, and what can be done to it: select first, then operate.
import { act, live, send } from "./api.js";
import { connectDiagram, highlight, isOnTheLeft } from "./diagram.js";
import { $, capital, confirmed, element, number, numberIn, sentence, setText, toast } from "./dom.js";
import { allElements, busRow, elementOf, findElement, idOf, isDark, isOut, isSpare, labelOf, nameOf, power, splitsTheGrid } from "./elements.js";
import { findingOf } from "./outages.js";

let selected = null;

export function select(item, { reveal = true, takeFocus = reveal } = {}) {
  selected = item;
  setText($("#inspector p"), "");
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
      isDark(item) ? "No supply" : `Voltage ${number(live.board.voltages[row], 4)} p.u. (${range})`,
      !isDark(item) && `Load ${power(live.board.loads[row] ?? 0)} MW`,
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
  const [rating, percent] = [live.network.branches.rating_mva[item.row], live.board.loadings[item.row]];
  if (isOut(item)) {
    const closing = [["Check closing", "check_close"], ["Close if certified", "close"]].map(([text, key]) => [text, () => close(item, key)]);
    return { facts: [isSpare(item) ? "Open" : "Out of service"], actions: [...closing, switching(item)] };
  }
  const loading = `${percent}% of ${rating == null ? "its rating" : `${number(rating, rating < 10 ? 2 : 0)} MVA`}`;
  return { facts: [isDark(item) ? "No supply" : percent == null ? "It has no rating" : loading], actions: [switching(item)] };
}

async function close(item, key) {
  setText($("#inspector p"), "Checking…");
  const { reason } = await send({ [key]: idOf(item) });
  if (selected && isSelected(item)) setText($("#inspector p"), `Step ${live.board.step}: ${sentence(reason)}`);
}

function generator(item) {
  const now = live.board.generators[item.row];
  if (!now && isDark(item)) return { facts: ["Its bus has no supply"], actions: [] };
  if (!now) return { facts: ["Out of service"], actions: [switching(item)] };
  const { bus: buses, p_min_mw, p_max_mw } = live.network.generators;
  const range = (now.range ?? [p_min_mw[item.row], p_max_mw[item.row]]).map(power).join(" to ");
  const locking = now.locked ? "unlock" : "lock";
  return {
    facts: [
      `${power(now.output[0])} MW (${range}) at bus ${buses[item.row]}`,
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
  const verb = capital(isOut(item) && isSpare(item) ? "close" : action);
  const operate = async () => {
    const jump = "It switches at once. No proof covers the jump, and limits may be violated.";
    const split = splitsTheGrid(item) && "It splits the grid, and a part that cannot supply itself goes dark.";
    if (await confirmed(`${verb} ${labelOf(item)}?`, [jump, split, findingOf(item)?.text].filter(Boolean).join(" "), `${verb} it`)) {
      setText($("#inspector p"), "");
      await act({ [`${action}_${item.kind}`]: idOf(item) });
    }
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
