"""When a run counts as having reached its target, with the real agent."""

import pytest

from gridsteer.agent.live import Agent
from gridsteer.console import headlines
from gridsteer.console.run_view import RunView
from gridsteer.records.wording import describe
from gridsteer.runs.result import RunResult
from gridsteer.scenarios.loading import load_scenario
from gridsteer.wire.records import End
from support.journals import holding, simulated, to_the_target

NO_RAMPS = {"grid.ramp_percent_per_minute": None, "grid.voltage_ramp_pu_per_minute": None}


def steered(overrides=None, scenario="tiny"):
    agent = Agent(load_scenario(scenario, overrides))
    return simulated(agent.decide, overrides, scenario=scenario)


def summary_of(messages):
    return RunResult.from_messages(messages).summary


def course_after(messages):
    board = RunView(messages[0])
    for message in messages[1:]:
        if not isinstance(message, End):
            board.add(message)
    return headlines.course(board, board.account.now).headline


def test_the_demo_settles_beside_its_opf_where_a_straight_line_breaks_limits():
    messages = steered(scenario="demo")
    summary = summary_of(messages)
    assert summary.certified_steps == summary.steps and not summary.fails_strict
    assert summary.target_gap_pu > 1e-4 and summary.first_reached_s > 2 * summary.step_s
    assert "as nearly as the safety margins allow" in describe(summary)
    assert course_after(messages) == "At the cheapest dispatch"
    assert summary_of(steered({"agent.policy": "straight"}, "demo")).violating_steps > 0


@pytest.mark.parametrize(
    "overrides",
    [
        {"time.steps": 1},
        # The powers are there, and the voltages still on their way.
        {"time.steps": 4, "grid.voltage_ramp_pu_per_minute": 0.002},
        {"time.steps": 4, "grid.voltage_ramp_pu_per_minute": 1e-5},
        {"time.steps": 3, "grid.ramp_percent_per_minute": 0.001},
        {"time.steps": 3, "grid.ramp_percent_per_minute": 0.001, "target": {}},
    ],
)
@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_run_in_transit_has_not_arrived(overrides, plant):
    messages = steered(overrides | {"plant.kind": plant})
    summary = summary_of(messages)
    assert (summary.reached, summary.first_reached_s) == (False, None)
    assert course_after(messages).startswith("To ")


def test_a_run_that_stands_far_from_its_opf_has_not_arrived():
    summary = summary_of(simulated(holding("certified")))
    assert not summary.reached
    assert "The target was not reached." in describe(summary)


def test_a_fixed_target_keeps_the_tight_tolerance():
    def just_short(state):
        move = to_the_target(state)
        voltages = [v_pu - 2e-4 for v_pu in move.generators.v_pu]
        setpoints = move.generators.model_copy(update={"v_pu": voltages})
        return move.model_copy(update={"generators": setpoints})

    free = NO_RAMPS | {"generator": [{"id": "ext_grid:0", "fixed_voltage": False}]}
    assert summary_of(simulated(just_short, free | {"plant.kind": "ideal"})).reached
    fixed = free | {"target": {"dispatch": "case"}}
    assert not summary_of(simulated(just_short, fixed)).reached


def test_a_target_that_stands_in_for_a_failed_opf_is_not_reached_and_the_summary_says_so():
    too_small = [{"id": gen, "p_max_mw": 100} for gen in ("ext_grid:0", "gen:0", "gen:1")]
    summary = summary_of(simulated(holding(), {"generator": too_small, "time.steps": 2}))
    assert (summary.opf_failures, summary.first_reached_s) == (1, None)
    assert "The OPF failed" in describe(summary)


def test_the_time_of_arrival_is_that_at_the_last_target():
    event = {"at_s": 900, "target": {"gen": ["gen:0"], "p_mw": [120]}}
    summary = summary_of(simulated(to_the_target, NO_RAMPS | {"event": [event]}))
    assert (summary.reached, summary.first_reached_s) == (True, 1200)


def test_the_target_is_priced_at_the_same_load_as_the_run():
    noisy = {"load.all_loads_percent": 3, "target.every_s": None, "time.steps": 3}
    summary = summary_of(simulated(to_the_target, NO_RAMPS | noisy))
    assert 0 < summary.cost / summary.target_cost - 1 < 1e-3


def test_limits_that_remain_violated_are_named_and_a_trip_is_an_alarm():
    events = [
        {"at_s": 300, "trip_branch": "line:4"},
        {"at_s": 600, "step_load": {"bus": 4, "p_mw": 0, "q_mvar": 120}},
    ]
    result = RunResult.from_messages(simulated(holding(), {"event": events}))
    assert "outside its limits: bus 4 is" in describe(result.summary)
    assert result.events.query("text.str.contains('has tripped')").level.tolist() == ["alarm"]
