"""The times of a table's rows: numbers, times of day, or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.tables.dates import clock_seconds, date_readings, period_starts
from gridsteer.scenarios.tables.moments import (
    DAY_S,
    HOUR_S,
    heading_zone,
    in_zone,
    period_length,
    read_moments,
    within_days,
    zone_of,
)
from gridsteer.scenarios.tables.numbers import is_number, read_numbers
from gridsteer.scenarios.tables.table import Table, quoted
from gridsteer.scenarios.tables.time_columns import (
    TimeColumns,
    counts_hours,
    counts_periods,
    find_time_columns,
    is_hour_ending,
)
from gridsteer.text import duration

__all__ = ["DAY_S", "Times", "read_shared_times", "read_times", "seconds_between"]

_SECONDS_IN = {
    **dict.fromkeys(("ms", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_WITH_POINT = re.compile(r"(\d+)[.,]0")
_HHMM = re.compile(r"([01]\d|2[0-4])([0-5]\d)")


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time in seconds: since `origin` for dates, since midnight for times of day."""

    seconds: FloatArray
    kind: Literal["number", "clock", "date"]
    cells: Sequence[str]
    keys: tuple[str, ...] = ()  # the columns that this accounts for, an index column among them
    origin: datetime | None = None  # the earliest date
    assumed_seconds: bool = False  # the column names no unit
    zone: tzinfo | None = None  # of times of day, if their heading names one
    notes: tuple[str, ...] = ()


def read_times(table: Table) -> Times:
    return _read(table, find_time_columns(table), in_order=False)


def read_shared_times(table: Table) -> tuple[Times, list[list[int]]]:
    """For a table with many rows a time: each distinct time, and the rows that have it."""
    found = find_time_columns(table)
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(table.columns[key] for key in found.keys), strict=True)):
        groups.setdefault(cells, []).append(row)
    distinct = replace(
        table,
        columns=dict(zip(found.keys, zip(*groups, strict=True), strict=True)),
        lines=tuple(table.lines[rows[0]] for rows in groups.values()),
    )
    return _read(distinct, found, in_order=True), list(groups.values())


def seconds_between(origin: datetime, moment: datetime) -> float:
    """Elapsed time. A moment without a zone is on the same clock as the one that has a zone."""
    origin = origin.replace(tzinfo=origin.tzinfo or moment.tzinfo or UTC)
    moment = moment.replace(tzinfo=moment.tzinfo or origin.tzinfo)
    return moment.timestamp() - origin.timestamp()


def _read(table: Table, found: TimeColumns, in_order: bool) -> Times:
    for key in found.keys:
        if "" in table.columns[key]:
            raise table.error(table.columns[key].index(""), "the time is missing")
    keys = *found.keys, *found.index
    table = replace(table, beside_time=tuple(key for key in table.columns if key not in keys))
    times = _by_day(table, found) if found.day else _by_itself(table, found, in_order)
    return replace(times, keys=keys)


def _by_itself(table: Table, found: TimeColumns, in_order: bool) -> Times:
    key = found.clock
    early_s = HOUR_S if is_hour_ending(table, key) else 0
    notes = _period_note(table, key, early_s) if early_s else ()
    cells = period_starts(_clock_cells(table, found, has_day=False))
    if clock_seconds(cells[0]) is not None:
        zone = heading_zone(table, [key])
        if zone and table.settings.time_zone:
            raise InputError(
                f"{table.name}: {quoted(table.headings[key])} names a zone, and without dates it "
                "cannot be put on the clock of time_zone. Add a date column, or remove time_zone"
            )
        times = Times(_clock_times(table, cells, in_order), "clock", cells, zone=zone)
    elif is_number(cells[0].removesuffix("s").strip()) and (
        _unit(key) or not all(date_readings(cell) for cell in cells)
    ):
        times = _numbers(table, key)
    else:  # the end of an hour may be a time that the clocks skip, and its start is not
        moments = [moment - timedelta(seconds=early_s) for moment in read_moments(table, cells)]
        return replace(_placed(table, found, cells, moments), notes=notes)
    if times.origin is None:
        return replace(times, seconds=times.seconds - early_s, notes=notes)
    return replace(times, origin=_later(times.origin, -early_s), notes=notes)


