"""`gridsteer sim` and `gridsteer agent` as two processes, on a bad day."""

import heapq
import itertools
import random
import time
from collections import Counter
from contextlib import ExitStack

import pytest
import zmq

from gridsteer import run
from gridsteer.records.recorder import rebuild_tables
from gridsteer.runs.replay import replay
from gridsteer.wire.keys import create_keys
from support.cosim import (
    PATIENCE_S,
    finish,
    forked,
    free_endpoints,
    journal,
    wait_until,
    write_scenario,
)

# The hold makes the simulator ask for verdicts too, so there is more for an answer to be taken for.
EVENTS = """
[[event]]
at_s = 900
hold = true
[[event]]
at_s = 1500
hold = false
[[event]]
at_s = 1800
move = { gen = [1], v_pu = [1.025] }
"""


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, EVENTS)


def wired(feed, commands):
    return "--feed", feed, "--commands", commands


def relay_badly(simulator, agent, until, seed):
    """A proxy that drops, repeats and delays messages in all three directions."""
    dice, faults, order, in_flight = random.Random(seed), Counter(), itertools.count(), []
    with zmq.Context() as context, ExitStack() as stack:
        context.linger = 0
        kinds = (zmq.SUB, zmq.DEALER, zmq.PUB, zmq.DEALER)
        feed, commands, *fronts = (stack.enter_context(context.socket(kind)) for kind in kinds)
        feed.subscribe("")
        for socket, endpoint in zip((feed, commands), simulator, strict=True):
            socket.connect(endpoint)
        for socket, endpoint in zip(fronts, agent, strict=True):
            socket.bind(endpoint)
        routes = {feed: fronts[0], fronts[1]: commands, commands: fronts[1]}
        deadline = time.monotonic() + PATIENCE_S
        while not until():
            assert time.monotonic() < deadline
            for source in zmq.select(list(routes), [], [], 0.01)[0]:
                frames = source.recv_multipart()
                copies = dice.choice([0, 1, 1, 2])
                for delay_s in dice.choices([0, 0.05, 0.5], k=copies):
                    due = time.monotonic() + delay_s
                    heapq.heappush(in_flight, (due, next(order), routes[source], frames))
                    faults["delayed"] += delay_s > 0
                faults.update(dropped=copies == 0, repeated=copies == 2)
                faults["refused"] += source is commands and b'"error"' in frames[-1]
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, _, destination, frames = heapq.heappop(in_flight)
                if destination.poll(0, zmq.POLLOUT):
                    destination.send_multipart(frames)
    return faults


def test_a_bad_network_changes_no_setpoint(scenario, tmp_path):
    endpoints, out = free_endpoints(4), tmp_path / "lossy"
    with (
        forked("agent", scenario, *wired(*endpoints[2:])),
        forked("sim", scenario, *wired(*endpoints[:2]), "--steps", 12, "--out", out) as sim,
    ):
        faults = relay_badly(endpoints[:2], endpoints[2:], lambda: sim.poll() is not None, seed=1)
        assert finish(sim).returncode == 0
    print(faults)
    assert all(faults[kind] for kind in ("dropped", "repeated", "delayed", "refused"))
    run(scenario, tmp_path / "clean", steps=12)
    assert (out / "generators.csv").read_text() == (tmp_path / "clean/generators.csv").read_text()
    assert {result["status"] for result in journal(out, "result")} == {"certified"}


def test_the_run_outlives_its_agent_and_the_journal_its_simulator(scenario, tmp_path):
    create_keys(tmp_path / "keys", ["client"])
    options, out = (*wired(*free_endpoints(2)), "--keys", tmp_path / "keys"), tmp_path / "out"
    waits = ("--timeout", PATIENCE_S)
    with forked("sim", scenario, *options, *waits, "--steps", 10_000, "--out", out) as sim:
        for _ in range(2):
            enough = len(journal(out, "result")) + 5
            with forked("agent", scenario, *options, *waits):
                wait_until(lambda: len(journal(out, "result")) >= enough)  # noqa: B023
        sim.kill()
        sim.wait()
    steps = [result["step"] for result in journal(out, "result")]
    assert steps == list(range(len(steps)))
    (out / "steps.csv").unlink()
    assert rebuild_tables(out).steps == len(steps)
    assert len((out / "steps.csv").read_text().splitlines()) == 1 + len(steps)
    for recompute in (False, True):
        repeated = replay(out, recompute=recompute)
        assert (repeated.difference, repeated.steps, repeated.is_whole) == (None, len(steps), False)
        assert bool(repeated.recomputed_moves) == recompute
