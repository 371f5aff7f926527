"""Finds a long move that the certificate accepts for setpoints that arrive in any order."""

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import RELIEF
from gridsteer.agent.search.restriction import Requirements, Restriction
from gridsteer.agent.search.room import RoomProgram
from gridsteer.agent.search.rounds import FoundMove, Solves
from gridsteer.grid.arrays import FloatArray

_COVERS = (1.0, 0.5, 0.2, 0.0)  # shares of the load set to try a hold for, in order
LEAST_COVERED = 0.5  # with no solution proven for this share, moves would be too short to keep up
_TRIALS = (0.15, 0.05, 0.01)  # of every control's reach
_ROUNDS, _SOLVES_A_ROUND = 3, 3
_ENOUGH = 0.6  # of an answer: if this much of it is certified, another round is not worth its time
_STILL = 1e-7  # p.u.; less is the solver's noise, and no order to a generator


def search_in_any_order(
    restriction: Restriction, requirements: Requirements, solves: Solves, damping: float
) -> FoundMove | None:
    """Solve, certify, and solve again with what the certificate found. Shorten what is too long."""
    problem = restriction.problem
    covers, hold = _best_hold(problem)
    if hold is None:
        return None
    program, count = RoomProgram(restriction, requirements, hold), len(problem.controls)
    trial = np.where(np.arange(count) % 2, program.reach[:count], -program.reach[count:])
    if tried := next(
        filter(None, (certify(problem, problem.part_of(trial, s), covers) for s in _TRIALS)), None
    ):
        program.foresee(tried)

    def fits(proof: Certificate | None) -> bool:
        if proof is None or not (proof.during[~program.lost] <= TOLERANCE).all():
            return False
        if (proof.over_ramp <= TOLERANCE).all():
            return True
        is_forced = bool((hold.over_ramp > TOLERANCE).any())
        return is_forced and proof.excess_left <= RELIEF * hold.excess_left

    best, most = None, 0.0
    damping *= restriction.objective.damping
    for done in range(_ROUNDS):
        if (answer := _solve(restriction, program, solves, damping)) is None:
            break
        share, proof = 1.0, certify(problem, answer, covers)
        while proof is None and (share := share / 3) > 0.01:
            proof = certify(problem, problem.part_of(answer, share), covers)
        if proof is None:
            break
        program.learn(proof)
        damping /= share
        chord = _chord(program, hold, proof)
        for shorter in (chord, chord / 2):
            if share * shorter <= most:
                break
            change = problem.part_of(answer, share * shorter)
            if fits(found := proof if shorter == 1 else certify(problem, change, covers)) and found:
                keeps_ramps = (found.over_ramp <= TOLERANCE).all()
                best = FoundMove(change, found, 0.0, solves.prices)
                most = share * shorter * (1 if keeps_ramps else _ENOUGH / 2)
        if most > _ENOUGH or (best and done and share < 1):
            break
    return best


def _best_hold(problem: Problem) -> tuple[float, Certificate | None]:
    """The largest of a few shares of the load set for which a hold keeps the limits."""
    for covers in _COVERS:
        hold = certify(problem, problem.hold, covers)
        if covers <= LEAST_COVERED if hold is None else (hold.during <= TOLERANCE).all():
            break
    return covers, hold


def _solve(
    restriction: Restriction, program: RoomProgram, solves: Solves, damping: float
) -> FloatArray | None:
    """Solve over the limits that are near, and again if the answer breaks another."""
    change = None
    for _ in range(_SOLVES_A_ROUND):
        if (watched := solves.solve(program.posed(damping))) is None:
            break
        change = restriction.change_in(watched)
        change = restriction.problem.admissible(np.where(np.abs(change) < _STILL, 0, change))
        if not program.overlooked(watched, change):
            break
    return change


def _chord(program: RoomProgram, hold: Certificate, proof: Certificate) -> float:
    """The share of a move that should fit. Its bounds are close to convex in its length."""
    counts = ~program.lost & ~program.is_guarded
    before = np.concatenate((program.held[counts], hold.over_ramp))
    after = np.concatenate((proof.during[counts], proof.over_ramp))
    over = (after > TOLERANCE) & (before <= TOLERANCE)
    return float(np.clip(before[over] / (before[over] - after[over]), 0, 1).min(initial=1.0))
