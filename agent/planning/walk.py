"""A path in the making, one restriction at a time, and the default method's steps."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.proof.certificate import total_excess
from gridsteer.agent.proof.chain import arrive, follow_line
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import Requirements
from gridsteer.agent.search.loop import Found
from gridsteer.agent.search.objectives import Objective, approach, lower_cost
from gridsteer.agent.search.outage_limits import OutageLimits
from gridsteer.agent.search.schedule import DeviceSchedule, WantedSteps
from gridsteer.agent.search.steering import blockers, steer
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import limits_of
from gridsteer.grid.network import OperatingPoint

OnStep = Callable[[int, OperatingPoint], None]  # restrictions solved so far, and the point reached
_FIRST_DAMPING = 0.2
_TRUSTED, _DOUBTED = 0.7, 0.35  # of the gain that the pilot promised
_RESERVE = 1.5  # with a load set: the room that lets the next move begin


class Walk(ABC):
    def __init__(self, task: Task, on_step: OnStep | None = None) -> None:
        self.task, self.on_step = task, on_step
        self.moves: list[PlannedMove] = []
        self.seconds: list[float] = []  # for each restriction
        self.blockers: tuple[str, ...] = ()  # of the last restriction
        self.promise = 0.0  # the gain that it foresaw, as a share of the whole objective
        self.notes: list[str] = []
        self.keeps_clear = False  # of the limits, for now: so little headway is no stall yet
        self.secured_by = 0  # the first moves, which cure outages and so must stay
        self._posed: tuple[OperatingPoint, Problem, OutageLimits] | None = None
        self._blockers_at: dict[PlannedMove, tuple[str, ...]] = {}

    @property
    def here(self) -> OperatingPoint:
        return self.moves[-1].end if self.moves else self.task.start

    @property
    def exhausted(self) -> bool:
        return len(self.seconds) >= self.task.max_moves

    @property
    def total_excess(self) -> float:
        return total_excess(limits_of(self.here.network).excess(self.here))

    def outage_limits(self) -> tuple[Problem, OutageLimits]:
        """From here, for a task that is secured."""
        task = self.task
        assert task.security is not None
        if self._posed is None or self._posed[0] is not self.here:
            problem = Problem.at(self.here, loads=task.loads, rules=task.rules)
            after = replace(problem, rules=task.rules_after_outage, load_jumps=True)
            proofs = OutageProofs(after, task.security)
            limits = OutageLimits(Freedom(problem), proofs, _RESERVE, task.solver)
            self._posed = self.here, problem, limits
        return self._posed[1:]

    def _problem(self) -> Problem:
        if self.task.is_secured:
            return self.outage_limits()[0]
        return Problem.at(self.here, loads=self.task.loads, rules=self.task.rules)

    def _steer(
        self, problem: Problem, objective: Objective, wanted: Requirements, damping: float = 1.0
    ) -> Found:
        """Also notes what was in the way."""
        task, freedom, steps = self.task, Freedom(problem), None
        outages = [self.outage_limits()[1]] if task.is_secured else []
        if problem.model.network.steppers and (task.target is None or self.total_excess):
            schedule = DeviceSchedule(problem, objective, (), None, wanted.reserve, task.solver)
            steps = schedule.steps(task.step_gain)
        for block in outages:
            steps = block.steps(steps or WantedSteps())
            wanted = replace(wanted, room=wanted.room + block.clear_a_passage(objective))
        found = steer(freedom, objective, wanted, Solver(task.solver), outages, steps, damping)
        if (move := found.move) is not None:
            after = (limit for block in outages for limit in block.blockers(move.change))
            self.blockers = tuple(limit.name for limit in (*after, *blockers(freedom, move)))
        return found

    def step(self, target: Dispatch | None, weight: float, count_slack: bool = False) -> bool:
        """Solve one restriction, toward `target` or the cheapest. False if it gave no move."""
        began = time.perf_counter()
        move = self._solve(target, weight, count_slack)
        self.seconds.append(time.perf_counter() - began)
        if is_made := move is not None and self.take(move):
            self._blockers_at[self.moves[-1]] = self.blockers
        if self.on_step is not None:
            self.on_step(len(self.seconds), self.here)
        return is_made

    def take(self, move: PlannedMove) -> bool:
        """Add the move, unless a store cannot last through it."""
        if fault := self.task.overdrawn_by([*self.moves, move]):
            self.blockers, self.keeps_clear = (fault,), False
        else:
            self.moves.append(move)
        return not fault

    @property
    def has_outages_to_cure(self) -> bool:
        return self.task.is_secured and bool(self.outage_limits()[1].excess > 0)

    def retreat(self, distance: Callable[[OperatingPoint], float]) -> None:
        """Drop the certified moves that come after the nearest point."""
        stops = [self.task.start, *(move.end for move in self.moves)]
        first = sum(move.status in ("recovering", "partial") for move in self.moves)
        first = max(first, self.secured_by)
        nearest = min(range(first, len(stops)), key=lambda k: distance(stops[k]))
        if nearest < len(self.moves):
            around = reversed(self.moves[max(nearest - 1, 0) : nearest + 1])
            self.blockers = next(filter(None, map(self._blockers_at.get, around)), self.blockers)
            del self.moves[nearest:]

    @abstractmethod
    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None: ...


def objective_of(
    model: Linearisation, target: Dispatch | None, weight: float, count_slack: bool
) -> Objective:
    if target is None:
        return lower_cost(model, model.network.require_costs())
    return approach(model, target, weight, count_slack)


class SparseWalk(Walk):
    def __init__(self, task: Task, on_step: OnStep | None = None) -> None:
        super().__init__(task, on_step)
        self._damping = _FIRST_DAMPING

    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None:
        start, problem = self.here, self._problem()
        model = problem.model
        objective = objective_of(model, target, weight, count_slack)
        found = self._steer(problem, objective, Requirements(reserve=_RESERVE), self._damping)
        self.promise = found.promise / max(objective.size, 1e-12)
        if not self.total_excess:
            gain = objective.gain(found.move.watched) if found.move else 0.0
            self._adapt(gain / max(found.promise, 1e-12))
        if found.move is None:
            return None
        setpoints, certificate = found.move.setpoints, found.move.certificate
        if (end := arrive(problem, setpoints, certificate)) is None:
            return None
        if model.loads.is_empty or not certificate.keeps_limits:
            verdict = judge(replace(problem, load_jumps=True), setpoints, unavoidable=True)
            worst = "; ".join(problem.limits.described(certificate.during, most=3, verb="may be"))
            return PlannedMove.judged(end, verdict, worst and f"on the way back, {worst}")
        del (
            problem,
            model,
            found,
            certificate,
            objective,
        )  # |K| is large, and the chain builds its own
        return self._while_load_wanders(start, end)

    def _while_load_wanders(self, start: OperatingPoint, end: OperatingPoint) -> PlannedMove | None:
        """The search lets the load set grow along the move. Here all of it applies throughout."""
        loads = self.task.loads
        chain = follow_line(start, end.dispatch, loads)
        if chain.share == 1:
            return PlannedMove.along(chain)
        if chain.share == 0:
            if any(move.status == "certified" for move in self.moves):
                return None
            verdict = judge(Problem.at(start, loads=loads, load_jumps=True), end.dispatch)
            return PlannedMove.judged(end, verdict, "makes room for the load set")
        # The chain ran into a limit, so stop well short of that point.
        chain = follow_line(start, start.dispatch.toward(end.dispatch, chain.share / 2), loads)
        return PlannedMove.along(chain) if chain.share == 1 else None

    def _adapt(self, achieved: float) -> None:
        """Trust the pilot further when the move gave what it promised, and less when not."""
        factor = 0.4 if achieved > _TRUSTED else 2.5 if achieved < _DOUBTED else 1.0
        self._damping = float(np.clip(self._damping * factor, 0.01, 100))
