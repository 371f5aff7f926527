"""Reactive limits that follow P, for all the units that have a capability curve at once.

A curve takes its `loss` from the unit's widest range of Q. Arrays run over the two sides of that
range, upper and then lower, and then over the units. Q counts outward on both.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import FloatArray, IntArray, sum_at
from gridsteer.grid.elements import Capability, Ranges

_FAR = 1e3  # times a line's stated length: it is followed no further
_STEP_WIDTH = 0.01  # of the closest two points: the slope that stands for a step, on its safe side
_SAME = 1e-9


class CurveTable(NamedTuple):
    """A continuous curve, straight between its points and level beyond them."""

    p: FloatArray
    q: FloatArray  # by side and point
    p_range: tuple[float, float]  # in which it allows some Q. Empty if it allows none


@lru_cache(maxsize=4096)
def table_of_curve(curve: Capability) -> CurveTable:
    p, q = continuous(curve)
    rooms = np.array([q[0] + q[1], q[0] - curve.q_floor, q[1] + curve.q_ceiling])
    is_open, widest = rooms.min(axis=0) >= -_SAME, int(rooms.min(axis=0).argmax())
    if not is_open[widest]:
        return CurveTable(p, q, (np.inf, -np.inf))

    def tip(way: int) -> float:
        closed = [k for k in range(widest, len(p) if way > 0 else -1, way) if not is_open[k]]
        if not closed:
            return way * np.inf
        inside, beyond = closed[0] - way, closed[0]
        before, after = rooms[rooms[:, beyond] < -_SAME][:, [inside, beyond]].T
        return float(
            p[inside] + (p[beyond] - p[inside]) * (before / (before - after)).min().clip(0)
        )

    kept = np.unique(np.clip(p, tip(-1), tip(1)))
    return CurveTable(kept, np.array([np.interp(kept, p, side) for side in q]), (tip(-1), tip(1)))


def continuous(curve: Capability) -> tuple[FloatArray, FloatArray]:
    stated = np.array([curve.q_max, -curve.q_min])
    if curve.extends:
        way = np.array([-_FAR, 0, 1, _FAR])
        along = stated[:, :1] + way * (stated[:, -1:] - stated[:, :1])
        return curve.p[0] + way * (curve.p[-1] - curve.p[0]), along
    p, counts = np.unique(curve.p, return_counts=True)
    width = _STEP_WIDTH * np.diff(p).min(initial=1.0)
    p = np.union1d(p, np.concatenate((p[counts > 1] - width, p[counts > 1] + width)))
    q = np.array([np.interp(p, curve.p, side) for side in stated])
    for side, own in zip(q, stated, strict=True):
        np.minimum.at(side, np.searchsorted(p, curve.p), own)
    return p, q


class Curves:
    def __init__(self, by_row: Mapping[int, Capability], buses: IntArray, held: int) -> None:
        """`buses` has each unit's place among the `held` buses."""
        self.units, self.buses = np.array(list(by_row), dtype=np.intp), buses
        self.limits, self._count = np.array([buses, held + buses]), 2 * held  # among those on Q
        tables = [table_of_curve(curve) for curve in by_row.values()]
        points = np.arange(max(2, *(len(table.p) for table in tables)))
        self._p = np.array([table.p.take(points, mode="clip") for table in tables])
        self._q = np.stack([table.q.take(points, 1, mode="clip") for table in tables], axis=1)
        self._slopes = np.diff(self._q) / np.maximum(np.diff(self._p), 1e-300)

    def outward(self, ranges: Ranges) -> FloatArray:
        return np.array([ranges.q_max[self.units], -ranges.q_min[self.units]])

    def loss(self, ranges: Ranges, p: FloatArray) -> FloatArray:
        """What the curves take from these ranges, at these outputs of all generators."""
        ends, allowed = self.outward(ranges), self._at(p[self.units, None])[..., 0]
        return np.asarray(np.clip(ends - allowed, 0, ends.sum(axis=0)))

    def within(self, ranges: Ranges, p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the most Q of all generators."""
        (upper, lower), q_min, q_max = (
            self.loss(ranges, p),
            ranges.q_min.copy(),
            ranges.q_max.copy(),
        )
        q_max[self.units] -= upper
        q_min[self.units] += lower
        return q_min, q_max

    def per_bus(self, values: FloatArray) -> FloatArray:
        """Summed for each reactive limit: every held bus's upper one, then every lower one."""
        return sum_at(self.limits.ravel(), values.reshape(*values.shape[:-2], -1), self._count)

    def between(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the most that each curve allows for a P between these."""
        allowed = self._at(np.clip(self._p, low[..., None], high[..., None]))
        return allowed.min(axis=-1), allowed.max(axis=-1)

    def lines_above_loss(self, ends: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Slopes and heights at `p`, by side, unit and line. The highest line is never below the
        loss from these `ends`, and meets it at `p`; everywhere, if the curve is concave.
        """
        now, slopes, heights = p[self.units], [0 * ends], [0 * ends]
        for way in (1, -1):
            reached, height = 0 * now, ends - self._at(now[:, None])[..., 0]
            slope = np.full(ends.shape, -np.inf)
            for point in range(self._p.shape[1])[::way]:
                gap = way * (self._p[:, point] - now) - reached
                is_ahead = gap > _SAME
                needed = (ends - self._q[..., point] - height) / np.where(is_ahead, gap, 1)
                slope = np.where(is_ahead, np.maximum(slope, needed), slope)
                own = np.where(is_ahead, slope, 0.0)
                slopes.append(way * own)
                heights.append(np.where(is_ahead, height - own * reached, 0.0))
                reached, height = reached + gap * is_ahead, height + own * gap
            slopes.append(way * slope.clip(0))  # the curve is level beyond its last point
            heights.append(height - slope.clip(0) * reached)
        return np.stack(slopes, axis=-1), np.stack(heights, axis=-1)

    def _at(self, p: FloatArray) -> FloatArray:
        """`p` is by unit and sample."""
        starts, ends = self._p[:, None, :-1], self._p[:, None, 1:]
        along = (np.clip(p[..., None], starts, ends) - starts)[..., None, :, :, :]
        return np.asarray(self._q[..., :1] + (along * self._slopes[:, :, None]).sum(axis=-1))
