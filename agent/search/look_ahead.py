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
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.soft_rows import SoftRows
from gridsteer.agent.search.tuning import CURE, LATER, USED, WANDER
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray
from gridsteer.grid.elements import Ranges
from gridsteer.grid.limits import Kind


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


class LookAhead:
    """`steps` begin with the next one."""

    def __init__(self, freedom: Freedom, steps: Sequence[LaterStep], reserve: float) -> None:
        problem, model, power = (
            freedom.problem,
            freedom.problem.model,
            freedom.problem.controls.of["power"],
        )
        self._problem, self._steps, self._now = problem, steps, model.point.p
        self._ramp = problem.controls.reach(problem.step_s)[power]
        self._ends = self._now + freedom.bounds.low[power], self._now + freedom.bounds.high[power]
        self._sides = [
            side
            for island in range(model.network.island_count * bool(steps))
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
                cap = np.maximum(np.minimum(limit, cap + USED * self._ramp), least)
                growth = (later / load) ** 2 if load > 0 else 1.0
                need = given + later - load + losses * (growth - 1)
                margin = noise * (reserve + WANDER * number**0.5)
                margin += problem.rules.any_order * max(sign * (later - before), 0)
                yield _Side(
                    step.time_s, sign, units, number, sign * need, margin, cap, least, limit
                )
                before = later

    def blocks(self) -> list[SoftRows]:
        return [self._power_rows(), self._handover_rows()] if len(self._steps) > 1 else []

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
        headroom, is_power = problem.headroom, problem.limits.of_kinds(Kind.P_MAX, Kind.P_MIN)
        added = headroom.excess(way.middle, way.radius) - headroom.excess(0 * moved, 0 * moved)
        return np.asarray(np.nan_to_num(added).clip(0) * (~is_power & (headroom.opening == 0)))

    def _handover_rows(self) -> SoftRows:
        """A bus whose reactive range shrinks hands its Q on a step early, while it can choose."""
        model, held = self._problem.model, self._problem.model.network.held_buses
        signs, q = np.repeat([1.0, -1.0], len(held)), np.tile(model.point.q[held], 2)
        coming, later = (
            signs * np.concatenate([model.network.per_held_bus(end) for end in (r.q_max, r.q_min)])
            for r in (step.ranges for step in self._steps[:2])
        )
        rows, watched = later < coming, np.tile(model.layout.watched.q, 2)
        excess = (signs * q - later)[rows]
        return SoftRows("Handover", model, excess, watched[rows], signs[rows], CURE / 2)

    def _power_rows(self) -> SoftRows:
        """The worst shortfall of each island, in each direction, where there can be one."""
        groups, slopes, excess, model = [], [], [], self._problem.model
        for side in (side for side in self._sides if side.count):
            gain, need = USED * self._ramp * side.count, side.need + side.margin
            worst, best = (side.sign * end for end in self._ends[:: side.sign])
            if np.minimum(side.cap, worst + gain)[side.units].sum() >= need:
                continue
            now = side.sign * self._now
            choices = np.array([p + gain < side.cap for p in (worst, now.clip(worst, best), best)])
            choices &= side.units
            for is_slow in np.unique(choices[choices.any(axis=1)], axis=0):
                groups.append(2 * int(side.units.argmax()) + int(side.sign < 0))
                slopes.append(-1.0 * side.sign * is_slow)
                excess.append(need - np.where(is_slow, now + gain, side.cap)[side.units].sum())
        outputs, matrix = model.layout.watched.p, np.reshape(slopes, (-1, len(self._now)))
        return SoftRows(
            "LookAhead", model, np.array(excess), outputs, matrix, LATER, np.array(groups)
        )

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
                reach = USED * self._ramp
                target = np.where(reach > 0, np.clip(target, aim - reach, aim + reach), target)
            aim = target
        return aim
