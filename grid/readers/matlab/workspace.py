"""The variables of a running file, and MATLAB's rules for indexing them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.readers.matlab.scanner import ScriptError
from gridsteer.grid.readers.sizes import MAX_ARRAY, MAX_WORK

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


Matrix = NDArray[Any]  # two-dimensional, of floats or truth values
Formula = Callable[["Workspace"], Value]
Subscripts = Sequence[Formula | None]  # None is a lone colon


class Workspace(Struct):
    """A field of a struct is a variable with a dotted name."""

    def __init__(self) -> None:
        super().__init__()
        self.ends: list[int] = []  # what `end` means in the subscripts being read
        self._structs: set[str] = set()
        self._work = 0

    def spend(self, numbers: float) -> None:
        """Account for an array before it is made."""
        if not numbers <= MAX_ARRAY:
            raise ScriptError(f"this makes an array of more than {MAX_ARRAY:,} numbers")
        self._work += int(numbers)
        if self._work > MAX_WORK:
            raise ScriptError(f"the statements up to here compute more than {MAX_WORK:,} numbers")

    def is_struct(self, name: str) -> bool:
        return name in self._structs

    def store(self, name: str, value: Value, line: int) -> None:
        if self.is_struct(name):
            raise ScriptError(f"this replaces the whole of {name}, which is not understood")
        parent = name
        while parent := parent.rpartition(".")[0]:
            self._structs.add(parent)
            self.fields.pop(parent, None)
        if isinstance(value, np.ndarray):
            self.spend(min(value.size, MAX_ARRAY))
            value = value.copy()
        self.fields[name], self.lines[name] = value, line
        self.row_lines.pop(name, None)

    def read(self, name: str, subscripts: Subscripts) -> Matrix:
        matrix = as_matrix(self.fields[name])
        places = self._places(name, matrix, subscripts)
        if len(places) == 1:
            picked = matrix.T.flat[places[0]]
            return picked[None, :] if len(matrix) == 1 and subscripts[0] else picked[:, None]
        return matrix[np.ix_(*places)]

    def write(self, name: str, subscripts: Subscripts, value: Value, line: int) -> None:
        """`name(subscripts) = value`. A table grows to hold a new row or column."""
        matrix, new = as_matrix(self._existing(name)).astype(float, copy=False), as_matrix(value)
        places = self._places(name, matrix, subscripts, may_grow=len(subscripts) == 2)
        shape = tuple(len(place) for place in places)
        if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in shape if n != 1]:
            wanted, given = (" by ".join(map(str, size)) for size in (shape, new.shape))
            raise ScriptError(f"{given} numbers do not fit {wanted} places in {name}")
        values = new.item() if new.size == 1 else new.reshape(shape)
        if len(places) == 1:
            matrix.T.flat[places[0]] = values
        elif 0 not in shape:
            matrix = self._grown(name, matrix, places, line)
            matrix[np.ix_(*places)] = values
        self.fields[name] = matrix

    def delete(self, name: str, subscripts: Subscripts) -> None:
        """`name(rows, :) = []` or `name(:, columns) = []`."""
        matrix = as_matrix(self._existing(name))
        if len(subscripts) != 2 or None not in subscripts:
            raise ScriptError("only whole rows or whole columns can be deleted")
        axis = 0 if subscripts[1] is None else 1
        doomed = self._places(name, matrix, subscripts)[axis]
        self.spend(matrix.size)
        self.fields[name] = np.delete(matrix, doomed, axis)
        if axis == 0 and name in self.row_lines:
            self.row_lines[name] = np.delete(self.row_lines[name], doomed)

    def _existing(self, name: str) -> Value:
        if name not in self.fields:
            raise ScriptError(f"{name} is changed before it is defined")
        return self.fields[name]

    def _grown(self, name: str, matrix: Matrix, places: list[IntArray], line: int) -> Matrix:
        rows, columns = (
            max(int(place.max()) + 1, size)
            for place, size in zip(places, matrix.shape, strict=True)
        )
        if (rows, columns) == matrix.shape:
            return matrix
        self.spend(rows * columns)
        if name in self.row_lines:
            self.row_lines[name] = np.append(self.row_lines[name], [line] * (rows - len(matrix)))
        return np.pad(matrix, ((0, rows - len(matrix)), (0, columns - matrix.shape[1])))

    def _places(
        self, name: str, matrix: Matrix, subscripts: Subscripts, may_grow: bool = False
    ) -> list[IntArray]:
        if len(subscripts) not in (1, 2):
            raise ScriptError(f"{name} takes one or two subscripts")
        sizes = matrix.shape if len(subscripts) == 2 else (matrix.size,)
        places = []
        for subscript, size in zip(subscripts, sizes, strict=True):
            if subscript is None:
                places.append(np.arange(size))
                continue
            self.ends.append(size)
            given = as_matrix(subscript(self))
            self.ends.pop()
            if len(subscripts) == 1 and given.dtype != bool and min(given.shape) > 1:
                raise ScriptError(f"a table as the only subscript of {name} is not understood")
            flat = given.T.ravel()
            numbers = np.flatnonzero(flat) + 1 if given.dtype == bool else flat
            largest = MAX_ARRAY if may_grow else size
            wrong = ~((numbers >= 1) & (numbers <= largest) & (numbers == np.round(numbers)))
            if wrong.any():
                raise ScriptError(
                    f"subscript {numbers[wrong][0]:g} of {name} is not one of 1 to {size}"
                )
            places.append(numbers.astype(np.intp) - 1)
        self.spend(math.prod(map(len, places)))
        return places


def as_matrix(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise ScriptError("text or a cell array stands where numbers are needed")
    return value


def as_number(value: Value) -> float:
    matrix = as_matrix(value)
    if matrix.size != 1:
        raise ScriptError(f"{matrix.size} numbers stand where one is needed")
    return float(matrix.item())


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=float)
