// A Node.js client on all three sockets. It follows the simulator's feed, asks the agent's service,
// and passes a move on only if something is proven about it. Otherwise it holds.
//
//   npm install
//   gridsteer sim case9.toml &
//   gridsteer agent case9.toml --serve tcp://127.0.0.1:5557 &
//   node gateway.mjs tcp://127.0.0.1:5555 tcp://127.0.0.1:5556 tcp://127.0.0.1:5557
import { Request, Subscriber } from "zeromq";

const TIMEOUT_MS = 120_000;
const [
  feedEndpoint = "tcp://127.0.0.1:5555",
  commandsEndpoint = "tcp://127.0.0.1:5556",
  agentEndpoint = "tcp://127.0.0.1:5557",
] = process.argv.slice(2);

function connect(Kind, endpoint) {
  const socket = new Kind({ linger: 0, receiveTimeout: TIMEOUT_MS });
  socket.connect(endpoint);
  return socket;
}

async function receive(socket, from) {
  try {
    return JSON.parse((await socket.receive()).at(-1).toString());
  } catch (error) {
    if (error.code !== "EAGAIN") throw error;
    throw new Error(`gave up after ${TIMEOUT_MS / 1000} s of waiting for ${from}`);
  }
}

async function request(socket, to, message) {
  await socket.send(JSON.stringify(message));
  return receive(socket, `${to} at step ${message.step}`);
}

function hold({ run, step, ask, generators: { gen, p_mw, v_pu } }, reason) {
  return { protocol: 1, type: "move", run, step, ask, reason, generators: { gen, p_mw, v_pu } };
}

const feed = connect(Subscriber, feedEndpoint);
const simulator = connect(Request, commandsEndpoint);
const agent = connect(Request, agentEndpoint);
feed.subscribe("state", "end");

let answered;
for (;;) {
  const message = await receive(feed, "the simulator's feed");
  if (message.type === "end") {
    console.log(`the run has ${message.cause} after ${message.steps} steps`);
    break;
  }
  const question = `${message.step}/${message.ask}`;
  if (question === answered || message.final) continue; // an open state is repeated
  answered = question;

  const answer = await request(agent, "the agent", message);
  const passes = answer.type === "move" && (answer.status !== "uncertified" || message.proposal);
  const move = passes ? answer : hold(message, `held by the gateway: ${answer.reason}`);
  const reply = await request(simulator, "the simulator", move);
  console.log(`step ${message.step}: ${move.status ?? "held"}; ${reply.type} ${reply.reason}`);
}
for (const socket of [feed, simulator, agent]) socket.close();
