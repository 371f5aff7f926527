"""Steers with outages in mind: proven ones stay proven, and then the others' excess falls.

The limits after outages enter the search as prices on the end of the move and, where setpoints
arrive in any order, as rows on the way there. `OutageProofs` judges each answer.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.proof.outages import OutageProofs
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Lines, Objective
from gridsteer.agent.search.outage_rows import OutageRow, leading, rows_for, strained
from gridsteer.agent.search.restriction import Requirements, Restriction, WayRows
from gridsteer.agent.search.room import MORE_RESERVE
from gridsteer.agent.search.rounds import FoundMove, Search, Solves
from gridsteer.agent.search.steering import Steered, leaves_room, steer
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Kind, Limit
from gridsteer.grid.security import Outage

# Prices per p.u. of flow. They are below those of the intact grid's limits.
_UNPROVEN_PRICE, _RESERVE_PRICE, _LOSS_PRICE = 10.0, 20.0, 100.0
_VOLTAGE_WORTH = 10.0
_LAST = 0.1  # the weight of cost, or of the target, while an outage can be cured
_REDISPATCH_PRICE, _FAR_DAMPING = 0.1, 0.002  # in the program that looks past the ramps
_ROOM_USED, _LEFT_OUT, _MARGIN_GROWTH, _CLEARANCE = 0.9, 0.15, 1.3, 0.002
_PASSAGE, _WIDEST_PASSAGE = 1.0, 0.05  # of the trade, and of the limit
_NEGLIGIBLE = 0.003  # of a row's largest slope of the same kind
_ROUNDS, _ENOUGH = 3, 0.6  # if this much of an answer is proven, another round is not worth it
_SHORTER, _SHORTER_IF_SECURE = (0.6, 0.3), (0.1, 0.0)
_STRETCH, _OFF_THE_EDGE = 1.6, (1.0, 0.8, 0.6)
_MOST_WORK = 5e8  # outages times buses squared
_NAMED = 3


@dataclass(frozen=True)
class Outlook:
    """What a linear model of the whole range of the controls says of the unproven outages."""

    incurable: frozenset[Outage] = frozenset()
    redispatch: float | None = None  # p.u. that must move to cure the others, if there are any


class SecureSearch:
    """For one state. It depends on nothing but its arguments, and the moves that it is shown."""

    def __init__(self, problem: Problem, proofs: OutageProofs, reserve: float, solver: str) -> None:
        self._proofs, self._problem = proofs, problem
        self._reserve, self._solver = reserve + MORE_RESERVE * self._problem.rules.any_order, solver
        self._passage: dict[OutageRow, float] = {}  # room that is kept for the next move's way
        self._watched: list[Outage] = []
        self._rows: list[OutageRow] = []
        # What certificates find beyond the rows: in lockstep an amount, else a share of `stir`.
        self._margin: dict[OutageRow, float] = defaultdict(float)
        self._left_out: dict[OutageRow, float] = defaultdict(lambda: _LEFT_OUT)
        self._spared: dict[OutageRow, float] = {}  # what is not asked of an incurable row
        # One more answer means assessing every outage again. On a large grid that is only done
        # to keep a secure state secure.
        self._is_slow = len(proofs.outages) * proofs.emergency.bus_count**2 > _MOST_WORK
        self.outlook = Outlook()
        self._watch(strained(proofs))

    def accepts(self, setpoints: Dispatch) -> bool:
        """Whether this move is all that a search would ask for."""
        change = self._problem.model.change_to(setpoints)
        is_clear = all(self._at_end(row, change) <= 0 for row in self._rows)
        if not is_clear or self._lost_by(change):
            return False
        return not self._discover(change) or self.accepts(setpoints)

    def steer(
        self,
        objective: Objective,
        requirements: Requirements,
        *,
        damping: float = 1.0,
        deadline: float | None = None,
    ) -> Steered:
        if self._problem.rules.any_order:
            self._clear_a_passage(objective)
        for done in range(1, _ROUNDS + 1):
            restriction = Restriction(self._problem, self._priced(objective))
            guarded = replace(requirements, on_the_way=self._way_rows())
            found = steer(restriction, guarded, self._solver, damping=damping, deadline=deadline)
            if found.move is None:
                return found
            found = replace(found, move=(move := self._off_the_edge(found.move)))
            is_last = done == _ROUNDS or found.out_of_time
            if not (lost := self._lost_by(move.change)):
                # An outage that the estimate missed must not wait for a cure for ever.
                if is_last or self._is_slow or not self._discover(move.change):
                    return found
                continue
            is_new = not set(lost) <= set(self._watched)
            self._watch(lost)
            share = self._learn(lost, move.change)
            if is_last or (not is_new and (share is None or share > _ENOUGH)):
                break
            damping *= 2
        assert found.move is not None
        return replace(found, move=self._shortened(found.move, lost, share))

    def blockers(self, change: FloatArray) -> tuple[Limit, ...]:
        """The limits after outages that the move ends on, or beyond."""
        rows = [
            row for row in self._rows if self._at_end(row, change) > -0.1 * _CLEARANCE * row.scale
        ]
        rows.sort(key=lambda row: -self._at_end(row, change) / row.scale)
        return tuple({row.place: row.limit for row in reversed(rows)}.values())[::-1][:_NAMED]

    @property
    def excess(self) -> float:
        """The sum, over the outages that can be cured, of what stands in the way of their proof."""
        rows = (row for row in self._rows if row.outage not in self.outlook.incurable)
        return sum(max(row.held, 0) / row.scale for row in rows if not row.is_proven)

    def _clear_a_passage(self, objective: Objective) -> None:
        """Along a limit, one unit's move loads it and another's relieves it, in either order.

        So stay as far inside as the trade that is still worth making needs.
        """
        if (
            not self._rows
            or (answer := self._linear(self._problem, self._priced(objective), objective.damping))
            is None
        ):
            return
        count = len(self._problem.present.p)
        for row in self._rows:
            taken = (row.slopes * answer)[:count]
            traded = min(taken.clip(0).sum(), -taken.clip(max=0).sum())
            self._passage[row] = min(_PASSAGE * traded, _WIDEST_PASSAGE * row.scale)

    def _linear(self, problem: Problem, objective: Objective, damping: float) -> FloatArray | None:
        """The best change by the linear model alone."""
        restriction = Restriction(problem, objective)
        wanted = Requirements(covers=0.0, yielding=np.isfinite(problem.headroom.present))
        answer = Search(restriction, wanted, Solves(restriction, self._solver)).pilot(damping)
        return None if answer is None else restriction.change_in(answer)

    def _watch(self, outages: list[Outage]) -> bool:
        """True if that adds a row which asks for relief."""
        new = [outage for outage in outages if outage not in self._watched]
        self._watched += new
        added = rows_for(self._proofs, new)
        self._rows = leading(self._rows + added) if not self._rows else self._rows + leading(added)
        if any(not row.is_proven for row in added):
            self._look_far()
        hold = np.zeros(len(self._problem.controls))
        return any(row in self._rows and self._at_end(row, hold) > 0 for row in added)

    def _discover(self, change: FloatArray) -> bool:
        """Watch the unproven outages on whose worst limit no row presses yet."""
        pressed = {
            replace(row.limit, after=None).name
            for row in self._rows
            if not row.is_proven and row not in self._spared
        }
        findings = self._proofs.assess(self._problem.model.dispatch(change))
        unproven = (each for each in findings if not each.is_proven)
        return self._watch(
            [f.outage for f in unproven if not (f.strain and f.strain.limit.name in pressed)]
        )

    def _lost_by(self, change: FloatArray) -> list[Outage]:
        """The watched outages are asked first, since they are few and the likeliest."""
        at_risk = (
            r for r in self._rows if r.is_proven and r.held + 2 * r.stir @ np.abs(change) > 0
        )
        if lost := self._lost_of(list(dict.fromkeys(row.outage for row in at_risk)), change):
            return lost
        findings = self._proofs.assess(self._problem.model.dispatch(change))
        is_at_stake = all(each.is_proven or each.by_move for each in findings)
        return [
            each.outage for each in findings if each.by_move and (is_at_stake or not self._is_slow)
        ]

    def _lost_of(self, outages: list[Outage], change: FloatArray) -> list[Outage]:
        proofs, setpoints = self._proofs, self._problem.model.dispatch(change)
        at_hand = proofs.own_bounds(list(filter(proofs.is_at_hand, outages)), setpoints)
        # The screen is the looser proof, so it will not save what a bound of its own has lost.
        if lost := [
            o for o, found in at_hand.items() if found and not found.is_proof and self._is_held(o)
        ]:
            return lost
        others = [o for o in outages if not ((found := at_hand.get(o)) and found.is_proof)]
        return [each.outage for each in proofs.findings(others, setpoints) if each.by_move]

    def _is_held(self, outage: Outage) -> bool:
        held = self._proofs.own_bounds([outage], self._problem.present)[outage]
        return held is not None and held.is_proof

    def _learn(self, lost: list[Outage], change: FloatArray) -> float | None:
        """Widen the margins. Returns the share of the move that should do, if a bound tells."""
        setpoints, shares = self._problem.model.dispatch(change), []
        bounds = self._proofs.own_bounds(lost, setpoints)
        for row in self._rows:
            if (
                row.is_proven
                and (found := bounds.get(row.outage))
                and (over := found.during[row.place]) > TOLERANCE
            ):
                taken = row.slopes * change
                if self._problem.rules.any_order:
                    beyond = (over - row.held - taken.clip(0).sum()) / (
                        row.stir @ np.abs(change) + 1e-12
                    )
                    self._left_out[row] = _MARGIN_GROWTH * max(self._left_out[row], beyond)
                else:
                    self._margin[row] = _MARGIN_GROWTH * max(
                        self._margin[row], over - row.held - taken.sum()
                    )
                shares.append(max(row.held / (row.held - over), 0.0))
        return 0.97 * min(shares) if shares else None

    def _off_the_edge(self, move: FoundMove) -> FoundMove:
        """After an outage, nothing can be proven of a move that is barely proven without one."""
        problem, change = self._problem, move.change
        if not (problem.rules.any_order and move.certificate.keeps_limits):
            return move
        for share in _OFF_THE_EDGE:
            if certify(problem, _STRETCH * share * change):
                break
        return self._part(move, share) or move

    def _part(self, move: FoundMove, share: float) -> FoundMove | None:
        """This share of the move, if that is certified."""
        if share == 1:
            return move
        problem, change = self._problem, share * move.change
        proof = certify(problem, change) if problem.bounds.widened(1e-9).holds(change) else None
        return (
            replace(move, change=change, certificate=proof)
            if proof and proof.keeps_limits
            else None
        )

    def _shortened(self, move: FoundMove, lost: list[Outage], share: float | None) -> FoundMove:
        """A part of the move that loses no outage. The intact grid's needs come before that."""
        problem = self._problem
        if not move.certificate.keeps_limits:
            return move
        is_secure = all(
            row.is_proven for row in self._rows if row.outage not in self.outlook.incurable
        )
        shares = sorted(
            {share or _SHORTER[0], *_SHORTER, *_SHORTER_IF_SECURE * is_secure}, reverse=True
        )
        had_room = leaves_room(problem, move.change, 1.0)
        for each in (s for s in shares if s <= (share or 1)):
            if (part := self._part(move, each)) is None:
                break
            if each < _SHORTER[-1] and had_room and not leaves_room(problem, part.change, 0.5):
                break
            if not self._lost_of(lost, part.change) and not (lost := self._lost_by(part.change)):
                return part
        return move

    def _at_end(self, row: OutageRow, change: FloatArray) -> float:
        """The row's excess after the move, with the reserve that the next hold needs."""
        reserve = (
            self._reserve * row.looseness + _CLEARANCE * row.scale + self._passage.get(row, 0.0)
        )
        learnt = self._margin[row]
        return float(
            row.now
            + row.drift
            + row.slopes @ change
            + reserve
            + learnt
            - self._spared.get(row, 0.0)
        )

    def _priced(self, objective: Objective) -> Objective:
        hold, rows = (
            np.zeros(len(self._problem.controls)),
            [r for r in self._rows if self._spared.get(r, 0) < np.inf],
        )
        terms = np.unique([2 * row.place + row.is_proven for row in rows], return_inverse=True)[1]
        prices = np.array([_RESERVE_PRICE if row.is_proven else _UNPROVEN_PRICE for row in rows])
        excess = np.array([self._at_end(row, hold) for row in rows])
        lines = self._lines(rows, terms, prices, excess)
        if not self._problem.rules.any_order:  # nothing else keeps a move from losing a proof
            kept = [row for row in rows if row.is_proven]
            excess = np.array([row.held + self._margin[row] for row in kept])
            lines += self._lines(
                kept, np.arange(len(kept)), np.full(len(kept), _LOSS_PRICE), excess
            )
        objective = objective.scaled(1.0 if self.outlook.redispatch is None else _LAST)
        return replace(objective, lines=objective.lines + lines)

    def _lines(
        self, rows: list[OutageRow], terms: IntArray, prices: FloatArray, excess: FloatArray
    ) -> Lines:
        """For each term, the price of the worst excess among its rows."""
        if not rows:
            return Lines()
        model, z = self._problem.model, self._problem.model.layout.watched
        slopes, outputs = np.array([row.slopes for row in rows]), np.concatenate((z.p, z.v_set))
        power, voltage = np.split(slopes, [len(z.p)], axis=1)
        power -= np.median(power, axis=1, keepdims=True)  # the outputs' sum hardly changes
        for part in (power, voltage):
            part *= np.abs(part) > _NEGLIGIBLE * np.abs(part).max(axis=1, keepdims=True)
        prices = prices * [_worth(row) for row in rows]
        offsets = excess - slopes @ model.predict(np.zeros(len(outputs)))[outputs]
        return Lines.above_zero(terms, outputs, prices[:, None] * slopes, prices * offsets)

    def _way_rows(self) -> WayRows | None:
        if not (rows := [row for row in self._rows if row.is_proven]):
            return None
        slopes = np.array([row.slopes for row in rows])
        left_out = np.array([self._left_out[row] * row.stir for row in rows])
        return WayRows(
            np.hstack((slopes.clip(0) + left_out, left_out - slopes.clip(max=0))),
            _ROOM_USED * np.array([max(-row.held, 0.0) for row in rows]),
            _LOSS_PRICE * np.array([_worth(row) for row in rows]),
        )

    def _look_far(self) -> None:
        """Find which outages some dispatch within the limits cures, however long that takes.

        Of a row that cannot be met, twice the shortfall is spared. So a near miss is still
        pursued, and the dispatch is not bent for an excess that would mostly remain.
        """
        problem, rows, self._spared = (
            replace(self._problem, step_s=np.inf, leash=np.inf),
            self._rows,
            {},
        )
        z, hold = problem.model.layout.watched, np.zeros(len(problem.controls))
        prices = np.array([_RESERVE_PRICE if row.is_proven else _UNPROVEN_PRICE for row in rows])
        excess = np.array([self._at_end(row, hold) for row in rows])
        lines = self._lines(rows, np.arange(len(rows)), prices, excess)
        lines += Lines.absolute(np.concatenate((z.p, z.v_set)), _REDISPATCH_PRICE)
        objective = Objective(np.zeros(z.size), np.zeros(z.size), 0.0, _FAR_DAMPING, 1.0, lines)
        if (change := self._linear(problem, objective, _FAR_DAMPING)) is None:
            return
        unproven = [row for row in rows if not row.is_proven]
        left = {row: self._at_end(row, change) for row in unproven}
        incurable = frozenset(
            row.outage
            for row in unproven
            if row.held + row.drift + row.slopes @ change > 0.1 * _CLEARANCE * row.scale
        )
        self._spared = {
            row: np.inf if row.is_stand_in else 2 * max(left[row], 0)
            for row in unproven
            if row.outage in incurable
        }
        needs = any(row.outage not in incurable and row.held > 0 for row in unproven)
        moved = float(
            np.abs(problem.model.predict(change) - problem.model.predict(hold))[z.p].sum() / 2
        )
        self.outlook = Outlook(incurable, moved if needs else None)


def _worth(row: OutageRow) -> float:
    return _VOLTAGE_WORTH if row.limit.kind in (Kind.V_MAX, Kind.V_MIN) else 1.0
