"""Linear rows for what setpoints that move one by one, and limiters, take from each limit.

Their variables are how far each effective setpoint may rise, and then how far each may fall. A
limit loses the adverse effect of every one. A limiter's own row is met by its giving way.
"""

from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.any_order import Sweep
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.rows import Draft
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at

KINDS = 4  # of variables: rises of power and of voltage, then falls
# A row keeps its largest terms, and any above this share of its whole. The others count at the
# mean of their kind, which keeps the program sparse. The certificate drops nothing.
_LARGEST_TERMS, _LARGE, _NEGLIGIBLE = 10, 0.015, 0.002


class Thinned(NamedTuple):
    terms: FloatArray  # row by variable; mostly zero
    means: FloatArray  # row by kind


class Leaning:
    def __init__(self, problem: Problem) -> None:
        self._problem, limiters, count = problem, problem.limiters, len(problem.controls)
        acting = np.flatnonzero(limiters.acts)
        # For a limit that a limiter keeps: the variable by which it gives way.
        self.relief = np.full(len(problem.limits), -1)
        self.relief[limiters.lower[acting]] = acting
        self.relief[limiters.upper[acting]] = count + acting
        self.is_guarded = self.relief >= 0
        self.kind = np.concatenate((limiters.is_reactive, 2 + limiters.is_reactive))
        self._unit = np.where(self.kind % 2, 0.01, 1.0)  # so that the solver sees sizes near one

    def ends(self, limits: IntArray) -> IntArray:
        """The rated ends among these limits. Being in rising order, they come last."""
        headroom = self._problem.headroom
        return np.searchsorted(headroom.flow_rows, limits[limits >= headroom.range_count])

    def reliefs(self, limits: IntArray) -> IntArray:
        return self.relief[limits][self.is_guarded[limits]]

    def effects(self, limits: IntArray) -> FloatArray:
        """Limit by variable."""
        headroom, model = self._problem.headroom, self._problem.model
        layout, effect, ends = model.layout, model.by_control, self.ends(limits)
        ranges, swell = limits[: len(limits) - len(ends)], headroom.rating * headroom.exponent
        of_ranges = layout.direction[ranges, None] * effect[layout.bounded[ranges]]
        of_flows = (
            headroom.flow_slopes(ends).real
            + swell[ends, None] * effect[headroom.near_voltage[ends]]
        )
        slopes = np.vstack((of_ranges, of_flows))
        effects: FloatArray = np.maximum(np.hstack((slopes, -slopes)), 0)
        rows, own, opposite = self._own_terms(limits)
        effects[rows, own], effects[rows, opposite] = -effects[rows, opposite], 0
        return effects

    def along(self, limits: IntArray, usual: FloatArray) -> Thinned:
        """The effects, thinned. `usual` is a likely size of each variable."""
        effects, (rows, own, opposite) = self.effects(limits), self._own_terms(limits)
        is_own = np.zeros(effects.shape, dtype=bool)
        is_own[rows, own] = is_own[rows, opposite] = True
        return self._thinned(effects, is_own, usual)

    def across(self, limits: IntArray, usual: FloatArray) -> Thinned:
        """The same for the flows among them, across their direction."""
        slopes = self._problem.headroom.flow_slopes(self.ends(limits)).imag
        return self.thinned(np.tile(np.abs(slopes), 2), usual)

    def thinned(self, effects: FloatArray, usual: FloatArray) -> Thinned:
        """The same for any effects, of limits that no limiter keeps."""
        return self._thinned(effects, np.zeros(effects.shape, dtype=bool), usual)

    def reached(self, swept: Sweep, excess: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variables and the rows, as a certificate with these excesses found them."""
        limiters, setpoints = self._problem.limiters, swept.setpoints.with_zero()
        seen = limiters.seen((swept.driven + swept.errors)[limiters.outputs], setpoints)
        outputs = limiters.within_range(swept.box)[limiters.outputs]
        low, high = limiters.on_curves(limiters.low, limiters.high, outputs)
        above = seen.high + limiters.own * setpoints.low - high.low
        below = low.high - seen.low - limiters.own * setpoints.high
        levels = excess.copy()
        levels[limiters.guarded] = np.concatenate((above[limiters.acts], below[limiters.acts]))
        return np.concatenate((setpoints.high, -setpoints.low)), levels

    def value(self, rows: Thinned, variables: FloatArray) -> FloatArray:
        return np.asarray(rows.terms @ variables + rows.means @ sum_at(self.kind, variables, KINDS))

    def add(
        self,
        draft: Draft,
        used: IntArray,
        price: FloatArray | float,
        *groups: tuple[IntArray, Thinned],
    ) -> tuple[IntArray, FloatArray]:
        """Add the variables `used`, with their terms in each group. Returns columns and units."""
        unit, kind_unit = self._unit[used], np.tile([1.0, 0.01], 2)
        columns, totals = draft.columns(len(used), price * unit), draft.columns(KINDS, 0.0)
        draft.less.add(np.zeros(len(used)), (columns, -1.0))
        sums = draft.equal.add(np.zeros(KINDS), (totals, -1.0))
        draft.equal.extend(sums[self.kind[used]], (columns, 1.0))
        for rows, (terms, means) in groups:
            for matrix, variables in (
                (terms[:, used] * unit, columns),
                (means * kind_unit, totals),
            ):
                draft.less.extend_by(rows, variables, matrix)
        return columns, unit

    def _own_terms(self, limits: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        own, count = self.reliefs(limits), len(self.kind)
        return np.flatnonzero(self.is_guarded[limits]), own, (own + count // 2) % count

    def _thinned(self, effects: FloatArray, is_own: BoolArray, usual: FloatArray) -> Thinned:
        size = np.abs(effects) * usual * ~is_own
        whole, members = size.sum(axis=1, keepdims=True), self.kind[:, None] == np.arange(KINDS)
        least = np.sort(size, axis=1)[:, -min(_LARGEST_TERMS, len(usual)), None]
        is_term = is_own | (size >= np.minimum(least, _LARGE * whole)) & (size > 0)
        means = (~is_term * size) @ members / np.maximum((~is_term * usual) @ members, 1e-300)
        terms = is_term * (effects - means[:, self.kind])
        return Thinned(terms * (is_own | (np.abs(terms) * usual > _NEGLIGIBLE * whole)), means)
