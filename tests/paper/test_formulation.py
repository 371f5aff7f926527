"""The paper's matrices and envelopes against the quantities that they stand for."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from gridsteer.agent.paper.basis import phase_adjusted_basis
from gridsteer.agent.paper.envelopes import Bounds, Envelopes
from gridsteer.agent.solvers.routes import solve_problem
from gridsteer.grid.powerflow import point_at, solve_power_flow
from support.nine_bus import START, nine_bus


@pytest.fixture(scope="module")
def point():
    """With taps, phase shifts and shunts everywhere, so that no term vanishes by symmetry."""
    network, random = nine_bus(), np.random.default_rng(0)
    branches = network.branches
    tap = random.uniform(0.98, 1.02, 9) * np.exp(1j * random.uniform(-0.03, 0.03, 9))
    branches = replace(
        branches,
        y_ff=branches.y_ff / abs(tap) ** 2,
        y_ft=branches.y_ft / tap.conj(),
        y_tf=branches.y_tf / tap,
    )
    buses = replace(network.buses, shunt=np.full(9, 0.01 + 0.02j))
    return solve_power_flow(replace(network, branches=branches, buses=buses), START)


def psi(point, dv, dphi):
    v, branches = abs(point.voltage) + dv, point.network.branches
    product = v[branches.from_bus] * v[branches.to_bus]
    return np.concatenate((product * np.cos(dphi), product * np.sin(dphi), v**2))


def test_flows_and_injections_are_linear_in_the_basis_far_from_the_base_point(point):
    basis, random = phase_adjusted_basis(point), np.random.default_rng(1)
    dv, dtheta = random.uniform(-0.2, 0.2, (2, 9))
    voltage = (abs(point.voltage) + dv) * np.exp(1j * (np.angle(point.voltage) + dtheta))
    values = psi(point, dv, basis.E.T @ dtheta)
    assert basis.L @ values == pytest.approx(
        point_at(point.network, voltage, point.load, point.p, point.devices).flow
    )
    assert basis.M @ values == pytest.approx(voltage * (point.network.admittance @ voltage).conj())


def test_the_derivatives_of_the_basis_match_finite_differences(point):
    basis = phase_adjusted_basis(point)
    dv, dphi = np.random.default_rng(2).uniform(-1e-6, 1e-6, (2, 9))
    difference = (psi(point, dv, dphi) - psi(point, -dv, -dphi)) / 2
    linear = basis.psi_by_voltage @ dv + basis.psi_by_angle @ dphi
    assert linear == pytest.approx(difference, abs=1e-14)


@pytest.mark.parametrize("size", [0.02, 0.2, 0.9])
def test_the_tightest_bounds_hold_the_residual_throughout_a_box(point, size):
    basis, random = phase_adjusted_basis(point), np.random.default_rng(3)
    v_box = np.sort(random.uniform(-0.15, 0.15, (2, 9)), axis=0) * min(1, 5 * size)
    phi_box = np.sort(random.uniform(-size, size, (2, 9)), axis=0)
    boxes = (Bounds(*map(cp.Constant, box)) for box in (v_box, phi_box))
    envelopes = Envelopes(point, *boxes, Bounds(np.full(9, -size), np.full(9, size)))
    g = envelopes.g
    solve_problem(
        cp.Problem(cp.Minimize(cp.sum(g.high - g.low)), envelopes.constraints), "clarabel"
    )
    assert (g.high.value - g.low.value).max() < 4 * size**2
    for _ in range(500):
        # Clipping puts many samples on faces and vertices.
        shares = np.clip(random.uniform(-0.5, 1.5, (2, 9)), 0, 1)
        dv, dphi = (a + s * (b - a) for s, (a, b) in zip(shares, (v_box, phi_box), strict=True))
        linear = basis.psi_by_voltage @ dv + basis.psi_by_angle @ dphi
        residual = psi(point, dv, dphi) - psi(point, 0, np.zeros(9)) - linear
        assert (residual >= g.low.value - 1e-8).all()
        assert (residual <= g.high.value + 1e-8).all()
