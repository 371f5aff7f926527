"""Linear rows that may be exceeded at a price: a block that is mere data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.program import Block, TriedMove
from gridsteer.grid.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class SoftRows(Block):
    """excess + slopes z[watched] + (bends z[watched])^2 / 2 <= 0. A group pays for its worst row.

    `slopes` is a matrix, or else one number for each row's own entry of `watched`.
    """

    name: str
    model: Linearisation
    excess: FloatArray
    watched: IntArray
    slopes: Any
    prices: FloatArray | float
    groups: IntArray | None = None
    bends: FloatArray | None = None

    def write(self, draft: Draft, move: Columns) -> None:
        draft.count_as_penalty(*self.write_on(draft, move.z))

    def write_on(self, draft: Draft, z: IntArray, weight: float = 1.0) -> tuple[IntArray, IntArray]:
        """Returns the rows, and the variable by which each may be exceeded."""
        group, prices = self._grouped()
        rows = draft.at_most(-self.excess, (z[self.watched], self.slopes))
        draft.extend(rows, (slack := draft.amounts(len(prices), weight * prices)[group], -1.0))
        if self.bends is not None and (is_bent := self.bends.any(axis=1)).any():
            bulges, roots = draft.half_squares(is_bent.sum())
            draft.extend(roots, (z[self.watched], self.bends[is_bent]))
            draft.extend(rows[is_bent], (bulges, 1.0))
        draft.names[self.name] = rows, np.arange(len(rows))
        return rows, slack

    def excess_at(self, watched: FloatArray) -> FloatArray:
        z = watched[self.watched]
        excess = self.excess + (self.slopes @ z if np.ndim(self.slopes) == 2 else self.slopes * z)
        return np.asarray(excess + (0 if self.bends is None else (self.bends @ z) ** 2 / 2))

    def value(self, watched: FloatArray) -> float:
        group, prices = self._grouped()
        worst = np.zeros(len(prices))
        np.maximum.at(worst, group, self.excess_at(watched))
        return float(prices @ worst)

    def cost(self, trial: TriedMove) -> float:
        return self.value(trial.watched)

    def is_content(self, change: FloatArray) -> bool:
        return self.value(self.model.predict(change)) <= 0

    def _grouped(self) -> tuple[IntArray, FloatArray]:
        groups = np.arange(len(self.excess)) if self.groups is None else self.groups
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        return group, (np.zeros(len(group)) + self.prices)[first]
