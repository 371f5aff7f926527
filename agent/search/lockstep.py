"""The limits, for setpoints that travel together.

The first answer is that of the linear model. Later ones stay near the last, its axis. They go
sigma times as far along it, and each limit loses sigma squared times the errors found there.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns, Stiffness
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import LimitsAtTheEnd, Requirements, worth_of
from gridsteer.agent.search.loop import excess_left
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.program import Answer, TriedMove, fitting_share
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import Kind


class LimitsInLockstep(LimitsAtTheEnd):
    def __init__(self, freedom: Freedom, goal: Objective, wanted: Requirements) -> None:
        problem, self._goal, self._problem = freedom.problem, goal, freedom.problem
        headroom, model, layout = problem.headroom, problem.model, problem.model.layout
        provable = (c for c in tuning.COVERS if certify(problem, freedom.hold, c))
        self._most = 1.0 if model.loads.is_empty or not wanted.reserve else next(provable, 0.0)
        self._needed = -headroom.forgiven
        self._margin = min(self._most, wanted.reserve) * headroom.load_margin
        self._spare = wanted.reserve * headroom.load_margin - self._margin
        self._spare += wanted.room
        # The bounds on the controls keep the limits on a bare setpoint.
        bare = np.append(layout.watched.v_set, layout.watched.p[model.network.shares == 0])
        is_bare = np.pad(
            np.isin(layout.bounded, bare), (0, len(layout.limits) - len(layout.bounded))
        )
        self._hold, self._stiffness = model.predict(freedom.idle), Stiffness(model)
        clear, counts = (
            self._needed + self._margin + self._spare,
            ~is_bare | bool(model.start_errors),
        )
        super().__init__(headroom, clear, counts, self._hold)
        # Long moves meet many limits, and rows for voltages and generators are cheap.
        self.want_near(self._hold, 0.5)
        self.wanted |= self.counts & ~self.limits.of_kinds(
            Kind.FLOW, Kind.ANGLE_MAX, Kind.ANGLE_MIN
        )
        self._held = self.linear_excess(self._hold) + self._needed
        self._yields = self._is_broken = headroom.present > TOLERANCE
        self._axis: FloatArray | None = None
        self._gained = 0.0
        self._errors, self._credit, self._losses, self._pull = 0 * clear, 0 * clear, 0.0, 1.0

    def urgency(self) -> tuple[float, float]:
        return 1.0, 10 * self._goal.damping * self._is_broken.any()

    def write(self, draft: Draft, move: Columns) -> None:
        limits, rows = self.rows(draft, move.z)
        if self._axis is None:
            self._stiffness.damp(draft, move.z, move.damping)
        else:
            sigma, half_square = self._along(draft, move.z, self._axis)
            draft.extend(
                rows, (sigma, -self._credit[limits]), (half_square, 2 * self._errors[limits])
            )
        held, spare, margin = (k[limits] for k in (self._held, self._spare, self._margin))
        held = held + self._errors[limits] * (margin + spare > 0)
        is_crowded, is_lost = held + margin + spare > 0, held > 0
        is_spare = is_crowded & (spare > 0)
        prices = tuning.RESERVE * worth_of(self.limits)[limits]
        draft.soften(rows[is_spare], prices[is_spare], spare[is_spare])
        # The load set is covered alike at every limit, and counts as much as their excess.
        is_shared = is_crowded & ~self._is_broken[limits]
        self._uncovered = draft.amounts(1, tuning.LIMITS * margin[is_shared].sum() + tuning.TRAVEL)
        draft.at_most(np.ones(1), (self._uncovered, 1.0))
        draft.extend(rows[is_shared], (self._uncovered, -margin[is_shared]))
        self._lost, self._excess = limits[is_lost], draft.soften(rows[is_lost], tuning.LIMITS)

    def _along(self, draft: Draft, z: IntArray, axis: FloatArray) -> tuple[IntArray, IntArray]:
        """Sigma, and half its square. The pull toward the axis is what would halve the move."""
        stiffness, axis = self._stiffness, axis[self._stiffness.rows]
        sigma, (half_square, root) = draft.variables(1), draft.half_squares(1, 2 * self._losses)
        draft.extend(root, (sigma, 1.0))
        draft.at_most(np.full(1, 2.0), (half_square, 1.0))
        strain = max(float(stiffness.weights @ axis**2), 1e-12)
        pull = self._pull * float(np.clip(abs(self._gained) / strain, 1e-4, 1e4))
        rows = stiffness.damp(draft, z, pull)
        draft.extend(rows, (sigma, -np.sqrt(2 * pull * stiffness.weights) * axis))
        along = z[stiffness.rows], stiffness.weights[None] * axis / strain
        draft.equal(np.zeros(1), (sigma, -1.0), along)
        return sigma, half_square

    def overlooked(self, answer: Answer) -> bool:
        values, lost = answer.solution.values, self._lost
        covered, margin = 1 - float(values[self._uncovered][0]), self._margin[lost]
        left = covered * margin - values[self._excess]
        self._yields = self._is_broken.copy()
        self._yields[lost] |= left < -TOLERANCE
        shares = (left / margin.clip(1e-12))[~self._is_broken[lost] & (margin > TOLERANCE)]
        covered = float(np.clip(shares.min(initial=covered), 0, 1)) if self._margin.any() else 1.0
        self.covers = self._most * (1.0 if covered > 0.999 else tuning.USED * covered)
        return super().overlooked(answer)

    def share(self, trial: TriedMove) -> float | None:
        bound = trial.certificate.during
        if (over := (bound > TOLERANCE) & ~self._yields).any():
            margin = self.covers * self.headroom.load_margin
            start, linear = (self.linear_excess(z) + margin for z in (self._hold, trial.watched))
            return fitting_share(start[over], np.minimum(linear, bound)[over], bound[over])
        problem = self._problem
        is_worse = self._yields.any() and excess_left(problem, trial.change) > excess_left(problem)
        return tuning.ENOUGH**2 if is_worse else 1.0

    def is_settled(self, trial: TriedMove) -> bool:
        return self._repeats(trial) and (self.share(trial) or 0) > 1 - tuning.SETTLED

    def _repeats(self, trial: TriedMove) -> bool:
        least = tuning.SETTLED * max(abs(self._gained), self._goal.size / 10)
        return self._axis is not None and abs(self._gain(trial.watched) - self._gained) < least

    def learn(self, trial: TriedMove) -> None:
        headroom, residual, axis = self.headroom, trial.certificate.residual, trial.watched
        self._pull *= 8 if self._repeats(trial) else 1  # so its errors were not as foreseen
        spread = residual.equations.widened(tuning.SPREAD * residual.equations.size)
        errors = replace(residual, equations=spread).errors(headroom.model)
        bent = headroom.excess(axis + errors.middle, errors.radius, residual.end_bend)
        taken = np.nan_to_num(bent - self.linear_excess(axis))
        # Errors have a direction, and some lead away from their limit. But a move may turn.
        self._errors = np.maximum(taken, 5 * tuning.SPREAD * headroom.taken_by(errors.with_zero()))
        # The certificate's half-way check lets a limit be credited with no more than its room.
        self._credit = 0.7 * np.clip(-taken, 0, np.maximum(-headroom.present, 0))
        imbalance = headroom.model.layout.watched.imbalance
        self._losses = self._goal.loss_price * errors.radius[imbalance].sum() + 1e-6
        self._axis, self._gained = axis, self._gain(axis)
        self.want_near(2 * axis)

    def cost(self, trial: TriedMove) -> float:
        excess = trial.certificate.at_end
        given_up = np.clip(excess + self._spare, 0, self._spare) @ worth_of(self.limits)
        return float(tuning.LIMITS * excess[excess > TOLERANCE].sum() + tuning.RESERVE * given_up)

    def _gain(self, watched: FloatArray) -> float:
        """By the linear model, over holding."""
        relief = self._held.clip(0) - (self.linear_excess(watched) + self._needed).clip(0)
        gain = self._goal.value(self._hold) - self._goal.value(watched)
        return gain + tuning.LIMITS * float(relief[self._yields].sum())
