"""Where the energy went: the rows of energy.csv, each unit's part, and when units came and went."""

from typing import Any, Literal, NamedTuple

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Id
from gridsteer.records.snapshot import Snapshot, by_generator

_NOTHING_MW = 1e-6


class UnitEnergy(NamedTuple):
    """Each by generator of the header: in MW for a state, and in MWh for a run."""

    produced: FloatArray
    scheduled: FloatArray
    raised: FloatArray
    lowered: FloatArray
    available: FloatArray
    curtailed: FloatArray
    outage: FloatArray  # what the weather allowed or else the target asked, while it was out


class StepEnergy(NamedTuple):
    """One step. None where the run has no weather, or no schedule."""

    produced_mwh: float
    losses_mwh: float
    lost_load_mwh: float
    available_mwh: float | None
    curtailed_mwh: float | None
    outage_mwh: float
    redispatch_mwh: float | None
    redispatch_losses_mwh: float | None
    redispatch_cost: float | None


def unit_powers(now: Snapshot) -> UnitEnergy:
    ids, out = now.header.generators.gen, now.reading.targets_out

    def column(values: dict[Id, float]) -> FloatArray:
        return np.array([values.get(unit, 0.0) for unit in ids])

    outputs, targets = (
        {unit: p_mw for unit, (p_mw, _) in by_generator(table).items()}
        for table in (now.state.generators, now.state.target)
    )
    if out:
        targets |= zip(out.gen, out.p_mw, strict=True)
    produced, asked, available = map(column, (outputs, targets, now.available))
    is_in, has_weather = (np.array([k in table for k in ids]) for table in (outputs, now.available))
    has_schedule, unused = now.reading.goal == "schedule", available - produced
    over = (produced - asked) * (is_in & has_schedule)
    return UnitEnergy(
        produced,
        asked * has_schedule,
        over.clip(0),
        (-over).clip(0),
        available,
        unused * (is_in & has_weather & (unused > _NOTHING_MW)),
        np.where(has_weather, available, asked.clip(0)) * ~is_in,
    )


def step_energy(end: Snapshot) -> StepEnergy | None:
    """Of the step that led to this state, at this state's powers. Load is lost from the start."""
    if end.before is None:
        return None
    units, reading, hours = unit_powers(end), end.reading, end.state.step_s / 3600
    produced, has_schedule = units.produced.sum(), reading.goal == "schedule"
    losses = produced - reading.load_mw
    # The losses are redispatch only as far as the schedule leaves them out.
    unscheduled = produced + (reading.lost_load_mw or 0.0) - units.scheduled.sum()
    rates = (
        produced,
        losses,
        end.before.lost_load_mw or 0.0,
        units.available.sum() if end.available else None,
        units.curtailed.sum() if end.available else None,
        units.outage.sum(),
        (units.raised + units.lowered).sum() if has_schedule else None,
        max(min(losses, unscheduled, units.raised.sum()), 0.0) if has_schedule else None,
        reading.redispatch_cost_per_h,
    )
    return StepEnergy._make(None if rate is None else float(rate * hours) for rate in rates)


class Switching(NamedTuple):
    time_s: float  # of the first state that shows it
    gen: Id
    what: Literal["start", "stop", "trip", "dark", "return"]


class EnergyLedger:
    """Like the tables, it counts a state as the last action in it left it."""

    def __init__(self) -> None:
        self.switchings: list[Switching] = []
        self._now: Snapshot | None = None
        self._totals: dict[str, float] = {}  # of the states before that one
        self._units: FloatArray | float = 0.0

    def measure(self, snapshot: Snapshot) -> None:
        if before := self._now:
            self.switchings += _switchings(before, snapshot)
            if before.step != snapshot.step:
                self._totals, self._units = self.totals, np.array(self.by_unit)
        self._now = snapshot

    @property
    def totals(self) -> dict[str, float]:
        """The sum of each column of energy.csv that has any figure."""
        step = self._now and step_energy(self._now)
        added = {k: mwh for k, mwh in step._asdict().items() if mwh is not None} if step else {}
        return self._totals | {k: self._totals.get(k, 0.0) + mwh for k, mwh in added.items()}

    @property
    def by_unit(self) -> UnitEnergy:
        assert self._now is not None
        hours = self._now.state.step_s / 3600 if self._now.before else 0.0
        return UnitEnergy(*(self._units + np.array(unit_powers(self._now)) * hours))

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        if (now := self._now) is None:
            return {}
        found: dict[str, Any] = (
            {"available_mwh": 0.0, "curtailed_mwh": 0.0} if now.available else {}
        )
        found |= self.totals
        found |= {"lost_load_mw": now.reading.lost_load_mw or 0.0, "unsupplied_buses": now.dark}
        units, by_unit = now.header.generators, self.by_unit
        for name, column in (("curtailed", by_unit.curtailed), ("outage", by_unit.outage)):
            pairs = zip(units.gen, column.tolist(), strict=True)
            found[f"{name}_mwh_by_unit"] = {str(unit): mwh for unit, mwh in pairs if mwh}
        if units.is_committed:
            kinds = [each.what for each in self.switchings]
            found |= {"starts": kinds.count("start"), "stops": kinds.count("stop")}
        return found


def _switchings(before: Snapshot, now: Snapshot) -> list[Switching]:
    """A unit that is out neither starts nor stops, whatever its table says."""
    was_in, is_in = (set(each.state.generators.gen) for each in (before, now))
    tripped = now.state.out_of_service.generators if now.state.out_of_service else []
    changed = (was_in ^ is_in) | (is_in & (before.off ^ now.off))

    def what(unit: Id) -> Literal["start", "stop", "trip", "dark", "return"]:
        if unit not in is_in:
            return "trip" if unit in tripped else "dark"
        return "return" if unit not in was_in else "stop" if unit in now.off else "start"

    return [
        Switching(now.state.time_s, k, what(k)) for k in now.header.generators.gen if k in changed
    ]
