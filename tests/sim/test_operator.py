"""The operator's actions, with the real agent behind `decide` wherever a proof matters."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridsteer.agent.live import Agent
from gridsteer.sim.operator_port import RecordedOperator
from gridsteer.wire.codec import decode, encode
from support.simulation import nudge, play, tiny

APPROVE_MODE = {"at_s": 0, "mode": "approve"}
# gen:0 starts at 163 MW. At 169.9 MW it has no room left to balance a rise in load.
NARROW = [{"id": "gen:0", "p_max_mw": 170}]
UNSAFE = {"gen": ["ext_grid:0", "gen:0"], "p_mw": [65.0, 169.9]}
SAFE = {"gen": ["ext_grid:0", "gen:0"], "p_mw": [77.0, 158.0]}


def steer(scenario, script=None):
    return play(scenario, Agent(scenario).decide, script)


def on_offer(journal):
    return journal.last("control").awaiting


def first_offer(journal):
    return journal.of("proposal")[0].number


def origins(journal):
    return [result.origin for result in journal.results]


def assert_every_status_has_its_proof(journal):
    """A status is the answer to the step's last state, about the very setpoints that were used."""
    for result in journal.results:
        if result.status == "uncertified":
            continue
        final = journal.last("state", result.step).model_dump(exclude={"ask", "proposal"})
        exchange = [m for m in journal.messages if m.type in ("state", "move")]
        assert any(
            move.status == result.status
            and move.generators.p_mw == pytest.approx(result.setpoints.p_mw, abs=1e-9)
            and move.generators.v_pu == pytest.approx(result.setpoints.v_pu, abs=1e-11)
            and state.model_dump(exclude={"ask", "proposal"}) == final
            for state, move in pairwise(exchange)
            if (state.type, move.type) == ("state", "move")
        )


def assert_holds(journal, step):
    present = journal.last("state", step).generators
    assert journal.results[step].setpoints.p_mw == pytest.approx(present.p_mw)
    assert journal.results[step].setpoints.v_pu == pytest.approx(present.v_pu)


def test_a_move_is_made_only_if_it_is_approved():
    script = {0: [lambda j: {"approve": on_offer(j)}], 1: [lambda j: {"reject": on_offer(j)}]}
    journal = steer(tiny(APPROVE_MODE), script)
    assert origins(journal) == ["approved", "rejected", "held"]
    proposed = journal.of("proposal", 0)[0].move
    assert journal.results[0].setpoints.p_mw == pytest.approx(proposed.generators.p_mw)
    assert_holds(journal, 1)
    assert_holds(journal, 2)
    assert [result.status for result in journal.results] == ["certified"] * 3
    assert journal.port.waits[:2] == [(0, "approval"), (0, "due")]
    assert_every_status_has_its_proof(journal)


def test_approval_runs_headless():
    events = APPROVE_MODE, {"at_s": 0, "approve": True}, {"at_s": 300, "reject": True}
    journal = steer(tiny(*events, {"at_s": 600, "mode": "automatic"}))
    assert origins(journal) == ["approved", "rejected", "agent"]


def test_a_trip_takes_effect_at_once_and_brings_a_new_proposal():
    script = {0: [{"trip_branch": "line:4"}, lambda j: {"approve": on_offer(j)}]}
    journal = steer(tiny(APPROVE_MODE, steps=1), script)
    before, after = journal.of("reading", 0)
    assert before.branch_loading_percent[4] > 0 and after.branch_loading_percent[4] is None
    assert [state.ask for state in journal.of("state", 0)] == [0, 1, 2, 3]
    assert len({control.awaiting for control in journal.of("control")} - {None}) == 2
    assert origins(journal) == ["approved"]
    assert_every_status_has_its_proof(journal)


def test_an_old_proposal_is_certified_again_when_it_is_approved():
    script = {0: [{"target": "case"}, lambda j: {"approve": first_offer(j)}]}
    journal = steer(tiny(APPROVE_MODE, steps=1), script)
    old = journal.of("proposal")[0].move.generators
    assert journal.last("state", 0).proposal.p_mw == pytest.approx(old.p_mw)
    assert "certified for the changed state" in journal.log
    assert journal.results[0].setpoints.p_mw == pytest.approx(old.p_mw)
    assert_every_status_has_its_proof(journal)


def test_an_old_proposal_that_is_no_longer_safe_is_refused():
    jump = {"step_load": {"percent": 15}}
    script = {0: [jump, lambda j: {"approve": first_offer(j)}]}
    journal = steer(tiny(APPROVE_MODE, steps=1, generator=NARROW), script)
    assert journal.of("proposal")[0].move.status == "certified"
    reply = journal.port.replies[-1]
    assert not reply.applied and "state has changed" in reply.text
    assert origins(journal) == ["held"] and journal.results[0].status != "certified"


