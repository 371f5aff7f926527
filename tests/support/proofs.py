"""Throws moves and load sets at the certificate, and audits its bounds with pandapower."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.sim.plant import Plant
from support.cases import SQUARE, saved

PLANT_ACCURACY = 1e-8


@cache
def grid(name, balancing):
    """A network and its plant. The square has a phase shifter; the others have current limits."""
    with tempfile.TemporaryDirectory() as folder:
        case = saved(Path(folder), SQUARE) if name == "square" else f"pandapower:{name}"
        free = (
            {}
            if name == "square"
            else {"generator": [{"id": "ext_grid:0", "fixed_voltage": False}]}
        )
        network = replace(scenario_for_case(case, free).network, balancing=balancing)
    return network, Plant(network)


trials = st.fixed_dictionaries(
    {
        "name": st.sampled_from(["square", "case9", "case30", "case39"]),
        "balancing": st.sampled_from(["distributed", "slack"]),
        "seed": st.integers(0, 2**32 - 1),
        "power": st.sampled_from([0.2, 0.05, 0.6, 0.0]),
        "voltage": st.sampled_from([0.02, 0.005, 0.05, 0.0]),
        "forecast": st.sampled_from([0.0, 0.03, 0.15]),
        "spread": st.sampled_from([0.0, 0.01, 0.08]),
        "shape": st.sampled_from(["box", "ellipsoid"]),
        "wandering": st.sampled_from([False, False, True]),
    }
)


def audit(name, balancing, seed, power, voltage, forecast, spread, shape, wandering):
    """Assert that the plant stays within every bound. False if the certificate gave none."""
    network, plant = grid(name, balancing)
    random, load = np.random.default_rng(seed), network.load * 0.9
    start = solve_power_flow(network, network.dispatch, load)
    generators, present = network.generators, start.dispatch
    v_change = voltage * random.uniform(-1, 1, network.bus_count)[generators.bus]
    p_change = power * start.p.mean() * random.uniform(-1, 1, len(start.p))
    end = Dispatch(present.p + p_change, present.v + v_change)
    expected = 0 * load if wandering else forecast * load * random.uniform(-0.5, 1, len(load))
    loads = LoadSet.proportional(load, spread, spread / 2)
    if shape == "ellipsoid":
        loads = LoadSet(spread * 1j * load.imag[None], loads.together, 2 * spread * load)

    problem = Problem.at(start, expected, loads, load_jumps=wandering)
    model = problem.model
    certificate = certify(problem, model.change_to(end))
    if certificate is None:
        return False
    limits = model.layout.limits
    for corner in _corners(model, random):
        for share in (0.0, 0.3, 0.5, 0.8, 1.0):
            change = share * expected + (1 if wandering else share) * corner
            excess = limits.excess(plant.solve(present.toward(end, share), load + change))
            bound = certificate.at_end if share == 1 else certificate.during
            worst = int(np.nan_to_num(excess - bound, nan=-1).argmax())
            assert excess[worst] <= bound[worst] + PLANT_ACCURACY, limits[worst].name
    return True


def _corners(model, random):
    """Load changes that push some watched quantity as far as the set can."""
    if model.loads.is_empty:
        return [0 * model.forecast]
    count = model.network.bus_count
    gains = model.response(np.eye(model.layout.changes.state_size)[:, : 2 * count])
    aims = gains[random.choice(len(gains), 2)]
    aimed = [model.loads.furthest(aim[:count] + 1j * aim[count:]) for aim in aims]
    return [*aimed, -aimed[0]]
