"""The plant, ramps, orders and tables that a scenario gets without asking."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridsteer
from gridsteer.errors import InputError
from gridsteer.grid.rules import IDEAL, REAL
from support.commands import printed
from support.simulation import play

INPUTS = Path(__file__).parent / "inputs"


def scenario(name, **keys):
    dotted = {key.replace("__", "."): value for key, value in keys.items()}
    return gridsteer.load_scenario(INPUTS / name / "scenario.toml", dotted)


def test_a_scenario_is_real_and_a_plan_of_a_bare_case_ideal():
    case = INPUTS / "default-plant" / "grid.m"
    assert gridsteer.scenario_for_case(case).rules == REAL
    assert gridsteer.plan(case).summary.plant == IDEAL.describe()


@pytest.mark.parametrize(
    ("keys", "mw_per_minute"),
    [
        ({}, [1, 1]),
        ({"grid__ramps": "none"}, [np.inf, np.inf]),
        ({"grid__ramp_percent_per_minute": 2}, [8, 2]),
        ({"generator": [{"id": 2, "ramp_mw_per_minute": 3}]}, [1, 3]),
    ],
)
def test_the_ramps_are_the_cases_unless_the_scenario_gives_some(keys, mw_per_minute):
    network = scenario("case-ramps", **keys).network
    assert network.generators.ramp * 60 * network.base_mva == pytest.approx(mw_per_minute)


@pytest.mark.parametrize("balancing", ["distributed", "slack"])
def test_an_order_is_what_its_unit_then_gives(balancing):
    rising = pd.DataFrame({"time_s": [0, 900], "total": [1.0, 1.1]})
    keys = {"grid__ramps": "none", "grid__balancing": balancing, "load__profile": rising}
    units = gridsteer.run(scenario("case-ramps", **keys)).generators
    assert units.p_mw.iloc[-1] < 5
    assert (units.p_set_mw - units.p_mw)[units.step > 0].abs().max() < 0.5


def test_a_plant_without_limiters_is_told_the_key():
    keys = {"generator": [{"id": 2, "p_max_mw": 80}], "time__steps": 1}
    ideal, real = (scenario("case-ramps", plant__kind=kind, **keys) for kind in ("ideal", "real"))
    for plant, is_told in ((ideal, True), (real, False)):
        move = gridsteer.Agent(real).decide(play(plant).of("state")[0])
        assert ('set plant.kind = "ideal"' in move.reason) == is_told


def test_a_dc_line_outside_its_limits_is_refused_unless_it_is_steered(tmp_path):
    text = (INPUTS / "dc-line-outage" / "grid.m").read_text()
    (case := tmp_path / "grid.m").write_text(text.replace("1 1 0 200 0", "1 1 0 100 0"))
    with pytest.raises(
        InputError, match="DC line 1 carries 150 MW, outside its limits of 0 to 100"
    ):
        gridsteer.scenario_for_case(case)
    steered = gridsteer.scenario_for_case(case, {"controls.dc_lines": True}).network
    assert steered.buses.transfer.real == pytest.approx([-1, 1, 0])


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_spike_that_was_not_forecast_has_left_the_set(plant):
    keys = {"plant__kind": plant, "load__forecast": "none"}
    result = gridsteer.run(scenario("load-row-inside-step", **keys))
    assert result.steps.violated.tolist() == [False, True, False]
    assert result.steps.load_in_set.tolist() == [True, False, True]
    assert not result.summary.broken_certificates


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_spike_that_keeps_the_limits_is_certified(plant):
    spike = pd.DataFrame({"time_s": [0, 100, 300], "total_mw": [100, 120, 100]})
    keys = {"plant__kind": plant, "load__profile": spike, "time__steps": 1}
    keys["grid__balancing"] = "slack"
    [step] = gridsteer.run(scenario("load-row-inside-step", **keys)).steps.itertuples()
    assert (step.status, step.load_in_set, step.violated) == ("certified", True, False)


@pytest.mark.parametrize("plant", ["ideal", "real"])
@pytest.mark.parametrize(
    ("key", "values"), [("availability.files", [60, 0, 60]), ("commitment.file", [1, 0, 1])]
)
def test_a_unit_that_drops_out_inside_a_step_is_seen(tmp_path, plant, key, values):
    """Without generator 2, the two lines from bus 1 carry 160 MW."""
    keys = {
        "plant.kind": plant,
        "time.steps": 1,
        "load.profile": None,
        "load.scale": 1.6,
        "generator": [{"id": 2, "p_max_mw": 60}],
        "start.dispatch": pd.DataFrame({"gen": [1, 2], "p_mw": [110, 50], "v_pu": 1.02}),
        key: pd.DataFrame({"time_s": [0, 100, 300], "2": values}),
    }
    path = INPUTS / "load-row-inside-step" / "scenario.toml"
    [step] = gridsteer.run(path, overrides=keys, out=tmp_path).steps.itertuples()
    assert step.violated and step.status != "certified"
    assert "The audit passed" in printed("audit", tmp_path)


@pytest.mark.parametrize("target", ["cheapest", "opf"])
def test_a_real_unit_follows_its_capability_curve(target):
    keys = {"plant__kind": "real", "grid__balancing": "distributed", "target__dispatch": target}
    result = gridsteer.run(scenario("capability-slope", **keys))
    unit = result.generators[result.generators.gen == 2]
    assert set(result.steps.status) == {"certified"} and unit.p_mw.iloc[-1] > 55
    assert (unit.q_mvar.abs() <= 100 - 1.6 * unit.p_mw + 1e-4).all()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"trip_branch": 1}, {"restore_branch": 1}),
        ({"step_load": {"percent": 90}}, {"step_load": {"percent": -47}}),
    ],
)
def test_a_disturbance_that_ends_inside_its_step_is_still_seen(first, second):
    events = [{"at_s": 100, **first}, {"at_s": 200, **second}]
    keys = {"load__profile": None, "time__steps": 3, "event": events}
    readings = play(scenario("load-row-inside-step", **keys)).of("reading")
    assert [bool(each.violated_limits) for each in readings] == [False, True, False, False]
