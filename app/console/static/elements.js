// An element of the network is {kind, row}: its kind, and its row in the header's table.
import { live } from "./api.js";
import { number } from "./dom.js";

const TABLES = {
  bus: ["buses", "bus"],
  branch: ["branches", "branch"],
  generator: ["generators", "gen"],
};
let byName = new Map();
let byId = new Map();
let busRows = new Map();
export let powerDigits = 1;

const tableOf = (kind) => live.network[TABLES[kind][0]];
export const idOf = ({ kind, row }) => tableOf(kind)[TABLES[kind][1]][row];
export const nameOf = ({ kind, row }) => tableOf(kind).name[row];
export const busRow = (id) => busRows.get(String(id));

/** MW with as many decimals as the size of this grid calls for. */
export const power = (mw) => number(mw, powerDigits);

const NOUNS = { gen: "generator", ext_grid: "external grid" };

/** "branch 7", but "line 7" for the id "line:7". */
export function named(item) {
  const [, table, index] = (item.kind !== "bus" && String(idOf(item)).match(/^([^:]*):(.+)$/)) || [];
  return index ? `${NOUNS[table] ?? table} ${index}` : `${item.kind} ${idOf(item)}`;
}

/** As the simulator names it in limits and events. */
export function labelOf(item) {
  const { from_bus, to_bus } = live.network.branches;
  const ends = item.kind === "branch" ? ` (${from_bus[item.row]}-${to_bus[item.row]})` : "";
  return named(item) + ends;
}

export function allElements() {
  return Object.keys(TABLES).flatMap((kind) => tableOf(kind).name.map((_, row) => ({ kind, row })));
}

function endsOf({ kind, row }) {
  const { from_bus, to_bus } = live.network.branches;
  return kind === "branch" ? [`${from_bus[row]}-${to_bus[row]}`, `${to_bus[row]}-${from_bus[row]}`] : [];
}

export function indexElements() {
  busRows = new Map(live.network.buses.bus.map((id, row) => [String(id), row]));
  const size = Math.max(...live.board.loads.map(Math.abs), ...live.board.generators.map((now) => Math.abs(now?.output[0] ?? 0)));
  powerDigits = size < 0.5 ? 4 : size < 25 ? 2 : 1;
  const items = allElements();
  byId = new Map(items.map((item) => [`${item.kind} ${idOf(item)}`, item]));
  byName = new Map([
    ...items.filter(nameOf).map((item) => [nameOf(item).toLowerCase(), item]),
    ...items.flatMap((item) => endsOf(item).map((ends) => [ends.toLowerCase(), item])).reverse(),
    ...items.map((item) => [`${item.kind} ${idOf(item)}`.toLowerCase(), item]),
    ...items.flatMap((item) => [named(item), labelOf(item)].map((name) => [name.toLowerCase(), item])),
  ]);
}

/** The element that a limit is on, from the limit's id. */
export const elementOf = (limit) => (limit ? byId.get(`${limit.element} ${limit.id}`) : undefined);

/** The element that the operator means by a label or by the case's own name. */
export function findElement(text) {
  const wanted = text.trim().toLowerCase().replace(/\s+/g, " ");
  const [kind, id] = wanted.split(" ");
  const spelt = { gen: "generator", line: "branch" }[kind] ?? kind;
  const keys = [`bus ${wanted}`, wanted, `${spelt} ${id}`, ...Object.keys(TABLES).map((each) => `${each} ${wanted}`)];
  return keys.map((key) => byName.get(key)).find(Boolean);
}

export function busesOf({ kind, row }) {
  if (kind === "branch") return live.network.ends[row];
  return [kind === "bus" ? row : busRow(live.network.generators.bus[row])];
}

export function isOut(item) {
  if (item.kind === "generator") return !live.board.generators[item.row];
  return item.kind === "branch" && live.board.branches_out.includes(idOf(item));
}

/** The case has it open, so it is no news that it is. */
export const isSpare = ({ kind, row }) => kind === "branch" && row >= live.network.own_branches;

export const isDark = (item) => busesOf(item).some((row) => live.board.dark.includes(live.network.buses.bus[row]));

/** Whether it is a live branch that is the only way between its ends. */
export function splitsTheGrid(item) {
  if (item.kind !== "branch" || isOut(item) || isDark(item)) return false;
  const neighbours = live.network.buses.bus.map(() => []);
  live.network.ends.forEach(([one, other], row) => {
    if (row === item.row || isOut({ kind: "branch", row })) return;
    neighbours[one].push(other);
    neighbours[other].push(one);
  });
  const [start, goal] = busesOf(item);
  const reached = new Set([start]);
  for (const bus of reached) for (const next of neighbours[bus]) reached.add(next);
  return !reached.has(goal);
}
