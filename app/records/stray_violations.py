"""Violations that were measured, but that no step's result holds."""

from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.records import LimitReading, StepResult


class StrayViolations:
    """Those of a state that an action undid, or that the run ended in."""

    def __init__(self) -> None:
        self._count, self._open = 0, 0
        self._worst: LimitReading | None = None
        self._worst_open: LimitReading | None = None
        self._ends_a_violating_step = False

    def measure(self, snapshot: Snapshot) -> None:
        if (found := snapshot.violations) and not self._ends_a_violating_step:
            self._open += 1
            self._worst_open = _worse(self._worst_open, found[0])
        self._ends_a_violating_step = False

    def finish_step(self, result: StepResult) -> None:
        if not result.violated:
            self._count, self._worst = self.count, _worse(self._worst, self._worst_open)
        self._open, self._worst_open, self._ends_a_violating_step = 0, None, result.violated

    @property
    def count(self) -> int:
        return self._count + self._open

    @property
    def worst(self) -> str:
        found = _worse(self._worst, self._worst_open)
        return found.text if found else ""


def _worse(*readings: LimitReading | None) -> LimitReading | None:
    return max(filter(None, readings), key=lambda each: each.excess_pu, default=None)
