"""The coming steps as one program on the linear model: the schedule of taps, stores and inverters.

It tells what stored energy is worth, and which steps pay. Those are data for the search. A step
must pay by more than the model could be wrong. Then the step back does not pay, and nothing hunts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.limit_rows import LimitsAtTheEnd, worth_of
from gridsteer.agent.search.look_ahead import LaterStep
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.ramps import bound_controls
from gridsteer.agent.search.soft_rows import SoftRows
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Ranges
from gridsteer.grid.limits import Kind
from gridsteer.grid.storage import HOUR_S, drain, outputs_of_stores


class WantedSteps(NamedTuple):
    choices: tuple[FloatArray, ...] = ()  # best first
    passage: FloatArray | float = 0.0  # the room that the last of them needs at each limit


class _Prospect(NamedTuple):
    cost: float  # in a mean period
    strain: float  # the part of it that is the price of limits
    by_step: FloatArray  # its slope by each stepper's position
    changes: FloatArray  # of the controls, in each period
    energy_worth: FloatArray  # of a p.u. that a store keeps for one step


class _Period(NamedTuple):
    load_change: ComplexArray
    bounds: Interval  # of each control's change
    clear: FloatArray  # of each limit


class DeviceSchedule:
    """`energy` is that of the network's stores. Without it, they are generators like any other."""

    def __init__(
        self,
        problem: Problem,
        goal: Objective,
        later: Sequence[LaterStep],
        energy: FloatArray | None,
        reserve: float,
        solver: str,
    ) -> None:
        self._problem, self._model, self._goal = problem, problem.model, goal
        model, headroom, limits = problem.model, problem.headroom, problem.limits
        self._energy, self._solver = energy if model.network.storage.ids else None, Solver(solver)
        # The bounds on the controls keep these.
        counts = ~limits.is_pinned & ~limits.of_kinds(Kind.P_MAX, Kind.P_MIN)
        counts[: headroom.range_count] &= ~np.isin(model.layout.bounded, model.layout.watched.v_set)
        clear = (reserve + tuning.MORE_RESERVE * problem.rules.any_order) * headroom.load_margin
        clear += tuning.CLEARANCE * limits.span
        self._periods, before = list[_Period](), np.zeros(model.layout.watched.size)
        self._limits = LimitsAtTheEnd(headroom, clear, counts, before)
        first = LaterStep(
            0.0, model.point.load + model.forecast, model.network.ranges_at(1.0), None
        )
        for step in later or [first]:
            hold = model.response(model.drawn(change := step.load - model.point.load))
            drift = np.abs(self._added(hold, before)) * problem.rules.any_order
            self._periods.append(_Period(change, self._bounds(step.ranges), clear + drift))
            self._limits.want_near(before := hold)
        self._present = self._prospect(self._periods, 0 * model.point.devices.steps)

    def steps(self, least_gain: float) -> WantedSteps:
        """All that pay, or else the one that promises most. The cost's slope bounds their gain.

        `least_gain` is a share of the power that the grid carries.
        """
        if (best := self._present) is None:
            return WantedSteps()
        model, ways = self._model, -np.sign(best.by_step)
        carried = float(np.abs(model.point.load.real).sum() + np.abs(model.point.p).sum()) / 2
        promise = np.abs(best.by_step) * np.where(ways > 0, *model.layout.stepping.is_open)
        taken = [0 * ways]
        for k in np.argsort(-promise, kind="stable")[: tuning.MOST_STEPS].tolist():
            least = (least_gain * carried + tuning.DOUBT * best.strain) / model.network.island_count
            if promise[k] <= least:
                break
            steps = np.where(np.arange(len(ways)) == k, ways, taken[-1])
            if (found := self._prospect(self._periods, steps)) and found.cost < best.cost - least:
                best = found
                taken.append(steps)
        if len(taken) == 1:
            return WantedSteps()
        # Room is only made for a step if some dispatch keeps the limits both before it and after.
        moved = self._moved_by(taken[1])
        passage = (self._added(moved, 0 * moved) + self._jump(taken[1])).clip(0)
        both = self._periods[0]._replace(clear=self._problem.headroom.load_margin + passage)
        is_open = (found := self._prospect([both], 0 * ways)) is not None and found.strain < 1e-4
        return WantedSteps(
            (taken[-1], taken[1])[: len(taken) - 1], tuning.GROWTH * passage * is_open
        )

    def leading(self, goal: Objective) -> Objective:
        """With a pull toward the Q that the inverters will need after the next step.

        In any order, P can rise only into room that is there already. No single move gains by
        making that room.
        """
        problem, inverters = self._problem, self._model.network.inverters
        if self._present is None or not problem.rules.any_order:
            return goal
        planned = self._present.changes[:2][-1][problem.controls.of["inverter_q"]]
        size = np.minimum(inverters.q_max - inverters.q_min, 2 * inverters.s_max).clip(1e-4, 1e2)
        return goal.pulled(self._model.layout.watched.of["inverter_q"], planned, 1 / size)

    def priced(self, goal: Objective) -> Objective:
        """With what the stores' energy is worth, and a pull toward their plan.

        That settles ties. In any order it must do more: a store makes room as an inverter's Q does.
        """
        model, storage = self._model, self._model.network.storage
        if self._present is None or not len(worth := self._present.energy_worth):
            return goal
        live = (rows := model.network.rows_of(storage.ids)) >= 0
        worth, efficiency, rows = worth[live].clip(0), storage.efficiency[live], rows[live]
        size, outputs = (storage.p_max - storage.p_min)[live], model.layout.watched.p[rows]
        pull = (1.0 if self._problem.rules.any_order else 0.1) / size.clip(1e-4, 1e2)
        goal = goal.pulled(outputs, self._present.changes[0, rows], pull)
        goal.slope[outputs] += worth * efficiency
        dearer = worth / efficiency - worth * efficiency
        giving = SoftRows("Stores", model, model.point.p[rows], outputs, 1.0, dearer)
        return replace(goal, kinks=(*goal.kinks, giving))

    def _prospect(self, periods: Sequence[_Period], steps: FloatArray) -> _Prospect | None:
        """With the steppers so many steps on, throughout."""
        problem, model, limits = self._problem, self._model, self._limits
        is_stepped, imbalance = problem.controls.is_stepped, model.layout.watched.imbalance
        reach, worth = problem.controls.reach(problem.step_s), worth_of(problem.limits)
        ramped, jump = np.flatnonzero(~is_stepped & np.isfinite(reach)), self._jump(steps)
        for _ in range(tuning.SOLVES):
            draft, ends, pins, slacks, prices = Draft(), list[Columns](), [], [], []
            for number, period in enumerate(periods):
                ends.append(end := Columns(draft, model, period.load_change))
                self._goal.write(draft, end.z)
                draft.squares(np.zeros(len(end.u)), (end.u, tuning.LEAST_PRICE))
                bound_controls(draft, end, model, period.bounds)
                pins.append(draft.equal(steps, (end.u[is_stepped], 1.0)))
                for sign in (1.0, -1.0):
                    rows = draft.at_most(reach[ramped], (end.u[ramped], sign))
                    draft.extend(rows, *((before.u[ramped], -sign) for before in ends[-2:-1]))
                    rows = np.append(
                        rows, draft.at_most(np.zeros(len(imbalance)), (end.z[imbalance], sign))
                    )
                    draft.soften(rows, tuning.LIMITS)
                limits.clear = period.clear + jump
                places, rows = limits.rows(draft, end.z)
                # The nearer a step is, the more its limits count.
                prices.append(tuning.RESERVE * worth[places] * (1 + 3 / 2**number))
                slacks.append(draft.soften(rows, prices[-1]))
            kept = self._store(draft, [end.u for end in ends])
            if (found := draft.solve(self._solver)) is None:
                return None
            if not limits.want_near(found.values[[end.z for end in ends]]).any():
                break
        assert found is not None
        strain = float(np.concatenate(prices) @ found.values[np.concatenate(slacks)])
        changes, by_step = found.values[[end.u for end in ends]], -found.duals[pins].mean(axis=0)
        count = len(periods)
        return _Prospect(
            found.objective / count, strain / count, by_step, changes, found.duals[kept]
        )

    def _added(self, watched: FloatArray, before: FloatArray) -> FloatArray:
        excess = self._limits.linear_excess
        return np.nan_to_num(excess(watched) - excess(before)) * self._limits.counts

    def _moved_by(self, steps: FloatArray) -> FloatArray:
        change = np.zeros(len(self._problem.controls))
        change[self._problem.controls.is_stepped] = steps
        return self._model.predict(change) - self._model.predict(0 * change)

    def _jump(self, steps: FloatArray) -> FloatArray:
        """What these steps add to the flows of their own branches, beyond any watched quantity."""
        model, headroom, moved = self._model, self._problem.headroom, self._moved_by(steps)
        shifts = np.zeros(len(model.coupling), dtype=complex)
        shifts[model.steps.ends] = model.steps.flow_shifts(steps)
        shifted = headroom.excess(moved, 0 * moved, (shifts, 0 * shifts))
        return np.nan_to_num(shifted - headroom.excess(moved, 0 * moved))

    def _bounds(self, ranges: Ranges) -> Interval:
        """Ramps come on top. A store's range is its own, since the program has its energy."""
        controls, model, storage = self._problem.controls, self._model, self._model.network.storage
        rows, p = model.network.rows_of(storage.ids), np.array(ranges[:2])
        if self._energy is not None:
            p[:, rows[rows >= 0]] = np.array([storage.p_min, storage.p_max])[:, rows >= 0]
        ends = np.array([model.change_to(end) for end in controls.allowed(self._problem.present)])
        ends[:, controls.of["power"]] = p - model.point.p
        ends[:, controls.locked], ends[:, controls.is_stepped] = 0.0, [[-np.inf], [np.inf]]
        return Interval(*ends)

    def _store(self, draft: Draft, changes: Sequence[IntArray]) -> IntArray:
        """Energy counts in p.u. for one step. Returns the rows of its balance in the first."""
        model, network = self._model, self._model.network
        if self._energy is None:
            return np.zeros(0, dtype=np.intp)
        storage, per_hour = network.storage, HOUR_S / self._problem.step_s
        rows, given = network.rows_of(storage.ids), outputs_of_stores(network, model.point.p)
        size, count = per_hour * (storage.e_max - storage.e_min), len(rows)
        # The present output fades through half of the coming step.
        left = np.clip(
            per_hour * (self._energy - storage.e_min) - drain(storage, given) / 2, 0, size
        )
        # What is left at the end is worth the present price at its bus, had no limit to be kept.
        imbalance = model.layout.watched.imbalance[network.unit_island[rows]]
        price = self._goal.loss_price * np.abs(model.by_control[imbalance, rows])
        balances, stored = list[IntArray](), None
        for u in changes:
            before, (stored, charge, discharge) = stored, draft.amounts(3 * count).reshape(3, -1)
            draft.soften(draft.at_most(size, (stored, 1.0)), tuning.LIMITS)
            draft.equal(given, (discharge, 1.0), (charge, -1.0), (u[rows], -1.0 * (rows >= 0)))
            flows = (discharge, 1 / storage.efficiency), (charge, -storage.efficiency)
            balances.append(draft.equal(left * (before is None), (stored, 1.0), *flows))
            draft.extend(balances[-1], *([] if before is None else [(before, -1.0)]))
        assert stored is not None
        draft.price(stored, -price * (1 + tuning.STORE_SPREAD / 2))
        draft.squares(0 * size, (stored, np.sqrt(price * tuning.STORE_SPREAD / size)))
        return balances[0]
