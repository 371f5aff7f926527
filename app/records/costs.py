"""What a run cost, and what being at its target would have."""

from typing import Any

from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.records import StepResult


class RunCosts:
    def __init__(self) -> None:
        self._cost: float | None = 0.0
        self._target_cost: float | None = 0.0
        self._has_steps = self._lags = False
        self._unpriced: Snapshot | None = None  # the start of a step whose end is not measured yet

    def finish_step(self, start: Snapshot, result: StepResult) -> None:
        self._cost = _accrue(self._cost, result.cost_per_h, start)
        self._unpriced, self._has_steps = start, True

    def measure(self, end: Snapshot) -> None:
        """A step's cost is at its end, so the target's is taken there too, at the same load."""
        if start := self._unpriced:
            stood = start.reading.target_cost_per_h == end.reading.target_cost_per_h
            self._lags |= stood and start.reading.load_mw != end.reading.load_mw
            self._target_cost = _accrue(self._target_cost, end.reading.target_cost_per_h, end)
            self._unpriced = None

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        target_cost = self._target_cost if self._has_steps else None
        if start := self._unpriced:
            target_cost = _accrue(target_cost, start.reading.target_cost_per_h, start)
        return {"cost": self._cost, "target_cost": target_cost, "target_cost_lags": self._lags}


def _accrue(total: float | None, per_hour: float | None, at: Snapshot) -> float | None:
    return (
        None if total is None or per_hour is None else total + per_hour * (at.state.step_s / 3600)
    )
