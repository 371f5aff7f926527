"""Names what stands in a move's way."""

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.sparse.demands import Demands
from gridsteer.agent.sparse.search import Candidate
from gridsteer.grid.arrays import sum_at
from gridsteer.grid.limits import bus_label, generator_label

_NAMED = 5
_TOUCHING = 1e-5


def blockers(model: Linearisation, demands: Demands, move: Candidate) -> list[str]:
    """The limits that cost the move most, by the program's own prices, then any ramps."""
    limits, network = model.layout.limits, model.network
    worth = move.prices * limits.span
    names = [limits[k].name for k in limits.worst(worth, max(1e-3 * worth.max(), 1e-6), _NAMED)]

    # A control that is at its bound, but not at an end of its own range, is at its ramp.
    change, bounds = move.controls, demands.controls
    low, high = (
        model.controls(end) for end in network.setpoint_range(model.point.dispatch, np.inf)
    )
    ramping = np.minimum(bounds.high - change, change - bounds.low) < _TOUCHING
    ramping &= np.minimum(np.minimum(high - change, change - low), np.abs(change)) > _TOUCHING
    fastest = np.flatnonzero(ramping)[np.argsort(-np.abs(change[ramping]), kind="stable")]
    count = len(network.generators.ids)
    names += [f"{generator_label(network, row)} ramp" for row in fastest[fastest < count][:2]]
    buses = network.held_buses[fastest[fastest >= count][:1] - count]
    return names + [f"{bus_label(network, bus)} voltage ramp" for bus in buses]


def narrowest_range(headroom: Headroom) -> tuple[int, float]:
    """The limit whose whole range holds the least multiple of the load set, and that multiple."""
    bounded, size = headroom.model.layout.bounded, headroom.model.layout.watched.size
    ranges = sum_at(bounded, headroom.room, size)
    swings = sum_at(bounded, headroom.load_margin[: headroom.range_count], size)
    fits = np.where(swings > 1e-9, ranges / np.maximum(swings, 1e-9), np.inf)[bounded]
    return int(fits.argmin()), float(fits.min())
