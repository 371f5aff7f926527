"""Array types, and the two operations that every element table needs."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

_Elements = TypeVar("_Elements", bound="DataclassInstance")


def sum_at(where: IntArray, values: FloatArray, size: int) -> FloatArray:
    """Add each value to the place that `where` gives it. A matrix is summed row by row."""
    if np.ndim(values) == 2:
        places = where + size * np.arange(len(values))[:, None]
        return sum_at(places.ravel(), values.ravel(), size * len(values)).reshape(-1, size)
    return np.bincount(where, values, size).astype(np.float64, copy=False)


def complex_sum_at(where: IntArray, values: ComplexArray, size: int) -> ComplexArray:
    return sum_at(where, values.real, size) + 1j * sum_at(where, values.imag, size)


def take_rows(table: _Elements, rows: IntArray) -> _Elements:
    """The same table with only `rows` in each of its arrays and tuples."""
    kept: dict[str, object] = {}
    for field in fields(table):
        column = getattr(table, field.name)
        if isinstance(column, np.ndarray):
            kept[field.name] = column[rows]
        elif isinstance(column, tuple):
            kept[field.name] = tuple(column[row] for row in rows)
    return replace(table, **kept)
