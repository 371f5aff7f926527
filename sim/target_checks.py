"""What the operator should know about a fixed target that the grid cannot be at."""

from collections.abc import Iterator

import numpy as np

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import REACHED_MW, REACHED_PU, generator_at
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.readers.wording import chosen
from gridsteer.text import all_named

_OTHER_LOAD = 0.05  # of the generation that is needed


def doubts_about(target: Dispatch, now: OperatingPoint) -> Iterator[str]:
    network = now.network
    units, base, (p_min, p_max, *_) = network.generators, network.base_mva, network.ranges_at(0.0)
    given, needed = target.p.sum() * base, now.p.sum() * base
    if abs(given - needed) > _OTHER_LOAD * abs(needed):
        yield (
            f"The target sums to {given:,.1f} MW, but the load and losses are {needed:,.1f} MW. "
            "Balancing makes up the difference."
        )
    slack = REACHED_MW / base
    for marked, fault in (
        (units.locked & (np.abs(target.p - now.p) > slack), "a lock holds the output of"),
        (target.p < p_min - slack, "it is below the Pmin of"),
        (target.p > p_max + slack, "it is above the Pmax of"),
    ):
        if marked.any():
            which = all_named("generator", chosen(units.ids, marked))
            yield f"The target cannot be met: {fault} {which}."
    low, high = network.buses.v_min[units.bus], network.buses.v_max[units.bus]
    beyond = np.maximum(target.v - high, low - target.v) > REACHED_PU
    for row in np.flatnonzero(network.holds_voltage & beyond)[:1].tolist():
        yield (
            f"The target cannot be met: {target.v[row]:.4g} p.u. for "
            f"{generator_at(network, row).label} is outside its bus's limits of "
            f"{low[row]:.4g} to {high[row]:.4g} p.u."
        )
