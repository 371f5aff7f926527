"""Units' ranges over time, to the wire and back."""

from collections.abc import Iterable, Iterator

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Ranges
from gridsteer.grid.network import Network
from gridsteer.wire.messages import Ahead, UnitRanges

_COLUMNS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")


def ranges_to(
    ranges: Ranges, before: Ranges, network: Network, balances: BoolArray | None = None
) -> UnitRanges:
    """The units whose ranges differ from `before`, or that do not balance."""
    ends, is_listed = np.array(ranges), (np.array(ranges) != np.array(before)).any(axis=0)
    rows = np.flatnonzero(is_listed if balances is None else is_listed | ~balances)
    columns = {
        name: [value if abs(value) < np.inf else None for value in column]
        for name, column in zip(_COLUMNS, (ends[:, rows] * network.base_mva).tolist(), strict=True)
    }
    return UnitRanges(
        gen=[network.generators.ids[row] for row in rows],
        balances=None if balances is None else balances[rows].tolist(),
        **columns,
    )


def ranges_from(table: UnitRanges | None, before: Ranges, network: Network, field: str) -> Ranges:
    """Whatever the table leaves out is as `before`."""
    if table is None:
        return before
    ends, (rows, live) = np.array(before), _rows(table, network, field)
    for end, name in zip(ends, _COLUMNS, strict=True):
        if (column := getattr(table, name)) is not None:
            given = np.array(column, dtype=float)[live] / network.base_mva
            end[rows] = np.where(np.isnan(given), end[rows], given)
    for row in np.flatnonzero((ends[0::2] > ends[1::2]).any(axis=0))[:1]:
        unit = network.generators.ids[row]
        raise InputError(f"{field}: generator {unit} has a minimum above its maximum")
    return Ranges(*ends)


def balances_from(table: UnitRanges | None, network: Network) -> BoolArray:
    balances = np.ones(len(network.generators.ids), dtype=bool)
    if table is not None and table.balances is not None:
        rows, live = _rows(table, network, "ranges")
        balances[rows] = np.array(table.balances, dtype=bool)[live]
    return balances


def ranges_ahead(ahead: Iterable[Ahead], now: Ranges, network: Network) -> Iterator[Ranges]:
    for number, entry in enumerate(ahead):
        yield (now := ranges_from(entry.ranges, now, network, f"ahead[{number}].ranges"))


def _rows(table: UnitRanges, network: Network, field: str) -> tuple[list[int], BoolArray]:
    found = [network.generator_position.get(str(unit)) for unit in table.gen]
    idle = set(map(str, network.idle_generators))
    for unit, row in zip(table.gen, found, strict=True):
        if row is None and str(unit) not in idle:
            raise InputError(f"{field}.gen: the case has no generator {str(unit)[:80]}")
    return [row for row in found if row is not None], np.array(
        [row is not None for row in found], bool
    )
