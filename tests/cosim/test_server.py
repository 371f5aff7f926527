"""The simulator's sockets, driven by hand. It runs in a thread, to spare a process's imports."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import zmq

from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.scenarios.loading import load_scenario
from gridsteer.sim.operator_port import Stop
from gridsteer.sim.server import feed as feed_module
from gridsteer.sim.server import inbox
from gridsteer.sim.server.server import Hooks, Server, Timing
from gridsteer.sim.simulation import simulate
from gridsteer.wire.client import Observer
from gridsteer.wire.records import End, StepResult
from gridsteer.wire.requests import Clock, History
from gridsteer.wire.sockets import Security, Sockets
from support.cosim import (
    PATIENCE_S,
    connected,
    free_endpoints,
    move_for,
    next_message,
    request,
    wait_until,
    write_scenario,
)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_scenario(tmp_path_factory.mktemp("scenario")))


@contextmanager
def simulator(scenario, timeout_s=PATIENCE_S, **timing):
    sim = SimpleNamespace(endpoints=free_endpoints(2), messages=[], said=[], over=False)

    def watch():
        if sim.over:
            raise Stop("the test is over")

    def run():
        with Sockets(Security()) as sockets:
            bound = map(sockets.bind, (zmq.XPUB, zmq.ROUTER), sim.endpoints)
            judge = StatusCheck(scenario)
            headroom = HeadroomFinder(scenario).find
            hooks = Hooks(judge.check, headroom, sim.said.append, watch, judge.review)
            server = Server(scenario, "r", *bound, Timing(timeout_s, **timing), hooks)

            def emit(message):
                sim.messages.append(message)
                server.publish(message)

            end = simulate(scenario, server.decide, emit, run="r", port=server)
            while not sim.over:
                server.linger(0.1)
            return end

    with (
        ThreadPoolExecutor(1) as thread,
        connected(zmq.SUB, sim.endpoints[0]) as sim.feed,
        connected(zmq.REQ, sim.endpoints[1]) as sim.commands,
    ):
        running = thread.submit(run)
        try:
            yield sim
        finally:
            sim.over = True
            running.result()


def results(sim):
    return [message for message in sim.messages if isinstance(message, StepResult)]


def action(**fields):
    return {"protocol": 1, "type": "operator", **fields}


def test_each_move_is_applied_or_refused_with_its_reason(scenario):
    with simulator(scenario) as sim:
        first = next_message(sim.feed, "state")
        assert next_message(sim.feed, "state") == first  # again, until it is answered
        partial = {"gen": [1], "p_mw": [120.0], "v_pu": [1.02]}
        for move, code, words in [
            (move_for(first, 11), "ramp", "faster than the ramp"),
            (move_for(first, 500), "out_of_range", "out of range"),
            (move_for(first, generators=partial), "invalid", "generators.gen"),
            (move_for(first, step=3), "invalid", "step: 3 has not been asked"),
            (move_for(first, run="another"), "stale", "run: "),
            (first, "invalid", "type: a simulator takes"),
            (b"{", "invalid", "not JSON"),
        ]:
            reply = request(sim.commands, move)
            assert (reply["type"], reply["code"]) == ("error", code)
            assert words in reply["reason"]
        assert request(sim.commands, move_for(first, 5))["applied"]
        assert request(sim.commands, move_for(first, 5))["code"] == "duplicate"
        second = next_message(sim.feed, "state", step=1)
        assert request(sim.commands, move_for(second))["applied"]
        assert request(sim.commands, move_for(first))["code"] == "stale"
        assert results(sim)[0].setpoints.p_mw == pytest.approx(
            move_for(first, 5)["generators"]["p_mw"]
        )
        assert results(sim)[0].status == "uncertified"


def test_a_dealer_is_answered_in_the_framing_that_it_used(scenario):
    with simulator(scenario) as sim, connected(zmq.DEALER, sim.endpoints[1]) as dealer:
        move = json.dumps(move_for(next_message(sim.feed, "state"))).encode()
        dealer.send_multipart([b"", b"move", move])
        empty, reply = dealer.recv_multipart()
        assert empty == b"" and b"one frame" in reply
        dealer.send(move)
        assert [json.loads(frame)["type"] for frame in dealer.recv_multipart()] == ["ack"]


def test_an_old_answer_never_certifies_a_step_that_was_asked_again(scenario):
    with simulator(scenario, start_paused=True) as sim:
        before = next_message(sim.feed, "state")
        old = move_for(before, 5, status="certified", covers=1)
        request(sim.commands, old | {"ask": 0})
        assert request(sim.commands, action(trip_branch=1))["type"] == "ack"
        assert next_message(sim.feed, "state", ask=1)["out_of_service"]["branches"] == [1]
        assert request(sim.commands, old | {"ask": 0})["code"] == "duplicate"
        assert "recorded as uncertified" in request(sim.commands, old)["reason"]
        request(sim.commands, action(clock="step"))
        assert wait_until(lambda: results(sim))[0].status == "uncertified"


def test_a_controller_can_check_a_move_before_it_answers(scenario):
    with simulator(scenario) as sim:
        state = next_message(sim.feed, "state")
        verdict = request(sim.commands, move_for(state, 5, type="check"))
        assert verdict["status"] == "certified"
        assert request(sim.commands, move_for(state, 50, type="check"))["status"] != "certified"
        assert "stale" in request(sim.commands, move_for(state, type="check", step=4))["reason"]
        assert not results(sim)
        assert request(sim.commands, verdict)["applied"]


def test_a_claimed_status_is_recorded_only_if_it_is_proven(scenario):
    with simulator(scenario) as sim:
        state = next_message(sim.feed, "state")
        assert request(sim.commands, move_for(state, 5, status="certified"))["reason"] == ""
        for step in range(1, 5):
            move = move_for(next_message(sim.feed, "state", step=step), status="certified")
            move["generators"]["v_pu"] = [v + 0.009 for v in move["generators"]["v_pu"]]
            move["generators"]["v_pu"][0] -= 0.018
            ack = request(sim.commands, move)
        wait_until(lambda: len(results(sim)) == 5)
    first, *_, last = results(sim)
    assert (first.status, first.covers) == ("certified", 1)
    assert last.violated and last.status in ("uncertified", "recovering")
    assert ack["reason"].startswith(f"recorded as {last.status}: the controller claimed certified")
    assert not any(each.violated and each.status == "certified" for each in results(sim))


def test_histories_that_are_never_read_do_not_pile_up(scenario, monkeypatch):
    made, catch_up = [], {"protocol": 1, "type": "catch_up"}

    def large_history(_, run):
        made.append(run)
        return History(run=run, published=0, messages=[{"text": "x" * 6 * 2**20}])

    monkeypatch.setattr(feed_module.Feed, "history", large_history)
    with simulator(scenario) as sim, zmq.Context() as context, context.socket(zmq.DEALER) as deaf:
        deaf.linger, deaf.rcvhwm, deaf.rcvtimeo = 0, 1, PATIENCE_S * 1000
        deaf.connect(sim.endpoints[1])
        for message in 60 * [catch_up] + [move_for(next_message(sim.feed, "state"))]:
            deaf.send_multipart([b"", json.dumps(message).encode()])
        next_message(sim.feed, "state", step=1)
        assert len(made) < 20
        assert request(sim.commands, catch_up)["type"] == "history"  # others are still served
        replies = [json.loads(deaf.recv_multipart()[1]) for _ in range(61)]
    kinds = {reply.get("code", reply["type"]) for reply in replies}
    assert kinds == {"history", "unavailable", "ack"}


def test_a_reply_does_not_carry_a_large_frame_back(scenario):
    with simulator(scenario) as sim, connected(zmq.DEALER, sim.endpoints[1]) as dealer:
        dealer.send_multipart([b"x" * 100_000, b"", b"{}"])
        (reply,) = dealer.recv_multipart()
        assert b"one frame" in reply


def test_an_action_is_applied_once_or_refused(scenario):
    with simulator(scenario, start_paused=True) as sim:
        request(sim.commands, move_for(next_message(sim.feed, "state")))
        assert request(sim.commands, action(speed=900, id="a"))["type"] == "ack"
        assert request(sim.commands, action(speed=900, id="a"))["code"] == "duplicate"
        assert "99" in request(sim.commands, action(trip_branch=99))["reason"]
        assert request(sim.commands, action(clock="stop"))["type"] == "ack"
        assert next_message(sim.feed, "end")["cause"] == "stopped"
        assert "has ended" in request(sim.commands, action(clock="run"))["reason"]


def test_an_operator_is_told_when_the_agent_is_silent(scenario, monkeypatch):
    monkeypatch.setattr(inbox, "PATIENCE_S", 0.1)
    with simulator(scenario) as sim:
        assert next_message(sim.feed, "clock", waiting_for="agent")["step"] == 0
        reply = request(sim.commands, action(trip_branch=1))
        assert reply["code"] == "unavailable" and "agent to answer step 0" in reply["reason"]
        assert request(sim.commands, action(clock="stop"))["type"] == "ack"
        assert next_message(sim.feed, "end")["cause"] == "stopped"


def test_lockstep_says_for_whom_it_waits_and_gives_up(scenario):
    with simulator(scenario, timeout_s=0.5, first_report_s=0) as sim:
        end = wait_until(lambda: [each for each in sim.messages if isinstance(each, End)])[0]
    assert sim.said[0].startswith("Waiting for an agent to answer step 0")
    assert end.cause == "failed" and end.reason.startswith("gave up after 0.5 s")


def test_real_time_begins_with_the_first_answer_and_holds_when_one_is_late(scenario):
    with simulator(scenario, speed=3000, real_time=True) as sim:
        first = next_message(sim.feed, "state")
        time.sleep(0.3)
        began = time.monotonic()
        request(sim.commands, move_for(first, 5))
        assert next_message(sim.feed, "end")["cause"] == "finished"
        assert time.monotonic() - began >= 5 * 300 / 3000
    assert [result.origin for result in results(sim)] == ["agent"] + 4 * ["late"]
    states = {message.step: message for message in sim.messages if message.type == "state"}
    for result in results(sim)[1:]:
        assert result.status == "uncertified"
        assert result.setpoints.p_mw == pytest.approx(states[result.step].generators.p_mw)


@pytest.mark.parametrize("kept", [2000, 3])
def test_a_late_observer_catches_up_with_no_gap_and_no_repeat(scenario, monkeypatch, kept):
    monkeypatch.setattr(feed_module, "_KEPT_MESSAGES", kept)
    with simulator(scenario) as sim:
        for step in range(2):
            request(sim.commands, move_for(next_message(sim.feed, "state", step=step)))
        state = next_message(sim.feed, "state", step=2)
        with Observer(*sim.endpoints) as observer:
            seen = [observer.receive(PATIENCE_S)]
            for step in range(3, 6):
                request(sim.commands, move_for(state))
                state = next_message(sim.feed, "state", step=step)
            while not isinstance(seen[-1], End):
                seen.append(observer.receive(PATIENCE_S))
    seen = [message for message in seen if not isinstance(message, Clock)]
    if kept == 2000:
        assert seen == sim.messages
    else:
        assert [message.type for message in seen[:2]] == ["header", "control"]
        assert seen[2:] == sim.messages[2 - len(seen) :]
        assert next(message for message in seen if message.type == "state").step == 2
