"""Load over time: the rows of a profile, the stretch that a run uses, and its average day."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, complex_sum_at
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.load_columns import (
    LoadColumn,
    LoadRule,
    is_idle,
    is_steered,
    parse_column,
    unknown_column,
)
from gridsteer.scenarios.renewables import Renewables
from gridsteer.scenarios.tables.blanks import ROUNDING_S, Hole, clock_change_hint, full_rows
from gridsteer.scenarios.tables.numbers import is_quantity, read_numbers
from gridsteer.scenarios.tables.table import Table, column_key, quoted
from gridsteer.scenarios.tables.times import DAY_S, Times, read_times
from gridsteer.text import duration, listed

_LARGEST_FACTOR = 20  # a column that never falls below this holds MW or percent
_REGULAR_SHARE = 0.75  # of intervals that must be alike before a longer one counts as a gap
_REGULAR_ROWS = 5
_GAP_FILLED = 3  # intervals: a longer gap is an error unless max_gap_s allows it


@dataclass(frozen=True)
class Gap:
    """A stretch in which rows are missing, in seconds from the first row."""

    start_s: float
    end_s: float
    words: str
    may_fill: bool


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """A table of loads, straight between its rows. Times count from the first row."""

    times_s: FloatArray
    values: FloatArray  # row by column
    rule: LoadRule
    load_bus: IntArray
    bus_count: int
    name: str = ""  # of the file
    first_s: float = 0.0  # the first row's own number, or its seconds since midnight
    origin: datetime | None = None  # the first row's date
    numbered: bool = True  # the times are plain numbers, not dates or times of day
    assumed_seconds: bool = False
    gaps: tuple[Gap, ...] = ()
    notes: tuple[str, ...] = ()
    holes: tuple[Hole, ...] = ()  # where rows lack a value

    def powers_at(self, time_s: float) -> ComplexArray:
        """The power of each of the network's loads. Outside the table, the nearest row holds."""
        times = self.times_s
        before = max(int(np.searchsorted(times, time_s, side="right")) - 1, 0)
        row = self.values[before]
        if before + 1 < len(times) and time_s > times[before]:
            share = (time_s - times[before]) / (times[before + 1] - times[before])
            row = row + share * (self.values[before + 1] - row)
        return self.rule.powers(row)

    def load_at(self, time_s: float) -> ComplexArray:
        return complex_sum_at(self.load_bus, self.powers_at(time_s), self.bus_count)


@dataclass(frozen=True, eq=False)
class Profile:
    """The load that a run is expected to meet, without noise. Times count from the run's start."""

    series: LoadSeries
    renewables: Renewables
    offset_s: float  # of the run's start, from the first row

    def powers_at(self, time_s: float) -> ComplexArray:
        """Per element of `network.loads`, so without the scenario's own wind and solar."""
        return self.series.powers_at(self.offset_s + time_s)

    def load_at(self, time_s: float) -> ComplexArray:
        """Per bus, net of wind and solar."""
        load, plants = self.series.load_at(self.offset_s + time_s), self.renewables
        if len(plants.bus):
            load -= plants.per_bus(plants.expected(self.clock_s(time_s)))
        return load

    def detours(self, from_s: float, until_s: float) -> Detours:
        """Those that the table's rows between these times make."""
        series, ends_s = self.series, (self.offset_s + from_s, self.offset_s + until_s)
        if not len(times_s := times_between(series.times_s, *ends_s)):
            return NO_DETOURS
        loads = np.array([series.load_at(time_s) for time_s in times_s])
        shares = (times_s - ends_s[0]) / (until_s - from_s)
        return Detours.through(shares, loads, *map(series.load_at, ends_s))

    def clock_s(self, time_s: float) -> float:
        """Seconds since a midnight."""
        return self.series.first_s + self.offset_s + time_s

    def moment(self, time_s: float) -> datetime | None:
        """The date and time, if the profile has dates."""
        origin, elapsed = self.series.origin, self.offset_s + time_s
        if origin is None or origin.tzinfo is None:
            return origin and origin + timedelta(seconds=elapsed)
        return datetime.fromtimestamp(origin.timestamp() + elapsed, origin.tzinfo)


