"""A distribution grid's day: its controls, what is recorded, and what pandapower says of it."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from support.cases import edited, saved
from support.commands import command
from support.data import REFERENCE, needs_reference
from support.feeders import (
    FOLDER,
    devices,
    feeder,
    feeder_net,
    on,
    played,
    put_back,
    voltage_error,
)  # fmt: skip

NOON = {"time.start": 11 * 3600, "time.steps": 6}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return gridsteer.run(feeder(), tmp_path_factory.mktemp("feeder") / "out")


def outputs(result, column="p_mw"):
    return result.generators.pivot(index="step", columns="gen", values=column)


def test_the_bundled_files_are_what_their_script_writes():
    script = runpy.run_path(str(FOLDER / "make_feeder.py"))
    assert script["day_table"]() == (FOLDER / "feeder-day.csv").read_text()
    assert pp.toolbox.nets_equal(script["feeder_net"](), feeder_net(), check_dtype=False)


def test_the_day_is_certified_with_little_curtailed(day):
    summary = day.summary
    assert (summary.violating_steps, summary.certified_steps >= 94) == (0, True)
    available = pd.read_csv(FOLDER / "feeder-day.csv").filter(like="sgen").to_numpy()
    spare = available - outputs(day).filter(like="sgen").to_numpy()
    assert spare.min() > -1e-6
    assert summary.curtailed_mwh == pytest.approx(spare[1:].sum() / 4, abs=1e-3)
    assert spare.sum() < 0.03 * available.sum()


def test_taps_and_shunts_take_whole_steps_together_and_do_not_hunt(day):
    taps, shunts = devices(day, "tap"), devices(day, "shunt_step")
    assert taps["trafo:0"].equals(taps["trafo:1"])
    counts = day.summary.tap_steps, day.summary.shunt_steps
    for positions, count in zip((taps["trafo:0"], shunts["shunt:0"]), counts, strict=True):
        steps = positions.diff().dropna()
        assert set(steps) <= {-1, 0, 1}
        assert 0 < steps.abs().sum() == count <= 8
        assert (steps * steps.shift()).min() == 0


def test_an_inverter_keeps_to_its_range_and_its_circle(day):
    units = feeder_net().sgen
    p, q = (outputs(day, name).filter(like="sgen").to_numpy() for name in ("p_mw", "q_mvar"))
    assert (np.hypot(p, q) <= units.sn_mva.to_numpy() + 1e-6).all()
    assert (np.abs(q) <= units.max_q_mvar.to_numpy() + 1e-6).all()
    assert np.abs(q).max() > 0.3


def test_the_battery_works_within_its_energy_and_loses_its_efficiency(day):
    energy, p = devices(day, "energy_mwh")["storage:0"], outputs(day)["storage:0"]
    assert 0.3 - 1e-6 <= energy.min() < energy.max() - 0.5 < energy.max() <= 3 + 1e-6
    drawn = np.where(p > 0, p / 0.95, p * 0.95)
    assert -np.diff(energy) == pytest.approx((drawn[1:] + drawn[:-1]) / 8, abs=1e-5)


@pytest.mark.parametrize("step", [0, 30, 50, 78, 96])
def test_a_recorded_state_is_what_runpp_makes_of_it(day, step):
    solved = put_back(feeder_net(), day, step)
    assert voltage_error(solved, day, step) < 1e-6
    assert solved.res_ext_grid.p_mw.item() == pytest.approx(
        outputs(day)["ext_grid:0"][step], abs=1e-4
    )


def test_the_audit_and_the_replay_agree_and_the_report_shows_it_all(day):
    assert audit_folder(day.folder)[day.folder].faults == []
    page = (day.folder / "report.html").read_text()
    for words in ("Voltage from the source outward", "Tap", "State of charge", "urtail"):
        assert words in page
    replay = command("replay", day.folder)
    assert replay.returncode == 0, replay.stdout + replay.stderr


@pytest.mark.parametrize("field", ["position", "energy_mwh"])
def test_the_audit_notices_an_edited_position_or_energy(tmp_path, field):
    folder = gridsteer.run(feeder(time__steps=3), tmp_path / "out").folder
    lines = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    state = next(each for each in lines if each["type"] == "state" and each["step"] == 2)
    table = state["generators"]["positions" if field == "position" else "storage"]
    table[field] = [value + 1 for value in table[field]]
    (folder / "journal.jsonl").write_text("".join(json.dumps(each) + "\n" for each in lines))
    assert audit_folder(folder)[folder].faults


@pytest.mark.parametrize(
    "keys",
    [
        {"plant.kind": "ideal"},
        {"load.adversary": True},
        {"plant.response": "adversary"},
        {"agent.horizon_steps": 1},
    ],
    ids=str,
)
def test_no_certified_step_breaks_a_limit_at_noon(keys):
    results = played(feeder().with_overrides(NOON | keys)).results
    certified = [each for each in results if each.status == "certified"]
    assert certified
    assert not any(each.violations for each in certified)


@pytest.mark.usefixtures("forked_workers")
def test_a_stress_test_counts_tap_steps():
    tested = gridsteer.stress_test(feeder().with_overrides(NOON), 2)
    assert tested.runs.tap_steps.notna().all()


def test_a_plan_steps_the_taps_where_that_cures_a_voltage():
    net = feeder_net()
    net.trafo["tap_pos"] = -4
    route = gridsteer.plan(on(net, controls__taps=True, controls__inverters="reactive-power"))
    assert route.summary.outcome == "reached"
    assert route.devices.query("quantity == 'tap'").value.iloc[-1] > -4


def test_an_operator_s_tap_step_and_q_are_checked_and_made():
    tap = {"positions": {"device": ["trafo:0"], "position": [1]}}
    too_far = {"positions": {"device": ["trafo:0"], "position": [3]}}
    q = {"gen": ["sgen:2"], "q_mvar": [0.2]}
    script = {0: [{"check": too_far}, {"move": tap | q}]}
    journal = played(feeder(time__steps=1), script)
    refused, made = journal.port.replies
    assert ("one step at a time" in refused.text, made.applied) == (True, True), refused.text
    after = journal.results[0].setpoints
    assert after.positions.position[:2] == [1, 1]
    assert after.q_mvar[after.gen.index("sgen:2")] == pytest.approx(0.2)


def test_the_shield_stops_a_controller_that_runs_the_taps_away():
    def lower(state):
        now = state.generators
        positions = {"device": ["trafo:0"], "position": [now.positions.position[0] + 1]}
        return {"gen": now.gen, "p_mw": now.p_mw, "v_pu": now.v_pu, "positions": positions}

    scenario = feeder(time__steps=8)
    assert gridsteer.run(scenario, controller=lower).summary.violating_steps > 0
    shielded = gridsteer.run(scenario, controller=lower, shield=True).summary
    assert (shielded.violating_steps, shielded.tap_steps > 0) == (0, True)


@pytest.mark.parametrize("column", ["sgen_0_mvar", "storage_0_mw"])
def test_a_column_that_cannot_be_an_availability_is_refused_by_name(column):
    profile = pd.DataFrame({"time_h": [0, 1], column: [0.1, 0.2]})
    with pytest.raises(gridsteer.InputError, match=column):
        feeder(load__profile=profile)


@pytest.mark.parametrize("name", ["mv_oberrhein", "lv_schutterwald"])
def test_pandapower_s_own_nets_run_from_the_voltages_of_runpp(name):
    net = getattr(pandapower.networks, name)()
    result = gridsteer.run(on(net, steps=1))
    pp.runpp(net, numba=False)
    assert voltage_error(net, result, 0) < 1e-7


def test_loads_that_depend_on_the_voltage_are_what_runpp_makes_of_them():
    net = feeder_net()
    net.sgen["in_service"] = net.storage["in_service"] = False
    net.load[["const_z_p_percent", "const_z_q_percent"]] = [40.0, 70.0]
    net.load[["const_i_p_percent", "const_i_q_percent"]] = [30.0, 10.0]
    result = gridsteer.run(on(net, steps=2))
    pp.runpp(net, numba=False)
    assert voltage_error(net, result, 0) < 1e-7
    assert result.summary.certified_steps == 2


def test_a_matpower_case_takes_its_taps_shunts_and_stores_from_the_scenario(tmp_path):
    scenario = on(
        saved(tmp_path, edited(("1 80 0;", "1 80 -20;"))),
        controls={"taps": True, "shunts": True, "storage": True},
        tap=[{"id": 3, "min_position": -4, "max_position": 4, "step_degree": 0.5}],
        shunt=[{"bus": 40, "step_mvar": 2, "max_step": 3}],
        storage=[{"id": 2, "energy_mwh": 20, "max_energy_mwh": 30}],
    )
    step = {"positions": {"device": ["branch:3", "shunt:40"], "position": [1, 1]}}
    journal = played(scenario, {0: [{"move": step}]})
    assert [each.status for each in journal.results] == ["certified"] * 3
    assert journal.results[0].setpoints.positions.position == [1, 1]
    assert 0 < journal.last("state").generators.storage.energy_mwh[0] < 19


def test_the_example_runs():
    example = Path(__file__).parents[2] / "examples" / "feeder_baseline.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True)
    assert "tap controller" in done.stdout and "gridsteer" in done.stdout


@needs_reference
def test_the_simbench_day(tmp_path):
    study = REFERENCE / "studies" / "feeder"
    result = gridsteer.run(gridsteer.load_scenario(study / "feeder.toml"), tmp_path / "out")
    summary, net = result.summary, pp.from_json(str(study / "net.json"))
    assert (summary.violating_steps, summary.certified_steps >= 90) == (0, True)
    assert summary.tap_steps <= 12
    assert summary.curtailed_mwh < 0.03 * summary.available_mwh
    for units in (net.sgen, net.storage):
        units["in_service"] = units.controllable  # the others are among the recorded loads
    assert max(voltage_error(put_back(net, result, k), result, k) for k in range(0, 97, 8)) < 1e-6


def test_a_run_has_not_settled_while_it_takes_power_from_the_slack():
    summary = gridsteer.run(feeder(time__start=36000, time__steps=2)).summary
    assert not summary.reached


def test_no_share_of_a_single_tap_step_is_offered():
    net = feeder_net()
    net.trafo["tap_pos"] = 2
    step = {"positions": {"device": ["trafo:0"], "position": [3]}}
    scenario = on(net, steps=1, controls__taps=True, controls__inverters="reactive-power")
    proposal = played(scenario, {0: [{"check": step}]}).port.replies[0].proposal
    assert (proposal.move.status != "certified", proposal.move.safe_share) == (True, 0)
