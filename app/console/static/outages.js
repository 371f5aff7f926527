// What a single outage would do, worst first.
import { live } from "./api.js";
import { $, element, number, setText } from "./dom.js";
import { elementOf } from "./elements.js";
import { findings, toneOf } from "./findings.js";
import { select } from "./inspector.js";

const MOST_LISTED = 200;

const hasNoCure = ({ cause, incurable }) => incurable || cause === "loses_load";

export function outagesSummary() {
  const { offer } = live.board;
  if (!offer) return "waiting for the agent";
  const count = (test, words) => {
    const found = findings().filter(test).length;
    return found ? `${number(found, 0)} ${words}` : "";
  };
  const parts = offer.secure
    ? ["all proven", count((each) => each.lost_load_mw, "would cut load off")]
    : [count(({ cause }) => cause !== "proven", "not proven"), count(hasNoCure, "of them with no cure")];
  return parts.filter(Boolean).join(", ") || (offer.outages ? "none left" : "not judged");
}

export function drawOutages() {
  const list = $("#outages");
  const shown = findings().filter(({ cause }) => cause !== "not_judged").slice(0, MOST_LISTED);
  while (list.children.length > shown.length) list.lastChild.remove();
  shown.forEach((finding, place) => {
    const row = list.children[place] ?? list.appendChild(element("li", {}, element("button", { className: "name" })));
    row.className = toneOf(finding);
    setText(row.firstChild, finding.text);
    row.firstChild.onclick = () => select(elementOf(finding) ?? null, { takeFocus: false });
  });
}
