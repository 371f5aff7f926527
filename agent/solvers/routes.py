"""Which solver runs, and the route through cvxpy, which reaches them all but is slow to import."""

import time
import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.solvers.program import ConeProgram, ConeSolution, solve_with_clarabel
from gridsteer.errors import GridsteerError, InputError

_WAY_OUT = "or use the default solver, clarabel, which needs no licence"


def require_solver(name: str) -> None:
    """Refuse a solver that cannot run here, before any work depends on it."""
    if name == "mosek":
        _require_mosek()
    elif name != "clarabel":
        raise InputError(f"there is no solver {name!r}. Choose clarabel or mosek")


@dataclass
class Solver:
    """Solves cone programs, for as long as any `deadline` allows."""

    name: str
    deadline: float | None = None  # by `time.monotonic`
    is_out_of_time: bool = False

    def solve(self, program: ConeProgram) -> ConeSolution | None:
        if self.deadline is None:
            return solve_cone_program(program, self.name)
        left = self.deadline - time.monotonic()
        found = solve_cone_program(program, self.name, max(left, 1e-3)) if left > 0 else None
        self.is_out_of_time = time.monotonic() >= self.deadline
        return None if self.is_out_of_time else found


def solve_cone_program(
    program: ConeProgram, solver: str, time_limit_s: float | None = None
) -> ConeSolution | None:
    """The solver's answer, or None if it has none. Clarabel is called without cvxpy, for speed."""
    if solver == "clarabel":
        return solve_with_clarabel(program, time_limit_s)
    return solve_with_cvxpy(program, solver, time_limit_s)


def _require_mosek() -> None:
    try:
        mosek = import_module("mosek")
    except ImportError as error:
        raise InputError(
            "the solver mosek is not installed. Install gridsteer with its extra, "
            f'as "gridsteer[mosek]", {_WAY_OUT}'
        ) from error
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            f"the solver mosek has no valid licence (Mosek error {int(error.errno)}). Put one in "
            f"~/mosek/mosek.lic or name its file in MOSEKLM_LICENSE_FILE, {_WAY_OUT}"
        ) from error


class NoSolutionError(GridsteerError):
    """The solver ran and has no answer to offer."""


def solve_problem(problem: Any, solver: str, time_limit_s: float | None = None) -> None:
    """Solve a cvxpy problem in place. An inaccurate answer is kept, for the caller to check.

    The solver is always named: left to choose, cvxpy takes Mosek even without a licence.
    """
    import cvxpy as cp

    if solver.upper() not in cp.installed_solvers():
        raise GridsteerError(f"the solver {solver} is not installed")
    for options in _attempts(solver, time_limit_s):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver.upper(), warm_start=False, **options)
            break
        except cp.SolverError:
            continue
        except Exception as error:
            # Mosek's own errors, such as a licence that has lapsed, pass through cvxpy unwrapped.
            if type(error).__module__.partition(".")[0] != "mosek":
                raise
            raise GridsteerError(f"the solver mosek failed: {error}") from error
    else:
        raise NoSolutionError(f"the solver {solver} stopped on numerical trouble")
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        status = problem.status.replace("_", " ")
        raise NoSolutionError(f"the solver {solver} found the problem {status}")


def solve_with_cvxpy(
    program: ConeProgram, solver: str, time_limit_s: float | None = None
) -> ConeSolution | None:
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
    dual = np.zeros(len(program.bound))
    if program.cones:
        dual[first_cone::3] = np.ravel(constraints.pop().dual_value[0])
    if constraints:
        dual[:first_cone] = np.concatenate([np.ravel(rows.dual_value) for rows in constraints])
    return ConeSolution(answer, dual) if np.isfinite(answer).all() else None


def _attempts(solver: str, time_limit_s: float | None) -> list[dict[str, object]]:
    """The options to try, in order, until the solver runs to an end."""
    options: dict[str, object] = {}
    if time_limit_s is not None and solver == "mosek":
        options["mosek_params"] = {"MSK_DPAR_OPTIMIZER_MAX_TIME": time_limit_s}
    elif time_limit_s is not None:
        options["time_limit_secs" if solver == "scs" else "time_limit"] = time_limit_s
    if solver != "clarabel":
        return [options]
    # At its default of 1e-8, Clarabel's factorisation breaks down on many of the paper's
    # programs. One thread makes its answer repeatable.
    options["max_threads"] = 1
    return [options | {"static_regularization_constant": size} for size in (1e-7, 1e-6, 1e-5)]
