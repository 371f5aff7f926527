"""One date or time of day, however it is spelt."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import MAXYEAR, UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from gridsteer.scenarios.tables.table import DateOrder

_NAMES = "january february march april may june july august september october november december"
# strptime's own names of months are those of the locale.
_MONTHS = {name[:k]: f"m{n}" for n, name in enumerate(_NAMES.split(), 1) for k in range(3, 10)}
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "aest": 10, "aedt": 11, "jst": 9,
}  # fmt: skip
_CHANGING_ZONES = {
    "wet west": "Europe/Lisbon", "cet cest": "Europe/Brussels", "eet eest": "Europe/Athens",
    "gmt bst": "Europe/London", "est edt": "America/New_York", "ept": "America/New_York",
    "cst cdt": "America/Chicago", "cpt": "America/Chicago", "mst mdt": "America/Denver",
    "mpt": "America/Denver", "pst pdt": "America/Los_Angeles", "ppt": "America/Los_Angeles",
}  # fmt: skip
_ORDERS: dict[DateOrder, tuple[str, ...]] = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
_IN_ANY_ORDER = "%Y %m %d", "%Y m%m %d", "m%m %d %Y", "m%m %d %y", "%d m%m %Y", "%d m%m %y"

_CLOCK = re.compile(
    r"(?P<days>\d{1,5} days?,? )?(?P<hour>\d{1,5})"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_DATE_AND_REST = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]{1,2}(\d{4}|\d{1,2})(?:(?:t|_|,? (?:at )?)(.+))?"
)
_ZONE = re.compile(
    rf" ?\(?(?P<name>{'|'.join(_ZONE_HOURS)})?\)? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d) ?(\d\d)?:?(\d\d)?:?(\d\d)?")


def clock_seconds(cell: str) -> float | None:
    """The seconds in "06:30", "6:30 pm" or "36:00:00"; None if it is no such time."""
    found = _CLOCK.fullmatch(_plain(cell))
    return _seconds(found) if found else None


def date_readings(cell: str) -> dict[DateOrder, datetime]:
    """The moment under each order of year, month and day that can spell `cell`."""
    text = _plain(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    try:
        if text.isdigit():
            return {}
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        return _spelt_out(text)
    return dict.fromkeys(_ORDERS, moment)


def zone_named_in(heading: str) -> tzinfo | None:
    """As in "Time (UTC)", "time_utc+1", "MTU (CET/CEST)" or "Time [Europe/Berlin]"."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", heading[:200]):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    text = heading[:200].lower()
    if offset := re.search(r"(?:utc|gmt) ?([+-])(\d\d?)(?::?([0-5]\d))?", text):
        ahead = timedelta(hours=int(offset[2]) % 24, minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    words = set(re.findall("[a-z]+", text))
    for names, region in _CHANGING_ZONES.items():
        if words.issuperset(names.split()):
            return ZoneInfo(region)
    for word in sorted(words & _ZONE_HOURS.keys() - {"z", "west"}):
        return (
            timezone(timedelta(hours=_ZONE_HOURS[word]), word.upper())
            if word not in ("utc", "gmt")
            else UTC
        )
    return None


def _spelt_out(text: str) -> dict[DateOrder, datetime]:
    found = _DATE_AND_REST.fullmatch(text)
    if not found or not (time_of_day := _time_of_day(found[4])):
        return {}
    seconds, zone = time_of_day
    return {
        order: midnight.replace(tzinfo=zone) + timedelta(seconds=seconds)
        for order, midnight in _days(*found.group(1, 2, 3)).items()
        if midnight.year < MAXYEAR
    }


@lru_cache(maxsize=1024)
def _days(*parts: str) -> dict[DateOrder, datetime]:
    """Each format is named, since a parser that guesses one takes 04/13 as April in any order."""
    text, days = " ".join(_MONTHS.get(part, part) for part in parts), {}
    for order, own in _ORDERS.items():
        for form in (*own, *_IN_ANY_ORDER):
            with suppress(ValueError):
                days[order] = datetime.strptime(text, form)
    return days


def _time_of_day(text: str | None) -> tuple[float, timezone | None] | None:
    if text is None:
        return 0.0, None
    clock = _CLOCK.match(text)
    zone = _ZONE.fullmatch(text[clock.end() :]) if clock else None
    seconds = _seconds(clock) if clock else None
    if zone is None or seconds is None or seconds > 86400:
        return None
    if zone["sign"]:
        offset = timedelta(hours=int(zone["hours"]), minutes=int(zone["minutes"] or 0))
        if offset >= timedelta(days=1):
            return None
        return seconds, timezone(-offset if zone["sign"] == "-" else offset)
    if zone["name"]:
        hours = _ZONE_HOURS[zone["name"]]
        return seconds, timezone(timedelta(hours=hours)) if hours else UTC
    return seconds, None


def _seconds(clock: re.Match[str]) -> float | None:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    days = int(clock["days"].split()[0]) if clock["days"] else 0
    second = float((clock["second"] or "0").replace(",", "."))
    return days * 86400 + hour * 3600 + int(clock["minute"] or 0) * 60 + second


def _plain(cell: str) -> str:
    return " ".join(cell[:80].lower().removeprefix("'").split())


_HH_MM = r"\d{1,2}:\d\d(?::\d\d)?"
_TAG = rf"(?: ?\(?(?:{'|'.join(_ZONE_HOURS)})\)?)?(?:[+-]\d\d?(?::?\d\d)?)??"
_PERIOD = re.compile(
    rf"(?P<start>(?:.*[ T])??(?P<clock>{_HH_MM})(?P<zone>{_TAG})) ?[-\u2013] ?"
    rf"(?:\S+[ T])?(?P<end>{_HH_MM})(?P<end_zone>{_TAG})",
    re.IGNORECASE,
)
_LONGEST_CELL = 80


def period_starts(cells: Sequence[str]) -> Sequence[str]:
    """The start of each period if the cells are periods, and otherwise the cells.

    "2026-04-23 06:00-07:00" also spells a time seven hours behind UTC. A zone's offset takes two
    values at most, and does not move in step with the time, as the end of a period does.
    """
    found = [_PERIOD.fullmatch(cell) if len(cell) <= _LONGEST_CELL else None for cell in cells]
    if not found[0]:
        return cells
    periods = list(filter(None, found))  # any other cell is named later
    starts = [clock_seconds(period["clock"]) or 0 for period in periods]
    ends = [clock_seconds(period["end"]) or 0 for period in periods]
    lengths = {(end - start) % 86400 for start, end in zip(starts, ends, strict=True)}
    is_even = len(lengths) == 1 and len(set(ends)) > 1
    if is_even or len(set(ends)) > 2 or not date_readings(cells[0]):
        # A zone that is written once, after every period, is that of its start too.
        once = all(period["end_zone"] and not period["zone"] for period in periods)
        return [
            period["start"] + period["end_zone"] * once if period else cell
            for period, cell in zip(found, cells, strict=True)
        ]
    return cells
