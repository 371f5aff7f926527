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

    @cached_property
    def bounds(self) -> Interval:
        problem = self.problem
        ends = map(
            problem.model.change_to, problem.controls.allowed(problem.present, problem.step_s)
        )
        free = (np.clip(end, -self.most, self.most) for end in ends)
        return Interval(*(np.where(problem.controls.is_stepped, self.hold, end) for end in free))

    @cached_property
    def hold(self) -> FloatArray:
        """The change that takes the steps, and moves nothing else."""
        change = np.zeros(len(self.problem.controls))
        change[self.problem.controls.is_stepped] = self.steps
        return change

    @cached_property
    def forced(self) -> FloatArray:
        """The least change: a setpoint must return to its range."""
        return np.clip(0, self.bounds.low, self.bounds.high)

    def part_of(self, change: FloatArray, share: float) -> FloatArray:
        """Steps are not shortened, and nor is what a limiter would enforce anyway."""
        problem = self.problem
        part = np.where(problem.controls.is_stepped, self.hold, share * change)
        if problem.model.network.coming is None or not problem.rules.p_limiters:
            return part
        is_forced = ~problem.controls.is_relative & problem.limiters.acts
        return np.where(is_forced, np.clip(part, self.bounds.low, self.bounds.high), part)

    def admissible(self, change: FloatArray) -> FloatArray:
        """A solver's answer, rid of its rounding."""
        point, of = self.problem.model.point, self.problem.controls.of
        if self.problem.rules.any_order:  # in lockstep, stiff branches leave no room for that
            change = change * (np.abs(change) > STILL)
        change = np.clip(change, self.bounds.low, self.bounds.high)
        p, q = point.p + change[of["power"]], point.devices.q + change[of["inverter_q"]]
        change[of["inverter_q"]] = limited_q(point.network, p, q) - point.devices.q
        return change
