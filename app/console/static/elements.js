// An element of the network is {kind, row}: its kind, and its row in the header's table.
import { live } from "./api.js";
import { number } from "./dom.js";

const TABLES = {
  bus: ["buses", "bus"],
  branch: ["branches", "branch"],
  generator: ["generators", "gen"],
  attachment: ["attachments", "id"],
};
let byId = new Map();
let busRows = new Map();
export let powerDigits = 1;

const tableOf = (kind) => live.network[TABLES[kind][0]];
export const idOf = ({ kind, row }) => tableOf(kind)[TABLES[kind][1]][row];
export const nameOf = ({ kind, row }) => tableOf(kind).name[row];
export const busRow = (id) => busRows.get(String(id));

/** MW with as many decimals as the size of this grid calls for. */
export const power = (mw) => number(mw, powerDigits);

/** Rounded inward. */
export function powerRange(low, high) {
  const scale = 10 ** powerDigits;
  const ends = [Math.ceil(scale * low - 1e-6), Math.floor(scale * high + 1e-6)];
  return ends[0] > ends[1] ? "no room" : [...new Set(ends.map((end) => power(end / scale)))].join(" to ");
}

const NOUNS = { gen: "generator", ext_grid: "external grid", dcline: "DC line" };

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

export function indexElements() {
  busRows = new Map(live.network.buses.bus.map((id, row) => [String(id), row]));
  const size = Math.max(...live.board.loads.map(Math.abs), ...live.board.generators.map((now) => Math.abs(now?.output[0] ?? 0)));
  powerDigits = size < 0.5 ? 4 : size < 25 ? 2 : 1;
  byId = new Map(allElements().map((item) => [`${item.kind} ${idOf(item)}`, item]));
}

/** The element that a limit is on, or that an outage is of. A DC line is among the branches. */
export function elementOf(limit) {
  const kinds = { dcline: ["branch"], branch: ["branch", "attachment"] }[limit?.element] ?? [limit?.element];
  return kinds.map((kind) => byId.get(`${kind} ${limit?.id}`)).find(Boolean);
}

export const isSame = (one, other) => Boolean(one) && one.kind === other?.kind && one.row === other.row;

/** What stands for it in the diagram: for a switch or a shunt, its bus or branch. */
export function hostOf(item) {
  if (item?.kind !== "attachment") return item;
  const { element, at } = live.network.attachments;
  return byId.get(`${element[item.row]} ${at[item.row]}`);
}

export const isTrippable = (attachment) => !/^(switch|shunt):/.test(idOf(attachment));

/** A branch's single circuits, or the whole transformer that it is a winding of. */
export function partsOf(branch) {
  const ends = busesOf(branch).map((row) => live.network.buses.bus[row]);
  const parts = live.network.attachments.id.map((_, row) => ({ kind: "attachment", row })).filter(isTrippable);
  return parts.filter((part) => isSame(hostOf(part), branch) || ends.includes(`${idOf(part)}:star`));
}

export function busesOf(item) {
  const { kind, row } = hostOf(item);
  if (kind === "branch") return live.network.ends[row];
  return [kind === "bus" ? row : busRow(live.network.generators.bus[row])];
}

export function isOut(item) {
  if (item.kind === "generator") return !live.board.generators[item.row];
  return item.kind !== "bus" && live.board.branches_out.includes(idOf(item));
}

export const isDc = (item) => String(idOf(item)).startsWith("dcline:") && item.kind === "branch";

/** The case has it open, so it is no news that it is. */
export const isSpare = (item) => item.kind === "branch" && item.row >= live.network.own_branches && !isDc(item);

export const isDark = (item) => busesOf(item).some((row) => live.board.dark.includes(live.network.buses.bus[row]));
