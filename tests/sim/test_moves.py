import numpy as np
import pytest

from gridsteer.sim.moves import refusal
from gridsteer.wire.messages import Setpoints
from support.simulation import move_to, play, tiny


def fault(scenario, p_change=0, v_change=0, p_mw=None):
    state = play(scenario).last("state", 0)
    outputs = state.generators
    p_mw = np.add(outputs.p_mw, p_change) if p_mw is None else p_mw
    move = move_to(state, p_mw, np.add(outputs.v_pu, v_change))
    return refusal(state, move.generators, scenario.network)


def test_a_full_ramp_is_allowed_and_a_little_more_is_not():
    scenario = tiny(steps=1)
    assert fault(scenario, [12.5, -15, 13.5], [0, 0.02, 0.02]) is None
    too_fast = fault(scenario, [0, -15.01, 0])
    assert too_fast.code == "ramp"
    assert "generator 0: a change of 15.01 MW is faster than the ramp of 15 MW" in too_fast.reason
    assert "0.021 p.u." in fault(scenario, v_change=[0, 0, -0.021]).reason


def test_a_setpoint_may_leave_its_range_only_by_what_balancing_takes_back():
    scenario = tiny(steps=1, grid__ramp_percent_per_minute=None)
    assert fault(scenario, p_mw=[10, 305, 100]) is None
    beyond = fault(scenario, p_mw=[10, 305, 0])
    assert beyond.code == "out_of_range" and "(10 to 300 MW)" in beyond.reason
    assert fault(scenario, p_mw=[1e6, 100, 100]).code == "out_of_range"
    assert fault(scenario, v_change=0.6).code == "out_of_range"


def test_a_generator_beyond_its_range_may_hold():
    assert fault(tiny(steps=1, generator=[{"id": "gen:0", "p_max_mw": 100}])) is None


def test_a_locked_generator_cannot_move():
    scenario = tiny(steps=1, generator=[{"id": "gen:0", "locked": True}])
    assert "generator 0 is locked" in fault(scenario, [0, 1, 0]).reason
    assert "generator 0 is locked" in fault(scenario, v_change=[0, 0.001, 0]).reason


@pytest.mark.parametrize(
    ("gen", "message"),
    [(["ext_grid:0", "gen:0"], "gen:1 is in service but not listed"), (["gen:7"], "no generator")],
)
def test_a_move_lists_every_generator_in_service(gen, message):
    scenario = tiny(steps=1)
    setpoints = Setpoints(gen=gen, p_mw=[100.0] * len(gen), v_pu=[1.0] * len(gen))
    found = refusal(play(scenario).last("state"), setpoints, scenario.network)
    assert found.code == "invalid" and message in found.reason
