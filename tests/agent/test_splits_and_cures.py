"""Outages that cut buses off or drive units onto their limiters, and cures by a tap."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof import screen
from gridsteer.agent.proof.aftermath import Aftermath
from gridsteer.agent.proof.outages import bounds_after
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.rules import REAL
from gridsteer.sim.contingencies import solve_without
from support.outages import at_a_moment, every_outage
from support.timing import PLANT_ACCURACY

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away
RANGES = {"min_p_mw": 0, "max_p_mw": 200, "controllable": True}


@cache
def with_spurs(seed):
    """A ring with a spur to a load, one to a unit, and one to both. One unit is short of Q."""
    random, net = np.random.default_rng(seed), empty_net(sn_mva=100)
    pp.create_buses(net, 7, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for ends in ((0, 1), (1, 2), (2, 3), (3, 0), (4, 1), (2, 5), (3, 6)):
        x = random.uniform(8, 20)
        pp.create_line_from_parameters(net, *ends, 1, x / 5, x, 100, 1, max_loading_percent=100)
    pp.create_loads(net, [1, 2, 3, 4, 6], demand := random.uniform(15, 40, 5), demand / 3)
    for bus, q_max in ((0, 300), (2, random.uniform(0, 15)), (5, 60), (6, 60)):
        limits = RANGES | {"min_q_mvar": -60, "max_q_mvar": q_max}
        pp.create_gen(net, bus, demand.sum() / 4, 1.02, slack=not bus, **limits)
    network = replace(load_case(net), balancing="distributed")
    start = solve_power_flow(network, network.dispatch)
    q_max = np.maximum(network.generators.q_max, start.q[network.generators.bus] + 0.01)
    start = replace(
        start, network=replace(network, generators=replace(network.generators, q_max=q_max))
    )
    problem = Problem.at(
        start, 0.01 * start.load, LoadSet.proportional(start.load, 0.01, 0), rules=REAL
    )
    moved = Dispatch(
        start.p + random.uniform(-0.02, 0.02, 4),
        start.dispatch.v + random.uniform(-0.002, 0.002, 4),
    )
    return OutageProofs(problem, every_outage(start.network)), moved


@cache
def seen(seed, outage):
    (proofs, setpoints), random, found = with_spurs(seed), np.random.default_rng(seed), []
    for _ in range(3):
        now, at = at_a_moment(proofs.problem, setpoints, random)
        point = solve_without(outage, proofs.security, REAL, at, now)
        found.append(Limits(point.network).excess(point))
    return np.max(found, axis=0)


def holds(seed, outage, bounds):
    after = with_spurs(seed)[0].aftermath(outage)
    is_flow_or_voltage = after.judged & ~REAL.guarded(after.limits)
    return (seen(seed, outage) <= bounds.during[after.places] + PLANT_ACCURACY)[
        is_flow_or_voltage
    ].all()


def screened_splits():
    for seed in range(3):
        kept, setpoints = with_spurs(seed)
        proofs = OutageProofs(kept.problem, kept.security)
        proofs.own_bounds = lambda outages, _: {}
        splits = [outage for outage, loss in proofs.lone_branches.items() if loss.dark.any()]
        assert [outage.name for outage in splits] == ["line:4", "line:5"]  # line 6 leaves an island
        found = proofs.bounds(splits, setpoints)
        yield from (holds(seed, outage, found[outage]) for outage in splits if found[outage])


def test_the_screen_bounds_all_that_stays_supplied():
    assert list(screened_splits()) == [True] * 6


def test_that_audit_would_catch_a_screen_that_keeps_part_of_the_flow(monkeypatch):
    lose = screen._lose
    monkeypatch.setattr(screen, "_lose", lambda *k: (lose(*k)[0], 0.7 * lose(*k)[1], lose(*k)[2]))
    assert not all(screened_splits())


def test_each_finding_tells_what_is_cut_off():
    proofs, setpoints = with_spurs(0)
    point = proofs.problem.model.point
    lost = {f.outage.name: (f.lost_load_mw, f.lost_generation_mw) for f in proofs.assess(setpoints)}
    assert lost["line:4"] == pytest.approx((100 * point.load[4].real, 0))
    assert lost["line:5"] == pytest.approx((0, 100 * point.p[2]))
    assert lost["line:6"] == lost["line:0"] == (0, 0)
    strict = OutageProofs(proofs.problem, replace(proofs.security, max_lost_load=0.1))
    assert [f.outage.name for f in strict.assess(setpoints) if f.cause == "loses_load"] == [
        "line:4"
    ]


def test_a_bus_that_is_deep_in_its_limiter_is_proven_with_a_fixed_q(monkeypatch):
    proven = []
    for seed in range(3):
        proofs, setpoints = with_spurs(seed)
        for outage in proofs.outages:
            if (fixed := proofs.aftermath(outage).with_fixed_q) is not None:
                proven.append(
                    (seed, outage, fixed, bounds_after(fixed, fixed.problem(), setpoints))
                )
    assert sum(bounds is not None for *_, bounds in proven) >= 2
    assert all(holds(seed, outage, bounds) for seed, outage, _, bounds in proven if bounds)

    # A setpoint that comes down to the voltage takes the bus off its limiter.
    seed, _, fixed, _ = next(each for each in proven if each[3])
    present = with_spurs(seed)[0].problem.present
    lower = Dispatch(present.p, present.v - 0.05 * (np.arange(4) == 1))
    assert bounds_after(fixed, fixed.problem(), lower) is None
    monkeypatch.setattr(Aftermath, "_stays_let_go", lambda *_: True)
    assert bounds_after(fixed, fixed.problem(), lower) is not None


def test_a_tap_cures_an_outage_that_nothing_else_can():
    net = empty_net(sn_mva=10)
    source, *below = (
        pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.06) for kv in (110, 20, 20)
    )
    pp.create_ext_grid(net, source, 1.0)
    taps = {"tap_side": "hv", "tap_step_percent": 1.5, "tap_changer_type": "Ratio", "tap_pos": 0}
    taps |= {"tap_neutral": 0, "tap_min": -5, "tap_max": 5}
    pp.create_transformer_from_parameters(net, source, below[0], 40, 110, 20, 0.3, 10, 0, 0, **taps)
    for _ in range(2):
        pp.create_line_from_parameters(net, *below, 8, 0.3, 0.35, 0, 1)
    pp.create_load(net, below[1], 7, 2)
    security = {"outages": ["line:0", "line:1"], "voltage_margin_pu": 0.0}
    keys = {"security": security, "time.steps": 5, "controls.taps": True, "report.compare": []}
    result = gridsteer.run(
        gridsteer.scenario_for_case(net, keys | {"controls.step_gain_percent": 50})
    )
    assert (result.steps.secure.iloc[0], result.steps.secure.iloc[-1]) == (0, 1)
    assert set(result.steps.status) == {"certified"}
