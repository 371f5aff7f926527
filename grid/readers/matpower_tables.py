"""MATPOWER's tables, with their columns by name."""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridsteer.grid.readers.matlab.workspace import Struct

_LARGEST = 1e30  # beyond it a number stands for infinity, as realmax does
# The columns that every row must have, then those that it may have.
_COLUMNS = {
    "bus": ("bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", ""),
    "gen": (
        "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
        "Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf",
    ),
    "branch": ("fbus tbus r x b rateA rateB rateC ratio angle status", "angmin angmax"),
    "dcline": (
        "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
        "",
    ),
    "gencost": ("model startup shutdown n", ""),
}


@dataclass(frozen=True)
class CaseTable:
    name: str
    values: FloatArray
    origin: str
    lines: IntArray | None

    def __len__(self) -> int:
        return len(self.values)

    def with_column(self, column: str, given: FloatArray) -> "CaseTable":
        values = self.values.copy()
        values[:, " ".join(_COLUMNS[self.name]).split().index(column)] = given
        return replace(self, values=values)

    def __getitem__(self, column: str) -> FloatArray:
        """A column, or zeros if it is optional and absent."""
        index = " ".join(_COLUMNS[self.name]).split().index(column)
        return self.values[:, index] if index < self.values.shape[1] else np.zeros(len(self))

    def complex(self, real: str, imaginary: str) -> ComplexArray:
        return np.asarray(self[real] + 1j * self[imaginary])

    def line(self, row: int) -> int | None:
        return None if self.lines is None else int(self.lines[row])

    def refusal(self, row: int, cause: str) -> InputError:
        place = self.origin if self.lines is None else f"{self.origin}, line {self.line(row)}"
        return InputError(f"{place}: row {row + 1} of mpc.{self.name} {cause}")

    def refuse_any(self, wrong: BoolArray, column: str, cause: str) -> None:
        """Refuse the first wrong row. Its value in `column` fills the braces in `cause`."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.refusal(row, cause.format(f"{self[column][row]:.15g}"))

    def require_finite(self, columns: str, rows: BoolArray | bool = True) -> None:
        for column in columns.split():
            wrong = ~np.isfinite(self[column]) & rows
            self.refuse_any(wrong, column, f"has {column} = {{}}, where a finite number is needed")

    def require_numbers(self, columns: str, rows: BoolArray) -> None:
        for column in columns.split():
            wrong = np.isnan(self[column]) & rows
            self.refuse_any(wrong, column, f"has {column} = NaN. For no limit, write Inf or -Inf")


def table_of(struct: Struct, name: str, origin: str, *, required: bool = True) -> CaseTable:
    values, needed = struct.fields.get(name), _COLUMNS[name][0].split()
    place = place_of(struct, name, origin)
    if values is None or len(values) == 0 or (isinstance(values, np.ndarray) and not values.size):
        if required:
            state = "missing" if values is None else "empty"
            raise InputError(f"{place}: mpc.{name} is {state}. A MATPOWER case needs it")
        return CaseTable(name, np.zeros((0, len(needed))), origin, None)
    if not isinstance(values, np.ndarray):
        raise InputError(f"{place}: mpc.{name} is not a table of numbers")
    if values.shape[1] < len(needed):
        raise InputError(
            f"{place}: mpc.{name} has {values.shape[1]} columns and needs {len(needed)}: "
            + " ".join(needed)
        )
    values = np.where(np.abs(values) > _LARGEST, np.copysign(np.inf, values), values)
    return CaseTable(name, values, origin, struct.row_lines.get(name))


def place_of(struct: Struct, name: str, origin: str) -> str:
    return f"{origin}, line {struct.lines[name]}" if name in struct.lines else origin
