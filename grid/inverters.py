"""What an inverter can give: Q within its range, and P and Q within its apparent power."""

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network


def reactive_range(network: Network, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of each inverter, where the generators give `p`. One that is out gives nothing."""
    units, rows = network.inverters, network.inverter_rows
    left = np.where(rows >= 0, np.sqrt(np.maximum(units.s_max**2 - p[rows] ** 2, 0)), 0.0)
    return np.clip(units.q_min, -left, left), np.clip(units.q_max, -left, left)


def forced_power(network: Network) -> FloatArray:
    """The most that a limiter may make each unit give or take, whatever its setpoint."""
    return np.asarray(
        np.abs([np.clip(0, *each[:2]) for each in network.possible_ranges]).max(axis=0)
    )


def limited_q(network: Network, p: FloatArray, q: FloatArray) -> FloatArray:
    """An inverter gives P first.

    Between two pairs of setpoints that it can give, this keeps Q between theirs, whichever of P
    and Q arrives first. So a proof for the setpoints covers it.
    """
    return np.clip(q, *reactive_range(network, p))
