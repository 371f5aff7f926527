"""The corner of the uncertainty set that does most harm to the tightest limit."""

import numpy as np

from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.point import OperatingPoint
from gridsteer.sim.loads.sensitivity import excess_gradients

_UNMOVED = 1e-9  # a limit that the whole set shifts by less is not worth aiming at
_NEAR_TIE = 0.1  # in multiples of the set


def aim(
    point: OperatingPoint | None, changes: LoadSet, random: np.random.Generator
) -> ComplexArray:
    """The change in `changes` that pushes hardest on the tightest limit of `point`.

    The tightest limit is the one that the smallest multiple of the set would break. A limit that
    the set can break is always taken. Otherwise an agent tends to leave many limits equally
    tight, and the seed picks among them, so that different runs test different limits.
    """
    jitter = np.random.default_rng(random.integers(2**63))
    more_load = np.ones(len(changes.ball), dtype=complex)
    if point is None:
        return changes.furthest(more_load)
    limits = Limits(point.network)
    excess = limits.excess(point)
    gradients = excess_gradients(point, limits)
    push = changes.support(gradients)
    movable = np.flatnonzero(np.isfinite(excess) & (push > _UNMOVED))
    if not len(movable):
        return changes.furthest(more_load)
    room = (VIOLATION - excess[movable]) / push[movable]
    if room.min() >= 1:
        room += jitter.uniform(0, _NEAR_TIE, len(room))
    return changes.furthest(gradients[movable[room.argmin()]])
