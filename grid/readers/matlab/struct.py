"""What a case file defines, before any of it is given a meaning."""

from dataclasses import dataclass, field

from gridsteer.grid.arrays import FloatArray, IntArray

Cells = list[list["Value"]]
Value = FloatArray | str | Cells  # numbers are always a matrix, and a scalar is 1 by 1


@dataclass
class Struct:
    """The fields of `mpc`. A nested field has a dotted name."""

    fields: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # where each field was set
    row_lines: dict[str, IntArray] = field(default_factory=dict)  # where each row was written
