"""How much of a move, and of the load set, is proven. Each figure has a certificate of its own."""

import numpy as np

from gridsteer.agent.proof.certificate import keeps_limits
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import Verdict, largest, share_within_ramps
from gridsteer.grid.elements import Dispatch

_MOST_ABSORBED = 10.0


def safe_share(problem: Problem, setpoints: Dispatch) -> float | None:
    """The largest share of the way to `setpoints` that is found to be certified."""

    def is_safe(share: float) -> bool:
        part = problem.present.toward(setpoints, share)
        return keeps_limits(problem, problem.model.change_to(part))

    # The safe shares need not reach down to zero, so look for one before closing in.
    above = most = share_within_ramps(problem, setpoints)
    for share in most * np.array([1, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03, 0.01, 0]):
        if is_safe(share):
            share = float(share) if share == most else largest(is_safe, share, above)
            moves = problem.controls.change(
                problem.present, problem.present.toward(setpoints, share)
            )
            return share if share == 1 or moves.any() else 0.0  # part of a tap's step is none
        above = share
    return None


def absorbed(problem: Problem, setpoints: Dispatch, verdict: Verdict) -> float | None:
    """A multiple of the load set for which the move is proven to keep every limit."""
    if verdict.status != "certified" or verdict.certificate is None:
        return verdict.covers if verdict.status == "partial" else None
    proof, taken = verdict.certificate, problem.headroom.load_margin
    moved, change = taken > 1e-9, problem.model.change_to(setpoints)
    if proof.sweep is not None:
        moved[problem.limiters.guarded] = False
    tightest = proof.at_end if proof.sweep is None else proof.during
    spare = (-tightest[moved] / taken[moved]).min(initial=_MOST_ABSORBED - 1)
    for share in (0.9, 0.5) if proof.sweep is None else (0.4,):  # limiters add to the load's effect
        if spare > 0.01 and keeps_limits(problem, change, multiple := round(1 + share * spare, 2)):
            return float(multiple)
    return 1.0
