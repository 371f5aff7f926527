// The clock, who decides, approval, and the keys for them.
import { act, live, request } from "./api.js";
import { $, confirmed, elapsed, number, setText, toast } from "./dom.js";

const SECONDS_A_STEP = [10, 5, 2, 1, 0.5];
const KEYS = {
  p: "#play",
  s: "#advance",
  u: "#until-alarm",
  h: "#hold",
  a: "#approve",
  r: "#reject",
  m: "#own-move",
  t: "#set-target",
};

let answered = null;

const control = () => live.board.control ?? {};
export const isRunning = () => ["run", "until-alarm"].includes(control().clock);

/** Whoever settles a move expects to see it made. */
export async function stepIfPaused() {
  if (control().clock === "pause") await act({ clock: "step" });
}

/** The number of the proposal that is on show and awaits approval. Only that one is answered. */
function awaited() {
  const { offer, end, run } = live.board;
  if (answered?.run === run && answered.reference === offer?.number) return null;
  return !end && offer?.is_next && offer.number === control().awaiting ? offer.number : null;
}

function clockState() {
  const { clock, board } = live;
  if (board.end) return ["Ended", false];
  if (clock?.waiting_for === "agent" && clock.waited_s > 3) {
    return [`Waiting for the agent, ${number(clock.waited_s, 0)} s`, true];
  }
  if (awaited() != null) return ["Waiting for your approval", true];
  if (control().clock === "pause") return ["Paused", true];
  return [control().clock === "until-alarm" ? "Running until an alarm" : "Running", false];
}

function drawSpeeds() {
  const { step_s } = live.network;
  const now = control().speed ?? "max";
  const speeds = new Set([1, ...SECONDS_A_STEP.map((seconds) => step_s / seconds), now]);
  speeds.delete("max");
  const values = [...[...speeds].sort((a, b) => a - b), "max"];
  const list = $("#speed");
  if (list.dataset.values !== String(values)) {
    const names = { 1: "Real time", max: "Fastest" };
    const name = (speed) => names[speed] ?? `${Number((step_s / speed).toPrecision(3))} s a step`;
    list.replaceChildren(...values.map((speed) => new Option(name(speed), speed)));
    list.dataset.values = values;
  }
  if (list.dataset.now !== String(now)) list.value = list.dataset.now = now;
}

export function drawControls() {
  const { board, network } = live;
  const [state, needsAttention] = clockState();
  setText($("#step"), `Step ${board.step} of ${network.steps} · ${elapsed(board.time_s)}`);
  setText($("#clock-state"), state);
  $("#clock-state").className = needsAttention ? "warn" : "";
  setText($("#play"), isRunning() ? "Pause" : "Run");
  $("#play").className = isRunning() || awaited() != null || board.end ? "" : "primary";
  $("#until-alarm").ariaPressed = control().clock === "until-alarm";
  $("#mode-automatic").ariaPressed = control().mode === "automatic";
  $("#mode-approve").ariaPressed = control().mode === "approve";
  setText($("#hold"), control().hold ? "Resume" : "Hold");
  $("#hold").ariaPressed = Boolean(control().hold);
  setText($("#finish"), board.end ? "Close console" : "End run…");
  // Not `disabled`, which would drop the keyboard's focus between one proposal and the next.
  $("#approve").ariaDisabled = $("#reject").ariaDisabled = awaited() == null;
  $("#move").classList.toggle("awaiting", awaited() != null);
  drawSpeeds();
}

async function finish() {
  if (live.board.end) return request("close", "");
  const text = "It cannot be resumed. The steps so far are kept, with their report.";
  if (await confirmed("End the run?", text, "End it")) await act({ clock: "stop" });
}

function shortcut(event) {
  const typing = event.target.closest("input") || $("dialog[open]");
  if (typing || event.ctrlKey || event.metaKey || event.altKey || event.repeat || !live.board) return;
  if (event.key === "/") $("#find-text").focus();
  else if (KEYS[event.key.toLowerCase()]) $(KEYS[event.key.toLowerCase()]).click();
  else return;
  event.preventDefault();
}

export function connectControls() {
  $("#play").onclick = () => act({ clock: isRunning() ? "pause" : "run" });
  $("#advance").onclick = () =>
    awaited() == null ? act({ clock: "step" }) : toast("Approve or reject the move to make this step.");
  $("#until-alarm").onclick = () => act({ clock: "until-alarm" });
  $("#speed").onchange = ({ target }) => act({ speed: Number(target.value) || "max" });
  $("#mode-automatic").onclick = () => act({ mode: "automatic" });
  $("#mode-approve").onclick = () => act({ mode: "approve" });
  $("#hold").onclick = () => act({ hold: !control().hold });
  for (const answer of ["approve", "reject"]) {
    $(`#${answer}`).onclick = async () => {
      const reference = awaited();
      if (reference == null) return;
      answered = { run: live.board.run, reference }; // a double click must not answer twice
      if (await act({ [answer]: reference })) await stepIfPaused();
      else answered = null;
    };
  }
  $("#finish").onclick = finish;
  for (const button of document.querySelectorAll("[data-close]")) {
    button.onclick = () => button.closest("dialog").close();
  }
  addEventListener("keydown", shortcut);
}
