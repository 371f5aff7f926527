"""Finds a long move that the certificate accepts, with few solves.

A pilot solve gives a direction. Each round then builds the restriction on a tube around the last
answer and solves it without its walls. The certificate judges every answer. If it refuses them
all, the walls go back in, and if the solver is at fault even then, the move is shortened.
"""

import time
from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify, total_excess
from gridsteer.agent.search.restriction import (
    EXCESS_PRICE,
    RESERVE_PRICE,
    Posed,
    Requirements,
    Restriction,
)
from gridsteer.agent.search.tube import tube
from gridsteer.agent.solvers.routes import solve_cone_program
from gridsteer.grid.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class _Round:
    spread: float  # of the tube
    pull: float  # toward its axis, as a multiple of the pull that would halve the move
    longest: float  # the most that the move may grow


_EXPLORE = _Round(0.01, 1.0, 2.0)
_MOST_EXPLORING = 4
# Exploring stops once a round changes the gain by less than either of these.
_SHARE_OF_SIZE, _SHARE_OF_GAIN = 0.003, 0.03
_REPAIRS = (_Round(0.02, 8.0, 1.05), _Round(0.02, 40.0, 1.02))
_WALLED_SPREAD = 0.3
_SHORTER = (0.99, 0.9, 0.6, 0.3, 0.1)
_PILOTS = 3
_CAUTIOUS_DAMPING = 30.0


@dataclass(frozen=True, eq=False)
class FoundMove:
    change: FloatArray  # of the controls
    certificate: Certificate
    score: float  # the objective, plus the prices of excess and of reserve given up
    prices: FloatArray  # what the program would have paid for room at each limit


class Solves:
    """Solves a restriction's programs, for as long as any `deadline` allows."""

    def __init__(
        self, restriction: Restriction, solver: str, deadline: float | None = None
    ) -> None:
        self._restriction, self._solver, self.deadline = restriction, solver, deadline
        self.prices = np.zeros(len(restriction.problem.limits))  # of the last answer
        self.out_of_time = False

    def solve(self, posed: Posed) -> FloatArray | None:
        """The watched quantities of the answer."""
        if self.expired():
            return None
        left = None if self.deadline is None else max(self.deadline - time.monotonic(), 1e-3)
        solution = solve_cone_program(posed.program, self._solver, left)
        if self.expired() or solution is None:
            return None
        move, self.prices = self._restriction.read(posed, solution)
        return move

    def expired(self) -> bool:
        self.out_of_time = self.deadline is not None and time.monotonic() >= self.deadline
        return self.out_of_time


