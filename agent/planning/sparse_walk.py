"""Steps of the default method, on the same core as the live agent."""

import numpy as np

from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.planning.walk import Walk, Watcher
from gridsteer.agent.proof.chain import arrive, follow_line
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.sparse.demands import Demands, control_bounds
from gridsteer.agent.sparse.objectives import approach, lower_cost
from gridsteer.agent.sparse.obstacles import blockers
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.steering import steer
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.point import OperatingPoint

_RESERVE = 1.5  # with a load set: the room that lets the next move begin


class SparseWalk(Walk):
    def __init__(self, task: Task, on_step: Watcher | None = None) -> None:
        super().__init__(task, on_step)
        self._damping = 1.0

    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None:
        start, model = self.here, Linearisation(self.here, loads=self.task.loads)
        if target is None:
            objective = lower_cost(model, model.network.require_costs())
        else:
            objective = approach(model, target, weight, count_slack)
        restriction = Restriction(Headroom(model), objective)
        demands = Demands(control_bounds(model, start.dispatch), reserve=_RESERVE)
        found = steer(restriction, demands, self.task.solver, damping=self._damping)
        self.promise = found.promise / max(objective.size, 1e-12)
        self._adapt(found.gain / max(found.promise, 1e-12))
        if found.move is None:
            return None
        self.blockers = tuple(blockers(model, demands, found.move))
        setpoints, certificate = model.dispatch(found.move.controls), found.move.certificate
        if (end := arrive(model, setpoints, certificate)) is None:
            return None
        if not certificate.keeps_limits:
            limits, during = model.layout.limits, certificate.during
            worst = (limits[k].describe(during[k], "may be") for k in limits.worst(during, most=3))
            return PlannedMove(end, "recovering", remark=f"on the way back, {'; '.join(worst)}")
        if model.loads.is_empty:
            return PlannedMove(end, "certified", (1.0,))
        del model, restriction  # |K| is large, and the chain builds its own
        return self._while_load_wanders(start, end)

    def _while_load_wanders(self, start: OperatingPoint, end: OperatingPoint) -> PlannedMove | None:
        """The search lets the load set grow along the move. Here all of it applies throughout."""
        loads = self.task.loads
        chain = follow_line(start, end.dispatch, loads)
        if chain.share == 1:
            return PlannedMove(chain.end, "certified", chain.links)
        if chain.share == 0:
            if any(move.status == "certified" for move in self.moves):
                return None
            return PlannedMove(
                end, "partial", (1.0,), "proven at the plan's own load; makes room for the load set"
            )
        # The chain ran into a limit, so stop well short of that point.
        chain = follow_line(start, start.dispatch.toward(end.dispatch, chain.share / 2), loads)
        return PlannedMove(chain.end, "certified", chain.links) if chain.share == 1 else None

    def _adapt(self, achieved: float) -> None:
        """Trust the pilot further when the move gave what it promised, and less when not."""
        factor = 0.4 if achieved > 0.9 else 2.5 if achieved < 0.55 else 1.0
        self._damping = float(np.clip(self._damping * factor, 0.01, 100))
