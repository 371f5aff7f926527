import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from gridsteer.agent.solvers.program import ConeProgram
from gridsteer.agent.solvers.routes import require_solver, solve_cone_program
from gridsteer.errors import GridsteerError, InputError


def two_discs(x0_at_least=-9.0):
    """Nearest to (3, 4, 0, 5, 1), with two pairs in discs and the last equal to the first."""
    rows = [
        ([1, 0, 0, 0, -1], 0),
        ([-1, 0, 0, 0, 0], -x0_at_least),
        ([0, 0, 0, 1, 0], 1.5),
        *[([0, 0, 0, 0, 0], 1), ([1, 0, 0, 0, 0], 0), ([0, 1, 0, 0, 0], 0)],
        *[([0, 0, 0, 0, 0], 2), ([0, 0, 1, 0, 0], 0), ([0, 0, 0, 1, 0], 0)],
    ]
    curvature = np.eye(5)
    curvature[2, 3] = 0.5
    matrix, bound = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
    cost = -np.array([3.0, 4, 0, 5, 1])
    return ConeProgram(sp.csc_array(curvature), cost, sp.csc_array(matrix), bound, 1, 2, 2)


@pytest.mark.parametrize("time_limit_s", [None, 60.0])
def test_the_cvxpy_route_solves_the_same_program_as_the_direct_one(time_limit_s):
    direct = solve_cone_program(two_discs(), "clarabel", time_limit_s).x
    modelled = solve_cone_program(two_discs(), "scs", time_limit_s).x
    assert modelled == pytest.approx(direct, abs=1e-3)
    assert np.hypot(*modelled[:2]) == pytest.approx(1, abs=1e-4)
    assert modelled[2:4] == pytest.approx([-0.75, 1.5], abs=1e-4)


def test_a_linear_program_needs_neither_curvature_nor_cones():
    program = ConeProgram(
        sp.csc_array((1, 1)), np.ones(1), sp.csc_array([[-1.0]]), np.array([2.0]), 0, 1, 0
    )
    assert solve_cone_program(program, "scs").x == pytest.approx([-2], abs=1e-4)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_an_infeasible_program_has_no_answer(solver):
    assert solve_cone_program(two_discs(x0_at_least=2.0), solver) is None


def test_an_unknown_solver_is_refused_with_the_choices():
    require_solver("clarabel")
    with pytest.raises(InputError, match=r"no solver 'gurobi'\. Choose clarabel or mosek"):
        require_solver("gurobi")


def test_mosek_that_is_not_installed_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(InputError, match=r"not installed.*gridsteer\[mosek\]"):
        require_solver("mosek")


@pytest.fixture
def unlicensed_mosek(monkeypatch, tmp_path):
    pytest.importorskip("mosek", reason="needs the mosek extra")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "missing.lic"))


def test_mosek_without_a_licence_says_where_to_put_one(unlicensed_mosek):
    with pytest.raises(InputError, match=r"no valid licence.*1008.*MOSEKLM_LICENSE_FILE.*clarabel"):
        require_solver("mosek")


def test_a_licence_that_fails_during_a_solve_is_not_taken_for_infeasibility(unlicensed_mosek):
    with pytest.raises(GridsteerError, match=r"mosek failed.*1008"):
        solve_cone_program(two_discs(), "mosek", 60.0)


def test_the_default_solver_does_not_import_cvxpy():
    script = "import sys, gridsteer.agent.solvers.routes; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
