import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridsteer.agent.live.policies import require_memory
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.residuals import bend, complex_bend, rise
from gridsteer.errors import GridsteerError
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from support.proofs import grid


def watched(model, point):
    """z, from its definition."""
    start, z, network = model.point, model.layout.watched, model.network
    found, log_voltage = np.zeros(z.size), np.log(np.abs(point.voltage / start.voltage))
    found[z.log_ratio] = (
        log_voltage[network.branches.from_bus] - log_voltage[network.branches.to_bus]
    )
    found[z.angle] = point.angle_difference - start.angle_difference
    found[z.log_voltage] = log_voltage
    found[z.p] = point.p - start.p
    found[z.q] = (point.q - start.q)[network.held_buses]
    found[z.v_set] = np.expm1(log_voltage)[network.held_buses]
    return np.delete(found, z.imbalance)


@pytest.mark.parametrize("balancing", ["distributed", "slack"])
@pytest.mark.parametrize("name", ["square", "case30"])
def test_derivatives_match_finite_differences(name, balancing):
    network, _ = grid(name, balancing)
    start, random = solve_power_flow(network, network.dispatch), np.random.default_rng(1)
    load_change = network.load * random.normal(size=network.bus_count)
    model = Linearisation(start, load_change)
    controls = 0.1 * random.normal(size=len(model.layout.controls))
    step = 1e-5
    ahead, behind = (
        solve_power_flow(network, model.dispatch(h * controls), start.load + h * load_change)
        for h in (step, -step)
    )
    slope = (watched(model, ahead) - watched(model, behind)) / (2 * step)
    linear = model.predict(controls)
    assert np.delete(linear, model.layout.watched.imbalance) == pytest.approx(slope, abs=1e-5)
    near = linear[model.layout.watched.log_voltage][model.layout.near_bus]
    flow_slope = 2 * near * start.flow + model.coupling * model.end_changes(linear)
    assert flow_slope == pytest.approx((ahead.flow - behind.flow) / (2 * step), abs=1e-5)


def test_the_load_reach_is_what_the_furthest_load_in_the_set_gives():
    network, _ = grid("case39", "distributed")
    load, count = network.load, network.bus_count
    loads = LoadSet(np.array([0.01 * load, 0.02j * load.imag]), 0.005 * load[None], 0.03 * load)
    model = Linearisation(solve_power_flow(network, network.dispatch), loads=loads)
    gains = model.response(np.eye(model.layout.changes.state_size)[:, : 2 * count])
    for row, reach in zip(gains, model.load_reach, strict=True):
        corner = loads.furthest(row[:count] + 1j * row[count:])
        exact = row @ np.concatenate((corner.real, corner.imag))
        assert exact - 1e-12 <= reach <= exact * 1.0001 + 1e-12  # it allows for single precision


intervals = st.tuples(st.floats(-2, 2), st.floats(-2, 2)).map(
    lambda ends: Interval(np.array([min(ends)]), np.array([max(ends)]))
)
shares = np.linspace(0.05, 1, 12)[:, None, None]


def inside(values, bounds):
    return (bounds.low - 1e-12 <= values).all() and (values <= bounds.high + 1e-12).all()


@given(intervals, intervals)
def test_each_bound_holds_along_the_whole_move(real, imaginary):
    imaginary = imaginary.scaled(0.5)
    x = shares * np.linspace(real.low[0], real.high[0], 15)[:, None]
    y = shares * np.linspace(imaginary.low[0], imaginary.high[0], 15)
    assert inside((np.expm1(x) - x) / shares**2, bend(real))
    assert inside(np.expm1(x) / shares, rise(real))
    exact = (np.expm1(x + 1j * y) - (x + 1j * y)) / shares**2
    real_bounds, imaginary_bounds = complex_bend(real, imaginary)
    assert inside(exact.real, real_bounds)
    assert inside(exact.imag, imaginary_bounds)


def test_a_grid_too_large_for_the_memory_is_refused(monkeypatch):
    import psutil

    little = psutil.virtual_memory()._replace(available=10_000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: little)
    with pytest.raises(GridsteerError, match=r"too large for this machine.*39 buses"):
        require_memory(grid("case39", "slack")[0])
