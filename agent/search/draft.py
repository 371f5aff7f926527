"""A cone program in the making, and its solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.layout import Entries, sparse
from gridsteer.agent.solvers.program import ConeProgram
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import FloatArray, IntArray

# A column and a coefficient for each row, or else a matrix of rows by these columns.
Term = tuple[IntArray, Any]
_EQUAL, _AT_MOST, _CONE, _SQUARE = range(4)


@dataclass(frozen=True, eq=False)
class Solution:
    values: FloatArray  # by column
    duals: FloatArray  # by row: what one more unit of its bound would save
    exceeded: FloatArray  # by row: how much of its softness is used
    objective: float
    names: dict[str, tuple[IntArray, IntArray]]  # rows, and what each one is about
    is_optimal: bool


class Draft:
    """A column is a variable, or a quantity that is linear in variables."""

    def __init__(self) -> None:
        self.names: dict[str, tuple[IntArray, IntArray]] = {}
        self._variable = np.zeros(0, dtype=np.intp)  # by column; -1 for a quantity
        self._lift, self._entries, self._prices, self._slacks = (list[Entries]() for _ in range(4))
        self._bounds, self._senses = list[FloatArray](), list[IntArray]()
        self._height = self._variable_count = 0

    def variables(self, count: int, price: FloatArray | float = 0.0) -> IntArray:
        own = self._variable_count + np.arange(count)
        self._variable_count += count
        self._lift.append((columns := self._columns(own), own, 1.0))
        self.price(columns, price)
        return columns

    def amounts(self, count: int, price: FloatArray | float = 0.0) -> IntArray:
        """Variables that are not negative."""
        columns = self.variables(count, price)
        self.at_most(np.zeros(count), (columns, -1.0))
        return columns

    def quantities(self, variables: IntArray, matrix: "sp.coo_array[np.float64]") -> IntArray:
        columns = self._columns(np.full(matrix.shape[0], -1))
        self._lift.append((columns[matrix.row], self._variable[variables][matrix.col], matrix.data))
        return columns

    def price(self, columns: IntArray, price: FloatArray | float) -> None:
        self._prices.append((columns, columns, np.zeros(len(columns)) + price))

    def equal(self, bound: FloatArray, *terms: Term) -> IntArray:
        return self._rows(_EQUAL, bound, terms)

    def at_most(self, bound: FloatArray, *terms: Term) -> IntArray:
        return self._rows(_AT_MOST, bound, terms)

    def squares(self, aim: FloatArray, *terms: Term) -> IntArray:
        """Adds half the square of each row's distance from its aim to the objective."""
        return self._rows(_SQUARE, aim, terms)

    def cones(self, top: FloatArray, first: FloatArray, second: FloatArray) -> IntArray:
        """hypot(first, second) <= top, each less its terms. A top row comes before its sides."""
        return self._rows(_CONE, np.column_stack((top, first, second)).ravel(), ())[::3]

    def half_squares(self, count: int, price: float = 0.0) -> tuple[IntArray, IntArray]:
        """Variables that are at least half a square, and the rows whose terms say of what."""
        columns = self.variables(count, price)
        top = self.cones(np.ones(count), np.zeros(count), -np.ones(count))
        self.extend(np.append(top, top + 2), (np.tile(columns, 2), -0.5))
        return columns, top + 1

    def extend(self, rows: IntArray, *terms: Term) -> None:
        for columns, factor in terms if len(rows) else ():
            if hasattr(factor, "tocoo"):
                matrix = factor.tocoo()
                self._entries.append((rows[matrix.row], columns[matrix.col], matrix.data))
            elif np.ndim(factor) == 2:
                row, column = np.nonzero(factor)
                self._entries.append((rows[row], columns[column], factor[row, column]))
            else:
                self._entries.append((rows, 0 * rows + columns, factor))

    def soften(
        self, rows: IntArray, price: FloatArray | float, most: FloatArray | None = None
    ) -> IntArray:
        """Let these rows be exceeded, by up to `most`, at `price`. Returns by how much."""
        slack = self.amounts(len(rows), price)
        self.extend(rows, (slack, -1.0))
        self.count_as_penalty(rows, slack)
        if most is not None:
            self.at_most(most, (slack, 1.0))
        return slack

    def count_as_penalty(self, rows: IntArray, slack: IntArray) -> None:
        self._slacks.append((rows, slack, 1.0))

    def solve(self, solver: Solver) -> Solution | None:
        senses, width = np.concatenate(self._senses), len(self._variable)
        order, counts = np.argsort(senses, kind="stable"), np.bincount(senses, minlength=4).tolist()
        lift, place = sparse((width, self._variable_count), *self._lift), np.argsort(order)
        matrix = sparse((self._height, width), *((place[r], c, v) for r, c, v in self._entries))
        matrix, bound, cut = matrix @ lift, np.concatenate(self._bounds)[order], sum(counts[:3])
        priced, _, prices = map(np.concatenate, zip(*self._prices, strict=True))
        cost, squares, aims = np.bincount(priced, prices, width) @ lift, matrix[cut:], bound[cut:]
        curvature = sp.triu(squares.T @ squares, format="csc")
        found = solver.solve(
            ConeProgram(
                curvature, cost - aims @ squares, matrix[:cut].tocsc(), bound[:cut],
                counts[_EQUAL], counts[_AT_MOST], counts[_CONE] // 3,
            )
        )  # fmt: skip
        if found is None:
            return None
        values, exceeded = np.asarray(lift @ found.x), np.zeros(self._height)
        for rows, slack, _ in self._slacks:
            exceeded[rows] += values[slack]
        objective = float(cost @ found.x + np.square(squares @ found.x - aims).sum() / 2)
        duals = np.pad(found.dual, (0, len(aims)))[place]
        return Solution(values, duals, exceeded, objective, self.names, found.is_optimal)

    def _columns(self, variables: IntArray) -> IntArray:
        self._variable = np.append(self._variable, variables)
        return np.arange(len(self._variable) - len(variables), len(self._variable))

    def _rows(self, sense: int, bound: FloatArray, terms: tuple[Term, ...]) -> IntArray:
        rows = self._height + np.arange(len(bound))
        self._height += len(bound)
        self._bounds.append(bound)
        self._senses.append(np.full(len(bound), sense))
        self.extend(rows, *terms)
        return rows
