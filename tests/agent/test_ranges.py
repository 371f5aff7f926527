"""Certified headroom, against the simulator's plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.judging.start import StepStart
from gridsteer.agent.ranges.fair_bands import fair_widths
from gridsteer.agent.ranges.reach import Reach
from gridsteer.errors import GridsteerError
from gridsteer.grid.limits import VIOLATION, Kind, Limits
from gridsteer.runs.direct import simulate_directly
from gridsteer.sim.contingencies import solve_without
from gridsteer.sim.plant import Plant

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away
LINE = {"branch": [{"id": "line:7", "rating_mva": 60}], "start.dispatch": "opf"}
SCENARIOS = {
    "real": ("tiny", LINE),
    "ideal": ("tiny", LINE | {"plant.kind": "ideal"}),
    "secure": (
        "tiny",
        {"security": {"outages": "branches", "exclude": ["splits"], "rating_percent": 65}},
    ),
}


@cache
def last_state(name):
    base, overrides = SCENARIOS[name]
    scenario, messages = gridsteer.load_scenario(base, overrides | {"time.steps": 3}), []
    simulate_directly(scenario, messages.append)
    return [each for each in messages if each.type == "state"][2], scenario


@cache
def reach_of(name):
    start = StepStart(*last_state(name))
    return Reach(start), Plant(start.scenario.network, start.problem.rules)


def worst(name, p, more=0.0, seed=0):
    """The largest excess at a corner of the load set, after each outage that counts too."""
    reach, plant = reach_of(name)
    problem, random = reach.problem, np.random.default_rng(seed)
    model, setpoints = problem.model, replace(problem.present, p=problem.present.p + p)
    noise = model.loads.furthest(random.normal(size=len(model.forecast)) + 0j)
    load = model.point.load + model.forecast + noise + more
    found = [problem.limits.excess(plant.solve(setpoints, load)).max()]
    for outage in reach.trials.kept:
        rule, at = last_state(name)[1].security, replace(model.point, load=load)
        point = solve_without(outage, rule, problem.rules, at, setpoints)
        limits = Limits(point.network)
        found.append(limits.excess(point)[limits.of_kinds(Kind.FLOW, Kind.V_MIN, Kind.V_MAX)].max())
    return max(found)


@pytest.mark.parametrize("name", ["real", "ideal", "secure"])
def test_each_end_of_a_range_keeps_the_limits_and_twice_as_far_does_not(name):
    reach, stopped = reach_of(name)[0], 0
    for unit, one in enumerate(np.eye(3)):
        for sign, end in zip((-1, 1), reach.alone(unit), strict=True):
            assert worst(name, sign * end.amount * one) <= VIOLATION
            if "rating" in end.obstacle:
                stopped += worst(name, 2 * sign * (end.amount + 0.02) * one) > VIOLATION
                assert ("trips" in end.obstacle) == (name == "secure")
    assert stopped


@pytest.mark.parametrize("name", ["real", "ideal", "secure"])
def test_every_corner_of_the_bands_keeps_the_limits(name):
    bands, obstacle = reach_of(name)[0].together(np.ones(3))
    assert obstacle and (bands.radius > 0.01).all()
    for seed, corner in enumerate(np.ndindex(2, 2, 2)):
        assert worst(name, np.where(corner, bands.high, bands.low), seed=seed) <= VIOLATION


@pytest.mark.parametrize("name", ["real", "ideal"])
def test_so_do_a_transfer_and_a_change_of_load(name):
    reach = reach_of(name)[0]
    transfer, growth = reach.transfer(np.array([1]), np.array([2])), reach.load()
    load = reach.problem.model.point.load + reach.problem.model.forecast
    for sign, shifted, grown in zip((-1, 1), transfer, growth, strict=True):
        for part in (0.5 * sign, sign):
            assert worst(name, part * shifted.amount * np.array([0, 1, -1])) <= VIOLATION
            assert worst(name, 0.0, part * grown.amount * load) <= VIOLATION
    assert max(transfer).amount > 0.05 and max(growth).amount > 0.01


def windy(folder, table, **overrides):
    """A farm that gives 60 MW at the end of a long line, where it keeps up the voltage."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 110, min_vm_pu=0.96, max_vm_pu=1.06)
    for a, x in enumerate((6, 24)):
        pp.create_line_from_parameters(net, a, a + 1, 1, x / 10, x, 0, 1, max_loading_percent=100)
    ranges = {"controllable": True, "min_p_mw": 0, "min_q_mvar": -100, "max_q_mvar": 100}
    pp.create_gens(net, [0, 1], [40, 30], 1.02, slack=[True, False], max_p_mw=300, **ranges)
    pp.create_load(net, 2, 130, 65)
    pp.create_sgen(net, 2, 60, 60, sn_mva=100, max_p_mw=100, **ranges | table)
    (folder / "wind.csv").write_text("time_s,sgen:0\n0,60\n900,60\n")
    settings = {
        "time.steps": 1,
        "start.dispatch": "case",
        "target.dispatch": "least-generation",
        "controls.inverters": "reactive-power",
        "availability.files": [str(folder / "wind.csv")],
    }
    scenario, messages = gridsteer.scenario_for_case(net, settings | overrides), []
    simulate_directly(scenario, messages.append)
    return StepStart(next(each for each in messages if each.type == "state"), scenario)


def test_the_weather_may_go_as_far_as_the_voltage_and_the_inverters_circle_allow(tmp_path):
    start = windy(tmp_path, {})
    case, present = start.scenario.network, start.present
    down, up = Reach(start).weather(start.scenario.fleet.follows_weather, case.generators.p_max)
    assert down.obstacle == "bus 2 Vmin" and up.amount == pytest.approx(0.2)
    for change, is_safe in ((-down.amount, True), (up.amount, True), (2 * up.amount, False)):
        setpoints = replace(present, p=present.p + np.array([0, 0, change]))
        point = Plant(case, start.problem.rules).solve(setpoints, start.load)
        assert (Limits(case).excess(point).max() <= VIOLATION) == is_safe


def test_a_gust_that_must_be_taken_leaves_no_room_for_the_same_q(tmp_path):
    calm, gusty = (
        windy(tmp_path, {"min_p_mw": 100}, **{"availability.error_percent": k}) for k in (0, 30)
    )
    setpoints = calm.present.with_devices(q=np.array([0.6]))
    assert calm.verdict(setpoints).cause != "device"
    assert "60 MVAr is out of range" in gusty.verdict(setpoints).reason


def test_so_does_one_that_only_a_state_says_must_be_taken(tmp_path):
    start = windy(tmp_path, {}, **{"availability.error_percent": 30})
    table = start.state.generators.model_copy(update={"p_min_mw": [0, 0, 100]})
    told = StepStart(start.state.model_copy(update={"generators": table}), start.scenario)
    assert start.verdict(start.present).cause != "device"
    assert told.verdict(told.present).cause == "device"


def test_there_is_no_headroom_where_a_hold_is_not_proven():
    state, scenario = last_state("real")
    tight = scenario.with_overrides({"branch": [{"id": "line:7", "rating_mva": 10}]})
    with pytest.raises(GridsteerError, match=r"not even a hold is proven: line 7 \(.*\) rating"):
        Reach(StepStart(state, tight))


def test_bands_share_a_limit_by_weight_and_pay_for_no_other():
    effects, room = np.array([[1.0, 1.0, 0.0]]), np.array([3.0])
    widths = fair_widths(effects, room, np.array([1.0, 2.0, 1.0]), np.full(3, 10.0))
    np.testing.assert_allclose(widths, [1, 2, 10], rtol=1e-6)
