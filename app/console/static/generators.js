// The generators' table. Rows keep their place until the operator asks for another order.
import { live } from "./api.js";
import { $, capital, element, number, setText } from "./dom.js";
import { isDark, named, power } from "./elements.js";
import { select } from "./inspector.js";

let rows = [];

export function loadGenerators() {
  const { gen, name } = live.network.generators;
  rows = gen.map((id, row) => {
    const button = element("button", { className: "name" }, `${typeof id === "string" ? named({ kind: "generator", row }) : id} ${name[row]}`.trim());
    button.ariaLabel = capital(named({ kind: "generator", row }));
    button.title = `${button.textContent}: select to lock or trip`;
    button.onclick = () => select({ kind: "generator", row });
    const meter = element("div", { className: "meter" }, element("i"), element("b"));
    const cells = (count) => Array.from({ length: count }, () => element("td"));
    const first = element("td", { className: "text" }, button, " ", element("span", { className: "state" }));
    return element("tr", {}, first, ...cells(4), element("td", {}, meter), ...cells(2));
  });
  $("#order").onchange = sortRows;
  sortRows();
}

function sortRows() {
  const key = {
    case: () => 0,
    size: (row) => live.network.generators.p_max_mw[row] ?? Number.MAX_VALUE,
    distance: (row) => {
      const now = live.board.generators[row];
      return now?.target ? Math.abs(now.target[0] - now.output[0]) : 0;
    },
  }[$("#order").value];
  const order = [...rows.keys()].sort((a, b) => key(b) - key(a));
  $("#generators tbody").replaceChildren(...order.map((row) => rows[row]));
}

const conditions = ({ off, locked, stuck, limiters }) =>
  [off && "off", locked && "locked", stuck && "stuck", ...limiters.map((limit) => `at ${limit}`)].filter(Boolean);

export function drawGenerators() {
  const { p_max_mw } = live.network.generators;
  live.board.generators.forEach((now, row) => {
    const [first, output, setpoint, next, target, range, voltage, voltageTarget] = rows[row].cells;
    const powers = [now?.output, now?.setpoint, now?.next, now?.target].map((pair) => pair?.[0]);
    [output, setpoint, next, target].forEach((cell, place) => setText(cell, power(powers[place])));
    setText(voltage, number(now?.setpoint[1], 3));
    setText(voltageTarget, number(now?.target?.[1], 3));
    setText(first.lastChild, now ? conditions(now).join(", ") : isDark({ kind: "generator", row }) ? "no supply" : "out");
    rows[row].className = now && !now.off ? "" : "out";

    const full = p_max_mw[row] ?? 1.25 * Math.max(powers[0] ?? 0, powers[3] ?? 0);
    const share = (mw) => `${100 * Math.min(1, Math.max(0, mw / full || 0))}%`;
    const [bar, mark] = range.firstChild.children;
    bar.style.width = share(powers[0]);
    mark.style.left = share(powers[3]);
    mark.hidden = powers[3] == null || !full;
  });
}
