"""Outages of several elements, each against `runpp` on the net with those elements out."""

from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import InputError
from gridsteer.grid.limits import Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.sim.contingencies import solve_without
from support.commands import printed
from support.timing import PLANT_ACCURACY

TOWER = {"name": "tower", "elements": ["line:0", "line:1"]}
STATION = {"name": "station", "elements": ["trafo:0:1", "gen:0", "line:3"]}
# What each outage does to the net: a table, a row, a column and its new value.
OUT = {
    "line:0": [("line", 0, "parallel", 1)],
    "line:3": [("line", 3, "in_service", False)],
    "trafo:0": [("trafo", 0, "parallel", 1)],
    "trafo3w:0": [("trafo3w", 0, "in_service", False)],
    "dcline:0": [("dcline", 0, "in_service", False)],
    "tower": [("line", 0, "in_service", False), ("line", 1, "in_service", False)],
    "station": [
        ("trafo", 0, "parallel", 1),
        ("gen", 0, "in_service", False),
        ("line", 3, "in_service", False),
    ],
}


def town():
    """The transformer's third winding, and line 3, each feed a load that has no other way."""
    net = empty_net(sn_mva=100)
    a, b, c, mv, lv, far = (
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 110, 110, 20, 10, 110)
    )
    pp.create_ext_grid(net, a, 1.02, min_p_mw=-300, max_p_mw=300)
    for one, other, count in ((a, b, 2), (a, c, 1), (b, c, 1), (c, far, 1)):
        pp.create_line(net, one, other, 20, "243-AL1/39-ST1A 110.0", parallel=count)
    pp.create_line(net, a, b, 60, "243-AL1/39-ST1A 110.0")
    pp.create_transformer3w(net, b, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, c, mv, "25 MVA 110/20 kV", parallel=2)
    net.trafo.shift_degree = 0.0
    pp.create_dcline(net, a, c, 15, 2, 0.2, 1.02, 1.015, max_p_mw=40)
    net.dcline[["min_q_from_mvar", "min_q_to_mvar"]] = -60.0
    net.dcline[["max_q_from_mvar", "max_q_to_mvar"]] = 60.0
    limits = {"min_p_mw": 0, "max_p_mw": 40, "min_q_mvar": -60, "max_q_mvar": 60}
    pp.create_gen(net, b, 10, 1.015, controllable=True, **limits)
    pp.create_loads(net, [b, mv, lv, far], [30, 20, 4, 6], [5, 4, 1, 1])
    return net


def studied(net, keys=None):
    own = {
        "grid.balancing": "slack",
        "security.outages": "branches",
        "security.outage": [TOWER, STATION],
        "target.dispatch": "case",
        "controls.dc_lines": True,
        "controls.taps": ["trafo:0"],
        "report.compare": [],
    }
    return gridsteer.scenario_for_case(net, own | (keys or {}))


@cache
def proofs():
    scenario = studied(town())
    start = solve_power_flow(scenario.network, scenario.network.dispatch)
    loads = LoadSet.proportional(start.load, 0.02, 0.01)
    problem = Problem.at(start, 0.03 * start.load, loads, rules=scenario.rules)
    return OutageProofs(problem, scenario.security)


def test_a_fault_takes_out_whole_things():
    names = {outage.name for outage in proofs().outages}
    assert names == {*OUT, "line:1", "line:2", "line:4"}
    said = proofs().security.describe(proofs().emergency, proofs().problem.rules)
    assert "8 branch outages and 2 named outages" in said
    assert "The loss of line 3 (2-5), trafo3w 0 (1-3-4) and station" in said


@pytest.mark.parametrize("name", OUT)
def test_the_proof_and_the_plant_lose_what_pandapower_does(name):
    net, rule, start = town(), proofs().security, proofs().problem.model.point
    for table, row, column, value in OUT[name]:
        net[table].at[row, column] = value
    pp.runpp(net, numba=False)
    outage = next(each for each in rule.outages if each.name == name)
    in_plant = solve_without(outage, rule, proofs().problem.rules, start, start.dispatch)
    for point in (proofs().aftermath(outage).point, in_plant):
        found = dict(zip(point.network.buses.ids, np.abs(point.voltage), strict=True))
        found.pop("trafo3w:0:star", None)
        assert found == pytest.approx(net.res_bus.vm_pu.dropna().to_dict(), abs=1e-7)
        limits, row = Limits(point.network), point.network.branch_position["trafo:0"]
        loading = 100 + 100 * (limits.excess(point) / limits.span)[-len(point.flow) :]
        assert loading.reshape(2, -1)[:, row].max() == pytest.approx(
            net.res_trafo.loading_percent[0]
        )


@pytest.mark.parametrize("name", OUT)
def test_the_plant_stays_within_the_bounds_of_a_move(name):
    problem, random = proofs().problem, np.random.default_rng(0)
    outage = next(each for each in proofs().outages if each.name == name)
    present, controls, model = problem.present, problem.controls, problem.model
    way = np.where(controls.is_stepped, 1, 0.05 * ~controls.locked * ~controls.is_relative)
    end = controls.with_values(present, controls.values(present) + way)
    bounds, after = proofs().own_bounds([outage], end)[outage], proofs().aftermath(outage)
    for _ in range(3):
        arrived = random.integers(2, size=len(way))
        setpoints = controls.with_values(present, controls.values(present) + arrived * way)
        load = model.point.load + model.forecast + model.loads.furthest(model.point.load)
        at = solve_power_flow(model.network, setpoints, load)
        point = solve_without(outage, proofs().security, problem.rules, at, setpoints)
        over = Limits(point.network).excess(point) > bounds.during[after.places] + PLANT_ACCURACY
        assert not (over & after.judged).any()


