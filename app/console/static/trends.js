// Load against its forecast, and cost against the target's.
import { live } from "./api.js";
import { $, elapsed, number, setText } from "./dom.js";

const [TOP, BOTTOM, RIGHT] = [8, 18, 6];
const LEAST_STEPS = 12;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS($("#load-trend").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

/** `actual` and `expected` are lists of [step, value]. */
function plot(svg, actual, expected) {
  const points = [...actual, ...expected];
  if (!points.length) return svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const [steps, values] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const first = Math.min(...steps);
  const last = Math.max(...steps, first + LEAST_STEPS);
  const padding = 0.002 * Math.abs(values[0]) || 1;
  const [low, high] = [Math.min(...values) - padding, Math.max(...values) + padding];
  const digits = Math.max(0, Math.ceil(-Math.log10((high - low) / 5)));
  const left = 8 + 6 * number(high, digits).length;
  const x = (step) => left + ((step - first) / (last - first)) * (width - left - RIGHT);
  const y = (value) => TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM);
  const path = (line) => line.map(([step, value], k) => `${k ? "L" : "M"}${x(step)},${y(value)}h0`).join("");
  const tick = (value) =>
    shape("text", { x: left - 5, y: y(value) + 3, "text-anchor": "end" }, number(value, digits));
  const time = (step, anchor) =>
    shape("text", { x: x(step), y: height - 6, "text-anchor": anchor }, elapsed(step * live.network.step_s));
  svg.replaceChildren(
    shape("path", { class: "rule", d: [low, high].map((value) => `M${left},${y(value)}H${x(last)}`).join("") }),
    shape("path", { d: path(actual) }),
    shape("path", { class: "expected", d: path(expected) }),
    shape("path", { class: "latest", d: path(actual.slice(-1)) }),
    tick(low),
    tick(high),
    time(first, "start"),
    time(last, "end"),
  );
}

export function drawTrends() {
  if (!live.board) return;
  const { trend } = live.board;
  const series = (key, ahead = 0) =>
    trend.filter((point) => point[key] != null).map((point) => [point.step + ahead, point[key]]);
  const { load_mw, cost_per_h } = trend.at(-1);
  const amount = (value) => number(value, Math.abs(value) < 100 ? 2 : 0);
  setText($("#load-now"), `${amount(load_mw)} MW`);
  setText($("#cost-now"), cost_per_h == null ? "not given" : `${amount(cost_per_h)} an hour`);
  plot($("#load-trend"), series("load_mw"), series("forecast_mw", 1));
  plot($("#cost-trend"), series("cost_per_h"), series("target_cost_per_h"));
}

addEventListener("resize", drawTrends);
