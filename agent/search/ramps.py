"""The rows on the controls themselves: ramps, ranges, balance and the number of orders."""

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.program import Answer, Block, TriedMove, fitting_share
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray


class Ramps(Block):
    def __init__(self, freedom: Freedom) -> None:
        self._freedom, self._problem, model = freedom, freedom.problem, freedom.problem.model
        self._z, self._held = model.layout.watched, model.predict(freedom.idle)
        # Without a share of balancing, an output is its setpoint, whose bounds are its ramp.
        self._ramps = np.where(model.network.shares > 0, self._problem.output_ramps, np.inf)
        self._room = (1 - tuning.SETTLED) * self._ramps

    def write(self, draft: Draft, move: Columns) -> None:
        bound_controls(draft, move, self._problem.model, self._freedom.bounds)
        held, imbalance = self._held[self._z.imbalance], move.z[self._z.imbalance]
        held = held * (np.abs(held) > tuning.STILL)
        # Balancing may take what it would if setpoints did no more than return to their ranges.
        within(draft, imbalance, Interval(held, held).with_zero())
        draft.price(imbalance, tuning.BALANCE * np.sign(held))
        units = np.tile(np.flatnonzero(np.isfinite(self._ramps)), 2)
        signs = np.repeat([1.0, -1.0], len(units) // 2)
        rows = draft.at_most(self._room[units], (move.z[self._z.p[units]], signs))
        draft.soften(rows, tuning.LIMITS)
        self.name_rows(draft, rows, units)

    def share(self, trial: TriedMove) -> float | None:
        """An answer only exceeds a ramp where the forecast forces it to."""
        over, ramps = trial.certificate.over_ramp, self._problem.output_ramps
        units = (over > TOLERANCE) & (np.abs(trial.answer.watched[self._z.p]) <= ramps + 1e-9)
        start = (np.abs(self._held[self._z.p]) - ramps)[units]
        return fitting_share(start, over[units], over[units]) if units.any() else 1.0

    def learn(self, trial: TriedMove) -> None:
        self._room = self._room - tuning.GROWTH * trial.certificate.over_ramp.clip(0)

    def cost(self, trial: TriedMove) -> float:
        return tuning.LIMITS * float(trial.certificate.over_ramp.clip(0).sum())


class OrderCap(Block):
    """Few orders, and no tiny ones. `deadband` is in p.u."""

    def __init__(self, freedom: Freedom, most: int | None, deadband: float) -> None:
        problem, self._most, self._deadband = freedom.problem, most, deadband
        self._units = problem.controls.of["power"]
        self._still = problem.model.change_to(problem.present)[self._units]
        self._is_forced = np.abs(freedom.forced - freedom.hold)[self._units] > tuning.STILL
        self._idle = freedom.idle[self._units]
        self._is_pinned = np.zeros(len(self._still), dtype=bool)

    def write(self, draft: Draft, move: Columns) -> None:
        units = np.flatnonzero(self._is_pinned & ~self._is_forced)
        draft.equal(self._idle[units], (move.u[self._units][units], 1.0))

    def overlooked(self, answer: Answer) -> bool:
        is_kept, before = self._kept(answer.change), self._is_pinned
        is_unwanted = (
            ~is_kept & ~before & (np.abs(answer.change[self._units] - self._idle) > tuning.STILL)
        )
        self._is_pinned = before | (~is_kept & is_unwanted.any())
        return bool(is_unwanted.any())

    def rounded(self, change: FloatArray) -> FloatArray:
        change = change.copy()
        change[self._units] = np.where(self._kept(change), change[self._units], self._still)
        return change

    def is_content(self, change: FloatArray) -> bool:
        return bool(np.abs(self.rounded(change) - change).max() <= 1e-9)

    def _kept(self, change: FloatArray) -> BoolArray:
        """The orders that are worth sending. A unit that must move comes first."""
        size = np.abs(change[self._units] - self._still)
        is_worth = (size >= max(self._deadband, 1e-9)) & (self._is_forced | ~self._is_pinned)
        best_first = np.lexsort((-size, ~self._is_forced, ~is_worth))[: self._most]
        return is_worth & np.isin(np.arange(len(size)), best_first)


def bound_controls(draft: Draft, move: Columns, model: Linearisation, bounds: Interval) -> None:
    """Each control's range, and each inverter's apparent power."""
    within(draft, move.u, bounds)
    point, z = model.point, model.layout.watched
    s_max, units = model.network.inverters.s_max, model.network.inverter_rows
    if len(rated := np.flatnonzero(np.isfinite(s_max) & (units >= 0))):
        top = draft.cones(s_max[rated], point.p[units[rated]], point.devices.q[rated])
        draft.extend(top + 1, (move.z[z.p[units[rated]]], -1.0))
        draft.extend(top + 2, (move.z[z.of["inverter_q"][rated]], -1.0))
        draft.soften(top, tuning.LIMITS)


def within(draft: Draft, columns: IntArray, bounds: Interval) -> None:
    is_pinned = bounds.high - bounds.low < 1e-9
    draft.equal(bounds.low[is_pinned], (columns[is_pinned], 1.0))
    for sign, end in ((1.0, bounds.high), (-1.0, bounds.low)):
        has_end = ~is_pinned & np.isfinite(end)
        draft.at_most(sign * end[has_end], (columns[has_end], sign))
