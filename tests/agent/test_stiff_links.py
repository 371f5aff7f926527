"""Units that give way together, and those that a short branch ties to each other."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from gridsteer.agent.proof import any_order, stiff_links
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.closing import Growth
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.rules import REAL
from gridsteer.sim.plant import Plant
from support.timing import PLANT_ACCURACY

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away


def twins(seed):
    """Two units with little Q, on a link a thousand times as stiff as the way to the third."""
    random, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for a, b, x in ((0, 3, 12), (3, 1, 24), (1, 2, 0.024)):
        pp.create_line_from_parameters(net, a, b, 1, x / 8, x, 10, 1, max_loading_percent=100)
    pp.create_load(net, 3, 90, 20)
    for bus, q in ((0, 300), (1, 20), (2, 10)):
        limits = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -q, "max_q_mvar": q}
        pp.create_gen(net, bus, 30, 1.02, slack=not bus, controllable=True, **limits)
    network = replace(load_case(net), balancing="distributed")
    start = solve_power_flow(network, network.dispatch)
    problem = Problem.at(start, loads=LoadSet.proportional(start.load, 0.02, 0), rules=REAL)
    return problem, Dispatch(start.p, start.dispatch.v + random.uniform(-0.003, 0.003, 3))


def proof_of(seed):
    problem, setpoints = twins(seed)
    return certify(problem, problem.model.change_to(setpoints))


@pytest.mark.parametrize("seed", range(4))
def test_the_plant_stays_within_the_bounds_in_every_order(seed):
    (problem, setpoints), proof = twins(seed), proof_of(seed)
    assert proof.keeps_limits
    start, plant = problem.model.point, Plant(problem.model.network, REAL)
    for order in np.ndindex(2, 2, 2):
        now = Dispatch(start.p, np.where(order, setpoints.v, start.dispatch.v))
        excess = problem.limits.excess(plant.solve(now, start.load * (0.98 + 0.04 * order[0])))
        assert (excess <= proof.during + PLANT_ACCURACY).all()


def count_proven():
    return sum(bool(proof and proof.keeps_limits) for proof in map(proof_of, range(4)))


def test_it_takes_the_bound_by_reactive_power(monkeypatch):
    monkeypatch.setattr(stiff_links.StiffLinks, "narrow", lambda *_: None)
    assert count_proven() < 4


def test_it_takes_newtons_method(monkeypatch):
    monkeypatch.setattr(any_order, "next_setpoints", lambda *_: Growth(1.005, 0.005, 400))
    assert count_proven() < 4


def test_the_plant_stops_one_of_two_rivals_where_it_could_not_stop_both():
    start = twins(0)[0].model.point
    q_min, q_max = np.array([[-3, -9, -0.1], [3, 9, 0.1]])
    units = replace(start.network.generators, q_min=q_min, q_max=q_max)
    plant = Plant(replace(start.network, generators=units), REAL)
    point = plant.solve(Dispatch(start.p, np.array([1.02, 1.02, 1.03])), start.load)
    assert point.q[2] == pytest.approx(0.1) and abs(point.voltage[1]) == pytest.approx(1.02)
