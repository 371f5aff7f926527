"""Preparing for later steps, by a model of power alone: loads, ranges and ramps, and no network.

If this move ends at the output p, a unit can give at most min(cap, p + its ramps) in a later step,
where its cap allows for every range on the way. The sum of that over the units must cover the load.
Any one choice of the two terms gives a line that bounds the shortfall from below, so a few choices
make a convex price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Lines
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Ranges

_PRICE = 20.0  # per p.u., which is below that of the room for the next step
_HANDOVER_PRICE = 5.0
_RAMP_USED = 0.9
_WANDER = 0.5  # of the load set, times the root of the steps: how far the forecast may be off


class LaterStep(NamedTuple):
    time_s: float
    load: float  # in all
    ranges: Ranges
    target: FloatArray | None  # of power


class Shortfall(NamedTuple):
    time_s: float
    power: float  # that is lacking; negative for a surplus that cannot be shed
    beyond_ranges: float  # the part of its size that no ramp would cure
    slow: BoolArray  # the units whose ramps hold them back


@dataclass(frozen=True, eq=False)
class _Side:
    """One later step, in one direction. With `sign` -1, every power is negated."""

    time_s: float
    sign: int
    count: int  # of steps after the next
    need: float
    margin: float
    cap: FloatArray
    least: FloatArray  # the ends of each range in that step
    limit: FloatArray


class Readiness:
    """`steps` begin with the next one."""

    def __init__(self, problem: Problem, steps: Sequence[LaterStep], reserve: float) -> None:
        self._problem, self._steps, model = problem, steps, problem.model
        self._now, count = model.point.p, len(model.point.p)
        self._ramp = problem.controls.reach(problem.step_s)[:count]
        self._ends = self._now + problem.bounds.low[:count], self._now + problem.bounds.high[:count]
        load = float(model.point.load.real.sum())
        losses = max(float(self._now.sum()) - load, 0.0)
        noise = float(model.loads.support(np.ones((1, model.network.bus_count), dtype=complex))[0])
        self._sides: list[_Side] = []
        locked = model.network.generators.locked
        for sign in (1, -1):
            cap, before = np.full(count, np.inf), load
            for number, step in enumerate(steps):
                ends = (step.ranges.p_min, step.ranges.p_max)[::sign]
                least, limit = (sign * end for end in ends)
                limit = np.where(locked, np.clip(sign * self._now, least, limit), limit)
                cap = np.maximum(np.minimum(limit, cap + _RAMP_USED * self._ramp), least)
                growth = (step.load / load) ** 2 if load > 0 else 1.0
                need = self._now.sum() + step.load - load + losses * (growth - 1)
                margin = noise * (reserve + _WANDER * number**0.5)
                margin += problem.rules.any_order * max(sign * (step.load - before), 0)
                self._sides.append(
                    _Side(step.time_s, sign, number, sign * need, margin, cap, least, limit)
                )
                before = step.load

    def lines(self) -> Lines:
        return self._power_lines() + self._handover_lines()

    def _handover_lines(self) -> Lines:
        """A bus whose reactive range shrinks hands its Q on a step early, while it can choose."""
        if len(self._steps) < 2:
            return Lines()
        model, (coming, later) = self._problem.model, (step.ranges for step in self._steps[:2])
        network, held, lines = model.network, model.network.held_buses, Lines()
        for sign, ends in ((1, (coming.q_max, later.q_max)), (-1, (coming.q_min, later.q_min))):
            next_end, end = (sign * network.per_bus(q)[held] for q in ends)
            rows = np.flatnonzero(end < next_end)
            over = _HANDOVER_PRICE * (sign * model.point.q[held] - end)[rows]
            slopes = sign * _HANDOVER_PRICE * np.eye(len(rows))
            watched = model.layout.watched.q[rows]
            lines += Lines.above_zero(np.arange(len(rows)), over, watched, slopes, 0 * slopes)
        return lines

    def _power_lines(self) -> Lines:
        """The price of the worst shortfall in each direction. It is empty if there can be none."""
        terms, slopes, offsets = [], [], []
        for side in (side for side in self._sides if side.count):
            gain = _RAMP_USED * self._ramp * side.count
            worst, best = (side.sign * end for end in self._ends[:: side.sign])
            if np.minimum(side.cap, worst + gain).sum() >= side.need + side.margin:
                continue
            now = side.sign * self._now
            choices = np.array([p + gain < side.cap for p in (worst, now.clip(worst, best), best)])
            for is_slow in np.unique(choices[choices.any(axis=1)], axis=0):
                terms.append(int(side.sign < 0))
                slopes.append(-side.sign * is_slow)
                offsets.append(
                    side.need + side.margin - np.where(is_slow, now + gain, side.cap).sum()
                )
        if not terms:
            return Lines()
        matrix, outputs = _PRICE * np.array(slopes), self._problem.model.layout.watched.p
        term = np.unique(terms, return_inverse=True)[1]
        return Lines.above_zero(term, _PRICE * np.array(offsets), outputs, matrix, 0 * matrix)

    def shortfalls(self) -> list[Shortfall]:
        """The steps that no moves can meet, even at the units' full ramps, in order."""
        found = []
        for side in sorted(self._sides, key=lambda side: side.count):
            reach = side.sign * self._now + self._ramp * (side.count + 1)
            most = np.clip(reach, side.least, side.limit)
            if (lacking := side.need - float(most.sum())) > 1e-4 * abs(side.need):
                beyond, slow = (
                    max(side.need - float(side.limit.sum()), 0.0),
                    most < side.limit - 1e-9,
                )
                found.append(Shortfall(side.time_s, side.sign * lacking, beyond, slow))
        return found

    def aim(self) -> FloatArray | None:
        """The next step's target, moved as far as the ramps need to meet the later ones."""
        aim = None
        for target in (step.target for step in reversed(self._steps)):
            if target is not None and aim is not None:
                reach = _RAMP_USED * self._ramp
                target = np.where(reach > 0, np.clip(target, aim - reach, aim + reach), target)
            aim = target
        return aim
