"""Real processes and raw sockets, as an outside peer would use them, on a small made-up grid."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import zmq

from support.forks import ForkedCommand

PATIENCE_S = 180  # only ever reached when a test fails
EXAMPLES = Path(__file__).parents[2] / "examples" / "cosim"

CASE = """function mpc = square
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.06 0.94;
2 2 0 0 0 0 1 1 0 230 1 1.06 0.94;
3 1 90 25 0 0 1 1 0 230 1 1.06 0.94;
4 1 70 20 0 0 1 1 0 230 1 1.06 0.94;
];
mpc.gen = [
1 120 0 100 -100 1.02 100 1 200 10;
2 42 0 100 -100 1.02 100 1 200 10;
];
mpc.branch = [
1 2 0.01 0.08 0.02 150 0 0 0 0 1 -30 30;
1 3 0.01 0.08 0.02 150 0 0 0 0 1 -30 30;
2 4 0.01 0.08 0.02 90 0 0 0 0 1 -30 30;
3 4 0.01 0.08 0.02 150 0 0 0 0 1 -30 30;
];
mpc.gencost = [
2 0 0 3 0.02 30 0;
2 0 0 3 0.02 15 0;
];
"""

SCENARIO = """seed = 3
[grid]
case = "square.m"
ramp_percent_per_minute = 1.0
voltage_ramp_pu_per_minute = 0.002
[plant]
kind = "ideal"
[time]
steps = 5
[load]
each_load_percent = 0.5
all_loads_percent = 0.3
[target]
dispatch = "target.csv"
"""


def write_scenario(folder, extra=""):
    """Its generators ramp by 10 MW a step, and the target is some 78 MW away."""
    (folder / "square.m").write_text(CASE)
    (folder / "target.csv").write_text("gen,p_mw,v_pu\n1,42,1.03\n2,120,1.04\n")
    (folder / "square.toml").write_text(SCENARIO + extra)
    return folder / "square.toml"


def free_endpoints(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    endpoints = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    for each in sockets:
        each.close()
    return endpoints


@contextmanager
def forked(*arguments, cwd=None):
    with ForkedCommand(arguments, cwd) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def started(*arguments, **options):
    """A new interpreter. That takes seconds, so it is for where its start or exit matters."""
    command = [sys.executable, "-m", "gridsteer", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in err, err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def gridsteer(*arguments, **options):
    with started(*arguments, **options) as process:
        return finish(process)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def journal(folder, kind=None):
    path = folder / "journal.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [message for message in map(json.loads, lines) if kind in (None, message["type"])]


@contextmanager
def connected(kind, endpoint):
    with zmq.Context() as context, context.socket(kind) as peer:
        peer.linger, peer.rcvtimeo = 0, PATIENCE_S * 1000
        peer.connect(endpoint)
        if kind == zmq.SUB:
            peer.subscribe("")
        yield peer


def request(peer, message):
    peer.send(message if isinstance(message, bytes) else json.dumps(message).encode())
    return peer.recv_json()


def next_message(feed, kind, **fields):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        topic, frame = feed.recv_multipart()
        message = json.loads(frame)
        assert topic.decode() == message["type"]
        if message["type"] == kind and fields.items() <= message.items():
            return message
    raise AssertionError(f"no {kind} with {fields} came")


def move_for(state, shift_mw=0.0, **fields):
    """The least that a move needs. It shifts output from the first generator to the second."""
    now = state["generators"]
    p_mw = [now["p_mw"][0] - shift_mw, now["p_mw"][1] + shift_mw]
    generators = {"gen": now["gen"], "p_mw": p_mw, "v_pu": now["v_pu"]}
    address = {"protocol": 1, "type": "move", "run": state["run"], "step": state["step"]}
    return address | {"generators": generators} | fields
