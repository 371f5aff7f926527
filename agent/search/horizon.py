"""The coming steps as one small program on the linear model. It proves nothing.

It tells what stored energy is worth, and what the horizon would cost with a stepper one step on.
Its variables are each period's change of the controls. Limits and the balance of power are prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Lines, Objective
from gridsteer.agent.search.readiness import LaterStep
from gridsteer.agent.search.restriction import EXCESS_PRICE, Requirements, within_ratings
from gridsteer.agent.search.room import MORE_RESERVE, reserve_prices
from gridsteer.agent.search.rows import Draft
from gridsteer.agent.solvers.routes import solve_cone_program
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Ranges
from gridsteer.grid.limits import Kind
from gridsteer.grid.storage import HOUR_S, drain, outputs_of_stores

_NEAR = 0.05  # of a limit's span
_SOLVES = 3
_URGENCY, _FADING = (
    3.0,
    0.5,
)  # how much more the next step's limits count, and then each later one's
_NEGLIGIBLE = 1e-3  # of a row's largest term
_DAMPING = 1e-4
_SPREAD = 0.2  # what is left in a store is worth this share more when it is empty than when full
_NOTHING = Objective(np.zeros(0), np.zeros(0), 0.0, 0.0, 1.0)


class Prospect(NamedTuple):
    cost: float  # in a mean period
    strain: float  # the part of it that is the price of limits
    by_step: FloatArray  # its slope by each stepper's position
    changes: FloatArray  # of the controls, in each period
    energy_worth: FloatArray  # of a p.u. that a store keeps for one step


@dataclass(frozen=True, eq=False)
class _Period:
    hold: FloatArray  # z, if the setpoints hold
    low: FloatArray  # of each control's change
    high: FloatArray
    margin: FloatArray  # to keep clear of each limit


class Horizon:
    """`energy` is that of the network's stores. Without it, they are generators like any other."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        later: Sequence[LaterStep],
        energy: FloatArray | None,
        reserve: float,
        solver: str,
    ) -> None:
        self._problem, self._objective, self._solver = problem, objective, solver
        model, headroom, limits = problem.model, problem.headroom, problem.limits
        network, z = model.network, model.layout.watched
        self._energy = energy if network.storage.ids else None
        self._is_stepped, self._effects = problem.controls.is_stepped, model.by_control
        curved = np.flatnonzero(objective.curvature)
        roots = np.sqrt(objective.curvature[curved])[:, None] * self._effects[curved]
        damping = _DAMPING**0.5 * np.eye(len(problem.controls))
        self._roots = np.asarray(np.linalg.qr(np.vstack((roots, damping)), mode="r"))
        # The bounds on the controls keep these.
        self._counts = np.isfinite(headroom.present) & ~limits.is_pinned
        self._counts &= ~limits.of_kinds(Kind.P_MAX, Kind.P_MIN)
        self._counts[: headroom.range_count] &= ~np.isin(model.layout.bounded, z.v_set)
        margin = (reserve + MORE_RESERVE * problem.rules.any_order) * headroom.load_margin
        margin += Requirements.clearance * limits.span + headroom.allowance
        self._periods, before = list[_Period](), np.zeros(z.size)
        first = LaterStep(0.0, model.point.load + model.forecast, network.ranges_at(1.0), None)
        for step in later or [first]:
            hold = model.response(model.drawn(step.load - model.point.load))
            with np.errstate(invalid="ignore"):
                drift = np.nan_to_num(np.abs(self._excess(hold) - self._excess(before)))
            drift *= problem.rules.any_order
            self._periods.append(_Period(hold, *self._bounds(step.ranges), margin + drift))
            before = hold
        self._wanted = np.zeros(len(limits), dtype=bool)

    def step_effects(self, steps: FloatArray) -> FloatArray:
        """What these steps add to each limit's excess."""
        still, moved = np.zeros(len(self._effects)), self._effects[:, self._is_stepped] @ steps
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self._excess(moved) - self._excess(still)) * self._counts

    def prospect(self, steps: FloatArray) -> Prospect | None:
        """With the steppers so many steps on, throughout."""
        return self._best(self._periods, steps)

    def has_passage(self, steps: FloatArray) -> bool:
        """Whether some dispatch keeps the limits both before these steps and after."""
        first, headroom = self._periods[0], self._problem.headroom
        margin = headroom.load_margin + self.step_effects(steps).clip(0)
        found = self._best([_Period(first.hold, first.low, first.high, margin)], 0 * steps)
        return found is not None and found.strain < 1e-4

    def _best(self, periods: Sequence[_Period], steps: FloatArray) -> Prospect | None:
        """Solve over the limits that are near, and again if the answer breaks another."""
        span, found = self._problem.limits.span, None
        changes = np.zeros((len(periods), len(self._is_stepped)))
        changes[:, self._is_stepped] = steps
        for _ in range(_SOLVES):
            ends = (each.hold + self._effects @ u for each, u in zip(periods, changes, strict=True))
            excess = np.max(
                [self._excess(z) + each.margin for z, each in zip(ends, periods, strict=True)],
                axis=0,
            )
            if found and not (self._counts & ~self._wanted & (excess > 0)).any():
                break
            self._wanted |= self._counts & (excess > -_NEAR * span)
            if (found := self._solve(periods, steps)) is None:
                return None
            changes = found.changes
        return found

    def _solve(self, periods: Sequence[_Period], steps: FloatArray) -> Prospect | None:
        problem, objective, draft = self._problem, self._objective, Draft(0)
        z, limits = problem.model.layout.watched, np.flatnonzero(self._wanted)
        slopes = _thinned(np.asarray(problem.headroom.gradients(limits) @ self._effects))
        prices, moved = (
            reserve_prices(problem.limits)[limits],
            self._effects[:, self._is_stepped] @ steps,
        )
        columns, pins, slacks, constant = list[IntArray](), [], [], 0.0
        for number, period in enumerate(periods):
            hold = period.hold + moved
            u = draft.columns(
                len(period.low), (objective.slope + objective.curvature * hold) @ self._effects
            )
            constant += float(hold @ (objective.curvature * hold / 2 + objective.slope))
            draft.squares.extend_by(draft.squares.add(np.zeros(len(u))), u, self._roots)
            self._price(draft, objective.lines, u)
            pins.append(draft.equal.add(0 * steps, (u[self._is_stepped], 1.0)))
            self._bound(draft, period, u, columns[-1] if columns else None)
            for sign in (1.0, -1.0):
                balance = draft.less.add(-sign * hold[z.imbalance])
                draft.less.extend_by(balance, u, sign * self._effects[z.imbalance])
                draft.soften(draft.less, balance, EXCESS_PRICE)
            rows = draft.less.add(-(self._excess(hold) + period.margin)[limits])
            draft.less.extend_by(rows, u, slopes)
            slacks.append(draft.soften(draft.less, rows, prices * (1 + _URGENCY * _FADING**number)))
            columns.append(u)
        kept = self._store(draft, columns)
        program = draft.program(sp.csr_array((0, 0)), sp.csr_array((0, 0)), np.zeros(0), _NOTHING)
        if (solution := solve_cone_program(program, self._solver)) is None:
            return None
        x, every_slack = solution.x, np.concatenate(slacks)
        square = x @ (program.curvature @ x) - program.curvature.diagonal() @ x**2 / 2
        changes = x[np.array(columns)]
        changes[:, self._is_stepped] = steps
        return Prospect(
            cost=float(constant + program.cost @ x + square) / len(periods),
            strain=float(program.cost[every_slack] @ x[every_slack]) / len(periods),
            by_step=-solution.dual[np.array(pins)].mean(axis=0),
            changes=changes,
            energy_worth=solution.dual[kept],
        )

    def _excess(self, watched: FloatArray) -> FloatArray:
        model = self._problem.model
        shifts = np.zeros(len(model.coupling), dtype=complex)
        shifts[model.steps.ends] = model.steps.flow_shifts(watched[model.layout.watched.steps])
        return self._problem.headroom.excess(watched, 0 * watched, (shifts, 0 * shifts))

    def _bounds(self, ranges: Ranges) -> tuple[FloatArray, FloatArray]:
        """Ramps come on top. A store's range is its own, since the program has its energy."""
        problem, network = self._problem, self._problem.model.network
        ends, rows = problem.controls.allowed(problem.present), network.rows_of(network.storage.ids)
        found = []
        for end, p, own in zip(
            ends, ranges[:2], (network.storage.p_min, network.storage.p_max), strict=True
        ):
            p = p.copy()
            if self._energy is not None:
                p[rows[rows >= 0]] = own[rows >= 0]
            change = problem.model.change_to(end)
            change[: len(p)] = p - problem.model.point.p
            found.append(np.where(problem.controls.locked, 0.0, change))
        return found[0], found[1]

    def _bound(self, draft: Draft, period: _Period, u: IntArray, before: IntArray | None) -> None:
        problem = self._problem
        reach, is_free = problem.controls.reach(problem.step_s), ~self._is_stepped
        is_pinned = is_free & (period.high - period.low < 1e-9)
        draft.equal.add(period.low[is_pinned], (u[is_pinned], 1.0))
        is_ramped = is_free & ~is_pinned & np.isfinite(reach)
        for sign, end in ((1.0, period.high), (-1.0, period.low)):
            has_end = is_free & ~is_pinned & np.isfinite(end)
            draft.less.add(sign * end[has_end], (u[has_end], sign))
            ramps = draft.less.add(reach[is_ramped], (u[is_ramped], sign))
            if before is not None:
                draft.less.extend(ramps, (before[is_ramped], -sign))
            draft.soften(draft.less, ramps, EXCESS_PRICE)
        p, _, _, q, _ = problem.controls.by_kind(u)
        within_ratings(draft, problem.model.point, p, q)

    def _price(self, draft: Draft, lines: Lines, u: IntArray) -> None:
        """A goal's lines are about outputs alone, and do not bend."""
        shape = len(lines.term), len(self._effects)
        slopes = sp.csr_array((lines.slope, (lines.line, lines.watched)), shape)
        terms = draft.columns(lines.term_count, 1.0)
        # With no imbalance, an output is its setpoint.
        rows = draft.less.add(-lines.offset, (terms[lines.term], -1.0))
        draft.less.extend_by(
            rows, u, slopes[:, self._problem.model.layout.watched.setpoints].toarray()
        )

    def _store(self, draft: Draft, columns: Sequence[IntArray]) -> IntArray:
        """Energy counts in p.u. for one step. Returns the rows of its balance in the first."""
        network, now = self._problem.model.network, self._problem.model.point.p
        if self._energy is None:
            return np.zeros(0, dtype=np.intp)
        storage, per_hour = network.storage, HOUR_S / self._problem.step_s
        rows, given = network.rows_of(storage.ids), outputs_of_stores(network, now)
        size, count = per_hour * (storage.e_max - storage.e_min), len(rows)
        # The present output fades through half of the coming step.
        left = np.clip(
            per_hour * (self._energy - storage.e_min) - drain(storage, given) / 2, 0, size
        )
        # What is left at the end is worth the present price at its bus, had no limit to be kept.
        imbalance = self._problem.model.layout.watched.imbalance[network.unit_island[rows]]
        price = self._objective.loss_price * np.abs(self._effects[imbalance, rows])
        balances, before = [], None
        for number, u in enumerate(columns, 1):
            is_last = number == len(columns)
            stored = draft.columns(count, -price * (1 + _SPREAD / 2) * is_last)
            charge, discharge = draft.columns(count, 0.0), draft.columns(count, 0.0)
            for variables in (stored, charge, discharge):
                draft.less.add(np.zeros(count), (variables, -1.0))
            draft.soften(draft.less, draft.less.add(size, (stored, 1.0)), EXCESS_PRICE)
            draft.equal.add(
                given, (discharge, 1.0), (charge, -1.0), (u[rows], np.where(rows >= 0, -1.0, 0.0))
            )
            flows = (discharge, 1 / storage.efficiency), (charge, -storage.efficiency)
            balances.append(draft.equal.add(left * (before is None), (stored, 1.0), *flows))
            if before is not None:
                draft.equal.extend(balances[-1], (before, -1.0))
            before = stored
        draft.squares.add(0 * size, (stored, np.sqrt(price * _SPREAD / size)))
        return balances[0]


def _thinned(slopes: FloatArray) -> FloatArray:
    largest = np.abs(slopes).max(axis=1, keepdims=True, initial=0)
    return np.where(np.abs(slopes) > _NEGLIGIBLE * largest, slopes, 0.0)
