"""A simulated grid that is not the case, and meters that err or break."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from gridsteer.errors import InputError
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.stepping import at_steps
from gridsteer.records.snapshot import Pairing
from gridsteer.runs.replay import replay
from gridsteer.scenarios.loading import load_scenario, scenario_for_case
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.true_grid import true_grid
from gridsteer.wire.messages import Move, Remark
from support.cases import SQUARE, edited
from support.nine_bus import nine_bus_net
from support.simulation import play, tiny

MODEL = {"model__impedance_percent": 5, "model__share_percent": 20}
METERS = {"meters__voltage_pu": 0.002, "meters__power_percent": 1, "meters__power_floor_mw": 0.1}


def hold(state, **fields):
    setpoints = state.setpoints or state.generators.model_dump(include={"gen", "p_mw", "v_pu"})
    return Move(run=state.run, step=state.step, generators=setpoints, **fields)


def snapshots(journal):
    return list(filter(None, map(Pairing().add, journal.messages)))


def test_by_default_nothing_is_drawn_and_no_flows_are_sent():
    (first, *_) = snapshots(play(tiny(steps=1)))
    assert true_grid(tiny()) is None
    assert first.state is first.as_read
    assert first.as_read.flows is None


def test_a_drawn_grid_is_pandapowers_own_with_each_parameter_within_its_bound():
    scenario = tiny(**MODEL)
    network, truth = scenario.network, true_grid(scenario)
    true, net = truth.network(network).branches, copy.deepcopy(network.source.net)
    z, own = -1 / true.y_ft, -1 / network.branches.y_ft
    factors = {
        "r_ohm_per_km": z.real / np.maximum(own.real, 1e-30),
        "x_ohm_per_km": z.imag / own.imag,
        "c_nf_per_km": (true.y_tt + true.y_ft).imag
        / np.maximum((network.branches.y_tt + network.branches.y_ft).imag, 1e-9),
    }
    for column, factor in factors.items():
        assert 0.02 < np.abs(factor - 1)[net.line[column] > 0].max() <= 0.05 + 1e-9
        net.line[column] *= factor
    point = Plant(network, truth=truth).solve(network.dispatch, network.load)
    net.gen.p_mw = 100 * point.p[1:]
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(np.abs(point.voltage), abs=1e-8)
    assert net.res_line.q_to_mvar.to_numpy() == pytest.approx(100 * point.flow[9:].imag, abs=1e-6)
    taken = (point.p - network.dispatch.p) / network.shares
    assert 1.01 < taken.max() / taken.min() <= 1.2 / 0.8 + 1e-9
    other = true_grid(scenario.with_overrides({"seed": 99})).network(network)
    assert not np.allclose(other.branches.y_ft, true.y_ft)


def test_taps_step_on_a_drawn_grid():
    scenario = load_scenario("feeder", {"model.impedance_percent": 5})
    network, truth = scenario.network_at(0.0), true_grid(scenario)
    plant, voltages = Plant(network, truth=truth), []
    for step in (0, 1):
        steps = np.full(len(network.steppers), float(step))
        setpoints = network.dispatch.with_devices(steps=steps)
        point = plant.solve(setpoints, network.load)
        true = truth.network(at_steps(network, steps))
        again = solve_power_flow(true, replace(setpoints, p=point.p), network.load)
        assert point.voltage == pytest.approx(again.voltage, abs=1e-7)
        voltages.append(np.abs(point.voltage))
    assert np.abs(voltages[1] - voltages[0]).max() > 0.005


def test_the_plant_runs_its_own_case_and_a_proof_for_less_error_promises_nothing():
    net = nine_bus_net(hole=False)
    true = copy.deepcopy(net)
    true.line.x_ohm_per_km *= 1.08
    keys = {"plant.case": true, "time.steps": 1, "start.dispatch": "case"}
    keys |= {"load.each_load_percent": 0, "load.all_loads_percent": 0}
    scenario = scenario_for_case(net, keys | {"model.impedance_percent": 5})
    journal = play(scenario, lambda state: hold(state, status="certified"))
    state = snapshots(journal)[0].state
    true.gen.p_mw = state.generators.p_mw[1:]
    pp.runpp(true, numba=False, tolerance_mva=1e-10)
    assert state.buses.vm_pu == pytest.approx(true.res_bus.vm_pu.to_numpy(), abs=1e-8)
    (result,) = journal.results
    assert result.beyond_errors == "An impedance is 8% off, beyond the bound of 5%."
    assert not result.is_promised
    wider = scenario.with_overrides({"model.impedance_percent": 8})
    assert play(wider, lambda state: hold(state, status="certified")).results[0].is_promised

    true.line.loc[2, "in_service"] = False
    with pytest.raises(InputError, match=r"plant.case: .* line:2 in service only in grid.case"):
        scenario_for_case(net, keys)


def test_a_matpower_plant_case_may_differ_in_taps_charging_and_shunts(tmp_path):
    changes = ("0.004 0.1 0 60 0 0 0.98 2", "0.005 0.11 0.03 60 0 0 1 0"), ("12 2 9", "12 0 11")
    (tmp_path / "case.m").write_text(SQUARE)
    (tmp_path / "true.m").write_text(edited(*changes))
    scenario = scenario_for_case(tmp_path / "case.m", {"plant.case": tmp_path / "true.m"})
    scenario = load_scenario(scenario.save(tmp_path / "saved"))
    case, true = (each.without([1]) for each in (scenario.network, scenario.true_case))
    found = Plant(case, truth=true_grid(scenario)).solve(case.dispatch, case.load)
    assert found.flow == pytest.approx(solve_power_flow(true, case.dispatch, case.load).flow)
    assert "which no bound covers" in play(scenario, hold).messages[0].notes[-1]


def test_readings_stay_within_their_bounds_and_the_forecast_follows_its_reading(tmp_path):
    (tmp_path / "rise.csv").write_text("time_s,total\n0,1\n1800,1.06\n")
    scenario = tiny(steps=6, load__profile=tmp_path / "rise.csv", meters__load_percent=10, **METERS)
    used = {}
    for now in snapshots(play(scenario, hold)):
        read, true = now.as_read, now.state
        for name, one, other, columns, share, floor in (
            ("buses", read.buses, true.buses, ["vm_pu"], 0, 0.002),
            ("units", read.generators, true.generators, ["p_mw", "q_mvar"], 0.01, 0.1),
            ("loads", read.loads, true.loads, ["p_mw", "q_mvar"], 0.1, 0.1),
            ("flows", read.flows, now.reading.flows, ["p_from_mw", "q_to_mvar"], 0.01, 0.1),
        ):
            x, y = (np.array([getattr(table, k) for k in columns]) for table in (one, other))
            used[name] = max(used.get(name, 0), (np.abs(x - y) / (share * abs(x) + floor)).max())
        assert np.divide(read.forecast.p_mw, read.loads.p_mw) == pytest.approx(
            np.divide(true.forecast.p_mw, true.loads.p_mw)
        )
        assert read.generators.v_pu == read.buses.vm_pu[:3]
        assert read.buses.va_deg is None
        assert true.generators.v_pu == pytest.approx([1, 1, 1])  # a hold does not wander
    assert all(0.7 < share <= 1 for share in used.values()), used


def test_only_what_is_metered_is_read():
    scenario = tiny({"at_s": 0, "break_meter": {"bus": 5, "percent": 1}}, meters__voltages="none")
    journal = play(scenario.with_overrides({"meters.flows": ["line:4", "line:1"]}), hold)
    assert journal.last("state").flows.branch == ["line:1", "line:4"]
    assert journal.last("state").buses is None
    assert "The voltmeter of bus 5 does not exist: see meters.voltages" in journal.log
    with pytest.raises(InputError, match=r"meters.flows: the case has no branch line:40"):
        tiny(meters__flows=["line:40"])


def test_a_broken_meter_misleads_until_it_is_mended_and_is_promised_only_as_a_suspect():
    def decide(state):
        suspects = [Remark(element="branch", id="line:1", text="it reads too much")]
        return hold(state, status="certified", suspects=suspects if state.step == 1 else None)

    events = (
        {"at_s": 0, "break_meter": {"branch": "line:1", "percent": 30}},
        {"at_s": 600, "mend_meter": {"branch": "line:1"}},
    )
    journal = play(tiny(*events, **MODEL), decide)
    gains = [
        now.as_read.flows.p_from_mw[1] / now.reading.flows.p_from_mw[1]
        for now in snapshots(journal)
    ]
    assert gains == pytest.approx([1.3, 1.3, 1, 1])
    assert [result.is_promised for result in journal.results] == [False, True, True]
    notes = [(note.step, note.level) for note in journal.of("note") if "suspect" in note.code]
    assert notes == [(1, "alarm"), (2, "info")]


def test_a_branch_opens_unreported_unless_that_would_split_the_grid():
    events = (
        {"at_s": 0, "trip_unreported": "line:0"},
        {"at_s": 300, "trip_unreported": "line:2"},
        {"at_s": 600, "restore_branch": "line:2"},
    )
    journal = play(tiny(*events), hold)
    assert [outcome.applied for outcome in journal.of("outcome")] == [False, True, True]
    _, during, after, _ = snapshots(journal)
    assert during.state.out_of_service.branches == ["line:2"]
    assert during.as_read.out_of_service is None
    assert during.as_read.flows.p_from_mw[2] == 0
    assert after.reading.faults is None
    assert [bool(result.beyond_errors) for result in journal.results] == [False, True, False]


def test_a_folder_holds_the_truth_and_is_audited_and_replayed_through_its_meters(tmp_path):
    events = (
        {"at_s": 300, "break_meter": {"generator": "gen:0", "percent": 50}},
        {"at_s": 600, "trip_unreported": "line:2"},
    )
    scenario = tiny(*events, agent__policy="straight", report__compare=[], **MODEL, **METERS)
    result = gridsteer.run(scenario, out := tmp_path / "run")
    produced = (
        result.generators.groupby("step").p_mw.sum() - result.loads.groupby("step").p_mw.sum()
    )
    lost = result.branches.assign(lost=lambda rows: rows.p_from_mw + rows.p_to_mw)
    assert produced.to_numpy() == pytest.approx(lost.groupby("step").lost.sum().to_numpy())
    assert result.summary.steps_beyond_errors == 2
    assert "Proofs hold for impedances within 5%" in str(result)
    assert audit_folder(out)[out].faults == []
    assert replay(out).difference is None

    journal = out / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"percent":50.0', '"percent":40.0'))
    assert "`generators` are not what its meters would read" in audit_folder(out)[out].faults[0]


def test_the_bundled_field_is_certified_past_a_broken_meter_that_is_named():
    scenario = load_scenario("field", {"time.steps": 3, "event.0.at_s": 300, "event.1.at_s": 600})
    results = play(scenario, gridsteer.Agent(scenario).decide).results
    assert [[each.id for each in k.suspects or ()] for k in results] == [[], ["line:2"], []]
    assert all(each.is_promised and not each.violated for each in results)
