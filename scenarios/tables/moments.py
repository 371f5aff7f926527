"""Dates as moments: the order of their parts, their zone, and hours counted within a day."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from gridsteer.errors import InputError
from gridsteer.scenarios.tables.dates import date_readings, zone_named_in
from gridsteer.scenarios.tables.numbers import is_blank
from gridsteer.scenarios.tables.table import DateOrder, Table, quoted

DAY_S, HOUR_S = 86400, 3600

_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_Readings = list[dict[DateOrder, datetime]]


def read_moments(table: Table, cells: Sequence[str]) -> list[datetime]:
    """As they are written: with a zone only where the cell has one."""
    by_cell = {cell: date_readings(cell) for cell in set(cells)}
    readings = [by_cell[cell] for cell in cells]
    order = _date_order(table, cells, readings)
    return [reading[order] for reading in readings]


def heading_zone(table: Table, keys: Sequence[str]) -> tzinfo | None:
    """A column that the scenario calls `time_local` is in `time_zone`, whatever its heading."""
    if any(key.endswith("_local") for key in keys):
        return None
    zones = (zone_named_in(text) for key in keys for text in (table.headings[key], key))
    return next(filter(None, zones), None)


def zone_of(table: Table, keys: Sequence[str], moments: Sequence[datetime]) -> tzinfo | None:
    """Of the times that carry none: the heading's, or else the scenario's.

    People write CET or EST for the local time all year, so such a heading must not disagree.
    """
    named, setting = heading_zone(table, keys), table.settings.time_zone
    stated = ZoneInfo(setting) if setting else None
    is_abbreviation = named and (named.tzname(None) or "").isalpha() and named is not UTC
    if named and stated and is_abbreviation:
        for row, moment in enumerate(moments):
            if not moment.tzinfo and named.utcoffset(moment) != stated.utcoffset(moment):
                raise table.error(
                    row,
                    f"the heading says {named.tzname(None)}, which {setting} does not keep on that "
                    "day. Remove time_zone, or name the column time_local in [load.columns]",
                )
    return named or stated


def in_zone(
    table: Table, cells: Sequence[str], moments: list[datetime], zone: tzinfo | None
) -> list[datetime]:
    """Where clocks go back, a time is the earlier one until the rows themselves go back."""
    if zone is None:
        return moments
    newest_first = moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None)
    placed, previous = list(moments), float("-inf")
    for row in range(len(moments))[:: -1 if newest_first else 1]:
        moment = moments[row]
        if moment.tzinfo is None:
            moment, later = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
            if later.timestamp() < moment.timestamp() and not is_blank(table, row):
                raise table.error(row, f"clocks in {zone} skip {quoted(cells[row])}")
            if moment.timestamp() <= previous <= later.timestamp():
                moment = later
        elif (local := moment.astimezone(zone)).utcoffset() == moment.utcoffset():
            moment = local  # so that a run that starts here follows the zone's changes
        placed[row], previous = moment, moment.timestamp()
    return placed


def period_length(table: Table, key: str, days: list[datetime], numbers: list[float]) -> float:
    """From the number of periods in a whole day."""
    if table.settings.period_s:
        return table.settings.period_s
    last: dict[datetime, float] = {}
    for day, number in zip(days, numbers, strict=True):
        last[day] = max(last.get(day, 0), number)
    ends = Counter(count for count in last.values() if count in _PERIODS_A_DAY)
    if not ends or max(numbers) > max(ends) * 25 / 24:
        raise InputError(
            f"{table.name}: {quoted(table.headings[key])} does not show how long a period is, as "
            "a whole day of them would. Set load.period_s, such as 3600"
        )
    return DAY_S / max(ends)


def within_days(
    table: Table,
    cells: Sequence[str],
    days: list[datetime],
    seconds: list[float],
    zone: tzinfo | None,
    are_counted: bool,
) -> list[datetime]:
    """Each day's midnight plus `seconds`, which have elapsed if they `are_counted`.

    Otherwise they are on the clock, unless the day has one that its clock does not: the 25th hour
    when clocks go back, or the hour that they skip.
    """
    on_clock = [day + timedelta(seconds=s) for day, s in zip(days, seconds, strict=True)]
    counted = set(days) if are_counted else set()
    for row, (day, moment) in enumerate(zip(days, on_clock, strict=True)):
        length_s = (_utc(day + timedelta(days=1), zone) - _utc(day, zone)).total_seconds()
        is_within = 0 <= seconds[row] < (length_s if are_counted else max(length_s, DAY_S))
        is_skipped = _utc(moment.replace(fold=1), zone) < _utc(moment, zone)
        if (is_skipped or not is_within) and is_blank(table, row):
            continue
        if not is_within:
            fix = "" if zone else ". If the clocks went back, set load.time_zone"
            cause = f"is not within that day's {length_s / HOUR_S:g} hours{fix}"
            raise table.error(row, f"{quoted(cells[row])} {cause}")
        if seconds[row] >= DAY_S or is_skipped:
            counted.add(day)
    if zone is None:
        return on_clock
    moments = [
        (_utc(day, zone) + timedelta(seconds=s)).astimezone(zone) if day in counted else moment
        for day, s, moment in zip(days, seconds, on_clock, strict=True)
    ]
    return in_zone(table, cells, moments, zone)


def _utc(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment.replace(tzinfo=zone or UTC).astimezone(UTC)


def _date_order(table: Table, cells: Sequence[str], readings: _Readings) -> DateOrder:
    stated = table.settings.date_order
    orders: list[DateOrder] = [stated] if stated else ["day-first", "month-first"]
    if not stated:
        orders.append("year-first")
    for row, reading in enumerate(readings):
        if not reading:
            raise table.error(
                row, f'{quoted(cells[row])} is not a time. Write "2026-04-03 06:30", or seconds'
            )
        if not any(order in reading for order in orders):
            source = "load.date_order says" if stated else "the rows above are"
            raise table.error(row, f"{quoted(cells[row])} is not {orders[0]}, as {source}")
        orders = [order for order in orders if order in reading]
    if "year-first" in orders[1:] and _leaps(readings, "year-first") > _leaps(readings, orders[0]):
        orders.pop()
    for row, reading in enumerate(readings):
        one, *others = dict.fromkeys(reading[order] for order in orders)
        # With dots, the day comes first.
        if others and not re.match(r"\d+\.\d+\.", cells[row]):
            year = " %Y" if others[-1].year != one.year else ""
            dates = " or ".join(f"{day.day} {day:%B{year}}" for day in (one, *others))
            choices = " or ".join(f'"{o}"' for o in orders if year or o != "year-first")
            raise table.error(
                row, f"{quoted(cells[row])} could be {dates}. Set load.date_order to {choices}"
            )
    return orders[0]


def _leaps(readings: _Readings, order: DateOrder) -> bool:
    """Whether this order puts a year between two neighbouring rows."""
    days = (reading[order].toordinal() for reading in readings)
    return any(abs(after - before) >= 364 for before, after in pairwise(days))
