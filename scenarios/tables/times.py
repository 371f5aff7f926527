"""The time column of a table: numbers, times of day, or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.scenarios.tables.dates import clock_seconds, date_readings, period_starts
from gridsteer.scenarios.tables.numbers import is_number, read_numbers
from gridsteer.scenarios.tables.table import DateOrder, Table, quoted

DAY_S = 86400

_SECONDS_IN = {
    **dict.fromkeys(("ms", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_TIME_KEY = re.compile(
    r"(time|timestamp|date_?time|date|t|at|hour|minute|second)s?(?!_step|_zone)(_\w+)?"
    r"|\w+_(time|timestamp)"
)
_INDEX_KEY = re.compile(r"|unnamed_\d+|index|idx|row|no|nr|n|id|step|time_?step|period|interval")
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time in seconds: since `origin` for dates, since midnight for times of day."""

    seconds: FloatArray
    kind: Literal["number", "clock", "date"]
    cells: Sequence[str]
    keys: tuple[str, ...]  # the columns that this accounts for, an index column among them
    origin: datetime | None = None  # the earliest date
    assumed_seconds: bool = False  # the column names no unit


def has_times(table: Table) -> bool:
    return any(_TIME_KEY.fullmatch(key) for key in table.columns)


def read_times(table: Table) -> Times:
    """From the column named as a time, or else the first. A date column may come before it."""
    keys = list(table.columns)
    index = [key for key in keys[:-1] if _INDEX_KEY.fullmatch(key)]
    named = [key for key in keys if _TIME_KEY.fullmatch(key)]
    unnumbered = [key for key in keys if key not in index or not _counts(table.columns[key])]
    key = (named or unnumbered)[0]
    if not named and index and is_number(table.columns[key][0]) and _is_series_key(key):
        raise InputError(
            f"{table.name} has no time column: {quoted(table.headings[index[0]])} only counts its "
            "rows. Begin with a column time_s, time_min or time_h, or with dates"
        )
    others = [other for other in index if other != key]
    if "date" in named and len(named) > 1:
        key = next(other for other in named if other != "date")
        return _dates(table, period_starts(_joined(table, key)), ("date", key, *others))
    cells = period_starts(table.columns[key])
    for row, cell in enumerate(cells):
        if not cell:
            raise table.error(row, "the time is missing")
    used = (key, *others)
    if clock_seconds(cells[0]) is not None:
        return Times(_clock_times(table, cells), "clock", cells, used)
    numeric = is_number(cells[0].removesuffix("s").strip())
    if numeric and (_unit(key) or not all(date_readings(cell) for cell in cells)):
        return _numbers(table, key, used)
    return _dates(table, cells, used)


def read_shared_times(table: Table) -> tuple[Times, list[list[int]]]:
    """For a table with many rows a time: each distinct time, and the rows that have it."""
    keys = [key for key in table.columns if _TIME_KEY.fullmatch(key)]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(table.columns[key] for key in keys), strict=True)):
        groups.setdefault(cells, []).append(row)
    distinct = replace(
        table,
        columns=dict(zip(keys, zip(*groups, strict=True), strict=True)),
        lines=tuple(table.lines[rows[0]] for rows in groups.values()),
    )
    return read_times(distinct), list(groups.values())


def seconds_between(origin: datetime, moment: datetime) -> float:
    """Elapsed time. A moment without a zone is on the same clock as the one that has a zone."""
    origin = origin.replace(tzinfo=origin.tzinfo or moment.tzinfo or UTC)
    moment = moment.replace(tzinfo=moment.tzinfo or origin.tzinfo)
    return moment.timestamp() - origin.timestamp()


def _is_series_key(key: str) -> bool:
    return key.startswith(("total", "area", "bus", "load", "sgen", "storage", "gen", "p_mw"))


def _counts(cells: Sequence[str]) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells, 1 if cells[0] == "1" else 0))


def _unit(key: str) -> float | None:
    return _SECONDS_IN.get(key.partition("_")[0]) or _SECONDS_IN.get(key.rpartition("_")[2])


def _joined(table: Table, key: str) -> list[str]:
    """Dates and times of day from two columns. A workbook gives each date a time of midnight."""
    in_hours = _unit(key) == 3600
    return [
        f"{day.removesuffix('T00:00:00')} {time}{':00' if in_hours and time.isdigit() else ''}"
        for day, time in zip(table.columns["date"], table.columns[key], strict=True)
    ]


