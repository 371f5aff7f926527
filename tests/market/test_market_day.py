"""A market day from tables: what is read, what the run does, and what is recorded."""

import json
import re
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.live.observation import Observation
from gridsteer.audits.folder import audit_folder
from gridsteer.grid.controls import controls_of
from gridsteer.scenarios.bundled import bundled_files, copy_out
from support.commands import printed
from support.nine_bus import nine_bus_net
from support.simulation import play

TABLES = bundled_files()["market"].parent
PEAKER, WIND, SOLAR = 3, 5, 6


def market(**overrides):
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return gridsteer.load_scenario("market", {"time.step_s": 900} | dotted)


def table(name):
    return pd.read_csv(TABLES / f"market-{name}.csv")


def played(scenario, **more):
    return play(scenario, gridsteer.Agent(scenario).decide, **more)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return gridsteer.run(market(), tmp_path_factory.mktemp("market") / "out")


def outputs(result, column="p_mw"):
    return result.generators.pivot(index="step", columns="gen", values=column)


def test_the_day_is_certified_and_follows_its_schedule(day):
    summary = day.summary
    assert (summary.violating_steps, summary.reached) == (0, True)
    assert summary.certified_steps >= 94
    off = (outputs(day) - outputs(day, "p_target_mw")).abs().sum(axis=1)
    assert off[4::4].mean() < 10
    assert summary.redispatch_mwh == pytest.approx(off[1:].sum() / 4)
    assert summary.redispatch_cost > 0


def test_no_unit_gives_more_than_the_weather_allows_and_the_rest_is_curtailment(day):
    weather, hours = table("weather"), outputs(day).index / 4
    for unit, name in ((WIND, "wind"), (SOLAR, "solar")):
        spare = np.interp(hours, weather.time_h, weather[name]) - outputs(day)[unit]
        assert spare.min() > -1e-6
        curtailed = day.summary.curtailed_mwh_by_unit.get(str(unit), 0)
        assert curtailed == pytest.approx(spare[1:].sum() / 4, abs=1e-3)
    assert day.summary.curtailed_mwh > 50


def test_a_unit_starts_and_stops_within_its_ramp_and_gives_nothing_while_off(day):
    p, q = outputs(day)[PEAKER], outputs(day, "q_mvar")[PEAKER]
    on = table("commitment").peaker.to_numpy() == 1
    assert p[::4][on].min() >= 25 - 1e-6
    assert max(p[::4][~on].abs().max(), q[::4][~on].abs().max()) < 1e-6
    assert p.diff().abs().max() <= 45
    assert (day.summary.starts, day.summary.stops) == (1, 1)
    assert day.events.text.str.contains(r"\(peaker\) starts, and is on in 1 h").sum() == 1


def test_the_dc_line_is_steered_within_its_limits(day):
    flows = pd.read_csv(day.folder / "devices.csv")
    assert (list(flows), set(flows.id), len(flows)) == (
        ["step", "id", "quantity", "value"],
        {"dcline:1"},
        97,
    )
    assert 5 < flows.value.abs().max() <= 60


def test_the_audit_and_the_replay_agree_and_the_report_shows_it_all(day):
    assert audit_folder(day.folder)[day.folder].faults == []
    page = (day.folder / "report.html").read_text()
    for heading in ("Schedule against output", "Energy by unit", "Starts and stops", "DC lines"):
        assert heading in page
    printed("replay", day.folder, "--strict")


def test_a_slow_unit_is_lowered_before_it_stops_with_no_look_ahead():
    slow = {"id": "peaker", "ramp_mw_per_minute": 0.5}
    schedule = table("schedule").assign(peaker=lambda rows: 90 * (rows.peaker > 0))
    scenario = market(
        generator=[slow], target__dispatch=schedule, agent__horizon_steps=1, time__step_s=1800
    )
    result = gridsteer.run(scenario)
    p = outputs(result)[PEAKER]
    assert p.max() > 50
    assert abs(p[44]) < 1e-6
    assert p.diff().abs().max() <= 15 + 1e-4


