"""Many columns of W inverse(J) at once, by products of a sparse matrix and a dense one.

SuperLU takes right-hand sides one by one. But most unknowns lie in the first few levels of the
elimination, and those of one level do not depend on each other. The rest are a small dense core.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.factors import Factors

Responses = Callable[[Any], FloatArray]  # to each column of a sparse right side
_WORTH_LEVELS = 900  # unknowns
_FEWEST = 0.004  # of the unknowns: a level with fewer begins the core


def responder(factors: Factors, watch: Any) -> Responses:
    if watch.shape[1] > _WORTH_LEVELS:
        return _LevelSolver(factors, watch).responses
    return lambda right: np.asarray(watch @ factors.solve(right.toarray()))


class _LevelSolver:
    def __init__(self, factors: Factors, watch: Any) -> None:
        lower, upper, row_at, column_at = factors.triangles()
        levels = _levels(sp.tril(abs(lower) + abs(upper.T), -1, format="csr"))
        order, starts = np.concatenate(levels), np.cumsum([0, *map(len, levels)]).tolist()
        place, self._first = np.argsort(order), starts[-2]
        lower, upper = (sp.csr_array(each)[order][:, order] for each in (lower, upper))
        core = slice(self._first, None)
        self._core = np.linalg.inv(lower[core, core].toarray() @ upper[core, core].toarray())

        pivots = upper.diagonal()
        pivots[core] = 1
        scaled = sp.diags_array(1 / pivots)
        above, below = (scaled @ sp.triu(upper, 1)).tocsr(), sp.tril(lower, -1, format="csr")
        self._levels = [(a, b, above[a:b]) for a, b in pairwise(starts[:-1])][::-1]
        # The forward pass on unit vectors stays sparse, so it is made once for all.
        unit = sp.eye_array(len(order), format="csr")
        forward = unit[:0]
        for a, b in pairwise(starts):
            forward = sp.vstack((forward, unit[a:b] - below[a:b, :a] @ forward), format="csr")
        by_equation = (scaled @ forward).tocsc()[:, place[row_at]]
        self._forward = (by_equation @ sp.diags_array(factors.scale)).tocsc()
        self._watch = sp.csr_array(sp.csc_array(watch)[:, np.argsort(place[column_at])])

    def responses(self, right: Any) -> FloatArray:
        x = (self._forward @ right).toarray(order="C")
        core = x[self._first :]
        reached = np.flatnonzero(core.any(axis=1))
        core[:] = self._core[:, reached] @ core[reached]
        for first, end, above in self._levels:
            x[first:end] -= above @ x
        return np.asarray(self._watch @ x)


def _levels(needs: Any) -> list[IntArray]:
    """Each row `needs` only rows of earlier levels. The last level is the core, which may not."""
    levels, waiting = [], np.ones(needs.shape[0])
    while len(ready := np.flatnonzero((needs @ waiting == 0) & (waiting > 0))) > _FEWEST * len(
        waiting
    ):
        levels.append(ready)
        waiting[ready] = 0
    return [*levels, np.flatnonzero(waiting)]
