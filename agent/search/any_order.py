"""The limits, for setpoints that arrive in any order.

No such move can be proven unless a hold can, since its setpoints may not have arrived yet. So a
limit has two rows. On the way, what the move adds must fit in the room that the hold's certificate
leaves. At the end, there must be room for the next hold, after the load has moved.
"""

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.residuals import residual
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns, Stiffness
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.effects import AdverseEffects
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import LimitsAtTheEnd, Requirements, worth_of
from gridsteer.agent.search.program import Answer, Block, TriedMove, fitting_share
from gridsteer.grid.arrays import FloatArray, IntArray


def best_hold(freedom: Freedom) -> Certificate | None:
    """For the largest of a few shares of the load set that it keeps the limits for.

    None if so little is proven that moves would be too short to keep up with the load.
    """
    for covers in tuning.COVERS:
        hold = certify(freedom.problem, freedom.hold, covers)
        if covers < 1 if hold is None else (hold.during <= TOLERANCE).all():
            break
    return hold


class LimitsOnTheWay(Block):
    """Its rows mirror the certificate's linear part. The rest is a margin that is learnt."""

    def __init__(self, freedom: Freedom, hold: Certificate) -> None:
        self._freedom, self._problem, self.covers = freedom, freedom.problem, hold.covers
        self._effects = effects = AdverseEffects(problem := freedom.problem)
        self._leant, self._held = effects.found_by(hold)
        is_lost = ~effects.is_guarded & (self._held > TOLERANCE)  # by a hold, and so by any move
        self._counts = np.isfinite(problem.headroom.present) & ~problem.limits.is_pinned & ~is_lost
        self._wanted = self._counts & (self._held > -tuning.NEAR / 2 * problem.limits.span)
        self._is_kept = ~is_lost & ~effects.is_guarded
        self._shift = shift = problem.beyond - freedom.hold  # from a change to its command
        reach = np.append(freedom.bounds.high + shift, -shift - freedom.bounds.low)
        reach = np.clip(reach, 0, effects.longest)
        self._usual = reach + self._leant  # a likely size of each rise and fall
        # What the rows leave out of a move of this much travel. Any move tells it at first.
        rises, falls = np.split(tuning.PROBE * reach, 2)
        probe = np.where(np.arange(len(rises)) % 2, rises, -falls)
        self._travel = effects.travel(np.append(probe, -probe))
        model, swept = problem.model, hold.sweep
        assert swept is not None
        moved = Interval(probe, probe).with_zero().mapped(model.by_control, model.size_by_control)
        loads = problem.load_way.widened(self.covers * np.concatenate(model.loads.reach))
        errors = residual(model, swept.box + moved, loads).errors(model).with_zero()
        self._margin = (problem.headroom.taken_by(errors) - errors_in(hold)).clip(0)
        self._wanted |= self._counts & (self._held + 2 * problem.headroom.taken_by(moved) > 0)

    def write(self, draft: Draft, move: Columns) -> None:
        effects, limits, freedom = self._effects, np.flatnonzero(self._wanted), self._freedom
        Stiffness(self._problem.model).damp(draft, move.z, move.damping)
        used = np.union1d(np.flatnonzero(self._usual), effects.reliefs(limits))
        added, totals = effects.variables(draft, used, tuning.TRAVEL)
        falls, control = np.divmod(used, len(move.u))
        sign = 1 - 2.0 * falls
        free = (
            self._leant[used] * (not self._problem.model.start_errors) - sign * self._shift[control]
        )
        draft.at_most(free, (move.u[control], sign), (added, -1.0))

        def rows_for(matrix: FloatArray, room: FloatArray) -> IntArray:
            terms, means = effects.thinned(matrix, self._usual)
            return draft.at_most(tuning.USED * room, (added, terms[:, used]), (totals, means))

        rows, move.on_the_way = (
            rows_for(self._on(limits), -self._held[limits].clip(max=0)),
            rows_for,
        )
        if np.abs(freedom.idle + self._shift).max() > 1e-9:
            draft.soften(rows, tuning.LIMITS * worth_of(self._problem.limits)[limits])
        # The margins grow half with the travel and half with its square.
        sigma, (half_square, root) = draft.variables(1), draft.half_squares(1, 1e-6)
        draft.extend(root, (sigma, 1.0))
        draft.at_most(np.zeros(1), (sigma, -1.0), (totals, effects.strains[None] / self._travel))
        draft.extend(rows, (sigma, self._margin[limits] / 2), (half_square, self._margin[limits]))
        self.name_rows(draft, rows, limits)

    def overlooked(self, answer: Answer) -> bool:
        model, change = self._problem.model, answer.change + self._shift
        way = Interval(change, change).with_zero().mapped(model.by_control, model.size_by_control)
        roughly = self._problem.headroom.taken_by(way)
        limits = np.flatnonzero(self._counts & ~self._wanted & (self._held + 2 * roughly > 0))
        taken = self._on(limits).clip(0) @ np.append(change, -change).clip(0)
        self._wanted[limits] = self._held[limits] + 2 * taken > 0
        return bool((self._is_kept[limits] & (self._held[limits] + taken > 0)).any())

    def share(self, trial: TriedMove) -> float | None:
        """The bounds are close to convex in the move's length."""
        bound = trial.certificate.during
        over = self._is_kept & (bound > TOLERANCE)
        return fitting_share(self._held[over], bound[over], bound[over]) if over.any() else 1.0

    def learn(self, trial: TriedMove) -> None:
        effects, (leant, levels) = self._effects, self._effects.found_by(trial.certificate)
        added = (leant - self._leant).clip(0)
        self._usual = np.maximum(self._usual, 10 * added)
        self._wanted |= self._counts & (levels > -TOLERANCE)
        limits = np.flatnonzero(self._wanted)
        terms, means = effects.thinned(self._on(limits), self._usual)
        beyond = (
            levels[limits] - self._held[limits] - terms @ added - means @ (effects.kinds @ added)
        )
        ratio, self._travel = effects.travel(added) / self._travel, effects.travel(added)
        self._margin *= (ratio + ratio**2) / 2
        self._margin[limits] = np.maximum(self._margin[limits], tuning.GROWTH * beyond)

    def _on(self, limits: IntArray) -> FloatArray:
        return self._effects.as_far_as(self._usual, limits, -self._held[limits])


