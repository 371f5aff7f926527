"""Bounds on the limits after an outage. Every claim of security rests on one of these.

The claim, for one outage: at any instant of the step and for any load in the set, if the element
is lost then, the grid has a power flow solution within the emergency limits. `screen` proves most
outages of one branch. Any other is proven as a problem of its own, by `aftermath`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.aftermath import Aftermath
from gridsteer.agent.proof.any_order import Sweep
from gridsteer.agent.proof.certificate import IDLE, TOLERANCE
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.screen import screen
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.security import Strain, judged_after_outage
from gridsteer.grid.splits import BranchLoss


class OutageBounds(NamedTuple):
    """What a certificate found about one outage."""

    during: FloatArray  # by limit of the intact grid; -inf for one that is gone or does not count
    strain: Strain | None  # at the most
    likely: float  # the severity to expect

    @property
    def is_proof(self) -> bool:
        return bool((self.during <= TOLERANCE).all())


def screened_bounds(
    intact: Sweep, change: FloatArray, losses: Sequence[BranchLoss]
) -> list[OutageBounds | None]:
    """For the loss of each of these branches, if the screen proves it."""
    problem, screened = intact.problem, screen(intact, change, losses)
    limits, rules, stepping = problem.limits, problem.rules, problem.model.layout.stepping
    during = np.where(judged_after_outage(limits, rules), screened.during, -np.inf)
    is_proven = screened.is_solved & (during <= TOLERANCE).all(axis=1)
    is_proven &= (screened.during[:, problem.limiters.left_out] <= IDLE).all(axis=1)
    # The screen would keep what a step does to the very branch that is lost.
    steps = change[problem.controls.is_stepped]
    is_proven &= ~np.isin(
        [loss.row for loss in losses], stepping.branches[steps[stepping.taps] != 0]
    )

    def bounds(k: int) -> OutageBounds:
        likely = Strain.worst(limits, screened.likely[k], rules)
        strain = Strain.worst(limits, during[k], rules)
        return OutageBounds(during[k], strain, likely.severity if likely else 0.0)

    return [bounds(k) if is_proven[k] else None for k in range(len(losses))]


def bounds_after(after: Aftermath, problem: Problem, setpoints: Dispatch) -> OutageBounds | None:
    """From the outage's own `problem`. None if no solution is proven."""
    if (certificate := after.certify(problem, setpoints)) is None:
        return None
    during = np.full(len(after.intact.limits), -np.inf)
    during[after.resting] = 0.0
    np.maximum.at(during, after.places[after.judged], certificate.during[after.judged])
    strain = Strain.worst(after.limits, certificate.during, after.intact.rules)
    return OutageBounds(during, strain, after.strain.severity if after.strain else 0.0)
