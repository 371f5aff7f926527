"""Which solvers there are, whether one can run here, and the route that each takes."""

from importlib import import_module

from gridsteer.agent.solvers.direct import solve_with_clarabel
from gridsteer.agent.solvers.modelled import solve_with_cvxpy
from gridsteer.agent.solvers.program import ConeProgram, ConeSolution
from gridsteer.errors import InputError

_WAY_OUT = "or use the default solver, clarabel, which needs no licence"


def require_solver(name: str) -> None:
    """Refuse a solver that cannot run here, before any work depends on it."""
    if name == "mosek":
        _require_mosek()
    elif name != "clarabel":
        raise InputError(f"there is no solver {name!r}. Choose clarabel or mosek")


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
