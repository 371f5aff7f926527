"""What setpoints that move one by one, and limiters, take from each limit.

The variables are how far each effective setpoint may rise, and then how far each may fall. A limit
loses the adverse effect of every one. A limiter's own row is met by its giving way.
"""

import numpy as np

from gridsteer.agent.proof.certificate import Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.tuning import LARGEST_TERMS, NEGLIGIBLE, STRAIN
from gridsteer.grid.arrays import FloatArray, IntArray


class AdverseEffects:
    def __init__(self, problem: Problem) -> None:
        self._problem, limiters, count = problem, problem.limiters, len(problem.controls)
        acting = np.flatnonzero(limiters.acts)
        # For a limit that a limiter keeps: the variable by which it gives way.
        self._relief = np.full(len(problem.limits), -1)
        self._relief[limiters.lower[acting]], self._relief[limiters.upper[acting]] = (
            acting,
            count + acting,
        )
        self.is_guarded = self._relief >= 0
        # Rises of power and of voltage, then falls.
        kind = np.append(limiters.is_reactive, 2 + limiters.is_reactive)
        self.kinds, self.strains = kind == np.arange(4)[:, None], np.tile([1, STRAIN], 2)
        # No move is taken for a longer one than this.
        self.longest = np.where(kind % 2, 0.01, 1.0) * np.tile(~problem.controls.is_stepped, 2)

    def reliefs(self, limits: IntArray) -> IntArray:
        return self._relief[limits][self.is_guarded[limits]]

    def variables(
        self, draft: Draft, used: IntArray, price: FloatArray | float
    ) -> tuple[IntArray, IntArray]:
        """Columns for those that are `used`, and for their sums by kind."""
        columns, totals = draft.amounts(len(used), price), draft.variables(len(self.kinds))
        draft.equal(np.zeros(len(totals)), (totals, -1.0), (columns, 1.0 * self.kinds[:, used]))
        return columns, totals

    def on(self, limits: IntArray) -> FloatArray:
        """Limit by variable."""
        slopes = np.asarray(
            self._problem.headroom.gradients(limits) @ self._problem.model.by_control
        )
        effects: FloatArray = np.maximum(np.hstack((slopes, -slopes)), 0)
        rows, own = np.flatnonzero(self.is_guarded[limits]), self.reliefs(limits)
        opposite = (own + slopes.shape[1]) % effects.shape[1]
        effects[rows, own], effects[rows, opposite] = -effects[rows, opposite], 0
        return effects

    def as_far_as(self, usual: FloatArray, limits: IntArray, room: FloatArray) -> FloatArray:
        """As `on`, with chords for flows: a small one grows most by what is added across it.

        A chord ends at the variable's usual size, or where it alone would take all the room.
        """
        headroom, effects = self._problem.headroom, self.on(limits)
        is_flow = limits >= headroom.range_count
        ends = np.searchsorted(headroom.flow_rows, limits[is_flow])
        across = np.tile(np.abs(headroom.flow_slopes(ends).imag), 2)
        flow, room = np.abs(headroom.flow[ends])[:, None], room[is_flow, None].clip(0)
        added = np.minimum(across * usual, np.sqrt(room * (2 * flow + room)))
        effects[is_flow] += across * added / (np.hypot(flow, added) + flow).clip(1e-300)
        return effects

    def thinned(self, effects: FloatArray, usual: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The few large terms of each row, and the mean of the others by kind."""
        is_own = effects < 0
        is_own |= np.roll(is_own, len(usual) // 2, axis=1)
        size = effects * usual * ~is_own
        whole = size.sum(axis=1, keepdims=True)
        least = np.sort(size, axis=1)[:, -min(LARGEST_TERMS, len(usual)), None]
        is_term = is_own | (size >= np.minimum(least, 5 * NEGLIGIBLE * whole)) & (size > 0)
        means = (~is_term * size) @ self.kinds.T / ((~is_term * usual) @ self.kinds.T).clip(1e-300)
        terms = is_term * (effects - means @ self.kinds)
        return terms * (is_own | (np.abs(terms) * usual > NEGLIGIBLE * whole)), means

    def travel(self, variables: FloatArray) -> float:
        return max(float(self.strains @ self.kinds @ variables.clip(0)), 1e-4)

    def found_by(self, proof: Certificate) -> tuple[FloatArray, FloatArray]:
        """The variables and the rows, as this certificate found them."""
        assert proof.sweep is not None
        swept, limiters, levels = proof.sweep, self._problem.limiters, proof.during.copy()
        setpoints = swept.setpoints.with_zero()
        seen = limiters.seen((swept.driven + swept.errors)[limiters.outputs], setpoints)
        outputs = limiters.within_range(swept.box)[limiters.outputs]
        low, high = limiters.on_curves(limiters.low, limiters.high, outputs)
        above = seen.high + limiters.own * setpoints.low - high.low
        below = low.high - seen.low - limiters.own * setpoints.high
        levels[limiters.guarded] = np.append(above[limiters.acts], below[limiters.acts])
        return np.append(setpoints.high, -setpoints.low), levels