def _numbers(table: Table, key: str, used: tuple[str, ...]) -> Times:
    values, cells, unit = read_numbers(table, key), table.columns[key], _unit(key)
    low, high = values.min(), values.max()
    if unit is None and 1e11 < low <= high < 1e13:
        return _since(datetime.fromtimestamp(0, UTC), values / 1000, cells, used)
    if unit is None and 1e8 < low <= high < 1e10:
        return _since(datetime.fromtimestamp(0, UTC), values, cells, used)
    if unit is None and 3e4 < low < high < 7e4 and high - low < len(values) - 1:
        return _since(_EXCEL_DAY_ZERO, np.round(values * DAY_S), cells, used)
    for row in np.flatnonzero(np.abs(values) > 1e13)[:1]:
        raise table.error(int(row), f"{quoted(cells[row])} is too large for a time")
    return Times(values * (unit or 1), "number", cells, used, assumed_seconds=unit is None)


def _since(
    zero: datetime, seconds: FloatArray, cells: Sequence[str], used: tuple[str, ...]
) -> Times:
    origin = zero + timedelta(seconds=seconds.min())
    return Times(seconds - seconds.min(), "date", cells, used, origin)


def _clock_times(table: Table, cells: Sequence[str]) -> FloatArray:
    seconds = np.array([clock_seconds(cell) for cell in cells], dtype=float)
    for row in np.flatnonzero(np.isnan(seconds))[:1]:
        raise table.error(int(row), f"{quoted(cells[row])} is not a time of day, as the first is")
    change = np.diff(seconds, prepend=seconds[0])
    past_midnight = change < -DAY_S / 2
    if seconds.max() < DAY_S and (past_midnight | (change >= 0)).all():
        return np.asarray(seconds + DAY_S * np.cumsum(past_midnight))
    return seconds


def _dates(table: Table, cells: Sequence[str], used: tuple[str, ...]) -> Times:
    by_cell = {cell: date_readings(cell) for cell in set(cells)}
    readings = [by_cell[cell] for cell in cells]
    order = _date_order(table, cells, readings)
    moments = [reading[order] for reading in readings]
    if table.settings.time_zone:
        moments = _in_zone(table, cells, moments, ZoneInfo(table.settings.time_zone))
    for row, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise table.error(
                row,
                f"only one of {quoted(cells[0])} and {quoted(cells[row])} gives its time zone. "
                "Set load.time_zone",
            )
    seconds = np.array([seconds_between(moments[0], moment) for moment in moments]).round(3)
    return Times(seconds - seconds.min(), "date", cells, used, moments[seconds.argmin()])


def _date_order(
    table: Table, cells: Sequence[str], readings: list[dict[DateOrder, datetime]]
) -> DateOrder:
    stated = table.settings.date_order
    orders: list[DateOrder] = [stated] if stated else ["day-first", "month-first"]
    for row, reading in enumerate(readings):
        if not reading:
            raise table.error(
                row, f'{quoted(cells[row])} is not a time. Write "2026-04-03 06:30", or seconds'
            )
        if not any(order in reading for order in orders):
            source = "load.date_order says" if stated else "the rows above are"
            raise table.error(row, f"{quoted(cells[row])} is not {orders[0]}, as {source}")
        orders = [order for order in orders if order in reading]
    if len(orders) == 2:
        for row, reading in enumerate(readings):
            one, other = reading.values()
            dotted = re.match(r"\d+\.\d+\.", cells[row])  # no country puts the month first in these
            if one != other and not dotted:
                raise table.error(
                    row,
                    f"{quoted(cells[row])} could be {one.day} {one:%B} or {other.day} {other:%B}. "
                    'Set load.date_order to "day-first" or "month-first"',
                )
    return orders[0]


def _in_zone(
    table: Table, cells: Sequence[str], moments: list[datetime], zone: ZoneInfo
) -> list[datetime]:
    """Where clocks go back, a time is the earlier one until the rows themselves go back."""
    newest_first = moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None)
    placed, previous = list(moments), -np.inf
    for row in range(len(moments))[:: -1 if newest_first else 1]:
        moment = moments[row]
        if moment.tzinfo is None:
            moment, later = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
            if later.timestamp() < moment.timestamp():
                raise table.error(row, f"clocks in {zone.key} skip {quoted(cells[row])}")
            if moment.timestamp() <= previous <= later.timestamp():
                moment = later
        placed[row], previous = moment, moment.timestamp()
    return placed
