// The page holds nothing that a reload would lose: the server has the state, the URL the token.
import { hideToast, sentence, toast } from "./dom.js";

const token = new URLSearchParams(location.search).get("token") ?? "";

/** The latest documents from the server. */
export const live = { network: null, board: null, clock: null };

export class Refused extends Error {}

export async function respond(path, body) {
  const response = await fetch(`api/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { Authorization: `Bearer ${encodeURIComponent(token)}` },
    body,
  });
  if (!response.ok) throw new Refused((await response.json()).reason);
  return response;
}

export const request = async (path, body) => (await respond(path, body)).json();

/** A refusal begins with the message's field, such as "target.p_mw: ", which no operator sees. */
const withoutField = (reason) => reason.replace(/^[a-z_]+(\.[a-z_]+|\[\d+\])*: /i, "");

/** Sends one operator action, exactly as a script would. Resolves to {applied, reason}. */
export async function send(action) {
  const message = { protocol: 1, type: "operator", run: live.board.run, ...action };
  hideToast();
  let slow = false;
  const patience = setTimeout(() => {
    slow = true;
    toast("Sent. Waiting for the simulator to answer…", 180_000);
  }, 2000);
  try {
    const reply = await request("action", JSON.stringify(message));
    return { ...reply, reason: withoutField(reply.reason) };
  } catch (error) {
    const reason = error instanceof Refused ? withoutField(error.message) : "the console's server is gone";
    return { applied: false, reason };
  } finally {
    clearTimeout(patience);
    if (slow) hideToast();
  }
}

/** The same, and tells the operator of a refusal. */
export async function act(action) {
  const reply = await send(action);
  if (!reply.applied) toast(`Not done. ${sentence(reply.reason)}`);
  return reply.applied;
}