def _by_day(table: Table, found: TimeColumns) -> Times:
    """A workbook gives each date a time of midnight."""
    key, parts = found.clock, zip(*(_whole(table.columns[part]) for part in found.day), strict=True)
    days = [re.sub(r"[T ]0?0:00(:00)?$", "", "-".join(cells)) for cells in parts]
    if key in found.day:
        return _dates(table, found, days)
    written, clocks = table.columns[key], _clock_cells(table, found, has_day=True)
    cells = [f"{day} {time}" for day, time in zip(days, written, strict=True)]
    is_ending, is_period = is_hour_ending(table, key), counts_periods(key) and is_number(written[0])
    seconds = [clock_seconds(cell) for cell in clocks]
    # Hours that run from 1 to 24 count the hours that have passed.
    is_count = counts_hours(key) and not found.minute
    is_count = is_count and all(s and s % HOUR_S == 0 for s in seconds) and DAY_S in seconds
    if not (is_period or is_ending or is_count):
        joined = [f"{day} {time}" for day, time in zip(days, clocks, strict=True)]
        return _dates(table, found, period_starts(joined))
    midnights, length_s = read_moments(table, days), float(HOUR_S)
    if is_period:
        numbers = read_numbers(table, key).tolist()
        first = 0 if min(numbers) == 0 else 1
        length_s = period_length(table, key, midnights, [n + 1 - first for n in numbers])
        seconds = [(number + 1 - first) * length_s for number in numbers]
    if None in seconds:
        row = seconds.index(None)
        raise table.error(row, f"{quoted(written[row])} is not an hour. Write 1 to 25, or 01:00")
    starts, zone = [(end or 0) - length_s for end in seconds], zone_of(table, found.keys, midnights)
    times = _since_first(
        table, found, cells, within_days(table, cells, midnights, starts, zone, is_period)
    )
    if is_period or is_ending:
        return replace(times, notes=_period_note(table, key, length_s))
    assert times.origin is not None
    return replace(times, origin=_later(times.origin, HOUR_S))


def _clock_cells(table: Table, found: TimeColumns, has_day: bool) -> Sequence[str]:
    """The cells, with whole hours and 0630 written as 6:00 and 06:30 where they can only be so."""
    key, cells = found.clock, table.columns[found.clock]
    if has_day or found.minute:
        cells = tuple(_whole(cells))
    if found.minute:
        minutes = _whole(table.columns[found.minute])
        return [f"{hour}:{minute:0>2}" for hour, minute in zip(cells, minutes, strict=True)]
    hhmm = [time for cell in cells if (time := _HHMM.fullmatch(cell.zfill(4)))]
    could_be = len(hhmm) == len(cells) and max(map(len, cells)) > 2
    if could_be and ("hhmm" in key or (has_day and _unit(key) in (None, HOUR_S))):
        return [f"{time[1]}:{time[2]}" for time in hhmm]
    if could_be and _unit(key) in (None, HOUR_S):
        # A spreadsheet drops the zeros in front, and leaves 45, 100, 115, or a day of hundreds.
        apart = set(np.diff([int(time[1]) * 60 + int(time[2]) for time in hhmm]) % 1440)
        jumps = len(set(np.diff([int(cell) for cell in cells]))) > 1
        is_even = len(apart) == 1 and max(apart) <= 60 and (jumps or "2300" in cells)
        padded = [row for row, cell in enumerate(cells) if len(cell) == 4 and cell[0] == "0"]
        if padded or is_even:
            row = next((k for k in padded if int(cells[k])), len(cells) - 1)
            raise table.error(
                row,
                f"{quoted(cells[row])} could be the time {hhmm[row][1]}:{hhmm[row][2]} or a "
                "number. Name the column time_hhmm or time_s, in the file or in [load.columns]",
            )
    in_hours = has_day and (_unit(key) == HOUR_S or counts_hours(key))
    return [f"{cell}:00" if in_hours and cell.isdigit() else cell for cell in cells]


