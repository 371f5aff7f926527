"""What a run did with its taps, shunts and stores."""

from collections import Counter
from typing import Any

from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.records import Header, StepResult


class DeviceUse:
    def __init__(self, header: Header) -> None:
        table = header.steppers
        self._group = dict(zip(table.device, table.group, strict=True)) if table else {}
        self._quantities: set[str] = set()
        self._steps: Counter[str] = Counter()
        self._first_mwh: float | None = None
        self._last: Snapshot | None = None

    def measure(self, snapshot: Snapshot) -> None:
        self._last = snapshot
        if self._first_mwh is None:
            self._first_mwh = _stored_mwh(snapshot)

    def finish_step(self, start: Snapshot, result: StepResult) -> None:
        """Taps that move together count once."""
        before = {name: x for name, _, x in start.reading.setpoints.device_rows()}
        moved: set[tuple[str, int]] = set()
        for name, quantity, position in result.setpoints.device_rows():
            if quantity in ("tap", "shunt_step"):
                self._quantities.add(quantity)
                moved |= {(quantity, self._group[name])} if position != before[name] else set()
        self._steps.update(quantity for quantity, _ in moved)

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        steps = {quantity: self._steps[quantity] for quantity in self._quantities}
        return {
            "tap_steps": steps.get("tap"),
            "shunt_steps": steps.get("shunt_step"),
            "start_energy_mwh": self._first_mwh,
            "end_energy_mwh": self._last and _stored_mwh(self._last),
        }


def _stored_mwh(snapshot: Snapshot) -> float | None:
    stores = snapshot.state.generators.storage
    return sum(stores.energy_mwh) if stores else None
