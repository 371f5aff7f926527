"""Few orders, and no tiny ones: `agent.max_units_moved` and `agent.deadband_mw`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Dispatch

_SEARCHES = 4
_STILL = 1e-9  # p.u.: the rounding between a measured output and the model's


@dataclass(frozen=True)
class OrderRule:
    most: int | None
    deadband: float  # p.u.

    @classmethod
    def of(cls, observation: Observation) -> "OrderRule":
        settings = observation.settings
        return cls(settings.max_units_moved, settings.deadband_mw / observation.network.base_mva)

    def unwanted(self, problem: Problem, setpoints: Dispatch) -> BoolArray:
        """The units that get an order which they should not. One that must move comes first."""
        size = np.abs(setpoints.p - problem.present.p)
        is_moved, count = size > _STILL, len(size)
        is_forced = ((problem.bounds.low > _STILL) | (problem.bounds.high < -_STILL))[:count]
        worth = np.flatnonzero(is_moved & (size >= self.deadband))
        kept = worth[np.lexsort((-size[worth], ~is_forced[worth]))][: self.most]
        return is_moved & ~np.isin(np.arange(count), kept)

    def kept_by(self, problem: Problem, search: Callable[[Problem], Choice]) -> Choice:
        """Search again, with all but the units whose orders are worth sending held still."""
        choice, count = search(problem), len(problem.present.p)
        if self.most is None and not self.deadband:
            return choice
        leash = np.broadcast_to(problem.leash, len(problem.controls)).copy()
        for left in reversed(range(_SEARCHES)):
            unwanted = self.unwanted(problem, choice.setpoints)
            is_still = unwanted | (np.abs(choice.setpoints.p - problem.present.p) <= _STILL)
            if not (left and unwanted.any()):
                break
            leash[:count][is_still] = 0
            choice = search(replace(problem, leash=leash.copy()))
        p = np.where(is_still, problem.present.p, choice.setpoints.p)
        return replace(choice, setpoints=replace(choice.setpoints, p=p))
