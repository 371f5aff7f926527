// The answers at the top, the move, the tightest limits and the event log.
import { live } from "./api.js";
import { dcFlows, steps } from "./devices.js";
import { $, capital, element, number, percent, safePercent, setText } from "./dom.js";
import { elementOf, power, powerDigits } from "./elements.js";
import { select } from "./inspector.js";

const STATUS_TONES = { certified: "good", partial: "warn", recovering: "warn", uncertified: "bad" };
const LEVEL_TONES = { info: "", warning: "warn", alarm: "bad" };
const SOURCES = {
  hold: "Holding",
  held: "held",
  rejected: "rejected, so held",
  late: "late, so held",
  refused: "refused, so held",
  approved: "approved",
  operator: "your own",
  forced: "forced",
};
const HOLDS = ["hold", "held", "rejected"];
const MOST_NAMED = 3;

/** The top row, and the tab's title. Once the run has ended, its verdict takes the whole row. */
export function drawAnswers(isStale) {
  const { answers, end } = live.board;
  const unknown = { tone: "warn", headline: "Not known: no contact", detail: "The last news is too old to say." };
  const shown = { ...answers, ...(isStale && { safety: unknown }) };
  for (const [name, { tone, headline, detail }] of Object.entries(shown)) {
    $(`#${name}`).className = tone;
    setText($(`#${name} .headline`), headline);
    $(`#${name} .headline`).title = headline;
    setText($(`#${name} .detail`), detail);
  }
  $("#answers").classList.toggle("ended", Boolean(end));
  setText($("#safety h2"), end ? "How did the run go?" : "Is the grid safe?");
  const title = `${isStale ? "⚠ No contact" : answers.safety.headline} · ${live.network.scenario}`;
  if (document.title !== title) document.title = title;
}

export function drawPanels() {
  setText($("#plant"), [live.network.plant, live.network.errors, live.board.security].filter(Boolean).join(" "));
  $("#legend-dark").hidden = !live.board.dark.length;
  $("#legend-dc").hidden = !live.network.dc_lines && !live.network.fixed_dc_lines;
  drawMove();
  drawLimits();
  drawLog();
}

export function absorption({ status, covers, absorbs, absorbs_mw }) {
  const set = live.network.uncertainty ? ` (${live.network.uncertainty})` : "";
  const change = `load change${live.network.generators.weather_error_mw?.some(Boolean) ? ", with the weather's whole error" : ""}`;
  if (status === "partial") return `${safePercent(covers)} of the expected ${change}${set}`;
  if (status === "recovering") return `The bounds hold for ${safePercent(covers)} of the expected ${change}`;
  if (status !== "certified") return "No load change is proven safe";
  const times = absorbs >= 1.1 ? `${number(Math.floor(10 * absorbs) / 10)} times the` : "the";
  const scale = 10 ** powerDigits;
  const total = Math.floor(scale * absorbs_mw) / scale;
  return capital(`${total ? `up to ${power(total)} MW of load in all: ` : ""}${times} expected ${change}${set}`);
}

function quantity(value, unit) {
  return `${number(value, unit === "p.u." ? 4 : value < 0.1 ? 3 : 1)} ${unit}`;
}

