"""Rows that are labelled with a period, as market and meter data are: "06:00-07:00"."""

import re
from collections.abc import Sequence

from gridsteer.scenarios.tables.dates import clock_seconds, date_readings

_CLOCK = r"\d{1,2}:\d\d(?::\d\d)?"
_PERIOD = re.compile(
    rf"(?P<start>(?:.*[ T])??(?P<clock>{_CLOCK})) ?[-\u2013] ?(?:\S+ )?(?P<end>{_CLOCK})"
)
_LONGEST_CELL = 80


def period_starts(cells: Sequence[str]) -> Sequence[str]:
    """The start of each period if the cells are periods, and otherwise the cells.

    "2026-04-23 06:00-07:00" also spells a time seven hours behind UTC. A zone's offset takes two
    values at most, and does not move in step with the time, as the end of a period does.
    """
    periods = []
    for cell in cells:
        if len(cell) > _LONGEST_CELL or not (period := _PERIOD.fullmatch(cell)):
            return cells
        periods.append(period)
    starts = [clock_seconds(period["clock"]) or 0 for period in periods]
    ends = [clock_seconds(period["end"]) or 0 for period in periods]
    lengths = {(end - start) % 86400 for start, end in zip(starts, ends, strict=True)}
    is_even = len(lengths) == 1 and len(set(ends)) > 1
    if is_even or len(set(ends)) > 2 or not date_readings(cells[0]):
        return [period["start"] for period in periods]
    return cells
