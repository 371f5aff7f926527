from dataclasses import replace

import numpy as np
import pytest

from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.powerflow import power_flow_jacobian, solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.sim.plant import Plant
from support.cases import SQUARE, matpower_file, saved


@pytest.fixture
def network(tmp_path):
    return load_case(saved(tmp_path, SQUARE))


@pytest.mark.parametrize("balancing", ["distributed", "slack"])
def test_the_jacobian_against_finite_differences(network, balancing):
    shares = {"const_i": np.full(4, 0.3 + 0.1j), "const_z": np.full(4, 0.2 + 0.7j)}
    network = replace(network, balancing=balancing, buses=replace(network.buses, **shares))
    random = np.random.default_rng(1)
    voltage = np.exp(random.normal(0, 0.05, 4) + 1j * random.normal(0, 0.2, 4))
    held = np.isin(np.arange(4), network.held_buses)

    def mismatch(step):
        angle, log_magnitude = np.split(step.copy(), 2)
        imbalance, angle[network.reference] = angle[network.reference], 0
        moved = voltage * np.exp(log_magnitude + 1j * angle)
        power = moved * (network.admittance @ moved).conj() + network.buses.drawn(
            network.load, moved
        )
        power -= network.per_bus(network.shares) * imbalance
        return np.concatenate((power.real, np.where(held, log_magnitude, power.imag)))

    slopes = np.transpose([(mismatch(h) - mismatch(-h)) / 2e-6 for h in 1e-6 * np.eye(8)])
    np.testing.assert_allclose(
        power_flow_jacobian(network, voltage, network.load).toarray(), slopes, atol=1e-7
    )


@pytest.mark.parametrize(("balancing", "shares"), [("distributed", [11, 8]), ("slack", [1, 0])])
def test_power_balances_and_the_imbalance_is_shared(network, balancing, shares):
    point = solve_power_flow(
        replace(network, balancing=balancing), network.dispatch, 1.2 * network.load
    )
    taken = point.p - network.dispatch.p
    np.testing.assert_allclose(taken / taken.sum(), np.divide(shares, sum(shares)), atol=1e-9)
    in_shunts = (abs(point.voltage) ** 2 * network.buses.shunt.conj()).sum()
    consumed = point.load.sum() + point.flow.sum() + in_shunts
    assert point.p.sum() + 1j * point.q.sum() == pytest.approx(consumed, abs=1e-9)
    np.testing.assert_allclose(abs(point.voltage[:2]), [1.03, 1.02])


def test_no_solution_and_islands_are_named(network):
    with pytest.raises(PowerFlowError, match="does not converge"):
        solve_power_flow(network, network.dispatch, 50 * network.load)
    with pytest.raises(PowerFlowError, match="bus 40 is cut off"):
        solve_power_flow(network.without(branches=[3, 4]), network.dispatch)


@pytest.mark.parametrize("name", ["case145", "case3012wp"])
def test_cases_on_which_a_flat_start_diverges(name):
    network = replace(load_case(matpower_file(name)), balancing="slack")
    assert abs(solve_power_flow(network, network.dispatch).voltage).min() > 0.9


def test_setpoints_far_above_the_load_give_the_usual_solution(network):
    usual = solve_power_flow(network, network.dispatch)
    inflated = Dispatch(network.dispatch.p + 40 * network.shares, network.dispatch.v)
    assert solve_power_flow(network, inflated).voltage == pytest.approx(usual.voltage)
    assert Plant(network).solve(inflated, network.load).voltage == pytest.approx(usual.voltage)
