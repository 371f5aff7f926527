"""`gridsteer agent`, against simulators that are not ours."""

import csv
import json
import signal

import numpy as np
import psutil
import pytest
import zmq

from gridsteer.wire.codec import MAX_MESSAGE_BYTES
from support.commands import command
from support.cosim import (
    PATIENCE_S,
    connected,
    finish,
    forked,
    free_endpoints,
    move_for,
    request,
    started,
    write_scenario,
)
from support.data import REFERENCE, needs_reference
from support.outside_plant import OutsidePlant


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("scenario"))


@pytest.fixture(scope="module")
def state(scenario):
    plant = OutsidePlant(scenario.with_suffix(".m"))
    plant.solve(*plant.dispatch, plant.load)
    return plant.state("a", 0, plant.load)


@pytest.fixture(scope="module")
def service(scenario):
    (endpoint,) = free_endpoints(1)
    with started("agent", scenario, "--serve", endpoint) as process:
        with connected(zmq.REQ, endpoint) as peer:
            yield peer, process
        process.send_signal(signal.SIGINT)
        assert finish(process).returncode == 0


def bad_messages(state):
    loads = state["loads"]
    return [
        (b"hello", "not JSON"),
        (state | {"protocol": 2}, "protocol"),
        (state | {"outages": {"branches": [1]}}, "outages"),
        (state | {"loads": loads | {"bus": [400, *loads["bus"][1:]]}}, "loads.bus"),
        (state | {"loads": loads | {"q_mvar": [0.0]}}, "loads.q_mvar"),
        (state | {"time_s": float("nan")}, "time_s"),
        (state | {"out_of_service": {"branches": [999]}}, "out_of_service.branches"),
        (move_for(state), "type"),
    ]


def test_runs_are_told_apart_and_a_repeat_gets_the_same_move(service, state):
    peer, _ = service
    other = state | {"run": "b", "step": 7, "target": move_for(state, -5)["generators"]}
    first, second, again = (request(peer, each) for each in (state, other, state))
    assert first == again and first["status"] == second["status"] == "certified"
    assert (second["run"], second["step"]) == ("b", 7)
    assert first["generators"]["p_mw"][1] > state["generators"]["p_mw"][1]  # the cheaper one
    assert second["generators"]["p_mw"][1] < state["generators"]["p_mw"][1]


def test_check_certifies_a_move_from_the_given_or_the_latest_state(service, state):
    peer, _ = service
    state = state | {"run": "c"}
    check = move_for(state, 5, type="check")
    assert request(peer, check)["reason"].startswith("state: missing")
    verdict = request(peer, check | {"state": state})
    assert verdict["status"] == "certified"
    assert verdict["generators"]["p_mw"] == pytest.approx(check["generators"]["p_mw"])
    request(peer, state)
    assert request(peer, check) == verdict
    unsafe = request(peer, check | {"generators": {"gen": [1], "v_pu": [1.2]}})
    assert unsafe["status"] != "certified" and unsafe["safe_share"] < 1


def test_headroom_is_from_the_given_or_the_latest_state(service, state):
    peer, _ = service
    state, query = state | {"run": "d"}, {"protocol": 1, "type": "headroom_query", "run": "d"}
    assert request(peer, query)["reason"].startswith("state: missing")
    found = request(peer, query | {"state": state})
    assert (
        found["alone"]["min_mw"][1] < state["generators"]["p_mw"][1] < found["alone"]["max_mw"][1]
    )
    request(peer, state)
    assert request(peer, query) == found
    assert request(peer, query | {"gen": [99]})["reason"].startswith("gen: the case has no")
    tight = state | {"branches": {"branch": [1], "rating_mva": [0.1]}}
    assert request(peer, query | {"state": tight})["code"] == "unavailable"


def test_bad_messages_get_errors_and_cost_no_memory(service, state):
    peer, process = service
    for message, field in bad_messages(state):
        reply = request(peer, message)
        assert reply["type"] == "error" and field in reply["reason"]
        assert reply.get("run") == (None if isinstance(message, bytes) else "a")
    before = psutil.Process(process.pid).memory_info().rss
    for _ in range(30):
        assert "size limit" in request(peer, b" " * (MAX_MESSAGE_BYTES + 1))["reason"]
    assert psutil.Process(process.pid).memory_info().rss - before < 10 * MAX_MESSAGE_BYTES
    assert request(peer, state)["status"] == "certified"


