"""The certificate against pandapower's model: steps, inverters, islands and ZIP loads."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.proof import stepping
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.rules import PlantRules
from gridsteer.sim.plant import Plant
from support.timing import PLANT_ACCURACY

GRIDS = 12
SEEDS = range(5 * GRIDS)
RULES = (
    PlantRules(True, True, True),
    PlantRules(False, False, False),
    PlantRules(True, False, False),
)
TAPS = (
    {"tap_side": "hv", "tap_step_percent": 1.5, "tap_changer_type": "Ratio"},
    {"tap_side": "lv", "tap_step_percent": 2.0, "tap_changer_type": "Ratio"},
    {"tap_side": "hv", "tap_step_degree": 0.7, "tap_changer_type": "Ideal"},
    {"tap_side": "lv", "tap_step_percent": 1, "tap_step_degree": 60, "tap_changer_type": "Ratio"},
)


def add_island(net, random, tap, has_zip_loads):
    """A ring of four buses, fed by two transformers at different places."""
    source = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    ring = pp.create_buses(net, 4, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, source, 1.02)
    for bus, keys in ((ring[0], tap), (ring[2], TAPS[0])):
        ranges = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": random.integers(-1, 3)}
        pp.create_transformer_from_parameters(
            net,
            source,
            bus,
            12,
            110,
            20,
            0.5,
            11,
            8,
            0.1,
            max_loading_percent=100,
            **keys,
            **ranges,
        )
    for k, bus in enumerate(ring):
        pp.create_line_from_parameters(
            net,
            bus,
            ring[k - 1],
            random.uniform(2, 6),
            0.3,
            0.35,
            200,
            0.3,
            max_loading_percent=100,
        )
        z, i = random.uniform(0, 50, 2) * has_zip_loads
        parts = {f"const_{a}_{b}_percent": x for a, x in (("z", z), ("i", i)) for b in "pq"}
        pp.create_load(net, bus, random.uniform(1, 3), random.uniform(0, 1), **parts)
    ranges = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": -2, "max_q_mvar": 2}
    bus = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, ring[1], bus, 2, 0.3, 0.35, 10, 0.3)
    pp.create_sgen(net, bus, 2.0, 0.3, sn_mva=3, controllable=True, **ranges)
    pp.create_shunt(net, ring[3], -0.8, 0.01, step=int(random.integers(3)), max_step=2)


@cache
def start(seed):
    random, net = np.random.default_rng(seed), empty_net(sn_mva=10)
    for _ in range(1 + seed % 2):
        add_island(net, random, TAPS[seed % 4], has_zip_loads=seed % 3 > 0)
    keys = {"taps": True, "shunts": True, "inverters": "reactive-power"}
    network = gridsteer.scenario_for_case(
        net, {"controls": keys, "target.dispatch": "case"}
    ).network
    return solve_power_flow(network, network.dispatch)


def posed(seed):
    random, point = np.random.default_rng(seed), start(seed % GRIDS)
    spread, trend = random.choice([0, 0.03]), random.choice([0, 0.1])
    forecast = trend * point.load * random.uniform(-1, 1, len(point.load))
    loads = LoadSet.proportional(point.load, spread, spread / 2)
    problem = Problem.at(point, forecast, loads, step_s=60.0, rules=RULES[seed // GRIDS % 3])
    controls = problem.controls
    change = random.choice([0, 0.08]) * random.uniform(-1, 1, len(controls)) * ~controls.is_relative
    steps = random.choice([-1.0, 0, 1], len(controls))
    wanted = problem.model.dispatch(np.where(controls.is_stepped, steps, change))
    return problem, problem.model.change_to(controls.clipped(wanted, problem.present, 60.0))


def audited(seed):
    (problem, change), random = posed(seed), np.random.default_rng(seed)
    if (proof := certify(problem, change)) is None:
        return False
    model, controls, limits = problem.model, problem.controls, problem.limits
    plant = Plant(model.network, problem.rules)
    way = controls.change(problem.present, model.dispatch(change))
    for moment in range(6):
        aim = random.normal(size=len(model.forecast)) * model.point.load
        noise = 0 * aim if model.loads.is_empty else model.loads.furthest(aim)
        shares, trend = random.integers(2, size=len(way)), random.integers(2)
        if moment == 0:
            shares = trend = 1.0
        elif not problem.rules.any_order:  # a step still comes at any moment
            trend = random.random()
            shares, noise = np.where(controls.is_stepped, shares, trend), trend * noise
        now = controls.with_values(problem.present, controls.values(problem.present) + shares * way)
        excess = limits.excess(plant.solve(now, model.point.load + trend * model.forecast + noise))
        for bound in [proof.during, proof.at_end][: 1 + (moment == 0)]:
            broken = np.flatnonzero(excess > bound + PLANT_ACCURACY)
            assert not len(broken), limits[broken[0]].name
    return True


def test_the_plant_stays_within_every_bound():
    assert sum(map(audited, SEEDS)) > 0.7 * len(SEEDS)


def test_that_audit_would_catch_a_proof_that_takes_a_step_to_be_linear(monkeypatch):
    build = stepping.StepTerms.__init__

    def linear(self, *arguments):
        build(self, *arguments)
        self._left_out, self._stretch = 0 * self._left_out, 0 * self._stretch

    monkeypatch.setattr(stepping.StepTerms, "__init__", linear)
    with pytest.raises(AssertionError):
        sum(map(audited, SEEDS))


@pytest.mark.parametrize("size", [0.5, 2.0])
def test_only_one_whole_step_is_ever_proven(size):
    problem, change = posed(0)
    change[:] = 0
    change[np.flatnonzero(problem.controls.is_stepped)[0]] = -size
    assert certify(problem, change) is None
