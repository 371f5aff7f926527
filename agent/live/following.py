"""Which controls did not follow their last order.

The proof for any order already covers a unit that never moves. But a search that counts on it
does not end where it meant to, so such a control is given only small orders, to see if it returns.
"""

import numpy as np

from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION

_MISSED = 1e-3  # of a control's range: a smaller miss counts as following
_PROBE = 3.0  # the largest order to a control that missed, as a multiple of that


def largest_orders(problem: Problem, ordered: Dispatch) -> FloatArray:
    """The largest change to ask of each control: infinite for one that followed."""
    controls, errors = problem.controls, problem.model.start_errors
    size = np.where(np.isfinite(controls.high - controls.low), controls.high - controls.low, 1.0)
    tolerance = _MISSED * size + VIOLATION + (errors.cases[0].command.size if errors else 0)
    missed = np.abs(problem.model.change_to(ordered) - problem.origin) > tolerance
    return np.where(missed, _PROBE * tolerance, np.inf)