def morning(**overrides):
    units = [{"id": "gen:0", "ramp_mw_per_minute": 2, "share": 0}]
    units += [{"id": unit, "p_max_mw": 105} for unit in ("ext_grid:0", "gen:1")]
    load = pd.DataFrame({"time": [0, 1800, 2700], "total": [0.8, 0.8, 1.2]})
    keys = {"generator": units, "start.dispatch": "opf", "load.profile": load}
    return gridsteer.scenario_for_case("pandapower:case9", keys).with_overrides(overrides)


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_slow_unit_is_raised_before_the_load_is(plant):
    ready = gridsteer.run(morning(**{"agent.horizon_steps": 9, "plant.kind": plant})).summary
    assert (ready.certified_steps, ready.violating_steps, ready.shortfall_warnings) == (9, 0, 0)
    assert gridsteer.run(morning(**{"plant.kind": plant})).summary.certified_steps < 9


def test_a_step_that_cannot_be_met_is_warned_of_at_once():
    journal = played(morning(**{"agent.horizon_steps": 9, "generator.0.ramp_mw_per_minute": 0.2}))
    [warning] = (note for note in journal.of("note") if note.code == "shortfall")
    assert warning.step == 0
    assert re.match(
        r"In 40 min, .* by about [\d.]+ MW: generator 0 cannot rise in time", warning.text
    )
    found = journal.of("move")[0].shortfall
    assert (found.time_s, found.cause) == (2400, "ramps")
    assert journal.results[7].violated


def test_least_cost_redispatch_uses_the_cheapest_unit():
    def raised(dear, cheap):
        prices = [{"id": unit, "up_price": 500, "down_price": 500} for unit in (dear, "hydro")]
        prices.append({"id": cheap, "up_price": 1, "down_price": 1})
        scenario = market(
            target__deviation="cost", generator=prices, time__start=12 * 3600, time__steps=6
        )
        result = gridsteer.run(scenario.with_overrides({"load.scale": 1.04}))
        return (outputs(result) - outputs(result, "p_target_mw")).iloc[-1]

    assert raised("coal", "gas")[2] > raised("gas", "coal")[2] + 5


def test_few_orders_are_sent_and_none_is_tiny():
    journal = played(market(agent__max_units_moved=2, agent__deadband_mw=3, time__steps=40))
    sizes = [
        np.abs(np.subtract(move.generators.p_mw, state.setpoints.p_mw))
        for state, move in zip(journal.of("state"), journal.of("move"), strict=False)
    ]
    orders = [each[each > 1e-9] for each in sizes]
    assert max(map(len, orders)) == 2
    assert np.concatenate(orders).min() >= 3
    assert sum(result.status == "certified" for result in journal.results) >= 38


def test_a_plant_that_does_not_state_ranges_gets_those_of_the_scenario():
    scenario = market(time__steps=1)
    state = played(scenario).of("state")[0].model_copy(update={"ranges": None, "ahead": None})
    wish = state.target.model_copy(update={"p_mw": [*state.target.p_mw[:5], 100.0]})
    move = gridsteer.Agent(scenario).decide(state.model_copy(update={"target": wish}))
    assert move.generators.p_mw[5] == pytest.approx(0, abs=1e-6)  # solar, at midnight


def test_names_stand_for_ids_and_an_operator_moves_a_dc_line():
    events = [{"at_s": 900, "lock": "gas"}, {"at_s": 1800, "trip_generator": "wind"}]
    line = {"line": ["dcline:1"], "p_mw": [70]}
    script = {0: [{"move": {"dc_lines": line}}, {"check": {"dc_lines": line | {"p_mw": [5]}}}]}
    journal = played(market(event=events, time__steps=3), script=script)
    assert journal.last("state", 1).generators.locked[1]
    assert journal.last("state", 2).out_of_service.generators == [WIND]
    refused, checked = journal.port.replies
    assert "DC line 1: 70 MW is out of range (-60 to 60 MW)" in refused.text
    assert checked.proposal.move.generators.dc_lines.p_mw == [5]


