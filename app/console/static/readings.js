// What the agent reads of the tightest limits, and what it distrusts or lacks.
import { live } from "./api.js";
import { $, element, sentence, setText } from "./dom.js";
import { elementOf } from "./elements.js";
import { select } from "./inspector.js";

export const hasReadings = () => Boolean(live.network.errors || live.board.readings.length || live.board.offer?.suspects);

export function drawReadings() {
  const { offer, readings } = live.board;
  const shown = [
    ...(offer?.suspects ?? []).map((each) => ({ at: each, tone: "bad", name: sentence(each.text) })),
    ...readings.map(({ id, limit, value, bound, room, metered }) => ({
      at: id,
      tone: room < 0 ? "warn" : "",
      name: limit,
      figure: `${value}, limit ${bound}${metered ? "" : " · no meter"}`,
    })),
    ...(offer?.missing_meter ? [{ at: offer.missing_meter, name: sentence(offer.missing_meter.text) }] : []),
  ];
  const list = $("#readings");
  while (list.children.length > shown.length) list.lastChild.remove();
  shown.forEach(({ at, tone = "", name, figure = "" }, place) => {
    const row = list.children[place] ?? list.appendChild(element("li", {}, element("button", { className: "name" }), element("span")));
    row.className = tone;
    setText(row.firstChild, name);
    setText(row.lastChild, figure);
    row.firstChild.onclick = () => select(elementOf(at) ?? null, { takeFocus: false });
  });
}
