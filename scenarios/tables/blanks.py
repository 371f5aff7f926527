"""Rows that lack a value. They are left out, and stop only a run that needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.tables.table import Table, quoted
from gridsteer.scenarios.tables.times import Times

ROUNDING_S = 1e-3


@dataclass(frozen=True)
class Hole:
    """From one full row to the next, or without end, on the table's own clock."""

    start_s: float
    blank_s: float  # of its first row
    end_s: float
    words: str

    def shifted(self, seconds: float) -> "Hole":
        return Hole(
            self.start_s + seconds, self.blank_s + seconds, self.end_s + seconds, self.words
        )

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s - ROUNDING_S and self.end_s > start_s + ROUNDING_S


def full_rows(
    table: Table, times: Times, keys: Sequence[str], values: FloatArray, notes: list[str]
) -> tuple[IntArray, tuple[Hole, ...]]:
    """Those that have all `values`, which are row by key, in order of time."""
    is_empty, seconds = np.isnan(values), times.seconds
    is_full = ~is_empty.any(axis=1)

    def words(row: int) -> str:
        heading = table.headings[keys[is_empty[row].argmax()]]
        return f"{table.name}, {table.place(row)}: there is a gap: {heading} has no value"

    if not is_full.any():
        raise InputError(words(0))
    order = _rising(table, times, np.flatnonzero(is_full), notes)
    # An hour that the clocks skip has the time of the next, and is no hole.
    lacking = np.flatnonzero(~is_full & ~(is_empty.all(axis=1) & np.isin(seconds, seconds[order])))
    lacking = lacking[np.argsort(seconds[lacking], kind="stable")]
    edges = np.concatenate(([-np.inf], seconds[order], [np.inf]))
    places, first = np.unique(np.searchsorted(edges, seconds[lacking]), return_index=True)
    return order, tuple(
        Hole(edges[place - 1], seconds[row], edges[place], words(row))
        for place, row in zip(places, lacking[first].tolist(), strict=True)
    )


def require_none_within(holes: Sequence[Hole], start_s: float, end_s: float) -> None:
    for hole in holes:
        if hole.overlaps(start_s, end_s):
            raise InputError(f"{hole.words}. Fill it in, or change time.start or time.steps")


def clock_change_hint(table: Table, times: Times, change: str) -> str:
    if times.origin is None or times.origin.tzinfo or table.settings.time_zone:
        return ""
    return f", or set load.time_zone if the clocks {change}"


def _rising(table: Table, times: Times, rows: IntArray, notes: list[str]) -> IntArray:
    order = rows[np.argsort(times.seconds[rows], kind="stable")]
    for k in np.flatnonzero(np.diff(times.seconds[order]) == 0)[:1]:
        first, again = int(order[k]), int(order[k + 1])
        fix = "Remove one" + clock_change_hint(table, times, "went back")
        raise table.error(
            again,
            f"the time {quoted(times.cells[again])} is repeated from {table.place(first)}. {fix}",
        )
    if (np.diff(order) < 0).any():
        notes.append(Caveat(f"The rows of {table.name} are not in order of time, and were sorted."))
    return order
