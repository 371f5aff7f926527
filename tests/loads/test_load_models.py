import numpy as np
import pytest

from gridsteer.errors import InputError
from gridsteer.grid.load_gauge import contains
from gridsteer.scenarios.variability import GaussianNoise
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.loads.noise import Gaussian
from support.variability import nine_bus_scenario, write_series

LOADED = [4, 6, 8]
QUIET = {"each_load_percent": 0, "all_loads_percent": 0}


def walk(scenario):
    """The loads and the forecasts of all states."""
    model = LoadModel(scenario)
    loads, forecasts = [model.present], [model.forecast()]
    for _ in range(scenario.steps):
        loads.append(model.advance(None))
        forecasts.append(model.forecast())
    return np.array(loads), np.array(forecasts)


def inside(scenario, loads, forecasts):
    return [
        contains(scenario.uncertainty.about(forecast, k * scenario.step_s), load - forecast)
        for k, (load, forecast) in enumerate(zip(loads[1:], forecasts, strict=False))
    ]


def deviations(scenario):
    loads = walk(scenario)[0].real
    buses = loads[0] != 0
    return loads[:, buses] / loads[0, buses] - 1


@pytest.fixture
def wave(tmp_path):
    factors = 1 + 0.1 * np.sin(np.arange(601) / 20)
    write_series(tmp_path / "wave.csv", {"total": factors})
    return factors


def test_bounded_noise_stays_in_its_set_and_near_the_profile(tmp_path, wave):
    scenario = nine_bus_scenario(tmp_path, load={"profile": "wave.csv"}, time={"steps": 600})
    loads, forecasts = walk(scenario)
    profile = wave[:, None] * scenario.network.load
    assert loads[0] == pytest.approx(profile[0], abs=1e-15)
    assert forecasts[:-1] == pytest.approx(loads[:-1] * (wave[1:] / wave[:-1])[:, None])
    assert (forecasts[-1] == loads[-1]).all()
    assert all(inside(scenario, loads, forecasts))
    errors = loads[1:, LOADED] / forecasts[:-1, LOADED] - 1
    assert 0.007 < np.abs(errors).max() <= 0.008 + 1e-12
    assert np.abs(loads[:, LOADED] / profile[:, LOADED] - 1).max() < 0.025


def test_the_forecast_and_the_policy_do_not_change_the_load_but_the_seed_does(tmp_path, wave):
    scenario = nine_bus_scenario(tmp_path, load={"profile": "wave.csv"})
    blind = scenario.with_overrides({"load.forecast": "none", "agent.policy": "straight"})
    loads, forecasts = walk(blind)
    assert (loads == walk(scenario)[0]).all()
    assert (forecasts == loads).all()
    assert (walk(scenario.with_overrides({"seed": 6}))[0][1:, LOADED] != loads[1:, LOADED]).all()


def test_a_load_comes_back_after_its_profile_was_zero(tmp_path):
    write_series(tmp_path / "off.csv", {"total": [1, 0, 0, 0.5, 1]})
    scenario = nine_bus_scenario(tmp_path, load={"profile": "off.csv"})
    loads, forecasts = walk(scenario)
    assert not loads[1:3].any()
    assert loads[4] == pytest.approx(scenario.network.load, rel=0.04)
    assert all(inside(scenario, loads, forecasts))


def test_a_shift_lasts(tmp_path):
    model = LoadModel(nine_bus_scenario(tmp_path, load=QUIET))
    change = 0.2 * (np.arange(9) == 3) + 0j
    expected = model.present + change
    model.shift(change)
    assert model.present == pytest.approx(expected)
    assert model.advance(None) == pytest.approx(expected)


def test_gaussian_noise_has_the_asked_spread_and_correlations(tmp_path):
    gaussian = {"sigma_percent": 2, "correlation_time_s": 600, "bus_correlation": 0.6}
    scenario = nine_bus_scenario(
        tmp_path, load=QUIET | {"gaussian": gaussian}, time={"steps": 6000}
    )
    found = deviations(scenario)
    assert found.std(axis=0) == pytest.approx(0.02, rel=0.06)
    assert np.corrcoef(found[:, 0], found[:, 1])[0, 1] == pytest.approx(0.6, abs=0.05)
    assert np.corrcoef(found[1:, 0], found[:-1, 0])[0, 1] == pytest.approx(np.exp(-0.5), abs=0.04)


