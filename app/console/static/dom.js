// Text reaches the page only as text nodes, so a name from a case file is never markup.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Leaves equal text alone, so that a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const sentence = (text) => text && capital(text).replace(/\.?$/, ".");

const formats = [];

export function number(value, digits = 1) {
  if (value == null) return "–";
  const fixed = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  formats[digits] ??= new Intl.NumberFormat("en-US", { ...fixed, signDisplay: "negative" });
  return formats[digits].format(value);
}

export function mva(value, round = Math.round) {
  const digits = value < 100 ? 2 : 0;
  return `${number(round(value * 10 ** digits) / 10 ** digits, digits)} MVA`;
}

export const percent = (share, digits = 0) => `${number(100 * share, digits)}%`;

/** Rounded down: a share that is offered as safe must not look larger than it is. */
export const safePercent = (share) => percent(Math.floor(1000 * share) / 1000, 1);

export function elapsed(seconds) {
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  const time = `${two(seconds / 3600)}:${two((seconds / 60) % 60)}`;
  return seconds % 60 ? `${time}:${two(seconds % 60)}` : time;
}

let toastTimer;

export function toast(text, forMs = 9000) {
  Object.assign($("#toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(hideToast, forMs);
}

export const hideToast = () => ($("#toast").hidden = true);

export function confirmed(title, text, verb) {
  const dialog = $("#confirm");
  setText($("#confirm-title"), title);
  setText($("#confirm-text"), text);
  setText($("#confirm-yes"), verb);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** Reads "2,5" as 2.5. Anything unclear, such as "1,250", is NaN and makes the input invalid. */
export function numberIn(input) {
  const text = input.value.trim().replace("−", "-");
  const isUnclear = /^[+-]?[1-9]\d{0,2},\d{3}$/.test(text);
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text);
  const fault = isUnclear ? `Write ${text.replace(",", "")} or ${text.replace(",", ".")}.` : "Give a number.";
  input.setCustomValidity(isNumber && !isUnclear ? "" : fault);
  return input.validity.valid ? Number(text.replace(",", ".")) : NaN;
}
