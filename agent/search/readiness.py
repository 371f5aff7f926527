"""Preparing for later steps, by a model of power alone: loads, ranges and ramps, and no network.

If this move ends at the output p, a unit can give at most min(cap, p + its ramps) in a later step,
where its cap allows for every range on the way. The sum of that over the units must cover the load.
Any one choice of the two terms gives a line that bounds the shortfall from below, so a few choices
make a convex price.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Lines
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray
from gridsteer.grid.elements import Ranges
from gridsteer.grid.limits import Kind

_PRICE = 20.0  # per p.u., which is below that of the room for the next step
_HANDOVER_PRICE = 5.0
_RAMP_USED = 0.9
_WANDER = 0.5  # of the load set, times the root of the steps: how far the forecast may be off


class LaterStep(NamedTuple):
    time_s: float
    load: ComplexArray  # per bus
    ranges: Ranges
    target: FloatArray | None  # of power


class Shortfall(NamedTuple):
    time_s: float
    power: float  # that is lacking; negative for a surplus that cannot be shed
    beyond_ranges: float  # the part of its size that no ramp would cure
    slow: BoolArray  # the units whose ramps hold them back


@dataclass(frozen=True, eq=False)
class _Side:
    """One later step, in one island and one direction. With `sign` -1, every power is negated."""

    time_s: float
    sign: int
    units: BoolArray  # of its island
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
        self._sides = [
            side
            for island in range(model.network.island_count)
            for side in self._sides_of(model.network.island == island, reserve)
        ]

    def _sides_of(self, buses: BoolArray, reserve: float) -> Iterator[_Side]:
        problem, model = self._problem, self._problem.model
        units, locked = buses[model.network.generators.bus], model.network.generators.locked
        load, given = float(model.point.load.real[buses].sum()), float(self._now[units].sum())
        losses = max(given - load, 0.0)
        noise = float(model.loads.support(buses[None].astype(complex))[0])
        for sign in (1, -1):
            cap, before = np.full(len(units), np.inf), load
            for number, step in enumerate(self._steps):
                ends, later = (
                    (step.ranges.p_min, step.ranges.p_max)[::sign],
                    step.load.real[buses].sum(),
                )
                least, limit = (sign * end for end in ends)
                limit = np.where(locked, np.clip(sign * self._now, least, limit), limit)
                cap = np.maximum(np.minimum(limit, cap + _RAMP_USED * self._ramp), least)
                growth = (later / load) ** 2 if load > 0 else 1.0
                need = given + later - load + losses * (growth - 1)
                margin = noise * (reserve + _WANDER * number**0.5)
                margin += problem.rules.any_order * max(sign * (later - before), 0)
                yield _Side(
                    step.time_s, sign, units, number, sign * need, margin, cap, least, limit
                )
                before = later

    def lines(self) -> Lines:
        return self._power_lines() + self._handover_lines()

    def next_drift(self) -> FloatArray | float:
        """What the load and the ranges of the step after may add to each limit, in any order."""
        problem, model = self._problem, self._problem.model
        if len(self._steps) < 2 or not problem.rules.any_order:
            return 0.0
        coming, later = self._steps[:2]
        moved = model.response(model.drawn(later.load - coming.load))
        p = np.clip(self._now, *coming.ranges[:2])
        pushed = np.zeros(len(problem.controls))
        pushed[: len(p)] = np.clip(p, *later.ranges[:2]) - p
        way = Interval(pushed, pushed).with_zero().mapped(model.by_control, model.size_by_control)
        way += Interval(moved, moved).with_zero()
        with np.errstate(invalid="ignore"):
            added = problem.headroom.excess(way.middle, way.radius) - problem.headroom.excess(
                0 * moved, 0 * moved
            )
        return np.asarray(
            np.nan_to_num(added).clip(0)
            * ~problem.limits.of_kinds(Kind.P_MAX, Kind.P_MIN)
            * (problem.headroom.opening == 0)
        )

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
            if np.minimum(side.cap, worst + gain)[side.units].sum() >= side.need + side.margin:
                continue
            now = side.sign * self._now
            choices = np.array([p + gain < side.cap for p in (worst, now.clip(worst, best), best)])
            choices &= side.units
            for is_slow in np.unique(choices[choices.any(axis=1)], axis=0):
                terms.append(2 * int(side.units.argmax()) + int(side.sign < 0))
                slopes.append(-side.sign * is_slow)
                offsets.append(
                    side.need
                    + side.margin
                    - np.where(is_slow, now + gain, side.cap)[side.units].sum()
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
            if (lacking := side.need - float(most[side.units].sum())) > 1e-4 * abs(side.need):
                beyond, slow = (
                    max(side.need - float(side.limit[side.units].sum()), 0.0),
                    side.units & (most < side.limit - 1e-9),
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
