"""What each unit can give over time: as the weather allows, and as it starts and stops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.detours import ON_THE_LINE
from gridsteer.grid.elements import Ranges
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.network import Network
from gridsteer.grid.readers.wording import chosen, note_on
from gridsteer.scenarios.profiles import times_between
from gridsteer.scenarios.tables.blanks import ROUNDING_S
from gridsteer.scenarios.unit_tables import UnitTable, between_rows
from gridsteer.text import duration, listed

_STOPPING_PACE = 0.9  # of its ramp


class Course(Protocol):
    """A value for each of some units, which runs straight between its times."""

    @property
    def times_s(self) -> FloatArray: ...
    @property
    def units(self) -> IntArray: ...
    @property
    def at(self) -> Callable[[float], FloatArray]: ...


@dataclass(frozen=True, eq=False)
class Timed:
    """A unit table on the run's clock."""

    times_s: FloatArray
    units: IntArray
    values: FloatArray

    def at(self, time_s: float) -> FloatArray:
        return between_rows(self.times_s, self.values, time_s)


@dataclass(frozen=True, eq=False)
class Fleet:
    """By generator of the scenario's network.

    Between a row that is off and one that is on, a unit's ranges are its own times a level that
    runs straight from 0 to 1. Before a stop, its Pmax also falls soon enough for its ramp.
    """

    network: Network
    availability: tuple[Course, ...] = ()  # in p.u. Of two for one unit, the later counts
    commitment: Timed | None = None
    held: Mapping[int, float] = field(default_factory=dict)  # locked units, and since when

    @property
    def is_steady(self) -> bool:
        return not (self.availability or self.commitment)

    def holding(self, unit: int, since_s: float | None) -> "Fleet":
        """A locked unit neither starts nor stops. None lets it follow its table again."""
        others = {row: time_s for row, time_s in self.held.items() if row != unit}
        return replace(self, held=others if since_s is None else others | {unit: since_s})

    def during(self, network: Network, from_s: float, until_s: float) -> Network:
        """`network`, which may have lost units, for the step between these times."""
        if self.is_steady:
            return network
        rows = self.network.generator_rows(network)
        now, then = (self.ranges(time_s).of_rows(rows) for time_s in (from_s, until_s))
        passing = ((at, each.of_rows(rows)) for at, each in self.passing(from_s, until_s))
        return network.with_ranges(now, then, self.balances(from_s, until_s)[rows], passing)

    def passing(self, from_s: float, until_s: float) -> list[tuple[float, Ranges]]:
        """The ranges at the rows between these times, each with its share of the way.

        None are needed if they all lie on the straight line.
        """
        found = [
            ((time_s - from_s) / (until_s - from_s), self.ranges(time_s))
            for time_s in self._rows_between(from_s, until_s)
        ]
        on_line = (
            np.allclose(each, self.ranges(from_s).toward(self.ranges(until_s), at), 0, ON_THE_LINE)
            for at, each in found
        )
        return [] if all(on_line) else found

    @property
    def follows_weather(self) -> BoolArray:
        return self._marked([table.units for table in self.availability])

    @property
    def is_committed(self) -> BoolArray:
        return self._marked([self.commitment.units] if self.commitment else [])

    def level(self, time_s: float) -> FloatArray:
        level = np.ones(len(self.network.generators.ids))
        if table := self.commitment:
            level[table.units] = table.at(time_s)
            for unit, since_s in self.held.items():
                level[table.units[table.units == unit]] = table.at(since_s)[table.units == unit]
        return level

    def ranges(self, time_s: float) -> Ranges:
        units, level = self.network.generators, self.level(time_s)
        p_max = units.p_max.copy()
        for table in self.availability:
            p_max[table.units] = np.minimum(table.at(time_s), units.p_max[table.units])
        own = np.minimum(units.p_min, p_max), p_max, units.q_min, units.q_max
        with np.errstate(invalid="ignore"):
            p_min, p_max, q_min, q_max = (np.where(level > 0, level * end, 0.0) for end in own)
        return Ranges(p_min, np.clip(self.in_time_to_stop(time_s), p_min, p_max), q_min, q_max)

    def balances(self, from_s: float, until_s: float) -> BoolArray:
        """A unit takes no share while it is off, starts or stops."""
        times_s = from_s, *self._rows_between(from_s, until_s), until_s
        return np.asarray(np.all([self.level(time_s) == 1 for time_s in times_s], axis=0))

    def changes(self, from_s: float, until_s: float) -> list[tuple[float, float, int, bool]]:
        """Each start and stop within this time: its two times, its unit, and if it starts."""
        if (table := self.commitment) is None:
            return []
        steps, times_s = np.diff(table.values, axis=0), table.times_s.tolist()
        return [
            (times_s[row], times_s[row + 1], int(table.units[column]), bool(steps[row, column] > 0))
            for row, column in np.argwhere(steps).tolist()
            if times_s[row] < until_s - ROUNDING_S and times_s[row + 1] > from_s + ROUNDING_S
            if table.units[column] not in self.held
        ]

    def _rows_between(self, from_s: float, until_s: float) -> list[float]:
        tables = filter(None, (*self.availability, self.commitment))
        return sorted(
            {t for k in tables for t in times_between(k.times_s, from_s, until_s).tolist()}
        )

    def in_time_to_stop(self, time_s: float) -> FloatArray:
        units = self.network.generators
        most = np.full(len(units.ids), np.inf)
        for began_s, off_s, unit, starts in self.changes(time_s, np.inf):
            if not starts:
                pace = max(_STOPPING_PACE * units.ramp[unit], units.p_min[unit] / (off_s - began_s))
                most[unit] = min(most[unit], pace * (off_s - time_s))
        return most

    def _marked(self, units: Sequence[IntArray]) -> BoolArray:
        return np.isin(np.arange(len(self.network.generators.ids)), np.concatenate([[], *units]))


