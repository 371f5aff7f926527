"""Solving through cvxpy, which reaches every solver but takes a second to import."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.solvers.program import ConeProgram
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray


class NoSolutionError(GridsteerError):
    """The solver ran and has no answer to offer."""


def solve_problem(problem: Any, solver: str, time_limit_s: float | None = None) -> None:
    """Solve a cvxpy problem in place. An inaccurate answer is kept, for the caller to check.

    The solver is always named: left to choose, cvxpy takes Mosek even without a licence.
    """
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver.upper(), **_options(solver, time_limit_s))
    except cp.SolverError as error:
        if solver.upper() not in cp.installed_solvers():
            raise GridsteerError(f"the solver {solver} is not installed") from error
        raise NoSolutionError(f"the solver {solver} stopped on numerical trouble") from error
    except Exception as error:
        # Mosek's own errors, such as a licence that has lapsed, pass through cvxpy unwrapped.
        if type(error).__module__.partition(".")[0] != "mosek":
            raise
        raise GridsteerError(f"the solver mosek failed: {error}") from error
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        status = problem.status.replace("_", " ")
        raise NoSolutionError(f"the solver {solver} found the problem {status}")


def solve_with_cvxpy(
    program: ConeProgram, solver: str, time_limit_s: float | None = None
) -> FloatArray | None:
    import cvxpy as cp

    x = cp.Variable(len(program.cost))
    objective = program.cost @ x
    if program.curvature.count_nonzero():
        symmetric = program.curvature + sp.triu(program.curvature, k=1).T
        objective += cp.quad_form(x, sp.csc_array(symmetric), assume_PSD=True) / 2
    matrix = sp.csr_array(program.matrix)

    def slack(rows: slice) -> Any:
        return program.bound[rows] - matrix[rows] @ x

    first_cone = program.equalities + program.inequalities
    constraints = []
    if program.equalities:
        constraints.append(slack(slice(program.equalities)) == 0)
    if program.inequalities:
        constraints.append(slack(slice(program.equalities, first_cone)) >= 0)
    if program.cones:
        radius, *sides = (slack(slice(first_cone + k, None, 3)) for k in range(3))
        constraints.append(cp.SOC(radius, cp.vstack(sides), axis=0))
    try:
        solve_problem(cp.Problem(cp.Minimize(objective), constraints), solver, time_limit_s)
    except NoSolutionError:
        return None
    answer = np.asarray(x.value, dtype=np.float64)
    return answer if np.isfinite(answer).all() else None


def _options(solver: str, time_limit_s: float | None) -> dict[str, object]:
    if time_limit_s is None:
        return {}
    if solver == "mosek":
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": time_limit_s}}
    return {"time_limit_secs" if solver == "scs" else "time_limit": time_limit_s}