def drive(scenario, plant, dispatch, load):
    """Thirty steps at corners of the load set, with bad messages and a killed agent on the way."""
    (endpoint,) = free_endpoints(1)
    random = np.random.default_rng(5)
    plant.solve(*dispatch, load)
    statuses, worst, last = [], -np.inf, None
    for steps in (range(15), range(15, 30)):
        with forked("agent", scenario, "--serve", endpoint), connected(zmq.REQ, endpoint) as peer:
            if last:
                assert request(peer, last[0]) == last[1]
            for step in steps:
                state = plant.state("outside", step, load)
                if step % 10 == 3:
                    assert {request(peer, bad)["type"] for bad, _ in bad_messages(state)} == {
                        "error"
                    }
                move = request(peer, state)
                last = state, move
                statuses.append(move["status"])
                corner = 0.005 * random.choice([-1, 1], len(load)) + 0.003 * (-1) ** step
                keys = ("p_mw", "v_pu")
                start = [*(np.array(state["generators"][key]) for key in keys), load]
                load = load * (1 + corner)
                end = [*(np.array(move["generators"][key]) for key in keys), load]
                for share in (0.25, 0.5, 0.75, 1):
                    plant.solve(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))
                    worst = max(worst, plant.worst_excess_pu())
    print(json.dumps({"certified": statuses.count("certified"), "worst_excess_pu": worst}))
    assert statuses == 30 * ["certified"]
    assert worst <= 1e-6
    assert np.abs(plant.p_mw - dispatch[0]).max() > 30


def test_an_outside_simulator_meets_no_violation(scenario):
    plant = OutsidePlant(scenario.with_suffix(".m"))
    drive(scenario, plant, plant.dispatch, plant.load)
    assert plant.worst_excess_pu() > -0.05  # the cheapest dispatch is at a limit


@needs_reference
def test_an_outside_simulator_meets_no_violation_on_39_buses():
    folder = REFERENCE / "scenarios"
    plant = OutsidePlant(folder / "case39_epri.m")
    rows = list(csv.DictReader((folder / "steady-39.start.csv").read_text().splitlines()))
    start = [np.array([float(row[key]) for row in rows]) for key in ("p_mw", "v_pu")]
    drive(folder / "steady-39.toml", plant, start, 0.9 * plant.load)


def test_a_follower_skips_to_the_newest_state_and_holds_when_refused(scenario, state):
    endpoints = free_endpoints(2)
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as feed,
        context.socket(zmq.ROUTER) as commands,
        started("agent", scenario, "--feed", endpoints[0], "--commands", endpoints[1]) as agent,
    ):
        for socket, endpoint in zip((feed, commands), endpoints, strict=True):
            socket.linger, socket.rcvtimeo = 0, PATIENCE_S * 1000
            socket.bind(endpoint)
        assert {feed.recv() for _ in range(3)} == {b"\x01state", b"\x01clock", b"\x01end"}

        def publish(message):
            feed.send_multipart([message["type"].encode(), json.dumps(message).encode()])

        for step in range(200):
            publish(state | {"step": step})
        answered = []
        while answered[-1:] != [199]:
            *envelope, frame = commands.recv_multipart()
            answered.append(json.loads(frame)["step"])
        assert len(answered) < 50

        refusal = {"protocol": 1, "type": "error", "run": "a", "step": 199, "code": "ramp"}
        commands.send_multipart([*envelope, json.dumps(refusal | {"reason": "too fast"}).encode()])
        while (move := json.loads(frame))["status"] == "certified":
            publish(state | {"step": 199})
            frame = commands.recv_multipart()[-1] if commands.poll(100) else frame
        assert move["generators"] == state["generators"] and "too fast" in move["reason"]

        publish({"protocol": 1, "type": "end", "run": "a"})
        assert finish(agent).returncode == 0


def test_a_follower_says_for_whom_it_waited(scenario):
    feed, commands = free_endpoints(2)
    done = command("agent", scenario, "--feed", feed, "--commands", commands, "--timeout", 0.3)
    assert done.returncode == 1
    assert f"waiting for the simulator at {feed} to publish its first state" in done.stderr