def times_between(times_s: FloatArray, from_s: float, until_s: float) -> FloatArray:
    """Of these rising times, those that are more than rounding inside."""
    first, last = np.searchsorted(times_s, [from_s + ROUNDING_S, until_s - ROUNDING_S])
    return times_s[first:last]


def constant_series(network: Network, scale: float) -> LoadSeries:
    rule = LoadRule.of(network, scale, [], "")
    return LoadSeries(np.zeros(1), np.zeros((1, 0)), rule, network.loads.bus, network.bus_count)


def read_series(table: Table, network: Network, scale: float = 1.0) -> LoadSeries:
    times = read_times(table)
    notes = [*table.notes, *times.notes]
    columns = _columns(table, times, network, notes)
    rule = LoadRule.of(network, scale, columns, table.name)
    values = np.zeros((len(times.seconds), len(columns)))
    for k, column in enumerate(columns):
        values[:, k] = column_values(table, column, network.base_mva)
    order, holes = full_rows(table, times, [column.key for column in columns], values, notes)
    if rule.overlaps:
        notes.append(f"Where columns of {table.name} overlap, a load follows the narrowest.")
    if scale != 1 and rule.absolute.any():
        notes.append(f"load.scale does not act on the MW and MVAr that {table.name} gives.")
    first_s = float(times.seconds.min())
    return LoadSeries(
        times.seconds[order] - first_s,
        values[order],
        rule,
        network.loads.bus,
        network.bus_count,
        table.name,
        first_s if times.origin is None else seconds_since_midnight(times.origin),
        times.origin,
        times.kind == "number",
        times.assumed_seconds,
        _gaps(table, times, order),
        tuple(notes),
        tuple(hole.shifted(-first_s) for hole in holes),
    )


