"""The search: solve, certify, learn, shorten."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.agent.search.program import Answer, Block, Program, TriedMove
from gridsteer.agent.search.tuning import ENOUGH, PARTS, ROUNDS, SHORTEST
from gridsteer.grid.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Found:
    move: TriedMove | None = None  # None if nothing better than a hold was found
    is_accepted: bool = False  # by every block
    promise: float = np.inf  # what the first answer foresaw that the goal would gain
    clear: FloatArray | None = None  # of each limit, by the end of the move


class _Reviewed(NamedTuple):
    trial: TriedMove
    refuser: Block | None  # the first
    fits: float | None  # the share of the trial that it should accept


def search(program: Program) -> Found:
    """It depends on the program alone, unless a deadline cuts it short."""
    problem, goal = program.freedom.problem, program.goal
    rounds, promise = list[_Reviewed](), np.inf

    def rank(each: _Reviewed) -> tuple[bool, bool, bool, float, float]:
        trial, refuser, _ = each
        cost = goal.value(trial.watched) + sum(block.cost(trial) for block in program.blocks)
        is_usable, proof = refuser is None or refuser.is_optional, trial.certificate
        return is_usable, proof.keeps_limits, refuser is None, proof.covers, -cost

    for _ in range(ROUNDS):
        if (answer := program.solve()) is None:
            break
        if not rounds:
            promise = goal.value(problem.model.predict(0 * answer.change)) - goal.value(
                answer.watched
            )
        if (whole := _provable(program, answer)) is None:
            break
        last = _reviewed(program, whole)
        if all(block.is_settled(whole) for block in program.blocks if not block.is_optional):
            last = _shortened(program, last, ENOUGH)
            is_enough = last.refuser is None and (last.trial.share >= ENOUGH or bool(rounds))
            if is_enough and all(
                block.is_settled(last.trial) for block in program.blocks if block.is_optional
            ):
                rounds.append(last)
                break
        rounds.append(last)
        if sum(bool(each.refuser and each.refuser.is_optional) for each in rounds) > 1:
            break  # asking those is dear, and a shorter move is as good as a third answer
        for block in program.blocks:
            block.learn(whole)
        program.damping /= whole.share if last.refuser is None else min(whole.share, ENOUGH)

    if not rounds:
        return Found(promise=promise)
    if rounds[-1].refuser:
        nearest = max(
            (each for each in reversed(rounds) if each.refuser),
            key=lambda k: -1 if k.fits is None else k.trial.share * k.fits,
        )
        rounds.append(_shortened(program, nearest, 0.0))
    best, refuser, _ = max(rounds, key=rank)
    is_usable = refuser is None or not refuser.insists()
    if not best.certificate.keeps_limits:
        verdict = judge(problem, best.setpoints, unavoidable=True, known=best.certificate)
        is_usable = verdict.status != "uncertified" and (is_usable or verdict.cause != "stuck")
    if not is_usable:
        return Found(promise=promise)
    return Found(
        best if best.share or (best.change != problem.origin).any() else None,
        refuser is None,
        promise,
    )


def excess_left(problem: Problem, change: FloatArray | None = None) -> float:
    """At the forecast load, after this move or a hold."""
    proof = certify(problem, problem.origin if change is None else change, 0.0)
    return np.inf if proof is None else proof.excess_left


def _provable(program: Program, answer: Answer) -> TriedMove | None:
    share = 1.0
    while (trial := _tried(program, answer, share)) is None and share > SHORTEST:
        share *= ENOUGH if share > ENOUGH**2 else ENOUGH**2
    return trial


def _shortened(program: Program, last: _Reviewed, least: float) -> _Reviewed:
    """Until every block accepts, or less than `least` of the answer would be left."""
    best = last
    for _ in range(PARTS):
        if not last.refuser or last.fits is None or (share := last.trial.share * last.fits) < least:
            break
        if (part := _tried(program, last.trial.answer, share * (share > SHORTEST))) is None:
            break
        last = _reviewed(program, part)
        # A move that only an optional block refuses is worth more at its full length.
        best = best if last.refuser and best.refuser and best.refuser.is_optional else last
    return best


def _reviewed(program: Program, trial: TriedMove) -> _Reviewed:
    shares = ((block, block.share(trial)) for block in program.blocks)
    return _Reviewed(trial, *next((each for each in shares if each[1] != 1), (None, 1.0)))


def _tried(program: Program, answer: Answer, share: float) -> TriedMove | None:
    problem, change = program.freedom.problem, program.freedom.part_of(answer.change, share)
    for block in program.blocks:
        change = block.rounded(change)
    setpoints = problem.model.dispatch(change)
    change = problem.model.change_to(setpoints)
    proof = certify(problem, change, min(block.covers for block in program.blocks))
    if proof is None:
        return None
    return TriedMove(answer, share, setpoints, change, problem.model.predict(change), proof)
