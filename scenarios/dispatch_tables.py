"""Dispatches and schedules from tables with the columns `gen`, `p_mw` and `v_pu`."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import REACHED_PU
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.wording import plain_id
from gridsteer.scenarios.generator_names import no_such_generator
from gridsteer.scenarios.profiles import Profile, seconds_since_midnight
from gridsteer.scenarios.tables.numbers import read_numbers
from gridsteer.scenarios.tables.table import Table, quoted
from gridsteer.scenarios.tables.time_columns import has_dates, has_times
from gridsteer.scenarios.tables.times import (
    DAY_S,
    Times,
    read_shared_times,
    seconds_between,
)
from gridsteer.scenarios.translate import missing_generators, voltage_fault
from gridsteer.text import duration

SPELLINGS = {
    "gen": ("gen", "generator", "gen_id", "generator_id"),
    "p_mw": ("p_mw", "pg_mw"),
    "v_pu": ("v_pu", "vm_pu", "vg_pu"),
}
_ROUNDING_S = 1e-6


@dataclass(frozen=True, eq=False)
class Schedule:
    """Targets that each stand from their time, in seconds of the run, until the next."""

    times_s: tuple[float, ...]
    dispatches: tuple[Dispatch, ...]
    has_voltages: bool = True
    interpolates: bool = False  # then they run straight from each entry to the next
    gives_all: tuple[int, ...] = ()  # the generators that are to give what the weather allows

    def at(self, time_s: float) -> Dispatch | None:
        """None before the first entry."""
        count = bisect_right(self.times_s, time_s + _ROUNDING_S)
        if not (self.interpolates and 0 < count < len(self.times_s)):
            return self.dispatches[count - 1] if count else None
        from_s, until_s = self.times_s[count - 1 : count + 1]
        before, after = self.dispatches[count - 1 : count + 1]
        return before.toward(after, max(time_s - from_s, 0) / (until_s - from_s))


def is_wide(table: Table) -> bool:
    """With a column for each unit, not a row."""
    return not any(key in table.columns for keys in SPELLINGS.values() for key in keys)


def run_begins_s(times: Times, first_s: float, profile: Profile, has_clock: bool) -> float:
    """When the run begins, on a table's own clock.

    Numbers are seconds of the run. Dates and times of day are on the profile's clock. Where the run
    has no such clock, it begins with the first entry.
    """
    began = profile.moment(0)
    if times.origin is not None and began is not None:
        return seconds_between(times.origin, began)
    if times.origin is not None and has_clock:
        return profile.clock_s(0) % DAY_S - seconds_since_midnight(times.origin)
    if times.kind != "clock":
        return 0.0
    if times.zone and began and began.tzinfo:
        return seconds_since_midnight(began.astimezone(times.zone))
    return profile.clock_s(0) % DAY_S if has_clock else first_s


def table_dispatch(table: Table, network: Network) -> Dispatch:
    return _DispatchColumns(table, network).dispatch(range(len(table.lines)), table.name)


def table_target(table: Table, network: Network) -> "Dispatch | DatedSchedule":
    """A schedule if the table has a time column, and otherwise one dispatch."""
    units = table.columns[dispatch_column(table, "gen")]
    if not (has_times(table) or (len(set(units)) < len(units) and has_dates(table))):
        return table_dispatch(table, network)
    rows, (times, groups) = _DispatchColumns(table, network), read_shared_times(table)
    by_time: dict[float, list[int]] = {}
    spelt: dict[float, str] = {}
    for k in np.argsort(times.seconds, kind="stable").tolist():
        by_time.setdefault(float(times.seconds[k]), []).extend(groups[k])
        spelt[float(times.seconds[k])] = quoted(times.cells[k])
    dispatches = tuple(
        rows.dispatch(group, f"{table.name}, at time {spelt[time_s]}")
        for time_s, group in by_time.items()
    )
    return DatedSchedule(Schedule(tuple(by_time), dispatches), times)


@dataclass(frozen=True, eq=False)
class DatedSchedule:
    """A schedule on its file's own clock."""

    entries: Schedule
    times: Times

    def in_run(self, profile: Profile, has_clock: bool, run_s: float) -> tuple[Schedule, list[str]]:
        zero = run_begins_s(self.times, self.entries.times_s[0], profile, has_clock)
        if self.times.kind == "clock":
            return self._round_the_clock(zero, run_s)
        times_s = tuple(time_s - zero for time_s in self.entries.times_s)
        return Schedule(times_s, self.entries.dispatches), [*self.times.notes]

    def _round_the_clock(self, zero: float, run_s: float) -> tuple[Schedule, list[str]]:
        """A time of day that has passed when the run begins comes again on the next day."""
        own, dispatches = self.entries.times_s, self.entries.dispatches
        if zero < own[0] and zero + DAY_S <= own[-1]:
            zero += DAY_S  # the run begins after midnight, within a schedule that began before
        times_s = [time_s - zero for time_s in own]
        again = [k for k, t in enumerate(times_s) if t < 0 and times_s[-1] < t + DAY_S < run_s]
        notes = [*self.times.notes]
        if again:
            notes.append(
                Caveat(
                    "The schedule's times of day that have passed at the start apply again on the "
                    f"next day, from {duration(times_s[again[0]] + DAY_S)} into the run."
                )
            )
        times_s += [times_s[k] + DAY_S for k in again]
        return Schedule(tuple(times_s), (*dispatches, *(dispatches[k] for k in again))), notes


