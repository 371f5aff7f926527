"""Wide tables: a time, and a column for each unit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.network import Network
from gridsteer.grid.readers.wording import plain_id
from gridsteer.scenarios.generator_names import find_generator, no_such_generator
from gridsteer.scenarios.profiles import unused_text
from gridsteer.scenarios.tables.blanks import ROUNDING_S, Hole, full_rows, require_none_within
from gridsteer.scenarios.tables.numbers import is_quantity, read_numbers
from gridsteer.scenarios.tables.table import Table, quoted
from gridsteer.scenarios.tables.times import Times, read_times
from gridsteer.text import duration


@dataclass(frozen=True, eq=False)
class UnitTable:
    """Its rows are in order of time."""

    table: Table
    times: Times
    order: IntArray  # each row's place in the file
    headings: tuple[str, ...]
    units: IntArray  # each column's generator
    values: FloatArray  # row by column
    notes: tuple[str, ...]
    holes: tuple[Hole, ...]  # where rows lack a value
    is_in_profile: bool = False

    @classmethod
    def read(cls, table: Table, network: Network, *, skips_idle: bool = False) -> "UnitTable":
        """With `skips_idle`, a column of zeros may be for a unit that is out of service."""
        times = read_times(table)
        idle = {plain_id(str(unit)) for unit in (*network.idle_generators, *network.idle_names)}
        notes, keys = [*table.notes, *times.notes], dict[int, str]()
        for key in (key for key in table.columns if key not in times.keys):
            heading, row = table.headings[key], find_generator(table.headings[key], network)
            if row is None and plain_id(heading) in idle:
                if (
                    skips_idle
                    and not np.nan_to_num(read_numbers(table, key, may_be_empty=True)).any()
                ):
                    continue
                raise InputError(f"{table.name}: generator {heading} is out of service in the case")
            if row is None and not any(map(is_quantity, table.columns[key])):
                notes.append(unused_text(table, key))
                continue
            if row is None:
                raise InputError(f"{table.name}, header: {no_such_generator(heading, network)}")
            if row in keys:
                first = quoted(table.headings[keys[row]])
                raise InputError(f"{table.name}: {first} and {quoted(heading)} are one generator")
            keys[row] = key
        if not keys:
            raise InputError(f"{table.name} has no column for a generator, beside its time")
        values = np.column_stack([read_numbers(table, k, may_be_empty=True) for k in keys.values()])
        order, holes = full_rows(table, times, list(keys.values()), values, notes)
        headings = tuple(table.headings[key] for key in keys.values())
        units = np.array(list(keys), dtype=np.intp)
        return cls(table, times, order, headings, units, values[order], tuple(notes), holes)

    @property
    def own_times_s(self) -> FloatArray:
        return self.times.seconds[self.order]

    def refuse_any(self, faulty: BoolArray, cause: str, *figures: FloatArray) -> None:
        """Name the first faulty cell. `cause` has a {} for its value, and for each figure."""
        for row, column in np.argwhere(faulty)[:1].tolist():
            shown = (
                np.broadcast_to(each, faulty.shape)[row, column] for each in (self.values, *figures)
            )
            words = cause.format(*(f"{value:.6g}" for value in shown))
            raise self.table.error(int(self.order[row]), f"{self.headings[column]} {words}")

    def require_covering(self, times_s: FloatArray, run_s: float, stands_s: float = 0.0) -> None:
        """`times_s` are the rows' times in the run. If rows hold, the last does for `stands_s`."""
        begins_s = self.own_times_s[0] - times_s[0]
        holes = [replace(hole, start_s=hole.blank_s) if stands_s else hole for hole in self.holes]
        require_none_within(holes, begins_s, begins_s + run_s)
        run_s -= stands_s
        if times_s[0] > ROUNDING_S:
            row, fault = self.order[0], f"begins {duration(times_s[0])} after the run does"
        elif times_s[-1] < run_s - ROUNDING_S:
            row, fault = self.order[-1], f"ends {duration(run_s - times_s[-1])} before the run does"
        else:
            return
        when = quoted(self.times.cells[row])
        raise self.table.error(
            int(row), f"the table {fault}, at {when}. Add rows, or change time.start or time.steps"
        )


def unit_headings(tables: Iterable[Table]) -> frozenset[str]:
    return frozenset(
        heading
        for table in tables
        for times in (read_times(table),)
        for key, heading in table.headings.items()
        if key not in times.keys
    )


def between_rows(times_s: FloatArray, values: FloatArray, time_s: float) -> FloatArray:
    """Straight between rows. Outside the table, the nearest row holds."""
    before = max(int(np.searchsorted(times_s, time_s + ROUNDING_S, side="right")) - 1, 0)
    if before + 1 == len(times_s) or time_s <= times_s[before] + ROUNDING_S:
        return np.asarray(values[before])
    share = (time_s - times_s[before]) / (times_s[before + 1] - times_s[before])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))