def with_weather(case: Network, tables: Sequence[UnitTable]) -> Network:
    """Such a unit has no share unless it is given one, and its Pmax is at least its table's."""
    units, first_in = case.generators, dict[int, str]()
    p_max, weight = units.p_max.copy(), units.weight.copy()
    for table in tables:
        table.refuse_any(table.values < 0, "cannot have {} MW available, below zero")
        for heading, unit in zip(table.headings, table.units.tolist(), strict=True):
            if unit in first_in:
                raise InputError(f"{table.table.name}: {heading} is in {first_in[unit]} already")
            first_in[unit] = table.table.name
        most, own = table.values.max(axis=0) / case.base_mva, p_max[table.units]
        p_max[table.units] = np.where(np.isinf(own), most, np.maximum(own, most))
        weight[table.units] = 0
    if not tables:
        return case
    is_raised = p_max > units.p_max + VIOLATION
    meaning = "the table counts. To cap a unit, set p_max_mw in [[generator]]"
    notes = note_on("generator", units.ids, is_raised, "Availability is above the Pmax of", meaning)
    units = replace(units, p_max=p_max, weight=weight)
    ids = (*case.weather_units, *(units.ids[row] for row in first_in))
    return replace(case, generators=units, weather_units=ids, notes=(*case.notes, *notes))


def check_commitment(table: UnitTable, network: Network) -> None:
    units, base = network.generators, network.base_mva
    table.refuse_any((table.values != 0) & (table.values != 1), "has {}, where 0 or 1 is needed")
    is_inverter = np.isin(table.units, network.inverter_rows)
    table.refuse_any(
        (table.values == 0) & is_inverter,
        "follows a Q setpoint, so it cannot be off. Give it an availability of 0",
    )
    switches = np.diff(table.values, axis=0, prepend=table.values[:1]) != 0
    ends = np.array([units.p_min, units.p_max, units.q_min, units.q_max])[:, table.units]
    table.refuse_any(
        switches & np.isinf(ends).any(axis=0),
        "starts or stops here, which needs finite limits on its P and its Q",
    )
    table.refuse_any(
        switches & network.shares_a_voltage[table.units],
        "starts or stops here while units at other buses hold the same voltage, which cannot be "
        "modelled. Make it hold its own bus in the case",
    )
    intervals_s = np.diff(table.own_times_s, prepend=np.nan)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        needed_s = np.abs(units.p_min[table.units]) / units.ramp[table.units]
    for row, column in np.argwhere(switches & (needed_s > intervals_s + ROUNDING_S))[:1].tolist():
        verb = "start" if table.values[row, column] else "stop"
        takes = duration(needed_s[column]) if np.isfinite(needed_s[column]) else "for ever"
        raise table.table.error(
            int(table.order[row]),
            f"{table.headings[column]} cannot {verb} in {duration(intervals_s[row, 0])}: at its "
            f"ramp, its Pmin of {units.p_min[table.units[column]] * base:.6g} MW takes {takes}",
        )


def require_balancing(fleet: Fleet, table: UnitTable, times_s: FloatArray, run_s: float) -> None:
    units = fleet.network.generators
    could = ~units.locked & (units.weight != 0) & (units.p_max > units.p_min)
    for row, (from_s, until_s) in enumerate(pairwise(times_s.tolist()), 1):
        is_run = until_s > ROUNDING_S and from_s < run_s - ROUNDING_S
        if is_run and could.any() and not (could & fleet.balances(from_s, until_s)).any():
            idle = listed("generator", chosen(table.headings, could[table.units]))
            raise table.table.error(
                int(table.order[row]),
                f"no unit balances the grid from the row before to this one, with {idle} off, "
                "starting or stopping. Keep one on, or give another a share in [[generator]]",
            )