def test_an_approval_is_withdrawn_if_the_state_changes_before_the_step():
    script = {0: [{"approve": True}, {"step_load": {"percent": 15}}]}
    journal = steer(tiny(APPROVE_MODE, steps=1, generator=NARROW), script)
    assert "is withdrawn, because the state has changed" in journal.log
    assert origins(journal) == ["held"]
    assert_every_status_has_its_proof(journal)


def test_a_hold_says_whether_holding_is_certified():
    events = [
        {"at_s": 0, "hold": True},
        {"at_s": 300, "step_load": {"percent": 15}},
        {"at_s": 600, "hold": False},
    ]
    journal = steer(tiny(*events, generator=NARROW))
    assert origins(journal) == ["held", "held", "agent"]
    holds = [p.move.status for p in journal.of("proposal") if p.source == "hold"]
    assert holds[0] == "certified" and holds[1] != "certified"
    assert f"Holding is {holds[1]}" in journal.log
    assert_holds(journal, 0)
    assert_holds(journal, 1)


def test_a_check_changes_nothing_and_a_certified_move_is_made():
    scenario = tiny(steps=2, generator=NARROW)
    checked = steer(scenario, {0: [{"check": SAFE}]})
    assert checked.port.replies[0].proposal.move.status == "certified"
    assert checked.last("state") == steer(scenario).last("state")
    moved = steer(scenario, {0: [{"move": SAFE}]})
    assert origins(moved) == ["operator", "agent"]
    assert moved.results[0].setpoints.p_mw == pytest.approx([77, 158, 85])
    assert moved.results[0].status == "certified"


def test_an_unsafe_move_is_refused_with_its_limit_and_the_safe_share_is_accepted():
    def safe_share(journal):
        return {"move": journal.last("outcome").proposal.safe_move.model_dump()}

    journal = steer(tiny(steps=1, generator=NARROW), {0: [{"move": UNSAFE}, safe_share]})
    refused, accepted = journal.port.replies
    assert not refused.applied and "generator 0" in refused.text and "Pmax" in refused.text
    share = refused.proposal.move.safe_share
    assert 0.5 < share < 1 and accepted.applied
    assert journal.results[0].setpoints.p_mw[1] == pytest.approx(163 + share * 6.9)
    assert_every_status_has_its_proof(journal)


def test_forcing_takes_a_refused_move_first_and_is_recorded():
    script = {0: [{"force": True}, {"move": UNSAFE}, {"force": True}]}
    journal = steer(tiny(steps=1, generator=NARROW), script)
    assert [reply.applied for reply in journal.port.replies] == [False, False, True]
    (result,) = journal.results
    assert result.origin == "forced" and result.status != "certified"
    assert result.setpoints.p_mw[:2] == pytest.approx(UNSAFE["p_mw"])


def test_force_does_not_outlast_a_change_to_the_grid():
    script = {0: [{"move": UNSAFE}, {"trip_branch": "line:4"}, {"force": True}]}
    journal = steer(tiny(steps=1, generator=NARROW), script)
    assert "Try it again" in journal.port.replies[-1].text
    assert origins(journal) == ["agent"]


def test_a_move_beyond_the_ramp_cannot_be_forced_but_has_a_safe_share():
    leap = {"gen": ["gen:0", "gen:1"], "p_mw": [133.0, 105.0]}
    journal = steer(tiny(steps=1), {0: [{"move": leap}, {"force": True}]})
    refused, forced = journal.port.replies
    assert "faster than the ramp" in refused.text and not forced.applied
    assert refused.proposal.move.safe_share == pytest.approx(0.5)
    assert refused.proposal.safe_move.p_mw[1:] == pytest.approx([148, 95])


def test_a_controller_that_ignores_proposals_lends_them_no_status():
    def boast(state):
        return nudge(state, status="certified", covers=1)

    journal = play(tiny(steps=2), boast, {0: [{"move": SAFE}], 1: [{"hold": True}]})
    assert not journal.port.replies[0].applied
    assert (journal.results[1].origin, journal.results[1].status) == ("held", "uncertified")
    assert_holds(journal, 1)


