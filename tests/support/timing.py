"""Aims at the corners of timing and load on random small grids, and audits with pandapower."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.limits import Kind
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.rules import PlantRules
from gridsteer.sim.limit_reader import reactive_outputs
from gridsteer.sim.loads.adversary import excess_gradients
from gridsteer.sim.plant import Plant

PLANT_ACCURACY = 1e-8
GRIDS = 18
REMOTE = 9000  # from this seed on, some units hold another bus than their own
RULES = (
    PlantRules(True, True, True, True),
    PlantRules(True, True, True, True),
    PlantRules(True, False, False, True),
    PlantRules(True, True, False),
    PlantRules(True, False, True),
    PlantRules(False, True, True, True),
)


def random_grid(seed):
    """A ring with chords, of four to seven buses."""
    random, net = np.random.default_rng(seed), empty_net(sn_mva=100)
    count = int(random.integers(4, 8))
    buses = pp.create_buses(net, count, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pairs = [(k, (k + 1) % count) for k in range(count)] + [(0, 2), (1, count - 1)][: seed % 3]
    for a, b in pairs:
        x = random.uniform(8, 30)
        r, c = x * random.uniform(0.05, 0.5), random.uniform(0, 500)
        pp.create_line_from_parameters(net, a, b, 1, r, x, c, 1, max_loading_percent=100)
    is_lone = seed % 5 == 0  # then one setpoint moves every voltage, and few errors hide another
    demand = random.uniform(10, 60, count) * (0.3 if is_lone else 1)
    pp.create_loads(net, buses, demand, demand * random.uniform(-0.1, 0.5, count))
    units = random.choice(count, 1 if is_lone else 3 + (count > 5), replace=False)
    for k, bus in enumerate(units):
        power = demand.sum() / len(units) * random.uniform(0.5, 1.5)
        limits = {"min_p_mw": 0, "max_p_mw": 300, "min_q_mvar": -300, "max_q_mvar": 300}
        voltage = random.uniform(1.0, 1.03)
        pp.create_gen(net, bus, power, voltage, slack=k == 0, controllable=True, **limits)
    network = replace(load_case(net), balancing="distributed")
    point = solve_power_flow(network, network.dispatch)
    return point if seed < REMOTE else held_from_afar(point, seed)


def held_from_afar(point, seed):
    """A unit holds a load's bus, alone or with another unit; or it helps that one hold its own."""
    network, ids, at = point.network, point.network.buses.ids, point.network.generators.bus
    free, near = np.setdiff1d(np.arange(len(ids)), at), network.admittance.toarray() != 0
    unit, load = next((a, b) for a in at[::-1] for b in free if near[a, b])
    other = next((bus for bus in at[::-1] if bus != unit), unit)
    kinds = [(unit, load)], [(unit, load), (other, load)], [(unit, other)]
    pairs = kinds[seed % 3]
    network = replace(network, regulates={ids[a]: ids[b] for a, b in pairs})
    return solve_power_flow(network, replace(point, network=network).dispatch, guess=point.voltage)


def grid_of(seed, count=GRIDS):
    return REMOTE * (seed >= REMOTE) + seed % count


def near_its_limits(point, random):
    """Every unit but the first gets limits at or near its outputs, and flows get close ratings."""
    generators, branches, count = point.network.generators, point.network.branches, len(point.p)

    def gap():
        return np.append(3.0, random.choice([0.0, 0.01, 0.05, 1.0], count - 1))

    q = reactive_outputs(point)
    generators = replace(
        generators,
        p_max=point.p + gap(),
        p_min=point.p - gap() - 1e-3,
        q_max=q + gap(),
        q_min=q - gap() - 1e-3,
        ramp=np.full(count, 1e-3),
        weight=random.uniform(0.2, 1, count),
    )
    ratings = np.abs(point.flow).reshape(2, -1) * random.uniform(1, 1.1)
    in_amperes = np.full(len(branches.ids), random.random() < 0.5)
    branches = replace(
        branches, rating_from=ratings[0], rating_to=ratings[1], rates_current=in_amperes
    )
    network = replace(point.network, generators=generators, branches=branches)
    return solve_power_flow(network, point.dispatch)


@cache
def grid(seed):
    start = near_its_limits(random_grid(seed), np.random.default_rng(seed))
    return start, Plant(start.network, RULES[seed % len(RULES)]), excess_gradients(start)


def posed(seed):
    """A problem, and a change of its controls."""
    random, (start, plant, _) = np.random.default_rng(seed), grid(grid_of(seed))
    load, spread = start.load, random.choice([0, 0, 0.01, 0.05, 0.2])
    forecast = random.choice([0, 0, 0.02, 0.15]) * load * random.uniform(-0.5, 1, len(load))
    loads = LoadSet.proportional(load, spread, spread / 2)
    problem = Problem.at(start, forecast, loads, step_s=60.0, rules=plant.rules)
    power, voltage = random.choice([0, 0.05, 0.3]), random.choice([0, 0.003, 0.03])
    change = np.where(problem.controls.is_relative, voltage, power)
    change *= random.uniform(-1, 1, len(change))
    return problem, change * (random.random(len(change)) < random.choice([0.3, 1]))


@cache
def seen(seed):
    """The most that the plant exceeds each limit on the way and at the end, and each ramp."""
    (problem, change), (start, plant, (by_load, by_control)) = posed(seed), grid(grid_of(seed))
    random, limits, controls = np.random.default_rng(seed), problem.limits, problem.controls
    present, forecast, loads = start.dispatch, problem.model.forecast, problem.model.loads
    way = controls.change(present, problem.model.dispatch(change))

    def reached(shares, load_change):
        setpoints = controls.with_values(present, controls.values(present) + shares * way)
        return plant.solve(setpoints, start.load + load_change)

    finite = np.flatnonzero(np.isfinite(problem.headroom.present))
    flows = np.arange(len(limits))[limits.block[Kind.FLOW]]
    during, at_end = [], []
    for aim in (*random.choice(finite, 3), *random.choice(flows, 2)):
        noise = 0 * forecast if loads.is_empty else loads.furthest(by_load[aim])
        at_end.append(limits.excess(reached(1.0, forecast + noise)))
        if plant.rules.any_order:
            harms = (by_load[aim].conj() @ forecast).real > 0
            point = reached(by_control[aim] * way > 0, harms * forecast + noise)
        else:
            point = reached(share := random.random(), share * (forecast + noise))
        during.append(limits.excess(point))
    over_ramp = np.abs(reached(1.0, forecast).p - start.p) - problem.output_ramps
    return np.max(during + at_end, axis=0), np.max(at_end, axis=0), over_ramp


def audit(seed):
    """Assert that the plant stays within every bound. False if the certificate gave none."""
    problem, change = posed(seed)
    if (proof := certify(problem, change)) is None:
        return False
    during, at_end, over_ramp = seen(seed)
    for excess, bound in ((during, proof.during), (at_end, proof.at_end)):
        broken = np.flatnonzero(excess > bound + PLANT_ACCURACY)
        assert not len(broken), problem.limits[broken[0]].name
    assert (over_ramp <= proof.over_ramp + PLANT_ACCURACY).all(), "a generator's ramp"
    return True
