"""What is said of a run, a target and a live action is true."""

import numpy as np
import pytest

import gridsteer
from gridsteer.console.run_view import RunView
from gridsteer.records.wording import describe
from gridsteer.runs.result import RunResult
from gridsteer.sim.operator_port import RecordedOperator
from support.simulation import move_to, play, tiny


def summed(journal):
    return RunResult.from_messages(journal.messages).summary


def steered(scenario, script=None):
    return play(scenario, gridsteer.Agent(scenario).decide, script)


SURGE = {"step_load": {"bus": 4, "p_mw": 0, "q_mvar": 200}}
RELIEF = {"step_load": {"bus": 4, "p_mw": 0, "q_mvar": -200}}
STOP = {"clock": "stop"}


@pytest.mark.parametrize("by", ["scenario", "operator"])
def test_a_violation_that_the_run_ends_in_is_in_the_verdict(by):
    if by == "scenario":
        summary = summed(steered(tiny({"at_s": 300} | SURGE, {"at_s": 300} | STOP)))
    else:
        summary = summed(steered(tiny(), {1: [SURGE, STOP]}))
    assert (summary.violating_steps, summary.violating_states, summary.is_violated) == (0, 1, True)
    assert describe(summary).startswith("Limits were violated")
    assert "At the end the grid was outside its limits: bus 4" in describe(summary)


def test_a_violation_that_an_action_undoes_is_in_the_verdict():
    words = describe(summed(steered(tiny(), {1: [SURGE, RELIEF]})))
    assert "Between steps, a limit was violated: bus 4" in words
    assert "At the end the grid was inside all limits." in words


def test_what_remains_is_of_the_state_after_the_last_move():
    journal = steered(tiny({"at_s": 300} | SURGE, steps=2, grid__voltage_ramp_pu_per_minute=1e-3))
    final = [each.text for each in journal.last("reading").tightest if each.excess_pu > 1e-6]
    assert sorted(summed(journal).remaining_violations) == sorted(final) != []
    assert journal.results[-1].violations[0].text not in final


def test_a_run_arrives_with_its_slack_locked():
    scenario = tiny({"at_s": 0, "lock": "ext_grid:0"}, steps=12, grid__balancing="slack")
    assert summed(steered(scenario.with_overrides({"target.dispatch": "opf"}))).reached


@pytest.mark.parametrize(("covers", "broken"), [(0.99, 1), (1e-6, 0)])
def test_a_partial_proof_is_broken_only_by_a_load_within_its_share(covers, broken):
    def reckless(state):
        return move_to(state, v_pu=[1.0, 1.0, 1.15], status="partial", covers=covers)

    wide = {"uncertainty__each_load_percent": 20, "load__each_load_percent": 0.5}
    summary = summed(play(tiny(steps=1, grid__voltage_ramp_pu_per_minute=None, **wide), reckless))
    assert (summary.violating_steps, summary.broken_certificates) == (1, broken)


def test_a_plan_whose_solver_fails_has_not_reached_the_cheapest(monkeypatch):
    monkeypatch.setattr("gridsteer.agent.solvers.routes.solve_cone_program", lambda *_: None)
    assert gridsteer.plan("pandapower:case9", "case", "cheapest").summary.outcome == "stalled"


def test_a_target_for_more_load_is_not_burnt_as_losses():
    keys = {"load.scale": 0.9, "start.dispatch": "opf", "target.dispatch": "case", "time.steps": 12}
    journal = steered(gridsteer.scenario_for_case("pandapower:case39", keys))
    assert "The target sums to 6,297.9 MW, but the load and losses are 5,6" in journal.log
    state = journal.last("state")
    assert np.abs(np.subtract(state.generators.v_pu, state.target.v_pu)).max() < 0.03


@pytest.mark.parametrize(
    ("actions", "warning"),
    [
        ([{"lock": "gen:0"}, {"target": {"gen": ["gen:0"], "p_mw": [20]}}], "a lock holds"),
        ([{"target": {"gen": ["gen:0"], "p_mw": [8]}}], "below the Pmin of generator 0"),
        ([{"target": {"gen": ["gen:0"], "v_pu": [1.2]}}], "1.2 p.u. for generator 0 is outside"),
    ],
)
def test_a_target_that_cannot_be_met_gets_a_warning(actions, warning):
    notes = play(tiny(), script={1: actions}).of("note")
    assert sum(note.code == "odd_target" and warning in note.text for note in notes) == 1


@pytest.mark.parametrize(("scale", "advice"), [(5, "Lower load.scale"), (0.01, "Raise load.scale")])
def test_advice_on_a_start_fits_its_cause(scale, advice):
    with pytest.raises(gridsteer.GridsteerError, match=advice):
        gridsteer.run(tiny(load__scale=scale, start__dispatch="opf"))


@pytest.mark.parametrize(("percent", "refusal"), [(500, "end the run"), (-100, "bring that load")])
def test_a_live_load_step_is_tried_first(percent, refusal):
    journal = play(tiny(), script={1: [{"step_load": {"percent": percent}}]})
    [reply] = journal.port.replies
    assert not reply.applied
    assert refusal in reply.text
    assert journal.without_timing()[-3:] == play(tiny()).without_timing()[-3:]


def test_a_step_that_awaits_approval_is_not_left_queued():
    actions = [{"clock": "pause"}, {"mode": "approve"}, {"clock": "step"}, {"mode": "automatic"}]
    journal = play(tiny(steps=1), script={0: [*actions, STOP]})
    assert (journal.end.cause, journal.results) == ("stopped", [])


def test_the_console_shows_the_approved_move_after_one_of_ones_own():
    own = {"move": {"gen": ["gen:0"], "v_pu": [1.001]}}
    actions = [{"clock": "pause"}, own, {"approve": True}, STOP]
    journal = steered(tiny(start__dispatch="case"), {0: actions})
    view = RunView(journal.messages[0])
    for message in journal.messages[1:]:
        view.add(message)
    assert [reply.applied for reply in journal.port.replies] == [True] * 4
    assert (view.offer.source, view.offer.move) == ("approved", journal.of("move")[0])


@pytest.mark.parametrize(
    ("every_s", "words"), [(300, "being at the target"), (900, "did not follow")]
)
def test_a_cost_is_compared_with_a_stale_target_s_only_as_such(every_s, words):
    scenario = tiny(target__dispatch="opf", target__every_s=every_s, load__all_loads_percent=1)
    assert words in describe(summed(steered(scenario)))


def test_the_paper_s_method_has_not_reached_the_cheapest_when_its_solver_fails(monkeypatch):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError("it gave up")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    monkeypatch.setattr(cvxpy.Problem, "get_problem_data", fail)
    assert gridsteer.plan("pandapower:case9", "case", method="paper").summary.outcome == "stalled"


def test_a_replay_makes_a_live_step_that_an_earlier_release_allowed():
    drop = {"step_load": {"bus": 4, "percent": -100}}
    made = (
        play(tiny({"at_s": 300} | drop)).last("outcome").model_copy(update={"source": "operator"})
    )
    assert play(tiny(), port=RecordedOperator([made])).last("outcome").applied
