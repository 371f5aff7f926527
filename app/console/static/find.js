// Which elements an operator means by some words.
import { live } from "./api.js";
import { allElements, idOf, labelOf, nameOf, named } from "./elements.js";

const SYNONYMS = { gen: "generator", unit: "generator", transformer: "trafo", dcline: "dc line" };
let indexes = []; // from the surest way to name an element to the loosest

/** "Line 12-14", "line:12 14" and "LINE (12–14)" are alike. */
function plain(text) {
  const words = String(text).toLowerCase().split(/[\s:()\-–]+/).filter(Boolean);
  return words.map((word) => (Object.hasOwn(SYNONYMS, word) ? SYNONYMS[word] : word)).join(" ");
}

/** Every branch is a "branch", and one of no stated sort may be called a line. */
function nouns(item) {
  const own = named(item).replace(/ \S+$/, "");
  return [own, item.kind, ...(own === "branch" ? ["line", "trafo"] : [])];
}

function byEnds(item) {
  if (item.kind !== "branch") return [];
  const ends = ["from_bus", "to_bus"].map((end) => live.network.branches[end][item.row]);
  return ["", ...nouns(item)].flatMap((noun) => [ends, ends.toReversed()].map((pair) => `${noun} ${pair.join(" ")}`));
}

const number = (item) => String(idOf(item)).replace(/^[^:]*:/, "");

export function indexNames() {
  const ways = [
    (item) => [named(item), labelOf(item), ...(item.kind === "bus" ? [idOf(item)] : [])],
    (item) => [`${item.kind} ${idOf(item)}`, `${named(item)} ${nameOf(item)}`],
    byEnds,
    (item) => [nameOf(item)],
    (item) => nouns(item).map((noun) => `${noun} ${number(item)}`),
    (item) => [idOf(item), `${idOf(item)} ${nameOf(item)}`, `${item.kind} ${nameOf(item)}`],
  ];
  indexes = ways.map((keysOf) => {
    const index = new Map();
    for (const item of allElements()) {
      for (const key of new Set(keysOf(item).map(plain))) {
        if (!index.has(key)) index.set(key, []);
        index.get(key).push(item);
      }
    }
    return index;
  });
}

/** More than one if the words fit several, as two buses do parallel lines. */
export function findElements(text) {
  const key = plain(text);
  return (key && indexes.find((index) => index.has(key))?.get(key)) || [];
}
