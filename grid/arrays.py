"""Array types, and the two operations that every element table needs."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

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


def by_parts(one: ComplexArray, other: ComplexArray) -> ComplexArray:
    """The product of the real parts, plus j times that of the imaginary parts."""
    return np.asarray(one.real * other.real + 1j * one.imag * other.imag)


def stated_or(stated: FloatArray | None, otherwise: FloatArray) -> FloatArray:
    """An optional column, which is NaN where it says nothing."""
    return otherwise if stated is None else np.where(np.isnan(stated), otherwise, stated)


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


def joined_rows(table: _Elements, more: _Elements) -> _Elements:
    """A column of numbers that only one of them has is NaN in the other."""
    sizes = [len(getattr(each, fields(table)[0].name)) for each in (table, more)]
    columns: dict[str, object] = {}
    for field in fields(table):
        parts = [getattr(each, field.name) for each in (table, more)]
        if isinstance(parts[0], tuple):
            columns[field.name] = parts[0] + parts[1]
        elif any(part is not None for part in parts):
            filled = (
                np.full(n, np.nan) if x is None else x for x, n in zip(parts, sizes, strict=True)
            )
            columns[field.name] = np.concatenate(list(filled))
    return replace(table, **columns)


def connected_parts(one_end: IntArray, other_end: IntArray, count: int) -> IntArray:
    """A number for each node, which those that edges join share. They rise with the first node."""
    graph = sp.csr_array((np.ones(len(one_end)), (one_end, other_end)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
