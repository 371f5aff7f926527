// The diagram's camera, and picking with the pointer.
import { live } from "./api.js";
import { $ } from "./dom.js";
import { busesOf, elementOf, labelOf } from "./elements.js";
import { findingOf } from "./findings.js";
import { branchPath, paint } from "./paint.js";

const canvas = $("#diagram");
const MARGIN = 24;
const MOST_STRETCH = 2.2; // a diagram is a schematic, so it may be stretched to fill the panel
const PICK_RADIUS = 9;

let camera = { x: 0, y: 0, zoom: 1 };
let shape, scene, selected, frame;

export function loadDiagram() {
  const { positions, ends } = live.network;
  const [xs, ys] = [0, 1].map((axis) => positions.map((position) => position[axis]));
  const [left, right] = [Math.min(...xs), Math.max(...xs)];
  const [bottom, top] = [Math.min(...ys), Math.max(...ys)];
  shape = {
    centred: positions.map(([x, y]) => [x - (left + right) / 2, (bottom + top) / 2 - y]),
    size: [right - left || 1e-9, top - bottom || 1e-9],
    bends: bendsOf(ends),
  };
  selected = null;
  fit();
}

export function drawDiagram() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    if (!live.board || !shape) return;
    scene = project();
    const ratio = devicePixelRatio;
    Object.assign(canvas, { width: scene.width * ratio, height: scene.height * ratio });
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    paint(pen, scene, selected);
  });
}

/** With `reveal`, the camera goes to the element if it is out of sight or too small to read. */
export function highlight(item, reveal) {
  selected = item;
  if (item && reveal) {
    const { spacing } = project();
    if (spacing < 20 || camera.zoom > 1) {
      camera = { x: 0, y: 0, zoom: camera.zoom * Math.max(1, 45 / spacing) };
      const { points, width, height } = project();
      const shown = [item, elementOf(findingOf(item)?.limit)].filter(Boolean);
      const along = (axis) => shown.flatMap(busesOf).map((bus) => points[bus][axis]);
      const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((axis) => end(...along(axis))));
      const middle = (axis) => (low[axis] + high[axis]) / 2;
      Object.assign(camera, { x: width / 2 - middle(0), y: height / 2 - middle(1) });
      zoom(Math.min(1, (0.7 * width) / (high[0] - low[0]), (0.7 * height) / (high[1] - low[1])));
    }
  }
  drawDiagram();
}

export function isOnTheLeft(item) {
  const { points, width } = project();
  return points[busesOf(item)[0]][0] < 0.45 * width;
}

function bendsOf(ends) {
  const parallel = new Map();
  ends.forEach(([a, b], row) => {
    const key = `${Math.min(a, b)} ${Math.max(a, b)}`;
    parallel.set(key, [...(parallel.get(key) ?? []), row]);
  });
  const bends = [];
  for (const rows of parallel.values()) {
    rows.forEach((row, place) => {
      bends[row] = (place - (rows.length - 1) / 2) * Math.sign(ends[row][1] - ends[row][0]);
    });
  }
  return bends;
}

function project() {
  const { clientWidth: width, clientHeight: height } = canvas;
  const fits = [width, height].map((room, axis) => (room - 2 * MARGIN) / shape.size[axis]);
  const [sx, sy] = fits.map((each) => camera.zoom * Math.min(each, MOST_STRETCH * Math.min(...fits)));
  const [x0, y0] = [width / 2 + camera.x, height / 2 + camera.y];
  const points = shape.centred.map(([x, y]) => [x0 + x * sx, y0 + y * sy]);
  const spacing = 0.6 * camera.zoom * Math.sqrt((width * height) / points.length);
  return { points, width, height, spacing, bends: shape.bends };
}

function fit() {
  camera = { x: 0, y: 0, zoom: 1 };
  drawDiagram();
}

function pan(dx, dy) {
  camera.x += dx;
  camera.y += dy;
  drawDiagram();
}

/** Zooms about a point that is given from the middle of the canvas. */
function zoom(factor, x = 0, y = 0) {
  const next = Math.min(200, Math.max(0.7, camera.zoom * factor));
  const ratio = next / camera.zoom;
  camera = { x: x + (camera.x - x) * ratio, y: y + (camera.y - y) * ratio, zoom: next };
  drawDiagram();
}

function zoomOnSelection(factor) {
  if (!selected) return zoom(factor);
  const { points, width, height } = project();
  const ends = busesOf(selected).map((bus) => points[bus]);
  const middle = (axis) => ends.reduce((sum, point) => sum + point[axis], 0) / ends.length;
  zoom(factor, middle(0) - width / 2, middle(1) - height / 2);
}

function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const along = Math.min(1, Math.max(0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x - ax - along * dx, y - ay - along * dy);
}

function elementAt(point) {
  const nearest = (distances, within) => {
    const least = Math.min(...distances);
    return least <= within ? distances.indexOf(least) : -1;
  };
  const toBuses = scene.points.map(([x, y]) => Math.hypot(x - point[0], y - point[1]));
  const bus = nearest(toBuses, Math.min(PICK_RADIUS, scene.spacing / 3));
  if (bus >= 0) return { kind: "bus", row: bus };
  const toBranches = live.network.ends.map((_, row) => {
    const [from, middle, to] = branchPath(scene, row);
    return Math.min(distanceToSegment(point, from, middle), distanceToSegment(point, middle, to));
  });
  const branch = nearest(toBranches, PICK_RADIUS);
  return branch >= 0 ? { kind: "branch", row: branch } : null;
}

export function connectDiagram(onPick) {
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { x: event.clientX, y: event.clientY, travelled: 0 };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (drag) {
      const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
      drag = { x: event.clientX, y: event.clientY, travelled: drag.travelled + Math.hypot(dx, dy) };
      pan(dx, dy);
    } else if (scene) {
      const item = elementAt([event.offsetX, event.offsetY]);
      canvas.title = item ? labelOf(item) : "";
      canvas.style.cursor = item ? "pointer" : "";
    }
  };
  canvas.onpointerup = (event) => {
    if (drag?.travelled < 4) onPick(elementAt([event.offsetX, event.offsetY]));
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
  canvas.onwheel = (event) => {
    event.preventDefault();
    const factor = Math.exp(-event.deltaY / (event.deltaMode ? 15 : 450));
    zoom(factor, event.offsetX - scene.width / 2, event.offsetY - scene.height / 2);
  };
  const keys = {
    ArrowLeft: () => pan(60, 0),
    ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60),
    ArrowDown: () => pan(0, -60),
    "+": () => zoomOnSelection(1.5),
    "=": () => zoomOnSelection(1.5),
    "-": () => zoomOnSelection(1 / 1.5),
    0: fit,
  };
  canvas.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  $("#zoom-in").onclick = keys["+"];
  $("#zoom-out").onclick = keys["-"];
  $("#zoom-fit").onclick = fit;
  new ResizeObserver(drawDiagram).observe(canvas);
}
