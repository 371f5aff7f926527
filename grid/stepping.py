"""Tap changers and switched shunts: the network at other positions, and their names."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Stepper
from gridsteer.grid.network import Network
from gridsteer.text import all_named


def at_steps(network: Network, steps: FloatArray) -> Network:
    """The same steps give the same object again, so whatever is cached on a network is kept."""
    wanted = tuple(round(step) for step in steps.tolist())
    return network if wanted == network.steps else _at_steps(network, wanted)


@lru_cache(maxsize=16)
def _at_steps(network: Network, steps: tuple[int, ...]) -> Network:
    own, shunt = admittances_of(network), network.buses.shunt.copy()
    skew = network.branches.skew
    for stepper, before, after in zip(network.steppers, network.steps, steps, strict=True):
        assert stepper.lowest <= after <= stepper.highest
        if stepper.admittances is not None:
            members, rows = live_branches(stepper, network)
            old, new = (
                stepper.admittances[k - stepper.lowest][:, members] for k in (before, after)
            )
            own[:, rows] = new
            if (
                skew is not None and stepper.turns is not None
            ):  # a shunt that the ratio leaves alone
                skew = skew.copy()
                skew[rows] *= np.abs(old[1] / new[1]) ** 2 * np.abs(new[0] / old[0])
        elif stepper.shunts is not None and is_live(stepper, network):
            change = (
                stepper.shunts[after - stepper.lowest] - stepper.shunts[before - stepper.lowest]
            )
            shunt[network.bus_position[str(stepper.bus)]] += change
    branches = replace(
        network.branches, y_ff=own[0], y_ft=own[1], y_tf=own[2], y_tt=own[3], skew=skew
    )
    buses = replace(network.buses, shunt=shunt)
    return replace(network, branches=branches, buses=buses, steps=steps)


def admittances_of(network: Network) -> ComplexArray:
    branches = network.branches
    return np.array([branches.y_ff, branches.y_ft, branches.y_tf, branches.y_tt])


def live_branches(stepper: Stepper, network: Network) -> tuple[IntArray, IntArray]:
    """Those of its branches that are in service: their places in it, and in the network."""
    rows = np.array([network.branch_position.get(str(k), -1) for k in stepper.branches], np.intp)
    return np.flatnonzero(rows >= 0), rows[rows >= 0]


def is_live(stepper: Stepper, network: Network) -> bool:
    if stepper.bus is not None:
        return str(stepper.bus) in network.bus_position
    return bool(len(live_branches(stepper, network)[1]))


def label_of(stepper: Stepper) -> str:
    """Such as "the tap of trafos 0 and 1", or "shunt 3"."""
    return "the tap of " * (stepper.bus is None) + all_named("branch", stepper.ids)