class _DispatchColumns:
    """The three columns, read once however many dispatches they hold."""

    def __init__(self, table: Table, network: Network) -> None:
        self._table, self._network = table, network
        gen, p_mw, self._v_key = (dispatch_column(table, name) for name in SPELLINGS)
        self._idle = {*map(str, network.idle_generators), *network.idle_names}
        known = {*network.generator_position, *self._idle}
        spelt = {plain_id(unit): unit for unit in sorted(known)}
        self._ids = [
            cell if cell in known else spelt.get(plain_id(cell), plain_id(cell))
            for cell in table.columns[gen]
        ]
        self._p = read_numbers(table, p_mw, may_be_empty=True) / network.base_mva
        self._v = read_numbers(table, self._v_key, near_one=True, may_be_empty=True)

    def dispatch(self, rows: Sequence[int], place: str) -> Dispatch:
        table, network = self._table, self._network
        p, v = np.full(len(network.generators.ids), np.nan), network.generators.v_set.copy()
        row_of: dict[int, int] = {}
        for row in rows:
            name = self._ids[row]
            position = network.generator_position.get(name)
            if position is None and name in self._idle:
                continue
            if position is None:
                cause = no_such_generator(name, network) if name else "the generator is not named"
                raise table.error(row, cause)
            if position in row_of:
                cause = f"generator {name} is repeated from {table.place(row_of[position])}"
                hint = ". Only a target can be a schedule" if place == table.name else ""
                raise table.error(row, cause + (hint if has_times(table) else ""))
            row_of[position], p[position] = row, self._p[row]
            if not abs(p[position]) < 1e7:
                cause = "has no p_mw" if np.isnan(p[position]) else "has too large a p_mw"
                raise table.error(row, f"generator {name} {cause}")
            if not np.isnan(self._v[row]):
                v[position] = self._v[row]
            elif network.holds_voltage[position] and not network.keeps_voltage[position]:
                raise table.error(row, f"generator {name} holds a voltage, but has no v_pu")
        if absent := missing_generators(p, network):
            raise InputError(f"{place}: {absent}. Give every generator in service a row")
        if fault := voltage_fault(v, network):
            raise table.error(row_of[fault[0]], fault[1])
        own, keeps = network.generators.v_set, network.keeps_voltage
        for position in np.flatnonzero(keeps & (np.abs(v - own) > REACHED_PU))[:1].tolist():
            raise table.error(
                row_of[position],
                f"the voltage of generator {network.generators.ids[position]} is fixed at "
                f"{own[position]:g} p.u., so it cannot be {v[position]:g}. Give that voltage, or "
                "set fixed_voltage = false in its [[generator]] table",
            )
        return Dispatch(p, v, network.dispatch.devices)


def dispatch_column(table: Table, name: str) -> str:
    for key in SPELLINGS[name]:
        if key in table.columns:
            return key
    found = ", ".join(quoted(heading) for heading in list(table.headings.values())[:8])
    raise InputError(
        f"{table.name} has no column {name}. A dispatch needs gen, p_mw and v_pu; this has {found}"
    )