function shortList(names) {
  const rest = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

function movement() {
  const moving = live.board.generators.filter((each) => each?.next);
  const changes = moving.map((each) => each.next[0] - each.in_force[0]).filter((mw) => power(mw) !== power(0));
  if (!changes.length) return "No power setpoint changes";
  const total = (sign) => changes.reduce((sum, mw) => sum + Math.max(0, sign * mw), 0);
  const count = `${changes.length} generator${changes.length > 1 ? "s" : ""}`;
  const [up, down] = [1, -1].map((sign) => (total(sign) < 100 ? power(total(sign)) : number(total(sign), 0)));
  return `${count}: ${up} MW up, ${down} down`;
}

function moveTitle({ is_next, source, step }) {
  if (live.board.end && is_next) return "The move that was not made";
  if (source === "hold" && is_next) return SOURCES.hold;
  const whose = source !== "hold" && SOURCES[source] ? `: ${SOURCES[source]}` : "";
  return (is_next ? "Next move" : `Move of step ${step}`) + whose;
}

function shielding({ p_mw, v_pu, devices }) {
  if (!p_mw && !v_pu) return devices ? "Changed the controller's devices" : "The controller's move, unchanged";
  return `Changed the controller's move by up to ${quantity(p_mw, "MW")} and ${quantity(v_pu, "p.u.")}`;
}

export function security({ secure }) {
  if (!live.network.security) return "";
  return secure ? "Secure: every outage is proven" : "Not secure";
}

function drawMove() {
  const { offer } = live.board;
  $("#move-status").hidden = !offer;
  if (!offer) {
    setText($("#move-title"), "Next move");
    return $("#move-facts").replaceChildren(element("dd", {}, "Waiting for the agent."));
  }
  setText($("#move-title"), moveTitle(offer));
  // A hold outside the limits has the status "recovering", yet it recovers nothing.
  const stuck = offer.status === "recovering" && HOLDS.includes(offer.source);
  setText($("#move-status"), stuck ? "Not safe" : capital(offer.status));
  $("#move-status").className = `badge ${stuck ? "bad" : STATUS_TONES[offer.status]}`;
  const excess = (each) => `${each.limit} by ${quantity(each.at_end, each.unit)}`;
  const remaining = offer.excesses.filter((each) => each.at_end > 0).map(excess);
  // The bounds come first: at an alarm the reason is long, and repeats the top row.
  const facts = {
    "May end over": offer.status === "recovering" && (shortList(remaining) || (offer.is_next && "No limit")),
    Why: offer.status !== "recovering" && capital(offer.reason),
    Moves: offer.is_next && movement(),
    Steps: steps(),
    DC: dcFlows(),
    "N-1": security(offer),
    Absorbs: absorption(offer),
    "Cut short by": shortList(offer.binding),
    "Allows for": !live.network.errors && capital(offer.error_bounds ?? ""),
    "On trust": capital(offer.on_trust ?? ""),
    Shield: offer.shield && shielding(offer.shield),
    "In full": offer.status === "recovering" && capital(offer.reason),
  };
  const rows = Object.entries(facts).filter(([, text]) => text);
  $("#move-facts").replaceChildren(
    ...rows.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
  $("#move-facts").title = offer.binding.join("\n");
}

function limitRow() {
  const meter = element("div", { className: "meter" }, element("i"));
  const name = element("button", { className: "name" });
  return element("li", {}, name, element("span"), meter, element("span", { className: "used" }));
}

function drawLimits() {
  const list = $("#limits ol");
  const { limits } = live.board;
  while (list.children.length > limits.length) list.lastChild.remove();
  limits.forEach((limit, place) => {
    const row = list.children[place] ?? list.appendChild(limitRow());
    const [name, room, meter, used] = row.children;
    const amount = quantity(Math.abs(limit.excess), limit.unit);
    row.className = limit.violated ? "bad" : limit.loading >= 0.9 ? "warn" : "";
    row.title = capital(limit.text);
    setText(name, limit.limit);
    name.onclick = () => select(elementOf(limit.id) ?? null);
    setText(room, limit.violated ? `${amount} over` : Math.abs(limit.excess_pu) < 1e-5 ? "none" : amount);
    meter.firstChild.style.width = `${100 * Math.min(1, Math.max(0, limit.loading))}%`;
    setText(used, percent(limit.loading, limit.loading < 10 ? 1 : 0));
  });
}

function drawLog() {
  const list = $("#events ol");
  const newest = Number(list.firstChild?.dataset.number ?? -1);
  for (const entry of live.board.log.filter((each) => each.number > newest)) {
    const cells = [element("span", {}, `step ${entry.step}`), element("span", {}, capital(entry.text))];
    const row = element("li", { className: LEVEL_TONES[entry.level] }, ...cells);
    row.dataset.number = entry.number;
    list.prepend(row);
  }
  while (list.children.length > live.board.log.length) list.lastChild.remove();
}