class ReserveAtTheEnd(LimitsAtTheEnd):
    """A limiter may stand in for the reserve at its limit, but then it loads the others."""

    def __init__(self, freedom: Freedom, hold: Certificate, wanted: Requirements) -> None:
        problem, headroom, limits = (
            freedom.problem,
            freedom.problem.headroom,
            freedom.problem.limits,
        )
        self._effects = effects = AdverseEffects(problem)
        self._is_lost = ~effects.is_guarded & (hold.during > TOLERANCE)
        # The next forecast is taken to be at least as large as this one, either way.
        end = problem.model.predict((freedom.forced - freedom.hold) * headroom.opening.any())
        drift = np.nan_to_num(headroom.excess(end, 0 * end) - headroom.excess(0 * end, 0 * end))
        clear = np.maximum(np.abs(drift) * (headroom.opening == 0), wanted.next_drift)
        clear += (wanted.reserve + tuning.MORE_RESERVE) * (headroom.load_margin + errors_in(hold))
        clear += wanted.clearance * limits.span * (~effects.is_guarded | wanted.spares_limiters)
        clear += wanted.room
        super().__init__(headroom, clear, self._is_lost | ~limits.is_pinned, end)
        self._prices, limiters = tuning.RESERVE * worth_of(limits), problem.limiters
        self._leaning = np.tile(np.where(limiters.is_reactive, limiters.own, 1 / 3), 2)
        self._leaning *= tuning.LEANING if hold.covers == 1 else tuning.REACTIVE
        self._usual = effects.found_by(hold)[0] + tuning.NEGLIGIBLE * effects.longest

    def write(self, draft: Draft, move: Columns) -> None:
        effects, (limits, rows) = self._effects, self.rows(draft, move.z)
        used, usual = effects.reliefs(limits), 0 * self._usual
        usual[used] = self._usual[used]
        leant, totals = effects.variables(draft, used, self._leaning[used])
        terms, means = effects.thinned(effects.on(limits), usual)
        draft.extend(rows, (leant, terms[:, used]), (totals, means))
        draft.soften(rows, self._prices[limits] + tuning.LIMITS * self._is_lost[limits])
        is_lost = self._is_lost[limits]
        draft.soften(rows[is_lost], self._prices[limits][is_lost], self.clear[limits][is_lost])
        # The linear model is only right about the end if no limiter is needed there.
        kept = limits[effects.is_guarded[limits]]
        draft.soften(self.range_rows(draft, move.z, kept, 0.0), tuning.SECURITY)

    def overlooked(self, answer: Answer) -> bool:
        missed = self.want_near(answer.watched)
        excess = self.linear_excess(answer.watched) + self.clear / 2
        return bool((missed & ~self._effects.is_guarded & (excess > 0)).any())

    def cost(self, trial: TriedMove) -> float:
        excess = np.where(self.counts, self.linear_excess(trial.watched), -np.inf)
        lacking = self._prices @ (excess + self.clear * ~self._effects.is_guarded).clip(0)
        return float(lacking + tuning.LIMITS * excess[self._is_lost].clip(0).sum())


def errors_in(proof: Certificate) -> FloatArray:
    """What the residual takes from each limit."""
    assert proof.sweep is not None
    return proof.problem.headroom.taken_by(proof.sweep.errors.with_zero())
