"""What a run did with its taps, shunts and stores, and the load that it lost."""

from collections import Counter
from typing import Any

from gridsteer.grid.elements import Id
from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.records import Header, StepResult


class DeviceTally:
    def __init__(self, header: Header) -> None:
        table = header.steppers
        self._group = dict(zip(table.device, table.group, strict=True)) if table else {}
        self._quantities: set[str] = set()
        self._steps: Counter[str] = Counter()
        self._lost_mwh = 0.0
        self._first_mwh: float | None = None
        self._last: Snapshot | None = None

    def measure(self, snapshot: Snapshot) -> None:
        self._last = snapshot
        if self._first_mwh is None:
            self._first_mwh = _stored_mwh(snapshot)

    def finish_step(self, start: Snapshot, result: StepResult) -> None:
        """Taps that move together count once. Lost load counts as at the step's start."""
        self._lost_mwh += (start.reading.lost_load_mw or 0.0) * start.state.step_s / 3600
        before = {name: x for name, _, x in start.reading.setpoints.device_rows()}
        moved: set[tuple[str, int]] = set()
        for name, quantity, position in result.setpoints.device_rows():
            if quantity in ("tap", "shunt_step"):
                self._quantities.add(quantity)
                moved |= {(quantity, self._group[name])} if position != before[name] else set()
        self._steps.update(quantity for quantity, _ in moved)

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        outages = self._last.state.out_of_service if self._last else None
        dark: list[Id] = (outages.buses if outages else None) or []
        steps = {quantity: self._steps[quantity] for quantity in self._quantities}
        return {
            "tap_steps": steps.get("tap"),
            "shunt_steps": steps.get("shunt_step"),
            "start_energy_mwh": self._first_mwh,
            "end_energy_mwh": self._last and _stored_mwh(self._last),
            "lost_load_mwh": self._lost_mwh,
            "unsupplied_buses": dark,
        }


def _stored_mwh(snapshot: Snapshot) -> float | None:
    stores = snapshot.state.generators.storage
    return sum(stores.energy_mwh) if stores else None