def seconds_since_midnight(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def _columns(table: Table, times: Times, network: Network, notes: list[str]) -> list[LoadColumn]:
    columns: list[LoadColumn] = []
    idle: list[LoadColumn] = []
    has_availability = False
    renamed, unmapped = set(map(column_key, table.settings.columns.values())), []
    for key in table.columns:
        if key in times.keys:
            continue
        if column := parse_column(key):
            if is_steered(column, network):
                has_availability = True
            else:
                (idle if is_idle(column, network) else columns).append(column)
        elif renamed and key not in renamed:
            unmapped.append(quoted(table.headings[key]))
        elif any(is_quantity(cell) for cell in table.columns[key]):
            raise unknown_column(table, key)
        else:
            notes.append(unused_text(table, key))
    if unmapped:
        unused = listed("column", unmapped)
        notes.append(Caveat(f"Not in load.columns, and so not used: {unused} of {table.name}."))
    if idle:
        keys = ", ".join(column.key for column in idle[:8]) + (", ..." if len(idle) > 8 else "")
        notes.append(f"These columns of {table.name} are for what is out of service: {keys}.")
    if not (columns or has_availability):
        raise InputError(
            f'{table.name} has no column of loads. It needs a header such as "time,total"'
        )
    return columns


def unused_text(table: Table, key: str) -> str:
    heading = quoted(table.headings[key])
    return Caveat(f"Column {heading} of {table.name} holds no numbers and is not used.")


def column_values(table: Table, column: LoadColumn, base_mva: float) -> FloatArray:
    """NaN where a cell is empty."""
    values = read_numbers(table, column.key, near_one=column.unit == "factor", may_be_empty=True)
    cells, heading = table.columns[column.key], table.headings[column.key]
    for row in np.flatnonzero(np.abs(values) > 1e9)[:1]:
        raise table.error(int(row), f"{quoted(cells[row])} under {heading} is too large")
    if column.kind == "total" and column.unit != "mvar":
        for row in np.flatnonzero(values < 0)[:1]:
            raise table.error(int(row), f"the total load cannot be {cells[row]}, below zero")
    if column.unit in ("mw", "mvar"):
        return values / (-base_mva if column.kind == "sgen" else base_mva)
    if column.unit == "percent":
        return values / 100
    if (
        len(rows := np.flatnonzero(~np.isnan(values)))
        and np.abs(values[rows]).min() > _LARGEST_FACTOR
    ):
        raise table.error(
            int(rows[0]),
            f"{heading} is a factor on the case's load, and {cells[rows[0]]} is too large for one. "
            f"Name the column {column.key}_mw if it holds MW, or {column.key}_percent",
        )
    return values


def _gaps(table: Table, times: Times, order: IntArray) -> tuple[Gap, ...]:
    """Uneven rows have no gaps to find, unless the scenario says how long is too long."""
    seconds = times.seconds[order] - times.seconds.min()
    intervals, allowed = np.diff(seconds), table.settings.max_gap_s
    usual = float(np.median(intervals)) if len(intervals) else 0.0
    alike = np.abs(intervals - usual) <= 0.02 * usual
    regular = alike.sum() >= max(_REGULAR_ROWS, _REGULAR_SHARE * len(intervals))
    if allowed is None:
        allowed = 1.02 * _GAP_FILLED * usual if regular else np.inf
    gaps = []
    for k in np.flatnonzero((intervals > allowed) | (regular & (intervals > 1.5 * usual))):
        before, after = int(order[k]), int(order[k + 1])
        words = (
            f"{table.name}, {table.place(after)}: there is a gap of {duration(intervals[k])} from "
            f"{quoted(times.cells[before])} to {quoted(times.cells[after])}"
        )
        if regular:
            words += f", where rows are {duration(usual)} apart"
        if intervals[k] - usual == 3600 and (
            hint := clock_change_hint(table, times, "went forward")
        ):
            words += f" ({hint.removeprefix(', or ')})"
        gaps.append(Gap(seconds[k], seconds[k + 1], words, bool(intervals[k] <= allowed)))
    return tuple(gaps)


_LARGEST_RATIO = 2.0


def require_days(series: LoadSeries, step_s: float, what: str) -> None:
    if series.times_s[-1] - series.times_s[0] < DAY_S + step_s:
        raise InputError(f"{what} needs a history of more than a day to average over")


class TypicalDay:
    """Times are the series' own: seconds from its first row."""

    def __init__(self, series: LoadSeries, step_s: float) -> None:
        require_days(series, step_s, "a typical forecast")
        self._series, self._step_s = series, step_s
        self._means: dict[float, tuple[ComplexArray, ComplexArray]] = {}

    def forecast(self, present: ComplexArray, time_s: float) -> ComplexArray:
        """The present load times the average day's ratio, or near zero plus its difference."""
        now, then = self._mean_step(round(time_s, 3) % DAY_S)
        ratio = np.divide(then.real, now.real, out=np.zeros(len(now)), where=now.real != 0)
        is_tame = (ratio > 1 / _LARGEST_RATIO) & (ratio < _LARGEST_RATIO)
        return np.where(is_tame, present * ratio, present + then - now)

    def _mean_step(self, time_of_day_s: float) -> tuple[ComplexArray, ComplexArray]:
        if time_of_day_s not in self._means:
            starts = np.arange(time_of_day_s, self._series.times_s[-1] - self._step_s + 1e-6, DAY_S)
            starts = starts[starts >= self._series.times_s[0]]
            now, then = (
                np.mean([self._series.load_at(time_s) for time_s in times], axis=0)
                for times in (starts, starts + self._step_s)
            )
            self._means[time_of_day_s] = now, then
        return self._means[time_of_day_s]
