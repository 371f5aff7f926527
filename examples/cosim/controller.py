"""A small controller of one's own, in place of the agent. It imports nothing of gridsteer's.

It heads straight for the target, and halves its step until the simulator's `check` certifies it.

gridsteer sim case9.toml &
python controller.py tcp://127.0.0.1:5555 tcp://127.0.0.1:5556
"""

import json
import sys

import zmq

TIMEOUT_MS = 120_000
SHARES = [0.5**halvings for halvings in range(8)] + [0.0]


def part_way(state, share):
    now, target = state["generators"], state.get("target", state["generators"])
    setpoints = {"gen": now["gen"]}
    for column in ("p_mw", "v_pu"):
        wanted = dict(zip(target["gen"], target[column], strict=True))
        pairs = zip(now["gen"], now[column], strict=True)
        setpoints[column] = [value + share * (wanted[gen] - value) for gen, value in pairs]
    return setpoints


def steer(commands, state):
    def send(kind, **fields):
        address = {"protocol": 1, "run": state["run"], "step": state["step"]}
        commands.send_json({"type": kind, **address, **fields})
        return commands.recv_json()

    for share in SHARES:
        setpoints = state.get("proposal") or part_way(state, share)
        verdict = send("check", generators=setpoints)
        if verdict.get("status") == "certified" or "proposal" in state:
            break
    proven = {key: verdict[key] for key in ("status", "covers") if key in verdict}
    reply = send("move", ask=state["ask"], generators=setpoints, **proven)
    print(f"step {state['step']}: {verdict.get('status')}, {share:.0%} of the way; {reply['type']}")
    if reply["type"] == "error":
        print(reply["reason"], file=sys.stderr)


def main(feed_endpoint="tcp://127.0.0.1:5555", commands_endpoint="tcp://127.0.0.1:5556"):
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, TIMEOUT_MS
    feed, commands = context.socket(zmq.SUB), context.socket(zmq.REQ)
    feed.connect(feed_endpoint)
    commands.connect(commands_endpoint)
    feed.subscribe("state")
    feed.subscribe("end")
    answered = None
    while True:
        message = json.loads(feed.recv_multipart()[1])
        if message["type"] == "end":
            print(f"the run has {message['cause']} after {message['steps']} steps")
            return
        question = message["step"], message["ask"]
        if question != answered and not message.get("final"):  # an open state is repeated
            steer(commands, message)
            answered = question


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except zmq.Again:
        sys.exit(f"gave up after {TIMEOUT_MS // 1000} s of waiting for the simulator")
