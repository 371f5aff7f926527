// The limits that hold this step's dispatch back, and what more room is worth.
import { live } from "./api.js";
import { $, element, setText } from "./dom.js";
import { elementOf } from "./elements.js";
import { select } from "./inspector.js";

export function bottlenecksSummary() {
  const known = live.board.offer?.bottlenecks;
  if (!known) return live.board.offer ? "this move names none" : "waiting for the agent";
  return known.length ? "" : "none, once the dispatch has settled";
}

export function drawBottlenecks() {
  const list = $("#bottlenecks");
  const shown = live.board.offer?.bottlenecks ?? [];
  while (list.children.length > shown.length) list.lastChild.remove();
  shown.forEach((each, place) => {
    const row = list.children[place] ?? list.appendChild(element("li", {}, element("button", { className: "name" }), element("span")));
    setText(row.firstChild, each.limit);
    setText(row.lastChild, each.worth);
    row.firstChild.onclick = () => select(elementOf(each) ?? null, { takeFocus: false });
  });
}
