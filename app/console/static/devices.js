// Taps, shunts, stores, DC lines and inverters' Q: what each is at, and where the next move takes it.
import { live } from "./api.js";
import { $, capital, element, number } from "./dom.js";
import { power } from "./elements.js";

export const isStepped = ({ quantity }) => ["tap", "shunt_step"].includes(quantity);

export const setting = (device, value) => (isStepped(device) ? String(value) : power(value));

/** As in "-2 to 2". An end that the case does not give is a dash. */
export const rangeOf = (device) => [device.low, device.high].map((end) => (end == null ? number(end) : setting(device, end))).join(" to ");

const moves = (device) => device.next != null && setting(device, device.next) !== setting(device, device.now);

export function steps() {
  const stepping = live.board.devices.filter((each) => isStepped(each) && moves(each));
  return stepping.map(({ label, now, next }) => `${capital(label)}: ${now} to ${next}`).join("; ");
}

export function dcFlows() {
  const lines = live.board.devices.filter(({ quantity }) => quantity === "p_mw");
  const then = (line) => (moves(line) ? `, then ${power(line.next)}` : "");
  return lines.map((line) => `${line.label} carries ${power(line.now)} MW${then(line)}`).join("; ");
}

export function drawDevices() {
  const rows = live.board.devices.map((device) => {
    const now = `${setting(device, device.now)} ${device.unit}`.trim();
    const cells = [capital(device.label), moves(device) ? `${now} → ${setting(device, device.next)}` : now];
    const range = element("span", { className: "hint" }, rangeOf(device));
    return element("li", {}, ...cells.map((text) => element("span", {}, text)), range);
  });
  $("#devices").replaceChildren(...rows);
}
