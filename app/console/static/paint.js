// Draws the network. Width, shape and labels say everything that colour says.
import { live } from "./api.js";
import { mva, number } from "./dom.js";
import { busRow, busesOf, elementOf, hostOf, isDc, isSpare, named } from "./elements.js";
import { findingOf, toneOf } from "./findings.js";

const palette = getComputedStyle(document.documentElement);
const colour = (name) => palette.getPropertyValue(`--${name}`);

const BRANCH_STYLES = {
  spare: { width: 1, colour: "light", dash: [2, 4] },
  dark: { width: 1.1, colour: "ink", dash: [1, 3] },
  dc: { width: 2, colour: "dc", dash: [9, 3, 2, 3] },
  light: { width: 1.1, colour: "light" },
  busy: { width: 2, colour: "busy" },
  tight: { width: 3.6, colour: "warn" },
  out: { width: 2, colour: "ink", dash: [5, 4] },
  over: { width: 6, colour: "bad" },
};
const NEAR_VOLTAGE_LIMIT = 0.85; // of the way from mid-range to the limit
const MOST_LOADING_LABELS = 14;

/** `scene` has the buses' `points` on the canvas, the branches' `bends`, and a `spacing`. */
export function paint(pen, scene, selected) {
  const violated = live.board.limits.filter((limit) => limit.violated);
  const alarms = violated.map((limit) => ({ limit, item: elementOf(limit.id) }));
  const classes = branchClasses(alarms);
  const radius = Math.min(5, Math.max(1.3, scene.spacing / 7));
  const outage = findingOf(selected);
  const strained = elementOf(outage?.limit);
  if (strained) paintSelection(pen, scene, strained, radius, toneOf(outage) || "good");
  if (selected) paintSelection(pen, scene, hostOf(selected), radius, "accent");
  paintBranches(pen, scene, classes);
  paintBuses(pen, scene, radius);
  paintLabels(pen, scene, classes, alarms, radius, outage);
}

/** From, middle and to. Parallel branches bow apart, so that each can be seen and picked. */
export function branchPath({ points, bends }, row) {
  const [a, b] = live.network.ends[row].map((bus) => points[bus]);
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const length = Math.hypot(dx, dy) || 1;
  const bow = (bends[row] * Math.min(9, length / 4)) / length;
  return [a, [a[0] + dx / 2 - dy * bow, a[1] + dy / 2 + dx * bow], b];
}

function branchClasses(alarms) {
  const [out, dark] = [new Set(live.board.branches_out), new Set(live.board.dark)];
  const classes = live.board.loadings.map((loading, row) => {
    if (out.has(live.network.branches.branch[row])) return isSpare({ kind: "branch", row }) ? "spare" : "out";
    if (dark.has(live.network.branches.from_bus[row])) return "dark";
    if (isDc({ kind: "branch", row })) return "dc";
    return loading > 100 ? "over" : loading >= 90 ? "tight" : loading >= 60 ? "busy" : "light";
  });
  for (const { item } of alarms) if (item?.kind === "branch") classes[item.row] = "over";
  return classes;
}

function trace(pen, [first, ...rest]) {
  pen.moveTo(...first);
  for (const point of rest) pen.lineTo(...point);
}

function stroke(pen, name, width, dash = []) {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dash);
  pen.stroke();
}

