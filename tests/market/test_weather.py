"""Weather that misses its forecast: what is drawn, what a state tells, and what is recorded."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from gridsteer.records.journal import read_journal
from gridsteer.scenarios.bundled import bundled_files
from gridsteer.sim.weather import weather_end
from support.commands import printed

FORECAST = pd.read_csv(bundled_files()["market"].parent / "market-weather.csv")
HYDRO, WIND, SOLAR = 4, 5, 6
SIZE_MW = {HYDRO: 60, WIND: 180, SOLAR: 130}


def market(**overrides):
    """Six steps of the morning."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    given = {"time.step_s": 900, "time.start": 8 * 3600, "time.steps": 6, "agent.horizon_steps": 2}
    return gridsteer.load_scenario("market", given | dotted)


def forecast_mw(name, steps):
    return np.interp(8 + np.asarray(steps) / 4, FORECAST.time_h, FORECAST[name])


def wind_table(folder, misses_mw):
    """The forecast at each step and half step, plus a miss by the step from which it lasts."""
    steps = np.arange(0, 6.5, 0.5)
    wind = forecast_mw("wind", steps) + sum(mw * (steps >= at) for at, mw in misses_mw.items())
    pd.DataFrame({"time_h": 8 + steps / 4, "wind": wind}).to_csv(folder / "wind.csv", index=False)
    return folder / "wind.csv"


def of_unit(frame, unit):
    return frame[frame.gen == unit].set_index("step")


def states_of(folder):
    return [k for k in read_journal(folder) if k.type == "state"]


def faults_in(folder):
    return [fault for each in audit_folder(folder).values() for fault in each.faults]


def p_max(ranges, unit):
    return ranges.p_max_mw[ranges.gen.index(unit)]


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    return gridsteer.run(market(availability__error_percent=5), tmp_path_factory.mktemp("w") / "o")


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_the_drawn_error_fills_its_bound_and_is_correlated_as_stated(correlation):
    keys = {"availability__error_percent": 5, "availability__correlation": correlation}
    weather = market(**keys).weather
    ends = np.array([weather_end(weather, k, weather.tabled(0), None) for k in range(2000)])
    errors = (ends - [weather.tabled(900 * k + 900) for k in range(2000)]) / weather.size
    assert 0.049 < np.abs(errors[:, :2]).max(axis=0).min() <= np.abs(errors).max() < 0.05 + 1e-12
    assert np.corrcoef(errors[:, :2].T)[0, 1] == pytest.approx(correlation, abs=0.05)
    assert not ends[100:, 2].any()  # the table ends at night


def test_a_state_tells_the_present_weather_and_only_the_forecast_of_the_next(drawn):
    wind, states = of_unit(drawn.weather, WIND), states_of(drawn.folder)
    assert wind.forecast_mw.tolist() == pytest.approx(forecast_mw("wind", range(1, 7)))
    assert [p_max(k.ahead[0].ranges, WIND) for k in states[:6]] == pytest.approx(
        wind.forecast_mw.tolist()
    )
    assert [p_max(k.ranges, WIND) for k in states[1:]] == pytest.approx(wind.actual_mw.tolist())
    assert wind.miss_mw.tolist() == pytest.approx((wind.actual_mw - wind.forecast_mw).tolist())
    assert 1 < wind.miss_mw.abs().max() <= 9
    assert (drawn.generators.p_mw > drawn.generators.p_available_mw + 1e-6).sum() == 0
    assert drawn.steps.load_in_set.all()
    assert drawn.summary.steps_weather_outside_set == 0


def test_the_summary_and_the_report_name_the_largest_miss(drawn):
    percents = 100 * drawn.weather.miss_mw.abs() / drawn.weather.gen.map(SIZE_MW)
    assert drawn.summary.worst_weather_miss.percent == pytest.approx(percents.max())
    assert "The weather's largest miss for a unit's size was in step" in repr(drawn)
    page = (drawn.folder / "report.html").read_text(encoding="utf-8")
    assert "Weather against forecast" in page
    assert "the weather at each unit by 5% of its size" in page


def test_an_audit_walks_the_same_weather_and_refuses_an_excuse(drawn, tmp_path):
    assert not faults_in(drawn.folder)
    folder = shutil.copytree(drawn.folder, tmp_path / "forged")
    (journal,) = folder.glob("journal*")
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    result = next(each for each in lines if each["type"] == "result")
    result |= {"load_in_set": False, "outside": ["weather"]}
    result["weather"]["in_set"][1] = False
    journal.write_text("".join(json.dumps(each) + "\n" for each in lines))
    faults = " ".join(faults_in(folder))
    assert "its weather's `in_set` is not the scenario's" in faults


