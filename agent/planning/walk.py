"""A path in the making: it solves one restriction at a time, and keeps the count."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.proof.certificate import total_excess
from gridsteer.agent.proof.layout import layout_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.point import OperatingPoint

Watcher = Callable[[int, OperatingPoint], None]  # restrictions solved so far, and the point reached


class Walk(ABC):
    def __init__(self, task: Task, on_step: Watcher | None = None) -> None:
        self.task, self.on_step = task, on_step
        self.moves: list[PlannedMove] = []
        self.seconds: list[float] = []  # for each restriction
        self.blockers: tuple[str, ...] = ()  # of the last restriction
        self.promise = 0.0  # the gain that it foresaw, as a share of the whole objective
        self.notes: list[str] = []
        self._blockers_at: dict[PlannedMove, tuple[str, ...]] = {}

    @property
    def here(self) -> OperatingPoint:
        return self.moves[-1].end if self.moves else self.task.start

    @property
    def exhausted(self) -> bool:
        return len(self.seconds) >= self.task.max_moves

    @property
    def total_excess(self) -> float:
        return total_excess(layout_of(self.here.network).limits.excess(self.here))

    def step(self, target: Dispatch | None, weight: float, count_slack: bool = False) -> bool:
        """Solve one restriction, toward `target` or the cheapest. False if it gave no move."""
        began = time.perf_counter()
        move = self._solve(target, weight, count_slack)
        self.seconds.append(time.perf_counter() - began)
        if move is not None:
            self.moves.append(move)
            self._blockers_at[move] = self.blockers
        if self.on_step is not None:
            self.on_step(len(self.seconds), self.here)
        return move is not None

    def retreat(self, distance: Callable[[OperatingPoint], float]) -> None:
        """Drop the certified moves that come after the nearest point."""
        stops = [self.task.start, *(move.end for move in self.moves)]
        first = sum(move.status in ("recovering", "partial") for move in self.moves)
        nearest = min(range(first, len(stops)), key=lambda k: distance(stops[k]))
        if nearest < len(self.moves):
            self.blockers = self._blockers_at.get(self.moves[nearest], self.blockers)
            del self.moves[nearest:]

    @abstractmethod
    def _solve(
        self, target: Dispatch | None, weight: float, count_slack: bool
    ) -> PlannedMove | None: ...
