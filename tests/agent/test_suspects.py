"""Readings that cannot all be true, and plants that differ though no errors are stated."""

from functools import cache

import numpy as np
import pytest

import gridsteer
from gridsteer import Agent, State
from gridsteer.sim.simulation import simulate


@cache
def first_state(*keys):
    scenario = gridsteer.load_scenario("field", {"time.steps": 1, "event": [], **dict(keys)})
    messages = []
    simulate(scenario, lambda _: None, messages.append, run="r")
    return Agent(scenario), next(each for each in messages if isinstance(each, State))


def misread(state, *faults):
    content = state.model_dump()
    for table, column, row, factor in faults:
        content[table][column][row] *= factor
    return State(**content)


def test_readings_within_their_bounds_name_nobody():
    agent, state = first_state()
    move = agent.decide(state)
    assert (move.status, move.suspects, move.on_trust) == ("certified", None, None)
    assert move.error_bounds.impedance_percent == 5


@pytest.mark.parametrize(
    ("fault", "element", "table"),
    [
        (("flows", "p_from_mw", 4, 1.3), "branch", "branch"),
        (("buses", "vm_pu", 6, 1.05), "bus", "bus"),
        (("loads", "p_mw", 3, 0.0), "bus", "bus"),
        (("generators", "p_mw", 2, 0.8), "generator", "gen"),
    ],
)
def test_one_meter_that_is_far_off_is_named_and_the_proof_goes_on(fault, element, table):
    agent, state = first_state()
    move = agent.decide(misread(state, fault))
    own = getattr(getattr(state, fault[0]), table)[fault[2]]
    assert [(each.element, each.id) for each in move.suspects] == [(element, own)]
    assert move.status == ("recovering" if fault[3] == 0 else "certified")  # a load is then vague


def test_two_faults_prove_nothing_and_blame_nobody_but_the_grid_is_still_steered():
    agent, state = first_state()
    move = agent.decide(
        misread(state, ("flows", "p_from_mw", 4, 1.3), ("buses", "vm_pu", 20, 1.05))
    )
    assert (move.status, move.suspects) == ("uncertified", None)
    assert "no one fault explains it" in move.reason
    assert np.abs(np.subtract(move.generators.p_mw, state.setpoints.p_mw)).max() > 5


def test_a_hold_repeats_the_setpoints_and_not_the_readings(monkeypatch):
    monkeypatch.setattr("gridsteer.agent.solvers.routes.solve_cone_program", lambda *_: None)
    agent, state = first_state()
    held = agent.decide(state).generators
    assert held.v_pu == state.setpoints.v_pu != state.generators.v_pu
    assert held.p_mw == pytest.approx(state.setpoints.p_mw, abs=1e-9)


def test_few_flow_meters_leave_something_on_trust():
    flows = tuple(f"line:{k}" for k in range(0, 35, 3))
    agent, state = first_state(("meters.flows", flows))
    move = agent.decide(state)
    assert "on trust" in move.on_trust
    assert not all(each.metered for each in move.readings)


def test_angles_at_odds_with_the_model_are_not_certified_past():
    agent = Agent(scenario := gridsteer.load_scenario("demo", {"time.steps": 1}))
    messages = []
    simulate(scenario, lambda _: None, messages.append, run="r")
    content = next(each for each in messages if isinstance(each, State)).model_dump()
    assert agent.decide(State(**content)).status == "certified"
    content["buses"]["va_deg"][5] += 3
    move = agent.decide(State(**content))
    assert move.status == "uncertified"
    assert "agent.max_voltage_mismatch_pu" in move.reason