def test_an_actual_table_leaves_the_set_in_the_steps_that_miss_by_more_than_the_bound(tmp_path):
    # A lasting lull, a dip that no state shows, and a miss within the bound.
    actual = wind_table(tmp_path, {2: -30, 3.5: -12, 4: 12, 6: 8})
    scenario = market(availability__actual=actual, availability__error_percent=5)
    result = gridsteer.run(scenario, tmp_path / "out")
    wind = of_unit(result.weather, WIND)
    assert wind.miss_mw.tolist() == pytest.approx([0, -30, 0, -12, 0, 8], abs=1e-6)
    assert result.steps.load_in_set.tolist() == [True, False, True, False, True, True]
    assert "The weather left the uncertainty set in 2 steps." in repr(result)
    assert result.events.text.str.contains("generator 5 had 30 MW less than forecast").sum() == 1
    assert of_unit(result.weather, SOLAR).miss_mw.abs().min() > 0
    assert not faults_in(result.folder)


def test_a_unit_that_is_out_excuses_nothing(tmp_path):
    trip = [{"at_s": 0, "trip_generator": WIND}]
    actual = wind_table(tmp_path, {1: -30})
    result = gridsteer.run(market(availability__actual=actual, event=trip, time__steps=2))
    assert result.steps.load_in_set.all()


def test_with_no_forecast_the_weather_is_expected_to_stay():
    result = gridsteer.run(
        market(availability__error_percent=5, load__forecast="none", time__steps=3)
    )
    now = of_unit(result.generators, SOLAR).p_available_mw
    assert of_unit(result.weather, SOLAR).forecast_mw.tolist() == pytest.approx(now[:3].tolist())


def test_the_adversary_takes_the_weather_to_a_corner_of_the_set(tmp_path):
    keys = {"load__adversary": True, "uncertainty__scale": 0.8, "time__steps": 3}
    result = gridsteer.run(market(availability__error_percent=5, **keys), tmp_path / "out")
    assert of_unit(result.weather, WIND).miss_mw.abs().tolist() == pytest.approx([7.2] * 3)
    assert result.steps.load_in_set.all()
    assert not faults_in(result.folder)


def test_a_unit_with_no_schedule_is_to_give_what_the_true_weather_allows(tmp_path):
    schedule = pd.read_csv(bundled_files()["market"].parent / "market-schedule.csv")
    schedule.drop(columns="wind").to_csv(tmp_path / "schedule.csv", index=False)
    keys = {"target__dispatch": tmp_path / "schedule.csv", "time__steps": 2}
    result = gridsteer.run(market(availability__actual=wind_table(tmp_path, {1: 9}), **keys))
    wind = of_unit(result.generators, WIND)
    assert wind.p_target_mw.tolist() == pytest.approx(wind.p_available_mw.tolist())


def test_a_plant_that_tells_no_ranges_gets_no_later_row_of_the_actual_table(drawn, tmp_path):
    scenario = market(availability__actual=wind_table(tmp_path, {0: -5, 1: -30}))
    bare = states_of(drawn.folder)[0].model_copy(update={"ranges": None, "ahead": None})
    state = scenario.with_ranges(bare, 1)
    told = [p_max(state.ranges, WIND), p_max(state.ahead[0].ranges, WIND)]
    assert told == pytest.approx(forecast_mw("wind", [0, 1]) - 5)


def test_an_error_needs_a_unit_that_follows_the_weather():
    with pytest.raises(gridsteer.InputError, match="no unit follows the weather"):
        gridsteer.load_scenario("tiny", {"availability.error_percent": 5})


def test_a_fit_to_two_tables_is_the_least_bound_that_holds_their_run(tmp_path):
    actual = wind_table(tmp_path, {2: 18, 3.5: -27, 4: 27})
    found = gridsteer.fit_weather(market(availability__actual=actual), coverage=1)
    assert (found.overrides, found.held) == ({"availability.error_percent": 15.0}, 1)
    assert gridsteer.fit_weather(market(availability__actual=actual), coverage=0.7).held == 5 / 6
    keys = "time.step_s=900", "time.start=28800", "time.steps=6", f"availability.actual={actual}"
    text = printed("fit", "market", *(word for key in keys for word in ("--set", key)))
    assert tomllib.loads(text) == {"availability": {"error_percent": 15.0}}
    assert "A coverage of 99% needs 99 steps" in text


def test_a_fit_to_a_record_finds_the_same_misses_in_a_journal_and_in_bare_states(drawn):
    fits = [gridsteer.fit_weather(market(), k) for k in (drawn.folder, states_of(drawn.folder))]
    assert fits[0].overrides == fits[1].overrides
    percent = fits[0].overrides["availability.error_percent"]
    assert 0 <= percent - drawn.summary.worst_weather_miss.percent < 0.011