def test_an_edited_target_keeps_the_rest_and_outlasts_the_opf():
    journal = play(tiny(steps=4), script={1: [{"target": {"gen": ["gen:1"], "v_pu": [1.01]}}]})
    before, after = journal.last("state", 0).target, journal.last("state", 4).target
    assert after.p_mw == before.p_mw and after.v_pu == [*before.v_pu[:2], 1.01]


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([{"trip_branch": "line:4"}] * 2, "already out"),
        ([{"restore_generator": "gen:0"}], "already in service"),
        ([{"unlock": "gen:0"}], "already unlocked"),
        ([{"lock": gen} for gen in ("gen:0", "gen:1", "ext_grid:0")], "left to balance"),
        ([{"trip_generator": "gen:1"}, {"move": {"gen": ["gen:1"], "p_mw": [1]}}], "has tripped"),
        ([{"move": {"gen": ["gen:1"], "p_mw": [5000]}}], "out of range"),
        ([{"step_load": {"bus": 3, "percent": 5}}], "no load to scale"),
        ([{"target": "/some/file.csv"}], "Give setpoints, or one of"),
        ([{"lock": 17}], "no generator 17"),
        ([{"approve": 99}], "not the number"),
        ([{"hold": True}, {"approve": True}], "Resume first"),
    ],
)
def test_a_refused_action_says_why_and_changes_nothing(actions, message):
    scenario = tiny(steps=1, target__dispatch="case", target__every_s=None)
    journal = play(scenario, script={0: actions})
    assert not journal.port.replies[-1].applied and message in journal.port.replies[-1].text
    assert journal.last("state") == play(scenario, script={0: actions[:-1]}).last("state")


def test_pause_step_speed_and_stop():
    script = {
        0: [{"clock": "pause"}, {"speed": 600}, {"clock": "step"}],
        1: [{"clock": "run"}, {"speed": "max"}],
        2: [{"clock": "stop"}],
    }
    journal = play(tiny(steps=5), script=script)
    waits = [wait for _, wait in journal.port.waits]
    assert waits == ["due", "paused", "paused", "paused", "due", "due", "due"]
    assert journal.port.clocks == [
        (True, None),
        (True, 600),
        (True, 600),
        (False, 600),
        (False, None),
    ]
    assert (journal.end.cause, journal.end.steps) == ("stopped", 2)
    assert journal.port.replies[-1].applied


def test_the_clock_runs_until_an_alarm():
    scenario = tiny({"at_s": 600, "trip_branch": "line:4"})
    journal = steer(scenario, {0: [{"clock": "until-alarm"}]})
    assert journal.port.waits == [(0, "due"), (0, "due"), (1, "due"), (2, "paused")]
    assert journal.last("control").clock == "pause" and journal.of("proposal", 2)


def test_a_busy_run_replays_exactly_from_its_journal():
    scenario = tiny({"at_s": 600, "step_load": {"percent": -3}}, steps=5, generator=NARROW)
    script = {
        0: [{"clock": "pause"}, {"move": UNSAFE}, {"force": True}, {"clock": "step"}],
        1: [{"mode": "approve"}, {"trip_branch": "line:4"}, {"approve": True}, {"clock": "run"}],
        2: [{"lock": "gen:1"}, {"target": "cheapest"}, {"reject": True}],
        3: [{"mode": "automatic"}, {"trip_branch": "line:3"}, {"restore_branch": "line:4"}],
        4: [{"hold": True}, {"speed": 60}],
    }
    first = steer(scenario, script)
    recorded = [decode(encode(message)) for message in first.messages]
    again = play(scenario, Agent(scenario).decide, port=RecordedOperator(recorded))
    assert origins(first) == ["forced", "approved", "rejected", "agent", "held"]
    assert again.without_timing() == first.without_timing()
    assert_every_status_has_its_proof(first)


ANY_ACTION = st.sampled_from(
    [{key: "line:4"} for key in ("trip_branch", "restore_branch")]
    + [{key: "gen:1"} for key in ("trip_generator", "restore_generator", "lock", "unlock")]
    + [{key: number} for key in ("approve", "reject", "force") for number in (True, 1, 2, 3)]
    + [{key: edit} for key in ("check", "move", "target") for edit in (SAFE, UNSAFE)]
    + [{"clock": word} for word in ("pause", "run", "step", "until-alarm")]
    + [{"step_load": {"percent": size}} for size in (-100, -20, 15)]
    + [{"mode": "approve"}, {"mode": "automatic"}, {"hold": True}, {"hold": False}]
    + [{"target": "cheapest"}, {"target": "case"}]
)


@settings(max_examples=25)
@given(st.lists(st.lists(ANY_ACTION, max_size=6), min_size=3, max_size=3))
def test_any_sequence_of_actions_is_answered_and_claims_only_what_is_proven(actions):
    scenario = tiny(generator=NARROW, target__dispatch="cheapest", target__every_s=None)
    journal = steer(scenario, dict(enumerate(actions)))
    assert journal.end.cause == "finished"
    assert len(journal.port.replies) == len(journal.of("outcome"))
    assert_every_status_has_its_proof(journal)
    for result in journal.results:
        assert not (result.status == "certified" and result.load_in_set and result.violated)
        assert result.origin != "operator" or result.status == "certified"
