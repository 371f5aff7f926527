"""Steers with outages in mind: proven ones stay proven, and then the others' excess falls.

`OutageProofs` judges each answer. One that gives up an outage is solved again, or shortened.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.proof.outages import OutageProofs
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_rows import leading, rows_for, strained
from gridsteer.agent.search.outage_terms import OutageTerms, Outlook
from gridsteer.agent.search.restriction import Requirements, Restriction
from gridsteer.agent.search.rounds import FoundMove
from gridsteer.agent.search.steering import Steered, leaves_room, steer
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limit
from gridsteer.grid.outages import Outage

_ROUNDS, _ENOUGH = 3, 0.6  # if this much of an answer is proven, another round is not worth it
_SHORTER, _SHORTER_IF_SECURE = (0.6, 0.3), (0.1, 0.0)
_STRETCH, _OFF_THE_EDGE = 1.6, (1.0, 0.8, 0.6)
_MOST_WORK = 5e8  # outages times buses squared
_NAMED = 3


class SecureSearch:
    """For one state. It depends on nothing but its arguments, and the moves that it is shown."""

    def __init__(self, problem: Problem, proofs: OutageProofs, reserve: float, solver: str) -> None:
        self._problem, self._proofs, self._solver = problem, proofs, solver
        self._terms = OutageTerms(problem, reserve, solver)
        # One more answer means assessing every outage again. On a large grid that is only done
        # to keep a secure state secure.
        self._is_slow = len(proofs.outages) * proofs.emergency.bus_count**2 > _MOST_WORK
        self._watched: set[Outage] = set()
        self._watch(strained(proofs))

    @property
    def outlook(self) -> Outlook:
        return self._terms.outlook

    @property
    def excess(self) -> float:
        """What stands in the way of a proof, summed over the outages that can be cured."""
        return sum(max(row.held, 0) / row.scale for row in self._terms.to_cure)

    def accepts(self, setpoints: Dispatch) -> bool:
        """Whether this move is all that a search would ask for."""
        change = self._problem.model.change_to(setpoints)
        if self._terms.touched(change) or self._lost_by(change):
            return False
        return not self._discover(change) or self.accepts(setpoints)

    def steer(
        self,
        objective: Objective,
        requirements: Requirements,
        *,
        damping: float = 1.0,
        deadline: float | None = None,
        problem: Problem | None = None,
    ) -> Steered:
        """`problem` may bound the search otherwise than the one that this was made for."""
        self._problem = problem or self._problem
        if self._problem.rules.any_order:
            self._terms.clear_a_passage(objective)
        for done in range(1, _ROUNDS + 1):
            restriction = Restriction(self._problem, self._terms.priced(objective))
            guarded = replace(requirements, on_the_way=self._terms.on_the_way())
            found = steer(restriction, guarded, self._solver, damping=damping, deadline=deadline)
            if found.move is None:
                return found
            move, is_last = self._off_the_edge(found.move), done == _ROUNDS or found.out_of_time
            if not (lost := self._lost_by(move.change)):
                # An outage that the estimate missed must not wait for a cure for ever.
                if is_last or self._is_slow or not self._discover(move.change):
                    return replace(found, move=move)
                continue
            is_new = not self._watched.issuperset(lost)
            self._watch(lost)
            share = self._learn(lost, move.change)
            if is_last or (not is_new and (share is None or share > _ENOUGH)):
                break
            damping *= 2
        return replace(found, move=self._shortened(move, lost, share))

    def gives_up_an_outage(self, change: FloatArray) -> bool:
        return bool(self._proofs.lost_by(self._problem.model.dispatch(change)))

    def blockers(self, change: FloatArray) -> tuple[Limit, ...]:
        """The limits after outages that the move ends on, or beyond."""
        worst: dict[int, Limit] = {}
        for row in self._terms.touched(change):
            worst.setdefault(row.place, row.limit)
        return tuple(worst.values())[:_NAMED]

    def _watch(self, outages: list[Outage]) -> bool:
        """True if that adds a row which asks for relief."""
        new = [outage for outage in outages if outage not in self._watched]
        self._watched.update(new)
        return self._terms.add(leading(rows_for(self._proofs, new)))

    def _discover(self, change: FloatArray) -> bool:
        """Watch the unproven outages on whose worst limit no row presses yet."""
        pressed = {replace(row.limit, after=None).name for row in self._terms.to_cure}
        findings = self._proofs.assess(self._problem.model.dispatch(change))
        unproven = (each for each in findings if not each.is_proven)
        return self._watch(
            [f.outage for f in unproven if not (f.strain and f.strain.limit.name in pressed)]
        )

    def _lost_by(self, change: FloatArray) -> list[Outage]:
        """The outages that the move gives up. The likeliest few are asked first."""
        rows = (row for row in self._terms.rows if row.is_proven)
        at_risk = (row.outage for row in rows if row.held + 2 * row.stir @ np.abs(change) > 0)
        if lost := self._lost_of(list(dict.fromkeys(at_risk)), change):
            return lost
        findings = self._proofs.assess(self._problem.model.dispatch(change))
        if self._is_slow and not all(each.is_proven or each.by_move for each in findings):
            return []
        return [each.outage for each in findings if each.by_move]

    def _lost_of(self, outages: list[Outage], change: FloatArray) -> list[Outage]:
        proofs, setpoints = self._proofs, self._problem.model.dispatch(change)
        at_hand = proofs.own_bounds(list(filter(proofs.is_at_hand, outages)), setpoints)
        # The screen is the looser proof, so it will not save what a bound of its own has lost.
        exceeded = [outage for outage, found in at_hand.items() if found and not found.is_proof]
        held = proofs.own_bounds(exceeded, self._problem.present)
        if lost := [outage for outage, found in held.items() if found and found.is_proof]:
            return lost
        others = [outage for outage in outages if not at_hand.get(outage)]
        return [each.outage for each in proofs.findings(others, setpoints) if each.by_move]

    def _learn(self, lost: list[Outage], change: FloatArray) -> float | None:
        """Widen the margins. Returns the share of the move that should do, if a bound tells."""
        bounds, shares = self._proofs.own_bounds(lost, self._problem.model.dispatch(change)), []
        for row in (row for row in self._terms.rows if row.is_proven):
            if (found := bounds.get(row.outage)) and (over := found.during[row.place]) > TOLERANCE:
                self._terms.learn(row, change, over)
                shares.append(max(row.held / (row.held - over), 0.0))
        return 0.97 * min(shares) if shares else None

    def _off_the_edge(self, move: FoundMove) -> FoundMove:
        """After an outage, nothing can be proven of a move that is barely proven without one."""
        if not (self._problem.rules.any_order and move.certificate.keeps_limits):
            return move
        for share in _OFF_THE_EDGE:
            if certify(self._problem, self._problem.part_of(move.change, _STRETCH * share)):
                break
        return self._part(move, share) or move

    def _shortened(self, move: FoundMove, lost: list[Outage], share: float | None) -> FoundMove:
        """A part of the move that loses no outage. The intact grid's needs come before that."""
        if not move.certificate.keeps_limits:
            return move
        shorter = _SHORTER + _SHORTER_IF_SECURE * (not self._terms.to_cure)
        had_room = leaves_room(self._problem, move.change, 1.0)
        for each in [share, *(s for s in shorter if s < share)] if share else shorter:
            if (part := self._part(move, each)) is None:
                break
            if (
                each < _SHORTER[-1]
                and had_room
                and not leaves_room(self._problem, part.change, 0.5)
            ):
                break
            if not self._lost_of(lost, part.change) and not (lost := self._lost_by(part.change)):
                return part
        return move

    def _part(self, move: FoundMove, share: float) -> FoundMove | None:
        """This share of the move, if that is certified."""
        if share == 1:
            return move
        problem, change = self._problem, self._problem.part_of(move.change, share)
        proof = certify(problem, change) if problem.bounds.widened(1e-9).holds(change) else None
        if proof is None or not proof.keeps_limits:
            return None
        return replace(move, change=change, certificate=proof)
