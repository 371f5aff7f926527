"""The limits after outages: proven ones stay proven, and then the others' excess falls.

They are soft rows on the end of the move and, where setpoints arrive in any order, on its way.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof.certificate import TOLERANCE, keeps_limits
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import Requirements, worth_of
from gridsteer.agent.search.lockstep import LimitsInLockstep
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_rows import OutageRow, leading, rows_for, strained
from gridsteer.agent.search.program import Block, Program, TriedMove
from gridsteer.agent.search.ramps import Ramps
from gridsteer.agent.search.schedule import WantedSteps
from gridsteer.agent.search.soft_rows import SoftRows
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import Kind, Limit
from gridsteer.grid.outages import Outage

_TOUCHING = tuning.CLEARANCE / 10


@dataclass(frozen=True)
class Outlook:
    """What a linear model of the whole range of the controls says of the unproven outages."""

    incurable: frozenset[Outage] = frozenset()
    redispatch: float | None = None  # p.u. that must move to cure the others, if there are any


class OutageLimits(Block):
    """For one state. It depends on nothing but its arguments, and the moves that it is shown."""

    is_optional = True

    def __init__(self, freedom: Freedom, proofs: OutageProofs, reserve: float, solver: str) -> None:
        self._freedom, self._proofs, self._solver = freedom, proofs, Solver(solver)
        self._problem, self._model = freedom.problem, freedom.problem.model
        self._reserve = reserve + tuning.MORE_RESERVE * self._problem.rules.any_order
        self._worth, self._hold = worth_of(self._problem.limits), 0 * freedom.hold
        self._rows, self._watched, self.outlook = list[OutageRow](), set[Outage](), Outlook()
        self._blind, self._lost = set[Outage](), list[Outage]()
        self._watch(strained(proofs))

    @property
    def excess(self) -> float:
        """What stands in the way of a proof, summed over the outages that can be cured."""
        return sum(max(row.held, 0) / row.scale for row in self._to_cure)

    def urgency(self) -> tuple[float, float]:
        """The rows are poor guides to a long move, so a cure is damped."""
        if self.outlook.redispatch is not None:
            return tuning.WHILE_CURING, 0.5
        is_thin = any(row.is_proven and row.held + 0.7 * row.looseness > 0 for row in self._rows)
        return tuning.WHILE_CURING**0.5 if is_thin else 1.0, 0.0

    def write(self, draft: Draft, move: Columns) -> None:
        self._at_the_end().write(draft, move)
        if self._problem.rules.q_limiters:
            self._reactive_reserve().write(draft, move)
        if not (kept := [row for row in self._rows if row.is_proven]):
            return
        held, prices = np.array([row.held for row in kept]), self._prices(kept, tuning.SECURITY)
        if move.on_the_way is None:
            excess = held + [row.margin for row in kept]
            self._soft("ProvenOutages", kept, excess, prices).write(draft, move)
        else:
            slopes = np.array([np.append(row.slopes, -row.slopes) for row in kept]).clip(0)
            slopes += [row.left_out * np.tile(row.stir, 2) for row in kept]
            draft.soften(move.on_the_way(slopes, -held.clip(max=0)), prices)

    def share(self, trial: TriedMove) -> float | None:
        """It learns here, since it may refuse a part of an answer that it never saw whole."""
        if not (lost := self._lost_by(trial.change)):
            return 1.0
        self._watch(lost)
        bounds, shares = self._proofs.own_bounds(lost, trial.setpoints), []
        for row in (row for row in self._rows if row.is_proven):
            if (found := bounds.get(row.outage)) and (over := found.during[row.place]) > TOLERANCE:
                way = trial.change - self._problem.origin
                beyond = over - row.held - (row.slopes * way).clip(0).sum()
                share = beyond / (row.stir @ np.abs(way) + 1e-12)
                row.left_out = tuning.GROWTH * max(row.left_out, share)
                if not self._problem.rules.any_order:
                    beyond = over - row.held - row.moved_by(trial.change)
                    row.margin = tuning.GROWTH * max(row.margin, beyond)
                shares.append(tuning.USED * max(row.held / (row.held - over), 0.0))
        # A cure, or the intact grid's way back, is not cut to nothing for one outage's sake.
        share = min(shares, default=0.5)
        is_needed = self._to_cure or not trial.certificate.keeps_limits
        return None if is_needed and share * trial.share < tuning.ENOUGH**3 else share

    def insists(self) -> bool:
        return not self._to_cure and keeps_limits(self._problem, self._freedom.hold)

    def is_settled(self, trial: TriedMove) -> bool:
        """An outage that the estimate missed must not wait for a cure for ever."""
        return not self._discover(trial.change)

    def cost(self, trial: TriedMove) -> float:
        return self._at_the_end().value(trial.watched) / self.urgency()[0]

    def is_content(self, change: FloatArray) -> bool:
        if self._touched(change) or self._lost_by(change):
            return False
        return not self._discover(change) or self.is_content(change)

    def blockers(self, change: FloatArray) -> tuple[Limit, ...]:
        """The few worst limits after outages that the move ends on, or beyond."""
        worst: dict[int, Limit] = {}
        for row in self._touched(change):
            worst.setdefault(row.place, row.limit)
        return tuple(worst.values())[: tuning.OUTAGES_A_LIMIT]

    def steps(self, planned: WantedSteps) -> WantedSteps:
        """The step that brings most relief, if any does. Else the planned ones that undo none."""
        rows, is_stepped = self._at_the_end(), self._problem.controls.is_stepped

        def price(steps: FloatArray) -> float:
            change = self._hold.copy()
            change[is_stepped] = steps
            return rows.value(self._model.predict(change))

        up, down = self._model.layout.stepping.is_open
        now, single = (
            price(np.zeros(len(up))),
            np.vstack((np.eye(len(up))[up], -np.eye(len(up))[down])),
        )
        best = min(single, key=price, default=None)
        if best is not None and self._to_cure and price(best) < (1 - tuning.DOUBT) * now:
            return WantedSteps((best,))
        kept = tuple(k for k in planned.choices if price(k) <= (1 + tuning.DOUBT) * now)
        return planned._replace(choices=kept) if kept else WantedSteps()

    def clear_a_passage(self, goal: Objective) -> FloatArray | float:
        """Along a limit, one unit's move loads it and another's relieves it, in either order.

        So stay as far inside as the trade that is still worth making needs. Returns that room for
        the intact grid's limits, which only a cure is worth.
        """
        if not self._problem.rules.any_order:
            return 0.0
        weight, problem = 1 / self.urgency()[0], self._problem
        for row in self._rows:
            row.passage = 0.0
        rows = self._at_the_end()
        best = self._best(self._freedom, goal, replace(rows, prices=weight * rows.prices))
        if best is None:
            return 0.0
        best[problem.controls.is_relative] = 0

        def traded(slopes: FloatArray, scale: FloatArray | float) -> FloatArray:
            both = ((way * slopes * best).clip(0).sum(axis=-1) for way in (1, -1))
            return np.asarray(np.minimum(np.minimum(*both), tuning.NEAR / 2 * scale))

        for row in self._rows:
            row.passage = float(traded(row.slopes, row.scale))
        room, span = np.zeros(len(problem.limits)), problem.limits.span
        if self.outlook.redispatch is not None:
            is_near = problem.headroom.present > -2 * tuning.NEAR * span
            near = np.flatnonzero(is_near & ~problem.rules.guarded(problem.limits))
            slopes = np.asarray(problem.headroom.gradients(near) @ self._model.by_control)
            room[near] = traded(slopes, span[near])
        return room

    def settled_rows(self) -> tuple[SoftRows, list[Limit]]:
        """The rows of the outages that can be proven, and their limits."""
        rows = [row for row in self._rows if row.outage not in self.outlook.incurable]
        excess = np.array([self._lacking(row, self._hold) - row.passage for row in rows])
        found = self._soft("OutageLimits", rows, excess, self._prices(rows, tuning.SECURITY))
        return found, [row.limit for row in rows]

    @property
    def _to_cure(self) -> list[OutageRow]:
        return [r for r in self._rows if not (r.is_proven or r.outage in self.outlook.incurable)]

    def _lacking(self, row: OutageRow, change: FloatArray) -> float:
        """The row's excess after the move, with the reserve that the next hold needs."""
        reserve = self._reserve * row.looseness + tuning.CLEARANCE * row.scale + row.passage
        return row.now + row.drift + row.moved_by(change) + reserve + row.margin - row.spared

    def _touched(self, change: FloatArray) -> list[OutageRow]:
        excess = {row: self._lacking(row, change) / row.scale for row in self._rows}
        return sorted((r for r in self._rows if excess[r] > -_TOUCHING), key=lambda r: -excess[r])

    def _at_the_end(self) -> SoftRows:
        """Each limit pays for its worst proven outage, and for its worst other one."""
        rows = [row for row in self._rows if row.spared < np.inf]
        prices = np.where([row.is_proven for row in rows], tuning.LATER, tuning.CURE)
        if self.outlook.redispatch is not None:  # what has no cure must not hold up what has
            prices[[row.outage in self.outlook.incurable for row in rows]] *= tuning.WHILE_CURING**2
        excess = np.array([self._lacking(row, self._hold) for row in rows])
        found = self._soft("OutageLimits", rows, excess, self._prices(rows, prices))
        return replace(found, groups=np.array([2 * row.place + row.is_proven for row in rows]))

    def _reactive_reserve(self) -> SoftRows:
        """No box closes after an outage that drives many units onto their Q limiters."""
        limits, layout = self._problem.limits, self._model.layout
        excess = self._problem.headroom.present + tuning.REACTIVE_RESERVE * limits.span
        rows = np.flatnonzero(limits.of_kinds(Kind.Q_MAX, Kind.Q_MIN) & np.isfinite(excess))
        watched, signs = layout.bounded[rows], layout.direction[rows]
        return SoftRows(
            "ReactiveReserve", self._model, excess[rows], watched, signs, tuning.REACTIVE
        )

    def _prices(self, rows: list[OutageRow], price: FloatArray | float) -> FloatArray:
        return price * self._worth[[row.place for row in rows]]

    def _soft(
        self, name: str, rows: list[OutageRow], excess: FloatArray, prices: FloatArray
    ) -> SoftRows:
        model, outputs = self._model, self._model.layout.watched.setpoints
        both = np.reshape([(row.slopes, row.bends) for row in rows], (-1, len(outputs)))
        power, voltage = (both[:, self._problem.controls.of[k]] for k in ("power", "voltage"))
        for units in (model.network.unit_island == k for k in range(model.network.island_count)):
            power[:, units] -= np.median(power[:, units], axis=1, keepdims=True)  # their sum stays
        largest = np.abs(voltage).max(axis=1, keepdims=True)
        voltage *= np.abs(voltage) > tuning.NEGLIGIBLE * largest
        largest = np.maximum(np.abs(power).max(axis=1, keepdims=True), largest / 10)
        power *= np.abs(power) > tuning.NEGLIGIBLE * largest
        excess = excess - both[::2] @ model.predict(self._hold)[outputs]
        return SoftRows(name, model, excess, outputs, both[::2], prices, bends=both[1::2])

    def _watch(self, outages: list[Outage]) -> bool:
        """True if that adds a row which asks for relief."""
        new = [outage for outage in outages if outage not in self._watched]
        self._watched.update(new)
        found = rows_for(self._proofs, new)
        self._rows += (rows := leading(found))
        if not all(row.is_proven for row in rows):
            self._look_far()
        # One with no solution, not even without limiters, gives nothing to steer by.
        steered = {row.outage for row in found}
        self._blind |= {k for k in new if k not in steered and not self._proofs.aftermath(k)}
        self.outlook = replace(self.outlook, incurable=self.outlook.incurable | self._blind)
        return any(self._lacking(row, self._hold) > 0 for row in rows)

    def _discover(self, change: FloatArray) -> bool:
        """Watch the unproven outages on whose worst limit no row presses yet."""
        pressed = {replace(row.limit, after=None).name for row in self._to_cure}
        unproven = (f for f in self._proofs.assess(self._model.dispatch(change)) if not f.is_proven)
        return self._watch(
            [f.outage for f in unproven if not (f.strain and f.strain.limit.name in pressed)]
        )

    def _lost_by(self, change: FloatArray) -> list[Outage]:
        """The outages that the move gives up. The likeliest few are asked first."""
        proofs, setpoints = self._proofs, self._model.dispatch(change)
        rows = (row for row in self._rows if row.is_proven and proofs.is_at_hand(row.outage))
        at_risk = dict.fromkeys(r.outage for r in rows if r.held + 2 * r.stir @ np.abs(change) > 0)
        # The screen is the looser proof, so it will not save what a bound of its own has lost.
        bounds = proofs.own_bounds(list(at_risk), setpoints)
        exceeded = [outage for outage, found in bounds.items() if found and not found.is_proof]
        held = proofs.own_bounds(exceeded, self._problem.present)
        if lost := [outage for outage, found in held.items() if found and found.is_proof]:
            return lost
        again = proofs.findings(self._lost, setpoints)
        self._lost = [each.outage for each in again if each.by_move] or proofs.lost_by(setpoints)
        return self._lost

    def _look_far(self) -> None:
        """Find which outages some dispatch within the limits cures, however long that takes.

        Of a row that cannot be met, twice the shortfall is spared. So a near miss is still
        pursued, and the dispatch is not bent for an excess that would mostly remain.
        """
        model, z = self._model, self._model.layout.watched
        for row in self._rows:
            row.spared = 0.0
        self.outlook = Outlook()
        count, flat = len(z.setpoints), np.zeros(z.size)
        ways = np.tile(z.setpoints, 2), np.repeat([1.0, -1.0], count)
        moving = SoftRows("Redispatch", model, np.zeros(2 * count), *ways, tuning.WHILE_CURING)
        goal = Objective(flat, flat, 0.0, 2 * tuning.TRAVEL, 1.0, kinks=(moving,))
        unramped = Freedom(replace(self._problem, step_s=np.inf), is_far=True)
        if (change := self._best(unramped, goal, replace(self._at_the_end(), groups=None))) is None:
            return
        unproven = [row for row in self._rows if not row.is_proven]
        left = (r for r in unproven if r.held + r.drift + r.moved_by(change) > _TOUCHING * r.scale)
        incurable = frozenset(row.outage for row in left)
        for row in (row for row in unproven if row.outage in incurable):
            row.spared = np.inf if row.is_stand_in else 2 * max(self._lacking(row, change), 0)
        is_needed = any(row.outage not in incurable and row.held > 0 for row in unproven)
        moved = np.abs(model.predict(change) - model.predict(self._hold))[z.p].sum() / 2
        self.outlook = Outlook(incurable, float(moved) if is_needed else None)

    def _best(self, freedom: Freedom, goal: Objective, rows: SoftRows) -> FloatArray | None:
        """By the linear model alone."""
        limits = LimitsInLockstep(freedom, goal, Requirements(reserve=0.0))
        answer = (
            self._rows
            and Program(freedom, goal, [Ramps(freedom), limits, rows], self._solver).solve()
        )
        return answer.change if answer else None