function circle(pen, [x, y], radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function paintSelection(pen, scene, selected, radius, tone) {
  pen.beginPath();
  if (selected.kind === "branch") trace(pen, branchPath(scene, selected.row));
  else circle(pen, scene.points[busesOf(selected)[0]], radius + 7);
  pen.globalAlpha = 0.5;
  stroke(pen, tone, selected.kind === "branch" ? 14 : 9);
  pen.globalAlpha = 1;
}

function paintBranches(pen, scene, classes) {
  for (const [name, style] of Object.entries(BRANCH_STYLES)) {
    pen.beginPath();
    classes.forEach((found, row) => found === name && trace(pen, branchPath(scene, row)));
    const thinning = scene.spacing < 18 && ["light", "busy"].includes(name) ? 0.7 : 1;
    stroke(pen, style.colour, style.width * thinning, style.dash);
  }
}

/** From -1 at the lower limit to 1 at the upper. */
function voltageLevel(row) {
  const { v_min_pu, v_max_pu } = live.network.buses;
  const [low, high] = [v_min_pu[row] || 0.9, v_max_pu[row] ?? 1.1];
  return (2 * (live.board.voltages[row] ?? (low + high) / 2) - low - high) / (high - low || 1);
}

function paintBuses(pen, { points }, radius) {
  pen.beginPath();
  live.network.generators.bus.forEach((bus, row) => {
    if (live.board.generators[row]) circle(pen, points[busRow(bus)], radius * 1.55 + 1);
  });
  pen.fillStyle = colour("panel");
  pen.fill();
  stroke(pen, radius > 2.5 ? "ink" : "muted", radius > 2.5 ? 1.2 : 0.7);

  const levels = points.map((_, row) => voltageLevel(row));
  for (const [name, side] of [["muted", 0], ["high", 1], ["low", -1]]) {
    pen.beginPath();
    points.forEach(([x, y], row) => {
      if (Math.sign(levels[row]) * (Math.abs(levels[row]) > NEAR_VOLTAGE_LIMIT) !== side) return;
      if (!side) return circle(pen, [x, y], radius * 0.75);
      const size = side * (radius + 0.8);
      trace(pen, [[x, y - size], [x + 0.9 * size, y + 0.6 * size], [x - 0.9 * size, y + 0.6 * size]]);
    });
    pen.fillStyle = colour(name);
    pen.fill();
  }
  pen.beginPath();
  points.forEach((point, row) => Math.abs(levels[row]) > 1.001 && circle(pen, point, radius + 3));
  stroke(pen, "bad", 1.5);
  pen.beginPath();
  for (const [x, y] of live.board.dark.map((bus) => points[busRow(bus)])) {
    for (const side of [1, -1]) trace(pen, [[x - radius - 1, y - side * (radius + 1)], [x + radius + 1, y + side * (radius + 1)]]);
  }
  stroke(pen, "bad", 1.5);
}

/** The most urgent come first, and a label that would cover an earlier one is left out. */
function paintLabels(pen, scene, classes, alarms, radius, outage) {
  const { board, network } = live;
  const label = labeller(pen, scene);
  const onBranch = (row, text, tone) => {
    const [from, middle, to] = branchPath(scene, row);
    const isSteep = Math.abs(to[1] - from[1]) > 0.6 * Math.abs(to[0] - from[0]);
    return label(middle, text, tone, isSteep ? "beside" : "above");
  };
  const rowsOf = (name) => classes.flatMap((found, row) => (found === name ? [row] : []));

  const mark = (item, text, tone) => {
    if (item?.kind === "branch") onBranch(item.row, text, tone);
    else if (item) label(scene.points[busesOf(item)[0]], text, tone, "above", radius + 5);
  };
  if (outage) {
    mark(elementOf(outage.limit), consequence(outage), toneOf(outage) || "good");
    mark(hostOf(elementOf(outage)), ifItTrips(outage), "accent");
  }
  for (const { item, limit } of alarms) {
    if (!item) continue;
    if (item.kind === "branch") {
      const share = `${number(100 * limit.loading, limit.loading < 1.1 ? 1 : 0)}%`;
      onBranch(item.row, `✕ ${share}${limit.unit === "MVA" ? `, ${mva(limit.bound + limit.excess)}` : ""}`, "bad");
      continue;
    }
    const point = scene.points[busesOf(item)[0]];
    pen.beginPath();
    circle(pen, point, radius + 7);
    stroke(pen, "bad", 3);
    label(point, `✕ ${limit.limit}`, "bad", "above", radius + 5);
  }
  const obstacle = !alarms.length && elementOf(board.answers.obstacle.limit_id);
  if (obstacle) {
    const [x, y] = scene.points[busesOf(obstacle)[0]];
    if (obstacle.kind === "branch") onBranch(obstacle.row, "in the way", "accent");
    else {
      pen.beginPath();
      circle(pen, [x, y], radius + 8);
      stroke(pen, "accent", 2);
      label([x, y], "in the way", "accent", "beside", radius + 4);
    }
  }
  for (const row of rowsOf("dc")) onBranch(row, "DC", "dc");
  for (const row of rowsOf("out")) onBranch(row, "out", "ink");
  board.generators.forEach((generator, row) => {
    const point = scene.points[busRow(network.generators.bus[row])];
    if (!generator) label(point, `${named({ kind: "generator", row })} out`, "ink", "above", radius);
  });
  const loaded = [...rowsOf("over"), ...rowsOf("tight")];
  loaded.sort((a, b) => board.loadings[b] - board.loadings[a]);
  let room = MOST_LOADING_LABELS;
  for (const row of loaded) {
    if (alarms.some(({ item }) => item?.kind === "branch" && item.row === row)) continue;
    const tone = classes[row] === "over" ? "bad" : "warn";
    if (room && onBranch(row, `${board.loadings[row]}%`, tone)) room -= 1;
  }
  if (scene.spacing < 24) return;
  scene.points.forEach(([x, y], row) => {
    label([x + radius + 8, y + radius + 6], String(network.buses.bus[row]), "muted");
  });
}

function ifItTrips({ lost_load_mw: load }) {
  return load ? `if this trips, ${number(load, load < 10 ? 2 : 0)} MW of load is cut off` : "if this trips";
}

/** In MVA, as a percentage here would be of another rating than all the others. */
function consequence({ cause, flow_mva, loading }) {
  if (flow_mva == null) return loading > 1 ? "then beyond its limit" : "then the tightest";
  return cause === "proven" ? `then at most ${mva(flow_mva, Math.ceil)}` : `then ${mva(flow_mva)}`;
}

function labeller(pen, { width, height }) {
  const taken = [];
  const isFree = (x, y, half) =>
    !taken.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 15);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });

  // A label with a `side` stands clear of its point, in a box.
  return ([atX, atY], text, tone, side, clear = 0) => {
    const boxed = Boolean(side);
    if (atX < 0 || atY < 0 || atX > width || atY > height) return false;
    pen.font = `${boxed ? "650 11px" : "10px"} system-ui, sans-serif`;
    const half = pen.measureText(text).width / 2 + (boxed ? 4 : 1);
    const above = [[0, -14 - clear], [0, 14 + clear]];
    const beside = [[-half - 9 - clear, 0], [half + 9 + clear, 0]];
    const offsets = { above: [...above, ...beside], beside: [...beside, ...above] }[side] ?? [[0, 0]];
    const inside = (at, margin, size) => Math.min(Math.max(at, margin), size - margin);
    const places = offsets.map(([dx, dy]) => [inside(atX + dx, half, width), inside(atY + dy, 8, height)]);
    const [x, y] = places.find((place) => isFree(...place, half)) ?? [];
    if (x === undefined) return false;
    taken.push({ x, y, half });
    if (boxed) {
      pen.beginPath();
      pen.roundRect(x - half, y - 7.5, 2 * half, 15, 3);
      pen.fillStyle = colour(tone === "bad" ? "bad" : "page");
      pen.fill();
    }
    pen.fillStyle = colour(tone === "bad" ? "page" : tone);
    pen.fillText(text, x, y + 0.5);
    return true;
  };
}
