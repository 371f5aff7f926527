"""Steps of a plan whose setpoints may be made in any order. Each is one certificate.

From a point on a limit, hardly any such move exists. So the walk keeps clear of the limits, and
gives up that clearance bit by bit as it runs out of headway.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.judging.reasons import explained
from gridsteer.agent.planning.lines import given_up
from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.planning.walk import OnStep, Walk, objective_of
from gridsteer.agent.proof.chain import arrive
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.agent.search.limit_rows import Requirements
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow

_CLEARANCES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)  # shares of each limit's span
_SLOWED = 0.2  # of the best gain at this clearance
_NOISE = 1e-6  # of a solver's, in a gain
_SHORTER = (1.0, 0.9, 0.6, 0.3)


class AnyOrderWalk(Walk):
    def __init__(self, task: Task, on_step: OnStep | None = None) -> None:
        super().__init__(task, on_step)
        self._level, self._best_gain = 0, 0.0
        self.keeps_clear = True

    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None:
        problem = self._problem()
        objective = objective_of(problem.model, target, weight, count_slack)
        wanted = Requirements(reserve=0.6, clearance=_CLEARANCES[self._level], spares_limiters=True)
        found = self._steer(problem, objective, wanted).move
        gain = objective.gain(found.watched) if found else 0.0
        self._pace(gain)
        if found is None:
            return None
        for share in _SHORTER:
            # path.csv holds the outputs at the end, so those are the setpoints to prove.
            if (
                setpoints := _settled(
                    self.here,
                    problem.model.dispatch(
                        np.where(problem.controls.is_stepped, 1, share) * found.change
                    ),
                )
            ) is None:
                continue
            verdict = explained(problem, setpoints, unavoidable=True)
            is_as_found = verdict.status == "certified" or not self._could_certify(problem)
            proof = verdict.certificate if verdict.status != "uncertified" and is_as_found else None
            if (
                proof
                and verdict.status == "certified"
                and given_up(self.here, setpoints, self.task)
            ):
                continue
            if proof and (end := arrive(problem, setpoints, proof)):
                return PlannedMove.judged(end, verdict, verdict.reason)
        return None

    def _could_certify(self, problem: Problem) -> bool:
        return judge(problem, problem.present, or_nothing=True).status == "certified"

    def _pace(self, gain: float) -> None:
        gain *= abs(gain) > _NOISE
        is_making_room = gain < 0 and not self._best_gain and self._level == 0
        self._best_gain = max(self._best_gain, gain)
        if gain <= _SLOWED * self._best_gain and not is_making_room:
            self.keeps_clear = self._level + 1 < len(_CLEARANCES)
            self._level, self._best_gain = self._level + self.keeps_clear, 0.0


def _settled(start: OperatingPoint, setpoints: Dispatch) -> Dispatch | None:
    """The outputs that these setpoints lead to, with no balancing unit past a power limit."""
    network, generators = start.network, start.network.generators
    low, high = np.minimum(generators.p_min, start.p), np.maximum(generators.p_max, start.p)
    for _ in range(60):
        try:
            outputs = solve_power_flow(network, setpoints, start.load, start.voltage).dispatch
        except PowerFlowError:
            return None
        p = np.where(network.shares < 1, np.clip(outputs.p, low, high), outputs.p)
        setpoints = replace(outputs, p=p)
        if np.abs(setpoints.p - outputs.p).max() < 1e-9:
            return outputs
    return None
