"""What a case file defines, before any of it is given a meaning."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gridsteer.grid.arrays import FloatArray, IntArray

Cells = list[list["Value"]]
Value = FloatArray | str | Cells  # numbers are always a matrix, and a scalar is 1 by 1
Item = TypeVar("Item")


@dataclass
class Struct:
    """The fields of `mpc`. A nested field has a dotted name."""

    fields: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # where each field was set
    row_lines: dict[str, IntArray] = field(default_factory=dict)  # where each row was written

    def part(self, prefix: str) -> "Struct":
        """The fields whose names begin with `prefix`, without it. Truth values become numbers."""

        def within(named: dict[str, Item]) -> dict[str, Item]:
            return {name[len(prefix) :]: x for name, x in named.items() if name.startswith(prefix)}

        fields = {
            name: value.astype(float, copy=False) if isinstance(value, np.ndarray) else value
            for name, value in within(self.fields).items()
        }
        return Struct(fields, within(self.lines), within(self.row_lines))

    def of_version_1(self) -> "Struct":
        """The case in these loose variables, which is how MATPOWER's first format held one."""
        tables = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
        fields = {name: self.fields[name] for name in tables if name in self.fields}
        return Struct(fields | {"version": "1"}, self.lines, self.row_lines)