def test_an_sgen_in_an_availability_table_is_in_service_and_steered():
    net = nine_bus_net(hole=False)
    pp.create_sgen(net, 4, 0, name="farm", in_service=False)
    weather = pd.DataFrame({"time": [0, 900], "farm": [10.0, 40.0]})
    keys = {"availability.files": [weather], "time.steps": 3, "start.dispatch": "opf"}
    result = gridsteer.run(gridsteer.scenario_for_case(net, keys))
    assert outputs(result)["sgen:0"].tolist() == pytest.approx([10, 20, 30, 40], abs=0.1)


def test_the_cases_own_shares_are_used_or_noted():
    net = nine_bus_net(hole=False)
    net.gen["slack_weight"] = [3.0, 0.0]
    assert any("balancing" in note for note in gridsteer.scenario_for_case(net).notes)
    network = gridsteer.scenario_for_case(net, {"grid.balancing": "case"}).network
    assert network.shares.tolist() == [0.25, 0.75, 0]
    with pytest.raises(gridsteer.InputError, match="states no shares"):
        market(grid__balancing="case")


@pytest.mark.usefixtures("forked_workers")
def test_a_plan_and_a_stress_test_take_a_market_scenario(tmp_path):
    result = gridsteer.plan(
        market(plant__kind="ideal"), target="cheapest", out=(out := tmp_path / "plan")
    )
    assert result.path.query(f"gen == {SOLAR}").p_mw.abs().max() < 1e-4
    assert set(result.devices.id) == {"dcline:1"}
    assert audit_folder(out)[out].faults == []
    stress = gridsteer.stress_test(
        market(time__steps=3), runs=2, workers=1, out=tmp_path / "stress"
    )
    assert (stress.runs.curtailed_mwh > 0).all()
    assert (
        json.loads((tmp_path / "stress" / "summary.json").read_text())["broken_certificates"] == 0
    )


@cache
def lines_of(name):
    return (TABLES / f"market-{name}.csv").read_text().splitlines()


def with_cell(name, hour, column, value):
    rows = [line.split(",") for line in lines_of(name)]
    rows[hour + 1][rows[0].index(column)] = value
    return name, [",".join(row) for row in rows]


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        (
            *with_cell("weather", -1, "solar", "solr"),
            "weather.csv, header: .* solr. Did you mean solar",
        ),
        (*with_cell("schedule", -1, "gas", "gass"), "schedule.csv, header: .* Did you mean gas"),
        ("weather", lines_of("weather")[:-2], "weather.csv, line 24: the table ends 2 h before"),
        ("commitment", lines_of("commitment")[:-1], "commitment.csv, line 25: the table ends 1 h"),
        ("schedule", lines_of("schedule")[:-1], "schedule.csv, line 25: the table ends 1 h"),
        (*with_cell("weather", 3, "wind", "-1"), "line 5: wind cannot have -1 MW"),
        (*with_cell("commitment", 3, "peaker", "2"), "line 5: peaker has 2, where 0 or 1"),
        (
            *with_cell("schedule", 3, "peaker", "30"),
            "line 5: peaker is scheduled at 30 MW, but .* off",
        ),
        (*with_cell("schedule", 3, "coal", "10"), "line 5: coal .* below its Pmin of 60 MW"),
        (*with_cell("schedule", 3, "coal", "300"), "line 5: coal .* above its Pmax of 260 MW"),
        (*with_cell("schedule", 3, "coal", ""), "schedule.csv, line 5"),
    ],
)
def test_bad_tables_are_refused_by_file_line_and_unit(tmp_path, name, lines, message):
    [scenario, *_] = copy_out("market", tmp_path)
    (tmp_path / f"market-{name}.csv").write_text("\n".join(lines))
    with pytest.raises(gridsteer.InputError, match=message):
        gridsteer.load_scenario(scenario)


def test_a_start_that_its_ramp_forbids_is_refused():
    with pytest.raises(gridsteer.InputError, match="line 19: peaker cannot start in 1 h"):
        market(generator=[{"id": "peaker", "ramp_mw_per_minute": 0.1}])


