"""How the limits after outages enter a program, and what certificates have taught about them.

They are prices on the end of the move and, where setpoints arrive in any order, rows on its way.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Lines, Objective
from gridsteer.agent.search.outage_rows import OutageRow
from gridsteer.agent.search.restriction import Requirements, Restriction, WayRows
from gridsteer.agent.search.room import MORE_RESERVE
from gridsteer.agent.search.rounds import Search, Solves
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import Kind
from gridsteer.grid.outages import Outage

# Prices per p.u. of flow. They are below those of the intact grid's limits.
_UNPROVEN_PRICE, _RESERVE_PRICE, _LOSS_PRICE = 10.0, 20.0, 100.0
_VOLTAGE_WORTH = 10.0
_LAST = 0.1  # the weight of cost, or of the target, while an outage can be cured
_LATER, _THIN = 0.3, 0.7  # the same while a proof has less than this much of a looseness to spare
_LEAST_DAMPING = 0.5  # of such a move, since the rows are poor guides to a long one
_REDISPATCH_PRICE, _FAR_DAMPING = 0.1, 0.002  # in the program that looks past the ramps
_ROOM_USED, _LEFT_OUT, _MARGIN_GROWTH = 0.9, 0.15, 1.3
_CLEARANCE, _TOUCHING, _WIDEST_PASSAGE = 0.002, 0.0002, 0.05  # of a limit's scale
_NEGLIGIBLE = 0.003  # of a row's largest slope of the same kind


@dataclass(frozen=True)
class Outlook:
    """What a linear model of the whole range of the controls says of the unproven outages."""

    incurable: frozenset[Outage] = frozenset()
    redispatch: float | None = None  # p.u. that must move to cure the others, if there are any


class OutageTerms:
    def __init__(self, problem: Problem, reserve: float, solver: str) -> None:
        self._problem, self._solver = problem, solver
        self._reserve = reserve + MORE_RESERVE * problem.rules.any_order
        self._hold = np.zeros(len(problem.controls))
        self.rows: list[OutageRow] = []
        self.outlook = Outlook()
        # What certificates find beyond a row: in lockstep an amount, else a share of its `stir`.
        self._margin: dict[OutageRow, float] = defaultdict(float)
        self._left_out: dict[OutageRow, float] = defaultdict(lambda: _LEFT_OUT)
        self._passage: dict[OutageRow, float] = {}  # room that is kept for the next move's way
        self._spared: dict[OutageRow, float] = {}  # what is not asked of an incurable row

    def add(self, rows: list[OutageRow]) -> bool:
        """True if any of them asks for relief."""
        self.rows += rows
        if any(not row.is_proven for row in rows):
            self._look_far()
        return any(self.at_end(row, self._hold) > 0 for row in rows)

    @property
    def to_cure(self) -> list[OutageRow]:
        return [r for r in self.rows if not (r.is_proven or r.outage in self.outlook.incurable)]

    def at_end(self, row: OutageRow, change: FloatArray) -> float:
        """The row's excess after the move, with the reserve that the next hold needs."""
        reserve = self._reserve * row.looseness + _CLEARANCE * row.scale
        reserve += self._passage.get(row, 0.0) + self._margin[row] - self._spared.get(row, 0.0)
        return row.now + row.drift + row.moved_by(change) + reserve

    def touched(self, change: FloatArray) -> list[OutageRow]:
        """The rows that a move ends on or beyond, worst first."""
        excess = {row: self.at_end(row, change) / row.scale for row in self.rows}
        return sorted((r for r in self.rows if excess[r] > -_TOUCHING), key=lambda r: -excess[r])

    def learn(self, row: OutageRow, change: FloatArray, bound: float) -> None:
        """Allow for a certificate that found this excess during the move."""
        if self._problem.rules.any_order:
            beyond = bound - row.held - (row.slopes * change).clip(0).sum()
            share = beyond / (row.stir @ np.abs(change) + 1e-12)
            self._left_out[row] = _MARGIN_GROWTH * max(self._left_out[row], share)
        else:
            beyond = bound - row.held - row.moved_by(change)
            self._margin[row] = _MARGIN_GROWTH * max(self._margin[row], beyond)

    def priced(self, objective: Objective) -> Objective:
        rows = [row for row in self.rows if self._spared.get(row, 0) < np.inf]
        by_limit = np.unique([2 * row.place + row.is_proven for row in rows], return_inverse=True)
        lines = self._reserves(rows, by_limit[1])
        if not self._problem.rules.any_order:  # nothing else keeps a move from losing a proof
            kept = [row for row in rows if row.is_proven]
            excess = np.array([row.held + self._margin[row] for row in kept])
            lines += self._lines(kept, np.arange(len(kept)), _LOSS_PRICE, excess)
        if self.outlook.redispatch is not None:
            damping = max(objective.damping, _LEAST_DAMPING)
            objective = replace(objective.scaled(_LAST), damping=damping)
        elif any(row.is_proven and row.held + _THIN * row.looseness > 0 for row in rows):
            objective = objective.scaled(_LATER)
        return replace(objective, lines=objective.lines + lines)

    def on_the_way(self) -> WayRows | None:
        if not (rows := [row for row in self.rows if row.is_proven]):
            return None
        slopes = np.array([row.slopes for row in rows])
        left_out = np.array([self._left_out[row] * row.stir for row in rows])
        return WayRows(
            np.hstack((slopes.clip(0) + left_out, left_out - slopes.clip(max=0))),
            _ROOM_USED * np.array([max(-row.held, 0.0) for row in rows]),
            _LOSS_PRICE * _worth(rows),
        )

    def clear_a_passage(self, objective: Objective) -> None:
        """Along a limit, one unit's move loads it and another's relieves it, in either order.

        So stay as far inside as the trade that is still worth making needs.
        """
        self._passage = {}
        if self.rows and (best := self._best(self._problem, self.priced(objective))) is not None:
            for row in self.rows:
                taken = (row.slopes * best)[~self._problem.controls.is_relative]
                traded = min(taken.clip(0).sum(), -taken.clip(max=0).sum())
                self._passage[row] = min(traded, _WIDEST_PASSAGE * row.scale)

    def _look_far(self) -> None:
        """Find which outages some dispatch within the limits cures, however long that takes.

        Of a row that cannot be met, twice the shortfall is spared. So a near miss is still
        pursued, and the dispatch is not bent for an excess that would mostly remain.
        """
        self._spared, model = {}, self._problem.model
        z, flat = model.layout.watched, np.zeros(model.layout.watched.size)
        lines = self._reserves(self.rows, np.arange(len(self.rows)))
        lines += Lines.absolute(z.setpoints, _REDISPATCH_PRICE)
        unramped = replace(self._problem, step_s=np.inf, leash=np.inf)
        change = self._best(unramped, Objective(flat, flat, 0.0, _FAR_DAMPING, 1.0, lines))
        if change is None:
            return
        unproven = [row for row in self.rows if not row.is_proven]
        incurable = frozenset(
            row.outage
            for row in unproven
            if row.held + row.drift + row.moved_by(change) > _TOUCHING * row.scale
        )
        self._spared = {
            row: np.inf if row.is_stand_in else 2 * max(self.at_end(row, change), 0)
            for row in unproven
            if row.outage in incurable
        }
        is_needed = any(row.outage not in incurable and row.held > 0 for row in unproven)
        moved = np.abs(model.predict(change) - model.predict(self._hold))[z.p].sum() / 2
        self.outlook = Outlook(incurable, float(moved) if is_needed else None)

    def _best(self, problem: Problem, objective: Objective) -> FloatArray | None:
        """The best change by the linear model alone."""
        restriction = Restriction(problem, objective)
        wanted = Requirements(covers=0.0, yielding=np.isfinite(problem.headroom.present))
        search = Search(restriction, wanted, Solves(restriction, self._solver))
        answer = search.pilot(objective.damping)
        return None if answer is None else restriction.change_in(answer)

    def _reserves(self, rows: list[OutageRow], terms: IntArray) -> Lines:
        prices = np.array([_RESERVE_PRICE if row.is_proven else _UNPROVEN_PRICE for row in rows])
        return self._lines(
            rows, terms, prices, np.array([self.at_end(r, self._hold) for r in rows])
        )

    def _lines(
        self, rows: list[OutageRow], terms: IntArray, prices: FloatArray | float, excess: FloatArray
    ) -> Lines:
        """For each term, the price of the worst excess among its rows."""
        if not rows:
            return Lines()
        model, price = self._problem.model, (prices * _worth(rows))[:, None]
        outputs = model.layout.watched.setpoints
        slopes = self._thinned(np.array([row.slopes for row in rows]))
        bends = self._thinned(np.array([row.bends for row in rows]))
        offsets = price[:, 0] * (excess - slopes @ model.predict(self._hold)[outputs])
        return Lines.above_zero(terms, offsets, outputs, price * slopes, np.sqrt(price) * bends)

    def _thinned(self, slopes: FloatArray) -> FloatArray:
        power, voltage, *_ = (part.T for part in self._problem.controls.by_kind(slopes.T))
        islands = self._problem.model.network.unit_island
        for units in (islands == island for island in np.unique(islands)):
            power[:, units] -= np.median(power[:, units], axis=1, keepdims=True)  # their sum stays
        largest = np.abs(voltage).max(axis=1, keepdims=True)
        voltage *= np.abs(voltage) > _NEGLIGIBLE * largest
        power *= np.abs(power) > _NEGLIGIBLE * np.maximum(
            np.abs(power).max(axis=1, keepdims=True), largest / 10
        )
        return slopes


def _worth(rows: list[OutageRow]) -> FloatArray:
    return np.where([r.limit.kind in (Kind.V_MAX, Kind.V_MIN) for r in rows], _VOLTAGE_WORTH, 1.0)
