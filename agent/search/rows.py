"""Collects a cone program, written on the watched quantities and some extra variables."""

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.layout import Entries, sparse
from gridsteer.agent.search.objectives import Lines, Objective
from gridsteer.agent.solvers.program import ConeProgram
from gridsteer.grid.arrays import FloatArray, IntArray

Term = tuple[IntArray | int, FloatArray | float]  # a column and a coefficient for each row


class Rows:
    """Each row reads `bound - sum(coefficient x[column])`."""

    def __init__(self) -> None:
        self.count = 0
        self.entries: list[Entries] = []
        self.bounds: list[FloatArray] = []

    def add(self, bound: FloatArray, *terms: Term) -> IntArray:
        """Append one row for each bound, and return their numbers."""
        rows = self.count + np.arange(len(bound))
        self.count += len(bound)
        self.bounds.append(bound)
        self.extend(rows, *terms)
        return rows

    def extend(self, rows: IntArray, *terms: Term) -> None:
        """Add terms to rows that are already there."""
        for columns, coefficients in terms if len(rows) else ():
            self.entries.append((rows, np.zeros_like(rows) + columns, coefficients))

    def extend_by(self, rows: IntArray, columns: IntArray, matrix: FloatArray) -> None:
        """The same, with a coefficient for each row and each of these columns."""
        row, column = np.nonzero(matrix)
        self.extend(rows[row], (columns[column], matrix[row, column]))

    def add_cones(self, top: FloatArray, first: FloatArray, second: FloatArray) -> IntArray:
        """Append cones hypot(first, second) <= top, and return the number of each top row."""
        return self.add(np.column_stack((top, first, second)).ravel())[::3]


class Draft:
    """A program in the making. Its first columns are the watched quantities."""

    sigma: int
    tau: int

    def __init__(self, watched_count: int) -> None:
        self.equal, self.less, self.cones = Rows(), Rows(), Rows()
        self.squares = Rows()  # half the square of each of these rows is added to the objective
        self._width = watched_count
        self._prices: list[FloatArray] = [np.zeros(0)]

    def columns(self, count: int, price: FloatArray | float) -> IntArray:
        """New variables, each with this price in the objective."""
        self._prices.append(np.full(count, price))
        self._width += count
        return np.arange(self._width - count, self._width)

    def scale(self, longest: float, price: float) -> None:
        """Add sigma and tau, with sigma^2 <= tau <= longest^2."""
        self.sigma, self.tau = int(self.columns(1, 0.0)[0]), int(self.columns(1, price)[0])
        self.less.add(np.full(1, longest**2), (self.tau, 1.0))
        top = self.cones.add_cones(np.ones(1), np.zeros(1), -np.ones(1))
        self.cones.extend(np.concatenate((top, top + 2)), (self.tau, -1.0))
        self.cones.extend(top + 1, (self.sigma, -2.0))

    def soften(
        self,
        rows: Rows,
        numbers: IntArray,
        price: FloatArray | float,
        most: FloatArray | None = None,
    ) -> IntArray:
        """Let these rows be exceeded, by up to `most`, at `price`. Returns those variables."""
        slack = self.columns(len(numbers), price)
        rows.extend(numbers, (slack, -1.0))
        self.less.add(np.zeros(len(slack)), (slack, -1.0))
        if most is not None:
            self.less.add(most, (slack, 1.0))
        return slack

    def squared(self, count: int, price: float = 0.0) -> tuple[IntArray, IntArray]:
        """Variables that are at least half a square, and the rows that say of what."""
        bulge = self.columns(count, price)
        top = self.cones.add_cones(np.ones(count), np.zeros(count), -np.ones(count))
        self.cones.extend(np.concatenate((top, top + 2)), (np.tile(bulge, 2), -0.5))
        return bulge, top + 1

    def price(self, lines: Lines) -> None:
        """Add these terms to the objective."""
        terms, bend = self.columns(lines.term_count, 1.0), lines.is_bend
        below = self.less.add(-lines.offset, (terms[lines.term], -1.0))
        self.less.extend(below[lines.line[~bend]], (lines.watched[~bend], lines.slope[~bend]))
        bent, which = np.unique(lines.line[bend], return_inverse=True)
        bulge, roots = self.squared(len(bent))
        self.cones.extend(roots[which], (lines.watched[bend], lines.slope[bend]))
        self.less.extend(below[bent], (bulge, 1.0))

    def program(
        self,
        watch: "sp.csr_array[np.float64]",
        equations: "sp.csr_array[np.float64]",
        right_side: FloatArray,
        objective: Objective,
    ) -> ConeProgram:
        """The program over the variables that `watch` and `equations` act on, then the extras."""
        curved = np.flatnonzero(objective.curvature)
        self.squares.add(np.zeros(len(curved)), (curved, np.sqrt(objective.curvature[curved])))
        prices, (height, width) = np.concatenate(self._prices), watch.shape
        extras, watched, balance = np.arange(len(prices)), watch.tocoo(), equations.tocoo()
        # Each equation gets a column of its own, so that one product writes out every row.
        own = self._width + np.arange(len(right_side))
        lift = sparse(
            (self._width + len(own), width + len(prices)),
            (watched.row, watched.col, watched.data),
            (height + extras, width + extras, 1.0),
            (own[balance.row], balance.col, balance.data),
        )
        self.equal.add(right_side, (own, 1.0))
        squares = _matrix(lift.shape[0], self.squares) @ lift
        every = self.equal, self.less, self.cones
        return ConeProgram(
            curvature=sp.triu(squares.T @ squares, format="csc"),
            cost=np.concatenate((np.asarray(objective.slope @ watch), prices)),
            matrix=(_matrix(lift.shape[0], *every) @ lift).tocsc(),
            bound=np.concatenate([bound for rows in every for bound in rows.bounds]),
            equalities=self.equal.count,
            inequalities=self.less.count,
            cones=self.cones.count // 3,
        )


def _matrix(width: int, *groups: Rows) -> "sp.csr_array[np.float64]":
    starts = np.cumsum([0, *(rows.count for rows in groups)])
    entries = [
        (numbers + start, columns, values)
        for rows, start in zip(groups, starts[:-1], strict=True)
        for numbers, columns, values in rows.entries
    ]
    return sparse((starts[-1], width), *entries)