def first_state(scenario):
    return played(scenario.with_overrides({"time.steps": 1})).of("state")[0]


@pytest.mark.parametrize("stated", [{}, {"ranges": None, "ahead": None}])
def test_a_derating_on_the_wire_holds_beside_the_weather(stated):
    state = first_state(scenario := market())
    limit = state.generators.p_mw[WIND - 1] - 10
    names = list(scenario.network.generators.names)
    derated = {"gen": names, "p_max_mw": [limit if name == "wind" else None for name in names]}
    outputs = state.generators.model_copy(update=derated)
    move = gridsteer.Agent(scenario).decide(
        state.model_copy(update=stated | {"generators": outputs})
    )
    seen = Observation(state.model_copy(update=stated | {"generators": outputs}), scenario).network
    assert [seen.ranges_at(t).p_max[WIND - 1] * 100 for t in (0, 1)] == pytest.approx([limit] * 2)
    assert move.status != "certified"


def test_a_stated_pmax_caps_the_weather():
    scenario = market(generator=[{"id": "wind", "p_max_mw": 50}], time__steps=2)
    assert outputs(gridsteer.run(scenario))[WIND].max() <= 50 + 1e-6


def test_a_falling_pmax_waives_a_ramp_only_for_an_output_that_it_pushes():
    weather = pd.DataFrame({"time": [0, 900], "gas": [200, 120], "wind": [140, 20]})
    ramps = [{"id": unit, "ramp_mw_per_minute": 1} for unit in ("gas", "wind")]
    scenario = market(
        availability__files=[weather], generator=ramps, time__steps=1, target__dispatch="opf"
    )
    network = scenario.fleet.during(scenario.network, 0, 900)
    allowed = controls_of(network).output_ramps(np.array([1, 0.5, 0, 0.2, 1.4]), 900)
    assert allowed[[1, 4]] * network.base_mva == pytest.approx([15, 120 + 15])


def test_a_later_start_moves_every_table():
    scenario = market(time__start="12:00")
    assert scenario.fleet.ranges(0).p_max[SOLAR - 1] * 100 == table("weather").solar[12]
    assert scenario.target.at(0).p[0] * 100 == pytest.approx(table("schedule").coal[12])


def test_an_hour_in_which_no_unit_balances_is_refused():
    states = pd.DataFrame({"time_h": [0, 1, 2], "coal": [1, 1, 0], "gas": [0, 0, 1]})
    keys = {"target__dispatch": "opf", "time__steps": 8, "generator": [{"id": "hydro", "share": 0}]}
    with pytest.raises(gridsteer.InputError, match="line 4: no unit balances"):
        market(commitment__file=states, **keys)


def test_a_stop_without_limiters_passes_its_audit(tmp_path):
    keys = {"grid__reactive_limits": "report", "time__start": "20:00", "time__step_s": 1800}
    result = gridsteer.run(market(**keys), tmp_path / "out")
    assert result.summary.stops == 1
    assert audit_folder(result.folder)[result.folder].faults == []


def test_a_start_at_the_schedule_burns_no_power():
    voltages = first_state(market()).generators.v_pu
    assert np.ptp([voltages[0], voltages[1]]) < 0.03


def test_events_and_outages_name_units_as_the_market_does():
    off = {"at_s": 900, "target": {"gen": ["peaker"], "p_mw": [0]}}
    scenario = market(event=[off], security__outages=["generator:gas"], controls__dc_lines=[1])
    assert [outage.name for outage in scenario.security.outages] == ["generator:2"]
    for target, message in (
        ({"gen": [1, "coal"], "p_mw": [70, 80]}, "1 and coal are one generator"),
        ({"dc_lines": {"line": ["dcline:1"], "p_mw": [5]}}, "the agent chooses DC flows"),
    ):
        with pytest.raises(gridsteer.InputError, match=message):
            market(event=[{"at_s": 900, "target": target}])
