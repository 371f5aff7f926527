// One panel holds the tightest limits and, where a run has them, its outages, readings, devices, next hour and bottlenecks.
import { live } from "./api.js";
import { bottlenecksSummary, drawBottlenecks } from "./bottlenecks.js";
import { drawDevices } from "./devices.js";
import { $, element, setText } from "./dom.js";
import { drawOutages, outagesSummary } from "./outages.js";
import { drawReadings, hasReadings } from "./readings.js";

const LISTS = {
  outages: { list: "#outages", exists: () => live.network.security, hint: outagesSummary, draw: drawOutages },
  readings: { list: "#readings", exists: hasReadings, hint: () => "as the agent knows them", draw: drawReadings },
  upcoming: { list: "#upcoming", exists: () => live.board.upcoming, hint: () => "", draw: drawUpcoming },
  devices: { list: "#devices", exists: () => live.board.devices.length, hint: () => "", draw: drawDevices },
  limits: { list: "#limits ol", exists: () => true, hint: () => "room left · share used", draw: () => {} },
  bottlenecks: {
    list: "#bottlenecks",
    exists: () => live.board.is_priced || live.board.offer?.bottlenecks,
    hint: bottlenecksSummary,
    draw: drawBottlenecks,
  },
};
let chosen = null;

export function drawLists() {
  const names = Object.keys(LISTS).filter((name) => LISTS[name].exists());
  const shown = names.includes(chosen) ? chosen : names[0];
  $("#limits .tabs").hidden = names.length < 2;
  $("#limits h2").hidden = names.length > 1;
  for (const [name, { list }] of Object.entries(LISTS)) {
    Object.assign($(`#show-${name}`), { hidden: !names.includes(name), ariaPressed: name === shown });
    $(list).hidden = name !== shown;
  }
  setText($("#limits .hint"), LISTS[shown].hint());
  LISTS[shown].draw();
}

function drawUpcoming() {
  const { offer, upcoming } = live.board;
  const rows = upcoming.map(({ text }) => element("li", {}, text));
  if (offer?.shortfall) rows.unshift(element("li", { className: "bad" }, offer.shortfall.text));
  if (!rows.length) rows.push(element("li", { className: "hint" }, "No change is expected."));
  $("#upcoming").replaceChildren(...rows);
}

export function connectLists() {
  for (const name of Object.keys(LISTS)) {
    $(`#show-${name}`).onclick = () => {
      chosen = name;
      drawLists();
    };
  }
}
