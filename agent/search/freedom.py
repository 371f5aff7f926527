"""How far each control may move. These bounds are never traded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.tuning import STILL
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.inverters import limited_q


@dataclass(frozen=True, eq=False)
class Freedom:
    problem: Problem
    most: FloatArray | float = np.inf  # of each control's change, whatever its ramp
    steps: FloatArray | float = 0.0  # of each tap and shunt, which are chosen beforehand
    is_far: bool = False  # over any number of steps: then a position is free, and not whole

    @cached_property
    def hold(self) -> FloatArray:
        """The change that takes the steps, and leaves the other setpoints as they are."""
        change = self.problem.origin.copy()
        change[self.problem.controls.is_stepped] = self.steps
        return change

    @cached_property
    def bounds(self) -> Interval:
        """A program may take a command back to its limiter, however far: that does nothing."""
        problem, controls, model = self.problem, self.problem.controls, self.problem.model
        released = self.hold - problem.beyond
        reach = Interval.hull(*self._ramps, Interval(released, released).where(problem.beyond != 0))
        now = controls.values(model.point.dispatch)
        ends = (
            np.where(controls.is_relative, end / np.abs(now).clip(1e-9) - 1, end - now)
            for end in (controls.low, controls.high)
        )
        free = (
            np.clip(end, reach.low, reach.high).clip(self.hold - self.most, self.hold + self.most)
            for end in ends
        )
        is_given = (controls.is_stepped & (not self.is_far)) | controls.locked
        return Interval(*(np.where(is_given, self.hold, end) for end in free))

    @cached_property
    def forced(self) -> FloatArray:
        """The change nearest to a hold: a setpoint must return to its range."""
        return np.clip(self.hold, self.bounds.low, self.bounds.high)

    @cached_property
    def idle(self) -> FloatArray:
        """The same as the linear model needs it, without what limiters absorb."""
        return np.clip(self.hold - self.problem.beyond, self.bounds.low, self.bounds.high)

    def part_of(self, change: FloatArray, share: float) -> FloatArray:
        """Steps are not shortened, and nor is what a limiter would enforce anyway."""
        problem, part = self.problem, self.hold + share * (change - self.hold)
        if problem.model.network.coming is not None and problem.rules.p_limiters:
            is_forced = ~problem.controls.is_relative & problem.limiters.acts
            part = np.where(is_forced, np.clip(part, self.bounds.low, self.bounds.high), part)
        allowed = np.array([np.clip(part, ramp.low, ramp.high) for ramp in self._ramps])
        nearest = np.take_along_axis(allowed, np.abs(allowed - part).argmin(axis=0)[None], 0)[0]
        return np.where(problem.controls.is_stepped, self.hold, nearest)

    @cached_property
    def _ramps(self) -> list[Interval]:
        controls, model = self.problem.controls, self.problem.model
        scale = np.where(controls.is_relative, controls.values(model.point.dispatch), 1)
        reach = np.inf + scale if self.is_far else controls.reach(self.problem.step_s) / scale
        return [Interval.around(model.change_to(start), reach) for start in self.problem.ramps_from]

    def admissible(self, change: FloatArray) -> FloatArray:
        """A solver's answer, rid of its rounding."""
        point, of = self.problem.model.point, self.problem.controls.of
        if self.problem.rules.any_order:  # in lockstep, stiff branches leave no room for that
            change = np.where(np.abs(change - self.hold) > STILL, change, self.hold)
        change = np.clip(change, self.bounds.low, self.bounds.high)
        p, q = point.p + change[of["power"]], point.devices.q + change[of["inverter_q"]]
        change[of["inverter_q"]] = limited_q(point.network, p, q) - point.devices.q
        return change