def test_proven_outages_of_every_kind_hold_at_random_moments(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    benchmark = import_module("secure_trips")
    keys = {"time.steps": 2, "load.each_load_percent": 2, "target.dispatch": "least-generation"}
    keys |= {"security.rating_percent": 110, "security.voltage_margin_pu": 0}
    trials = benchmark.Trials(studied(town(), keys))
    names, held = zip(*trials.trips(20), strict=True)
    assert {kind for name in names for kind in trials.kinds[name]} == {*benchmark.KINDS}
    assert all(held)
    trials.scenario = trials.scenario.with_overrides({"security.rating_percent": 10})
    assert not trials.holds("line:3", trials.results[0])  # so a trial can fail


def test_each_of_them_can_be_tripped_and_restored_in_a_run(tmp_path):
    parts = ("trafo3w:0", "dcline:0", "line:0:2")
    events = [{"at_s": 300, "trip_branch": part} for part in parts]
    events += [{"at_s": 600, "restore_branch": part} for part in parts]
    result = gridsteer.run(studied(town(), {"event": events, "time.steps": 3}), out=tmp_path)
    net = town()
    net.trafo3w.in_service, net.dcline.in_service, net.line.parallel = False, False, 1
    pp.runpp(net, numba=False)
    tripped = result.buses[result.buses.step == 1].dropna(subset="vm_pu")
    assert tripped.vm_pu.tolist() == pytest.approx(net.res_bus.vm_pu.dropna().tolist(), abs=1e-4)
    assert result.summary.steps == 3 and "The audit passed" in printed("audit", tmp_path)


def test_a_set_that_leaves_one_bus_is_judged_on_that():
    everything = {"name": "all lines", "elements": ["line:0", "line:1", "line:4", "dcline:0"]}
    keys = {"security.outages": None, "security.outage": [everything], "time.steps": 1}
    result = gridsteer.run(studied(town(), keys))
    assert "cuts buses off, and is judged only on what stays supplied" in str(result)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "t", "elements": ["line:9"]}, 'security.outage "t": the case has no outage'),
        ({"name": "line:1", "elements": ["line:1"]}, "names another outage"),
        ({"name": "t", "elements": [3]}, "must be a list of names in quotes"),
        ({"name": "t", "elements": []}, "elements"),
    ],
)
def test_a_set_that_makes_no_sense_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        studied(town(), {"security.outage": [table]})


def test_the_emergency_limits_are_the_cases_unless_the_scenario_gives_some():
    net = town()
    net.bus["min_vm_nminus1_pu"] = [np.nan, 0.94, *[np.nan] * 4]
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 50.0, 80.0
    own = {"security.rating_percent": 110, "security.voltage_margin_pu": 0.1}
    for keys, v_min, factor in (({}, [0.85, 0.94], 1.6), (own, [0.8, 0.8], 1.1)):
        scenario = studied(net, keys)
        normal, after = scenario.network, scenario.security.emergency(scenario.network)
        assert after.buses.v_min[:2] == pytest.approx(v_min)
        assert after.branches.rating_to[0] == pytest.approx(factor * normal.branches.rating_to[0])


def double_circuit(**line):
    """80 MW over two circuits that can carry 64 MVA each, and over a third line if it is given."""
    net = empty_net(sn_mva=100)
    a, b = pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, a, 1.02, min_p_mw=-300, max_p_mw=300)
    pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 0, 0.335, parallel=2)
    if line:
        pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 0, **line)
    pp.create_load(net, b, 80, 5)
    return net


def secure_steps(net, keys):
    own = {"time.steps": 2, "report.compare": [], "security.enforce": False}
    return gridsteer.run(gridsteer.scenario_for_case(net, own | keys))


def test_a_double_circuit_that_is_closed_in_the_run_loses_one_circuit():
    net = double_circuit(max_i_ka=0.1, parallel=2, in_service=False)
    keys = {"security.outages": "branches", "event": [{"at_s": 300, "restore_branch": "line:1"}]}
    outages = secure_steps(net, keys).outages
    assert "line 1 (0-1) goes to" in outages[outages.outage == "line:1"].why.item()


def test_a_circuit_that_is_out_is_not_lost_twice():
    tower = {"name": "tower", "elements": ["line:0:1", "line:1"]}
    keys = {"security.outage": [tower], "event": [{"at_s": 300, "trip_branch": "line:0:1"}]}
    assert secure_steps(double_circuit(max_i_ka=1), keys).steps.secure.tolist() == [False, False]


def test_a_set_that_is_the_only_way_to_a_load_is_named():
    result = secure_steps(
        double_circuit(), {"security.outage": [{"name": "t", "elements": ["line:0"]}]}
    )
    assert "The loss of t (line 0 (0-1)) cuts buses off" in str(result)
