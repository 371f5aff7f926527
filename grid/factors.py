"""Sparse LU factors of a grid's equations, in an order that its topology decides once."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.network import Network

_PIVOT = 0.01  # of the largest entry in its column: a diagonal entry this large is kept


def elimination_order(network: Network) -> IntArray:
    """Buses by minimum degree, and the references last. Neighbours in it are near in the grid."""
    ends = np.array([network.branches.from_bus, network.branches.to_bus], dtype=np.intp)
    order = _minimum_degree(network.bus_count, ends.tobytes())
    return order[np.argsort(np.isin(order, network.references), kind="stable")]


@lru_cache(maxsize=256)  # the same outages come up at every step
def _minimum_degree(count: int, ends: bytes) -> IntArray:
    one, other = np.frombuffer(ends, dtype=np.intp).reshape(2, -1)
    links = sp.csc_array((np.ones(len(one)), (one, other)), (count, count))
    pattern = links + links.T + (2 * len(one) + 1) * sp.eye_array(count)
    factors = splu(pattern.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


class Factors:
    """Eliminates `columns[k]` by `rows[k]` where it can. Raises RuntimeError if singular."""

    def __init__(self, matrix: Any, rows: IntArray, columns: IntArray) -> None:
        entries, self._rows, self._columns = matrix.tocoo(), rows, columns
        self._row_at, self._column_at = _inverse(rows), _inverse(columns)
        # Unscaled, a row that pins a voltage would lose its pivot to any admittance.
        largest = np.zeros(len(rows))
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        self.scale: FloatArray = np.ldexp(1.0, -np.frexp(largest)[1])
        places = self._row_at[entries.row], self._column_at[entries.col]
        self._lu: Any = splu(
            sp.csc_array((entries.data * self.scale[entries.row], places), matrix.shape),
            "NATURAL",
            _PIVOT,
            relax=1,  # a grid's supernodes are too small to pay
            panel_size=1,
            options={"SymmetricMode": True},
        )

    def solve(self, right: FloatArray) -> FloatArray:
        return np.asarray(self._lu.solve((right.T * self.scale).T[self._rows])[self._column_at])

    def solve_transposed(self, right: FloatArray) -> FloatArray:
        found = self._lu.solve(right[self._columns], "T")[self._row_at]
        return np.asarray((found.T * self.scale).T)

    def triangles(self) -> tuple[Any, Any, IntArray, IntArray]:
        """L and U, and where each row, times its `scale`, and each column is in their product."""
        lu = self._lu
        return lu.L, lu.U, lu.perm_r[self._row_at], lu.perm_c[self._column_at]


def _inverse(order: IntArray) -> IntArray:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
