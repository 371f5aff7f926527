"""A run against its schedule: redispatch, curtailment, and starts and stops."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridsteer.grid.elements import Id
from gridsteer.records.snapshot import Snapshot, by_generator
from gridsteer.wire.messages import UnitRanges
from gridsteer.wire.records import Header

_NOTHING_MW = 1e-6


@dataclass
class UnitEnergy:
    """In MWh. Each step counts at the power of its end."""

    produced: float = 0.0
    scheduled: float = 0.0
    raised: float = 0.0
    lowered: float = 0.0
    available: float = 0.0
    curtailed: float = 0.0


class Switching(NamedTuple):
    time_s: float  # of the first state with any range, or of the first with none
    gen: Id
    starts: bool


class MarketPowers(NamedTuple):
    """One state, in MW: of the units that follow the weather, and of the others."""

    weather: float
    weather_scheduled: float | None
    available: float
    others: float
    others_scheduled: float | None


class MarketTally:
    def __init__(self, header: Header) -> None:
        table = header.generators
        self.weather = [
            k for k, is_so in zip(table.gen, table.follows_weather or (), strict=False) if is_so
        ]
        self._committed = [
            k for k, is_so in zip(table.gen, table.is_committed or (), strict=False) if is_so
        ]
        self._p_max = dict(zip(table.gen, table.p_max_mw, strict=True))
        self.energy: dict[Id, UnitEnergy] = defaultdict(UnitEnergy)
        self.switchings: list[Switching] = []
        self.has_schedule, self.has_commitment = False, bool(self._committed)
        self.redispatch_cost: float | None = 0.0
        self._off: set[Id] | None = None

    def add(self, snapshot: Snapshot, *, ends_a_step: bool) -> None:
        state = snapshot.state
        off = self._off_in(state.ranges)
        if self._off is not None:
            changed = (unit for unit in self._committed if (unit in off) != (unit in self._off))
            self.switchings += [Switching(state.time_s, unit, unit not in off) for unit in changed]
        self._off = off
        if not ends_a_step:
            return
        hours, outputs = state.step_s / 3600, by_generator(state.generators)
        for unit, (p_mw, _) in outputs.items():
            self.energy[unit].produced += p_mw * hours
        for unit, most in self._available(snapshot).items():
            self.energy[unit].available += most * hours
            if (lost := most - outputs[unit][0]) > _NOTHING_MW:
                self.energy[unit].curtailed += lost * hours
        if snapshot.reading.goal == "schedule":
            self.has_schedule, cost = True, snapshot.reading.redispatch_cost_per_h
            is_priced = cost is not None and self.redispatch_cost is not None
            self.redispatch_cost = (
                (self.redispatch_cost or 0) + (cost or 0) * hours if is_priced else None
            )
            for unit, (wanted, _) in by_generator(state.target).items():
                energy, over = self.energy[unit], (outputs[unit][0] - wanted) * hours
                energy.scheduled += wanted * hours
                energy.raised += max(over, 0)
                energy.lowered += max(-over, 0)

    def powers(self, snapshot: Snapshot) -> MarketPowers:
        outputs, weather = by_generator(snapshot.state.generators), set(self.weather)
        targets = by_generator(snapshot.state.target) if snapshot.reading.goal == "schedule" else {}

        def total(table: dict[Id, tuple[float, float]], of_weather: bool) -> float:
            return sum(p for unit, (p, _) in table.items() if (unit in weather) == of_weather)

        return MarketPowers(
            total(outputs, True),
            total(targets, True) if targets else None,
            sum(self._available(snapshot).values()),
            total(outputs, False),
            total(targets, False) if targets else None,
        )

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        found: dict[str, Any] = {}
        if self.has_schedule:
            found["redispatch_mwh"] = sum(e.raised + e.lowered for e in self.energy.values())
            found["redispatch_cost"] = self.redispatch_cost
        if self.weather:
            energies = {str(unit): self.energy.get(unit, UnitEnergy()) for unit in self.weather}
            found["available_mwh"] = sum(each.available for each in energies.values())
            found["curtailed_mwh"] = sum(each.curtailed for each in energies.values())
            found["curtailed_mwh_by_unit"] = {
                k: e.curtailed for k, e in energies.items() if e.curtailed
            }
        if self.has_commitment:
            found["starts"] = sum(each.starts for each in self.switchings)
            found["stops"] = sum(not each.starts for each in self.switchings)
        return found

    def _available(self, snapshot: Snapshot) -> dict[Id, float]:
        """By unit in service that follows the weather."""
        most = self._p_max | p_max_of(snapshot.state.ranges)
        in_service = set(snapshot.state.generators.gen)
        return {unit: most[unit] or 0.0 for unit in self.weather if unit in in_service}

    def _off_in(self, ranges: UnitRanges | None) -> set[Id]:
        return off_units(ranges) if self._committed else set()


def p_max_of(ranges: UnitRanges | None) -> dict[Id, float | None]:
    return dict(zip(ranges.gen, ranges.p_max_mw or (), strict=False)) if ranges else {}


def off_units(ranges: UnitRanges | None) -> set[Id]:
    """Those with no range of P or Q at all."""
    if ranges is None:
        return set()
    ends = ranges.p_min_mw, ranges.p_max_mw, ranges.q_min_mvar, ranges.q_max_mvar
    rows = zip(ranges.gen, *(end or () for end in ends), strict=False)
    return {unit for unit, *values in rows if all(value == 0 for value in values)}