def test_loads_of_one_area_can_be_more_alike():
    settings = GaussianNoise(
        sigma_percent=1, correlation_time_s=0, bus_correlation=0.2, area_correlation=0.9
    )
    noise = Gaussian(settings, np.array([7, 7, 3]), 300, seed=0)
    found = np.corrcoef(np.log([noise.step() for _ in range(5000)]).cumsum(axis=0).T)
    assert found[0, 1:] == pytest.approx([0.9, 0.2], abs=0.05)


def test_jumps_come_at_their_rate_leave_the_set_and_are_taken_back(tmp_path):
    jumps = {"per_day": 12, "size_percent": 10, "duration_s": 600}
    scenario = nine_bus_scenario(tmp_path, load=QUIET | {"jumps": jumps}, time={"steps": 2880})
    found = np.abs(deviations(scenario))
    assert np.median(found[found > 1e-9]) == pytest.approx(0.1)
    assert (found > 1e-9).sum() / 2 == pytest.approx(120, rel=0.25)
    assert not all(inside(scenario, *walk(scenario)))


def test_wind_and_solar_keep_their_bounds_in_mw(tmp_path):
    plants = [
        {"bus": 3, "p_mw": 20, "capacity_mw": 25, "change_mw": 6},
        {"bus": 4, "kind": "solar", "p_mw": 30, "change_mw": 4},
    ]
    scenario = nine_bus_scenario(tmp_path, load={"renewable": plants}, time={"steps": 288})
    loads, forecasts = walk(scenario)
    wind = -100 * loads[:, 3].real
    assert wind[0] == pytest.approx(20)
    assert wind.max() == pytest.approx(25)
    assert wind.min() >= 0
    assert 5 < np.abs(np.diff(wind)).max() <= 6 * 1.03
    assert 100 * loads[:72, 4].real.mean() == pytest.approx(90, abs=1)
    assert 100 * loads[132:156, 4].real.mean() == pytest.approx(60, abs=6)
    assert all(inside(scenario, loads, forecasts))


@pytest.fixture
def three_days(tmp_path):
    time_of_day = np.arange(3 * 24 + 1) % 24
    level = np.repeat([0.7, 0.8, 0.9, 0.9], 24)[: len(time_of_day)]
    slope = np.repeat([0.0, 0.01, 0.02, 0.0], 24)[: len(time_of_day)]
    write_series(tmp_path / "days.csv", {"total": level + slope * time_of_day}, step_s=3600)
    return nine_bus_scenario(
        tmp_path, load=QUIET | {"history": "days.csv"}, time={"step_s": 3600, "steps": 4}
    )


def test_each_seed_draws_a_day_of_the_history(three_days):
    base = three_days.network.load[4].real
    days = {
        tuple(np.round(walk(three_days.with_overrides({"seed": seed}))[0][:2, 4].real / base, 9))
        for seed in range(20)
    }
    assert days == {(0.7, 0.7), (0.8, 0.81), (0.9, 0.92)}


def test_a_typical_forecast_knows_only_the_average_day(three_days):
    loads, forecasts = walk(three_days.with_overrides({"load.forecast": "typical"}))
    assert forecasts[0] == pytest.approx(loads[0] * 0.81 / 0.8)
    assert (loads == walk(three_days)[0]).all()


@pytest.mark.parametrize(
    ("load", "words"),
    [
        ({"adversary": True, "jumps": {"per_day": 1, "size_percent": 1}}, "cannot be combined"),
        ({"renewable": [{"bus": 99, "p_mw": 1, "change_mw": 1}]}, "no bus 99"),
        ({"renewable": [{"bus": 3, "p_mw": 2, "change_mw": 1, "capacity_mw": 1}]}, "capacity_mw"),
        ({"each_load_percent": -1}, "load.each_load_percent"),
        ({"gaussian": {"sigma": 1}}, "sigma_percent"),
        ({"forecast": "typical"}, "more than a day"),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, load, words):
    with pytest.raises(InputError, match=words):
        nine_bus_scenario(tmp_path, load=load)