class Search:
    """One search. It depends only on its arguments, unless a deadline cuts it short."""

    def __init__(
        self, restriction: Restriction, requirements: Requirements, solves: Solves
    ) -> None:
        self._restriction, self._requirements, self._solves = restriction, requirements, solves
        self._headroom, self._span = restriction.headroom, restriction.problem.limits.span
        self._wanted = np.zeros(len(self._span), dtype=bool)
        self.best: FoundMove | None = None
        self.is_infeasible = False  # even by the linear model
        self.promise = self.gain = 0.0  # of the pilot's move, and of the best one

    def run(self, damping: float = 1.0) -> FoundMove | None:
        """The best move that keeps every limit that does not yield, if one is found."""
        if (move := self.pilot(damping * self._restriction.objective.damping)) is None:
            return None
        least_change, accepted = _SHARE_OF_SIZE * self._restriction.objective.size, False
        for _ in range(_MOST_EXPLORING):
            before, answer = self._gain(move), self._pulled(move, _EXPLORE)
            if answer is None:
                break
            move, accepted = answer, self._offer(answer)
            if abs(self._gain(move) - before) < max(least_change, _SHARE_OF_GAIN * abs(before)):
                break
        if not accepted:
            self._repair(move)
        return self.best

    def run_cautiously(self, damping: float = 1.0) -> FoundMove | None:
        """The same for a short move, whose errors take little room."""
        if (move := self.pilot(max(damping, 1) * _CAUTIOUS_DAMPING)) is not None:
            self._repair(move)
        return self.best

    def _repair(self, move: FloatArray) -> None:
        """Get a move near `move` past the certificate."""
        for repair in _REPAIRS:
            if (answer := self._pulled(move, repair)) is not None:
                if self._offer(answer):
                    return
                move = answer
        if self._solves.out_of_time or self._shorten(move, _SHORTER[:2]):
            return
        answer = self._walled(move)
        if answer is None or not self._offer(answer):
            self._shorten(move if answer is None else answer)

    def _offer(self, watched: FloatArray) -> bool:
        """Certify a move, and keep it if it is the best so far. False if it breaks a limit."""
        restriction, requirements = self._restriction, self._requirements
        change = restriction.problem.admissible(restriction.change_in(watched))
        certificate = certify(restriction.problem, change, requirements.covers)
        if certificate is None:
            return False
        kept = certificate.during <= TOLERANCE
        if not (kept if requirements.yielding is None else kept | requirements.yielding).all():
            return False
        if (certificate.over_ramp > TOLERANCE).any() and restriction.can_keep_ramps(watched):
            return False
        score = restriction.objective.value(watched) + self._penalty(certificate.at_end)
        if self.best is None or score < self.best.score:
            self.best = FoundMove(change, certificate, score, self._solves.prices)
            self.gain = self._gain(watched)
        return True

    def _shorten(self, move: FloatArray, shares: tuple[float, ...] = _SHORTER) -> bool:
        hold = self._restriction.hold
        return any(self._offer(hold + share * (move - hold)) for share in shares)

    def pilot(self, damping: float) -> FloatArray | None:
        """Solve over the limits that are near, and again if the answer breaks another."""
        self._want_near(self._restriction.hold, 0.5)
        self._wanted[: self._headroom.range_count] |= self._is_bounded_range
        move = None
        for _ in range(_PILOTS):
            move = self._solves.solve(
                self._restriction.pilot(self._requirements, self._wanted, damping)
            )
            if move is None:
                break
            overlooked = ~self._wanted & (self._loading(move) > 1.05)
            if not overlooked.any():
                break
            self._want_near(move, 0.8)
        self.is_infeasible = move is None
        if move is not None:
            self.promise = self._gain(move)
            if self._solves.deadline is not None:  # have something to send, should time run out
                self._shorten(move)
        return move

    def _pulled(self, move: FloatArray, round_: _Round) -> FloatArray | None:
        restriction = self._restriction
        if self._solves.expired():
            return None
        shape = tube(self._headroom, move, round_.spread, self._requirements.covers)
        if shape is None:
            return None
        self._want_near(round_.longest * shape.axis, 0.85, shape.anywhere.rest)
        halving = abs(self._gain(shape.axis)) / max(restriction.strain(shape.axis), 1e-12)
        pull = round_.pull * float(np.clip(halving, 1e-4, 1e4))
        return self._solves.solve(
            restriction.pulled(self._requirements, self._wanted, shape, pull, round_.longest)
        )

    def _walled(self, move: FloatArray) -> FloatArray | None:
        shape = tube(self._headroom, move, _WALLED_SPREAD, self._requirements.covers)
        return (
            None
            if shape is None
            else self._solves.solve(self._restriction.walled(self._requirements, shape))
        )

    @property
    def _is_bounded_range(self) -> BoolArray:
        """Voltage and generator limits. They are cheap rows, and often bind."""
        headroom = self._headroom
        angles = self._restriction.model.layout.angle_difference
        return np.isfinite(headroom.room) & ~np.isin(headroom.model.layout.bounded, angles)

    def _loading(self, move: FloatArray, margin: FloatArray | float = 0.0) -> FloatArray:
        restriction = self._restriction
        clear = self._requirements.reserve * self._headroom.load_margin + margin
        return 1 + (restriction.linear_excess(move) + clear) / self._span

    def _want_near(
        self, move: FloatArray, loading: float, margin: FloatArray | float = 0.0
    ) -> None:
        self._wanted = self._wanted | (self._loading(move, margin) > loading)

    def _gain(self, move: FloatArray) -> float:
        """By the linear model, over holding."""
        restriction = self._restriction
        gain = restriction.objective.value(restriction.hold) - restriction.objective.value(move)
        if (yielding := self._requirements.yielding) is not None:
            before, after = restriction.held_excess, restriction.linear_excess(move)
            relief = np.maximum(before[yielding], 0) - np.maximum(after[yielding], 0)
            gain += EXCESS_PRICE * float(relief.sum())
        return gain

    def _penalty(self, excess: FloatArray) -> float:
        spare = self._restriction.spare(self._requirements)
        given_up = np.clip(excess + spare, 0, spare)
        return float(EXCESS_PRICE * total_excess(excess) + RESERVE_PRICE * given_up.sum())
