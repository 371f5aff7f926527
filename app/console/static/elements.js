// An element of the network is {kind, row}: its kind, and its row in the header's table.
import { live } from "./api.js";

const TABLES = {
  bus: ["buses", "bus"],
  branch: ["branches", "branch"],
  generator: ["generators", "gen"],
};
let byName = new Map();
let byId = new Map();
let busRows = new Map();

const tableOf = (kind) => live.network[TABLES[kind][0]];
export const idOf = ({ kind, row }) => tableOf(kind)[TABLES[kind][1]][row];
export const nameOf = ({ kind, row }) => tableOf(kind).name[row];
export const busRow = (id) => busRows.get(String(id));

const NOUNS = { gen: "generator", ext_grid: "external grid" };

/** "branch 7", but "line 7" for the id "line:7". */
export function named(item) {
  const [, table, number] = (item.kind !== "bus" && String(idOf(item)).match(/^([^:]*):(.+)$/)) || [];
  return number ? `${NOUNS[table] ?? table} ${number}` : `${item.kind} ${idOf(item)}`;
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
