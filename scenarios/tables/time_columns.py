"""Which columns of a table hold its time: those that are named so, and those that hold dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridsteer.errors import InputError
from gridsteer.scenarios.tables.dates import clock_seconds, date_readings, period_starts
from gridsteer.scenarios.tables.numbers import is_number
from gridsteer.scenarios.tables.table import Table, column_key, quoted

_TIME_KEY = re.compile(
    r"(time|timestamp|date_?time|date|t|at|hour|minute|second)s?(?!_step|_zone)(_\w+)?"
    r"|\w+_(time|timestamp)"
)
_INDEX_KEY = re.compile(r"|unnamed_\d+|index|idx|row|no|nr|n|id|step|time_?step|period|interval")
_HOUR_KEY = re.compile(r"(\w+_)?(\w*hour|hr|he)s?(_\w+)?|hour(end|begin)\w*")
_PERIOD_KEY = re.compile(r"(\w+_?)?(period|interval)(_?(id|no|number))?")
_ENDING = re.compile(r"(\w+_)?(he|(hour|hr)_?end(ing)?)(_\w+)?")
_CALENDAR = ("year", "month", "day")
_SERIES = ("total", "area", "bus", "load", "sgen", "storage", "gen", "p_mw")


@dataclass(frozen=True)
class TimeColumns:
    """`clock` alone is the whole time. Beside `day`, it is the time within that day."""

    clock: str
    day: tuple[str, ...] = ()  # a date, or a year, a month and a day
    minute: str = ""  # beside an hour
    index: tuple[str, ...] = ()  # columns that only count the rows

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.day, self.clock, *filter(None, [self.minute]))


def has_times(table: Table) -> bool:
    return any(_TIME_KEY.fullmatch(key) for key in table.columns)


def has_dates(table: Table) -> bool:
    return bool(_dated(table) or _calendar(table))


def counts_periods(key: str) -> bool:
    return bool(_PERIOD_KEY.fullmatch(key))


def counts_hours(key: str) -> bool:
    return bool(_HOUR_KEY.fullmatch(key))


def is_hour_ending(table: Table, key: str) -> bool:
    names = key, column_key(table.headings[key])
    return any(map(_ENDING.fullmatch, names))


def find_time_columns(table: Table) -> TimeColumns:
    keys = list(table.columns)
    index = [key for key in keys[:-1] if _INDEX_KEY.fullmatch(key)]
    named = [key for key in keys if _TIME_KEY.fullmatch(key)]
    if found := _spread(table, named):
        return replace(found, index=(*found.index, *index))
    unnumbered = [key for key in keys if key not in index or not _counts(table.columns[key])]
    key = (named or _dated(table) or unnumbered)[0]
    if not named and index and is_number(table.columns[key][0]) and key.startswith(_SERIES):
        raise InputError(
            f"{table.name} has no time column: {quoted(table.headings[index[0]])} only counts its "
            "rows. Begin with a column time_s, time_min or time_h, or with dates"
        )
    return TimeColumns(key, index=tuple(other for other in index if other != key))


def _spread(table: Table, named: list[str]) -> TimeColumns | None:
    """A day and a time within it. A named column that has both by itself comes first."""
    dated = _dated(table)
    days = [key for key in dated if _are_midnights(table.columns[key])]
    if whole := [key for key in named if key in dated and key not in days]:
        return TimeColumns(whole[0])
    calendar = _calendar(table)
    rest = [key for key in table.columns if key not in (*dated, *calendar) and key != "minute"]
    clocks = [key for key in rest if _is_clock(table.columns[key][0])]
    hours, periods = ([key for key in rest if fits(key)] for fits in (counts_hours, counts_periods))
    if not (days or calendar):
        if dated and set(named) <= {*clocks, *hours}:  # those only repeat a part of it
            return TimeColumns(dated[0], index=(*clocks, *hours))
        return _hour_and_minute(table)
    if days and len(set(table.columns[days[0]])) == len(table.lines):
        periods = []  # with one row a day, such a column only counts the rows
    within = [key for key in clocks if key in named] + clocks + hours
    within += [key for key in rest if key in named] + periods
    if len(days) > 1 and "date" not in days and within:
        raise InputError(
            f"{table.name}: both {quoted(table.headings[days[0]])} and "
            f'{quoted(table.headings[days[1]])} hold dates. Name the right one "date", in the file '
            "or in [load.columns]"
        )
    day = ("date",) if "date" in days else tuple(days[:1]) or calendar
    if within:
        has_minute = within[0] not in clocks and within[0] in hours and "minute" in table.columns
        return TimeColumns(within[0], day, "minute" if has_minute else "")
    return TimeColumns("day", calendar) if day == calendar and not dated else None


def _hour_and_minute(table: Table) -> TimeColumns | None:
    has_both = {"hour", "minute"} <= set(table.columns)
    return TimeColumns("hour", minute="minute") if has_both else None


def _calendar(table: Table) -> tuple[str, ...]:
    return _CALENDAR if set(_CALENDAR) <= set(table.columns) else ()


def _dated(table: Table) -> list[str]:
    """20260423 is also a quantity, so only its heading can make it a date."""
    return [
        key
        for key, cells in table.columns.items()
        if date_readings(period_starts(cells[:1])[0])
        and (not is_number(cells[0]) or re.search("date|day|time", key))
    ]


def _are_midnights(cells: Sequence[str]) -> bool:
    """A workbook gives a date the time 00:00."""
    moments = (next(iter(date_readings(cell).values()), None) for cell in dict.fromkeys(cells))
    is_period = not date_readings(cells[0])
    return not is_period and not any(
        moment and (moment.hour or moment.minute) for moment in moments
    )


def _is_clock(cell: str) -> bool:
    return clock_seconds(period_starts([cell])[0]) is not None


def _counts(cells: Sequence[str]) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells, 1 if cells[0] == "1" else 0))
