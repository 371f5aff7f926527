import tomllib
from itertools import pairwise

import numpy as np
import pytest

from gridsteer.calibration.load_history import fitted_table
from gridsteer.calibration.load_set import fit_set
from gridsteer.errors import InputError
from gridsteer.grid.load_gauge import contains
from gridsteer.scenarios.loading import load_scenario, scenario_for_case
from support.commands import command
from support.variability import nine_bus_scenario, write_nine_bus, write_series


@pytest.fixture(scope="module")
def scenario():
    return scenario_for_case("pandapower:case30")


def gaussian_steps(network, count, seed):
    random = np.random.default_rng(seed)
    forecast = np.tile(network.load, (count, 1))
    error = 0.01 * random.normal(size=forecast.shape) + 0.002 * random.normal(size=(count, 1))
    return forecast, forecast * (1 + error)


def set_of(scenario, settings, forecast):
    overrides = {f"uncertainty.{key}": value for key, value in settings.items()}
    return scenario.with_overrides(overrides).uncertainty.about(forecast, 0.0)


@pytest.mark.parametrize("shape", ["box", "ellipsoid"])
def test_a_fitted_set_holds_its_share_of_new_steps(scenario, shape):
    network = scenario.network
    fit = fit_set(network, *gaussian_steps(network, 2000, 0), 0.9, shape)
    assert fit.held == pytest.approx(0.9, abs=0.002)
    assert fit.held_out == pytest.approx(0.9, abs=0.04)
    changes = set_of(scenario, fit.settings, network.load)
    forecast, actual = gaussian_steps(network, 300, 1)
    assert 0.87 <= np.mean([contains(changes, change) for change in actual - forecast]) < 1


def test_at_one_coverage_the_ellipsoid_asks_far_less_than_the_box(scenario):
    network = scenario.network
    steps, total = gaussian_steps(network, 2000, 0), np.ones((1, network.bus_count)) + 0j
    box, ellipsoid = (
        set_of(scenario, fit_set(network, *steps, 0.99, shape).settings, network.load).support(
            total
        )
        for shape in ("box", "ellipsoid")
    )
    assert ellipsoid < 0.75 * box


def test_solar_is_bounded_in_mw_and_full_coverage_holds_every_step(tmp_path):
    random = np.random.default_rng(0)
    solar = -np.maximum(0, 20 * np.sin(np.arange(60) / 5))
    columns = {"bus_4": 1 + 0.01 * random.normal(size=60), "bus_3_mw": solar}
    columns["bus_6_mvar"] = 35 + random.normal(size=60)
    history = write_series(tmp_path / "past.csv", columns)
    scenario = nine_bus_scenario(tmp_path, load={"profile": "past.csv"})
    settings = tomllib.loads(fitted_table(scenario, history, 1.0, "box", "none")[1])["uncertainty"]
    assert {bus["id"]: bus for bus in settings["bus"]}[3]["p_mw"] >= np.abs(np.diff(solar)).max()
    loads = [scenario.profile.load_at(300.0 * k) for k in range(60)]
    assert all(
        contains(set_of(scenario, settings, now), then - now) for now, then in pairwise(loads)
    )


def test_a_typical_forecast_leaves_less_to_cover(tmp_path):
    steps = np.arange(4 * 288)
    noise = 0.0003 * np.random.default_rng(0).normal(size=len(steps))
    history = write_series(
        tmp_path / "past.csv", {"total": 1 + 0.3 * np.sin(steps * np.pi / 144) + noise}
    )
    scenario = nine_bus_scenario(tmp_path)
    blind, typical = (
        tomllib.loads(fitted_table(scenario, history, 0.95, "box", forecast)[1])["uncertainty"]
        for forecast in ("none", "typical")
    )
    assert typical["all_loads_percent"] < blind["all_loads_percent"] / 4
    assert "bus" not in blind


def test_steps_across_a_gap_are_left_out(tmp_path):
    rows = [f"{300 * k},{1 + 0.001 * (k % 2) + 0.5 * (k > 50)}" for k in range(100) if k != 50]
    history = tmp_path / "past.csv"
    history.write_text("\n".join(["time_s,total", *rows]))
    remarks, table = fitted_table(nine_bus_scenario(tmp_path), history, 1.0, "box", "none")
    assert tomllib.loads(table)["uncertainty"]["all_loads_percent"] == pytest.approx(0.1, rel=0.02)
    assert "gap" in remarks[-1]


@pytest.mark.parametrize(
    ("factors", "words"),
    [([1, 1.01] * 10, "needs at least 99"), ([1] * 200, "never wrong"), ([1], "shorter than one")],
)
def test_a_history_that_cannot_give_a_set_is_refused(tmp_path, factors, words):
    history = write_series(tmp_path / "past.csv", {"total": factors})
    with pytest.raises(InputError, match=f"past.csv.*{words}"):
        fitted_table(nine_bus_scenario(tmp_path), history, 0.99, "box", "none")


def test_the_command_prints_a_table_that_a_scenario_takes(tmp_path):
    history = write_series(tmp_path / "past.csv", {"total": [1, 1.02] * 20})
    path = write_nine_bus(tmp_path)
    table = command("fit", path, history, "--coverage", "90").stdout
    path.write_text(path.read_text() + table)
    assert load_scenario(path).spec.uncertainty.all_loads_percent == pytest.approx(2, rel=0.01)
