"""Steps of the paper's method. Its solver's word is not taken: each answer is checked."""

import numpy as np

from gridsteer.agent.paper.step import EPSILON, paper_move, step_length
from gridsteer.agent.planning.goals import distance, retry_weights
from gridsteer.agent.planning.lines import departure, looks_clear
from gridsteer.agent.planning.plan import PlannedMove, PlanOutcome, has_arrived
from gridsteer.agent.planning.walk import Walk
from gridsteer.agent.proof.chain import follow_line
from gridsteer.errors import GridsteerError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, limits_of
from gridsteer.grid.powerflow import solve_power_flow

_SHORTENED = "shortened after a failed check"


class PaperWalk(Walk):
    def __init__(self, so_far: Walk) -> None:
        """Go on from `so_far`, which has brought an infeasible start inside the limits."""
        super().__init__(so_far.task, so_far.on_step)
        self.moves, self.seconds, self.notes = so_far.moves, so_far.seconds, so_far.notes

    def algorithm_1(self, target: Dispatch | None, is_feasible: bool) -> PlanOutcome:
        """Iterate until a move is no longer than epsilon.

        That leaves up to 1 MW to a target, so there the moves go on while they make headway.
        """
        weight = self.task.weight
        if target is None:
            return self._iterate(None, weight, False)
        attempts = retry_weights(weight, False)
        for number, (each, count_slack) in enumerate(attempts if is_feasible else attempts[:1]):
            if number:
                self.notes.append(
                    "Eq. 26 stalled, so other weights were tried, with the slack's power."
                )
            self._iterate(target, each, count_slack)
            if has_arrived(self.here, target):
                return "reached"
        self.retreat(lambda point: distance(point, target, weight, False))
        return "move-limit" if self.exhausted else "stalled"

    def _iterate(self, target: Dispatch | None, weight: float, count_slack: bool) -> PlanOutcome:
        while not self.exhausted:
            before = self.here
            if not self.step(target, weight, count_slack):
                return "stalled"
            length = step_length(before.network, before.dispatch, self.here.dispatch)
            if target is None and length <= EPSILON:
                # A sliver that is left of a failed answer is no sign of convergence.
                return "stalled" if self.moves[-1].remark == _SHORTENED else "reached"
            if target is not None:
                left = step_length(before.network, self.here.dispatch, target)
                if has_arrived(self.here, target) or length <= min(EPSILON, left / 20):
                    return "reached"
        return "move-limit"

    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None:
        start, number = self.here, len(self.seconds) + 1
        try:
            answer = paper_move(
                start, target, weight=weight, solver=self.task.solver, count_slack=count_slack
            )
            move = self._checked(answer, number)
        except GridsteerError as error:
            self.notes.append(f"Restriction {number} gave no move: {error}.")
            return None
        if move is not None:
            limits = limits_of(start.network)
            closeness = np.where(limits.is_pinned, -np.inf, limits.excess(move.end) / limits.span)
            self.blockers = tuple(limits[k].name for k in limits.worst(closeness, -0.02))
        return move

    def _checked(self, answer: Dispatch, number: int) -> PlannedMove | None:
        start = self.here
        chain = follow_line(start, answer)
        if chain.share == 1:
            return PlannedMove.along(chain)
        if looks_clear(start, answer, VIOLATION):
            end = solve_power_flow(start.network, answer, start.load, start.voltage)
            return PlannedMove(end, remark="passes power flows, but is not proven")
        self.notes.append(
            f"The answer to restriction {number} fails its power flow check: the move "
            f"{departure(start, answer) or 'leaves the limits'}. "
            f"Only the proven {chain.share:.0%} of it is kept."
        )
        return PlannedMove.along(chain, _SHORTENED) if chain.share else None