def _whole(cells: Sequence[str]) -> list[str]:
    """A column that was once floating point has 6.0 for 6."""
    return [found[1] if (found := _WITH_POINT.fullmatch(cell)) else cell for cell in cells]


def _period_note(table: Table, key: str, length_s: float) -> tuple[str]:
    return (
        Caveat(
            f"{quoted(table.headings[key])} in {table.name} is read as periods of "
            f"{duration(length_s)}, and each row stands at the start of its period."
        ),
    )


def _later(moment: datetime, seconds: float) -> datetime:
    if moment.tzinfo is None:
        return moment + timedelta(seconds=seconds)
    return datetime.fromtimestamp(moment.timestamp() + seconds, moment.tzinfo)


def _unit(key: str) -> float | None:
    unit = _SECONDS_IN.get(key.partition("_")[0]) or _SECONDS_IN.get(key.rpartition("_")[2])
    return unit or (HOUR_S if key == "he" else None)


def _numbers(table: Table, key: str) -> Times:
    values, cells, unit = read_numbers(table, key), table.columns[key], _unit(key)
    low, high = values.min(), values.max()
    if unit is None and 1e11 < low <= high < 1e13:
        return _since(datetime.fromtimestamp(0, UTC), values / 1000, cells)
    if unit is None and 1e8 < low <= high < 1e10:
        return _since(datetime.fromtimestamp(0, UTC), values, cells)
    if unit is None and 3e4 < low < high < 7e4 and high - low < len(values) - 1:
        seconds = np.round(values * DAY_S)
        moments = [_EXCEL_DAY_ZERO + timedelta(seconds=each) for each in seconds.tolist()]
        return _placed(table, TimeColumns(key), cells, moments)
    for row in np.flatnonzero(np.abs(values) > 1e13)[:1]:
        raise table.error(int(row), f"{quoted(cells[row])} is too large for a time")
    return Times(values * (unit or 1), "number", cells, assumed_seconds=unit is None)


def _since(zero: datetime, seconds: FloatArray, cells: Sequence[str]) -> Times:
    origin = zero + timedelta(seconds=seconds.min())
    return Times(seconds - seconds.min(), "date", cells, origin=origin)


def _clock_times(table: Table, cells: Sequence[str], in_order: bool) -> FloatArray:
    """Rows pass midnight where they go back by half a day, or `in_order` by any amount, once."""
    seconds = np.array([clock_seconds(cell) for cell in cells], dtype=float)
    for row in np.flatnonzero(np.isnan(seconds))[:1]:
        raise table.error(int(row), f"{quoted(cells[row])} is not a time of day, as the first is")
    change = np.diff(seconds, prepend=seconds[0])
    past_midnight = change <= -DAY_S / 2
    if in_order and (change < 0).sum() == 1 and seconds[-1] < seconds[0]:
        past_midnight = change < 0
    if seconds.max() < DAY_S and (past_midnight | (change >= 0)).all():
        return np.asarray(seconds + DAY_S * np.cumsum(past_midnight))
    return seconds


def _dates(table: Table, found: TimeColumns, cells: Sequence[str]) -> Times:
    return _placed(table, found, cells, read_moments(table, cells))


def _placed(
    table: Table, found: TimeColumns, cells: Sequence[str], moments: list[datetime]
) -> Times:
    zone = zone_of(table, found.keys, moments)
    return _since_first(table, found, cells, in_zone(table, cells, moments, zone))


def _since_first(
    table: Table, found: TimeColumns, cells: Sequence[str], moments: list[datetime]
) -> Times:
    for row, moment in enumerate(moments):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise table.error(
                row,
                f"only one of {quoted(cells[0])} and {quoted(cells[row])} gives its time zone. "
                "Set load.time_zone",
            )
    seconds = np.array([seconds_between(moments[0], moment) for moment in moments]).round(3)
    origin = moments[seconds.argmin()]
    if table.settings.time_zone and heading_zone(table, found.keys):
        origin = origin.astimezone(ZoneInfo(table.settings.time_zone))  # the scenario's own clock
    return Times(seconds - seconds.min(), "date", cells, origin=origin)
