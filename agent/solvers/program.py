"""A cone program in the standard form, and Clarabel called on it with no modelling layer."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise x' curvature x / 2 + cost' x, with `bound - matrix x` in the cones.

    The rows are `equalities` zeros, then `inequalities` that are not negative, then `cones`
    second-order cones of three rows each.
    """

    curvature: "sp.csc_array[np.float64]"  # the upper triangle
    cost: FloatArray
    matrix: "sp.csc_array[np.float64]"
    bound: FloatArray
    equalities: int
    inequalities: int
    cones: int


@dataclass(frozen=True, eq=False)
class ConeSolution:
    x: FloatArray
    dual: FloatArray  # per row; of a cone, only its first row's is given by every route
    is_optimal: bool = True


def solve_with_clarabel(
    program: ConeProgram, time_limit_s: float | None = None
) -> ConeSolution | None:
    """The solver's last iterate, or None if it found the program infeasible.

    An inaccurate answer is still worth having, since the certificate judges it.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 80
    settings.tol_gap_rel = 1e-4  # of a move's gain. Only feasibility has to be close
    settings.direct_solve_method = "qdldl"
    if time_limit_s is not None:
        settings.time_limit = time_limit_s
    cones = [
        clarabel.ZeroConeT(program.equalities),
        clarabel.NonnegativeConeT(program.inequalities),
        *[clarabel.SecondOrderConeT(3)] * program.cones,
    ]
    # Refining each linear solve takes over a third of the time, and is rarely needed.
    for refine in (False, True):
        settings.iterative_refinement_enable = refine
        found = clarabel.DefaultSolver(
            program.curvature, program.cost, program.matrix, program.bound, cones, settings
        ).solve()
        if str(found.status) in ("Solved", "AlmostSolved", "PrimalInfeasible", "MaxTime"):
            break
    answer = np.array(found.x)
    if "Infeasible" in str(found.status) or not np.isfinite(answer).all():
        return None
    return ConeSolution(answer, np.array(found.z), "Solved" in str(found.status))
