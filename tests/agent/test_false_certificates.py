"""States in which the model alone looks safe, and the plant or the angle's wrap is not."""

import pytest

import gridsteer
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.translate import dispatch_to, loads_to, voltages_to
from support.cases import edited, saved

SHIFTED = """function mpc = shifted
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 100 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 10 0 300 -300 1 100 1 300 0; 2 90 0 300 -300 1 100 1 300 0];
mpc.branch = [1 2 0 0.2 0 0 0 0 1 175 1 0 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];
"""


def at_own_dispatch(folder, text):
    """The agent, and the fields of a state whose proposal is a hold."""
    scenario = gridsteer.scenario_for_case(saved(folder, text))
    network = scenario.network
    point = solve_power_flow(network, network.dispatch)
    fields = {
        "loads": loads_to(point.load, network).model_dump(),
        "generators": dispatch_to(point.dispatch, network).model_dump(),
        "proposal": dispatch_to(point.dispatch, network).model_dump(),
        "buses": voltages_to(point.voltage, network).model_dump(),
    }
    return gridsteer.Agent(scenario), fields


def status(agent, fields):
    return agent.decide(gridsteer.State(run="a", step=0, time_s=0, step_s=300, **fields)).status


def test_a_regulator_that_is_just_past_its_limit(tmp_path):
    agent, fields = at_own_dispatch(tmp_path, edited(("1 1.06 0.94", "1 1.03 0.94")))
    assert status(agent, fields) == "certified"
    fields["buses"]["vm_pu"][0] += 2e-4
    assert status(agent, fields) != "certified"


@pytest.mark.parametrize("column", ["q_mvar", "v_pu"])
def test_a_fixed_q_generator_that_reports_something_else(tmp_path, column):
    agent, fields = at_own_dispatch(tmp_path, edited(("35 0 50 -30", "35 5 5 5")))
    network = gridsteer.load_case(tmp_path / "square.m")
    q_mvar = 100 * solve_power_flow(network, network.dispatch).q[:2]
    fields["generators"]["q_mvar"], fields["buses"] = list(q_mvar), None
    assert status(agent, fields) == "certified"
    fields["generators"][column][1] *= 1.2
    assert status(agent, fields) == "uncertified"


def test_a_limited_angle_that_would_wrap_around(tmp_path):
    agent, fields = at_own_dispatch(tmp_path, SHIFTED)
    fields["proposal"]["p_mw"] = [30.0, 70.0]  # to 178.4 degrees
    assert status(agent, fields) == "certified"
    fields["proposal"]["p_mw"] = [80.0, 20.0]  # to 184.2, which the limits read as -175.8
    assert status(agent, fields) == "uncertified"
