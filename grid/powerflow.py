"""The model's own AC power flow. The simulator's plant never uses it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, by_parts, sum_at
from gridsteer.grid.elements import Devices, Dispatch
from gridsteer.grid.factors import Factors, elimination_order
from gridsteer.grid.network import Network, OperatingPoint, surplus_beyond_losses
from gridsteer.grid.stepping import at_steps

_MAX_ITERATIONS = 30
_ROUNDING = 8 * np.finfo(float).eps  # the mismatch cannot go below this share of its terms
_TOLERANCE = 1e-11
STILL_FAST = 0.03  # while each step shrinks the mismatch so much, the Jacobian is kept


def solve_power_flow(
    network: Network,
    dispatch: Dispatch,
    load: ComplexArray | None = None,
    guess: ComplexArray | None = None,
) -> OperatingPoint:
    """Newton's method, from `guess` or else from a linear estimate.

    The unknowns are the magnitudes that no generator holds, the angles, and the imbalance that
    the generators share.
    """
    load = network.load if load is None else load
    network, devices = at_steps(network, dispatch.devices.steps), dispatch.devices
    network.require_supply()
    fixed = network.per_bus(dispatch.p) + 1j * network.fixed_q + network.transfer(devices)
    share, regulation = network.per_bus(network.shares), network.regulation
    if guess is None:
        with np.errstate(all="ignore"):
            guess = _first_guess(network, dispatch, (fixed - load).real, load)
    magnitude, angle = np.abs(guess), np.angle(network.from_references(guess))
    magnitude[network.held_buses] = dispatch.v[network.voltage_holders]
    free = np.ones(network.bus_count, dtype=bool)
    free[network.held_buses] = False
    tolerance, imbalance = mismatch_tolerance(network), np.zeros(network.island_count)
    factors, before = None, np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            voltage = magnitude * np.exp(1j * angle)
            injection = injection_at(network, voltage) + network.buses.drawn(load, voltage)
            miss = injection - fixed - share * imbalance[network.island]
            miss.imag -= regulation.spread(regulation.gathered(miss.imag))
            miss.imag[regulation.leads] = 0  # these rows pin the held voltages
            residual = np.concatenate((miss.real, miss.imag))
            if (np.abs(residual) <= tolerance).all() and magnitude.min() > 0:
                p = dispatch.p + network.shares * imbalance[network.unit_island]
                return point_at(network, voltage, load, p, devices)
            if not (size := np.abs(residual).max()) < 1e9:
                break
            if factors is None or size > STILL_FAST * before:
                try:
                    factors = jacobian_factors(network, voltage, load)
                except RuntimeError:
                    break
            step, before = factors.solve(-residual), size
            d_angle, d_magnitude = np.split(step, 2)
            imbalance += d_angle[network.references]
            d_angle[network.references] = 0
            angle += d_angle
            magnitude *= 1 + d_magnitude * free
    raise PowerFlowError("the power flow does not converge at these setpoints and loads")


def point_at(
    network: Network, voltage: ComplexArray, load: ComplexArray, p: FloatArray, devices: Devices
) -> OperatingPoint:
    """Complete an operating point from its voltages and active outputs."""
    branches = network.branches
    v_from, v_to = voltage[branches.from_bus], voltage[branches.to_bus]
    into_from = v_from * (branches.y_ff * v_from + branches.y_ft * v_to).conj()
    into_to = v_to * (branches.y_tf * v_from + branches.y_tt * v_to).conj()
    injection = injection_at(network, voltage)
    q = (injection + network.buses.drawn(load, voltage) - network.transfer(devices)).imag
    flow = np.concatenate((into_from, into_to))
    return OperatingPoint(network, voltage, load, p, network.reactive_sums(q), flow, devices)


def mismatch_tolerance(network: Network) -> FloatArray:
    return _TOLERANCE + _ROUNDING * np.tile(abs(network.admittance).sum(axis=1), 2)


def power_flow_jacobian(
    network: Network,
    voltage: ComplexArray,
    load: ComplexArray,
    holding: BoolArray | None = None,
    shares: FloatArray | None = None,
) -> "sp.csc_array[np.float64]":
    """Derivatives of the P and Q mismatches by angle and by relative voltage magnitude.

    With T_km = V_k conj(Y_km V_m) and S_k the sum over m, S_k changes by T_km + [k = m] S_k
    with log|V_m|, and by j ([k = m] S_k - T_km) with its angle. A reference angle's column
    stands for its island's imbalance, and one Q row of those that hold a bus pins its magnitude.
    Limiters change which are `holding`, and the `shares`.
    """
    count, entries = network.bus_count, network.admittance.tocoo()
    every_bus = np.arange(count)
    terms = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
    injection = injection_at(network, voltage)
    row, column = np.concatenate((entries.row, every_bus)), np.concatenate((entries.col, every_bus))
    reference = network.references[network.island]
    by_angle = 1j * np.concatenate((-terms, injection)) * ~np.isin(column, network.references)
    by_load = by_parts(load, network.buses.load_slope(np.abs(voltage)))
    by_magnitude = np.concatenate((terms, injection + by_load))
    regulation = network.regulation
    holding = np.ones(len(regulation.held), dtype=bool) if holding is None else holding
    shares = network.shares if shares is None else shares
    free_row = ~np.isin(row, regulation.are_sources(holding))
    blocks: list[tuple[Any, Any, Any]] = [
        (row, column, by_angle.real),
        (row, column + count, by_magnitude.real),
        (row + count, column, by_angle.imag * free_row),
        (row + count, column + count, by_magnitude.imag * free_row),
        (
            regulation.leads[holding] + count,
            regulation.held[holding] + count,
            1.0 * holding[holding],
        ),
        (every_bus, reference, -network.per_bus(shares)),
    ]
    if (unshared := regulation.unshared(holding)) is not None:
        slopes, places = np.append(by_angle, by_magnitude).imag, np.append(column, column + count)
        shared = (unshared @ sp.csr_array((slopes, (np.tile(row, 2), places)))).tocoo()
        blocks.append((shared.row + count, shared.col, shared.data))
    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    kept = values != 0
    return sp.csc_array((values[kept], (rows[kept], columns[kept])), (2 * count, 2 * count))


def jacobian_factors(
    network: Network,
    voltage: ComplexArray,
    load: ComplexArray,
    holding: BoolArray | None = None,
    shares: FloatArray | None = None,
) -> Factors:
    """Raises RuntimeError at the point of collapse."""
    buses = elimination_order(network)
    order = np.column_stack((network.bus_count + buses, buses)).ravel()
    columns = np.column_stack(
        (network.bus_count + network.regulation.pivots(holding)[buses], buses)
    ).ravel()
    return Factors(power_flow_jacobian(network, voltage, load, holding, shares), order, columns)


def dc_voltages(network: Network, injection: FloatArray, load: ComplexArray) -> ComplexArray:
    """Unit voltages at DC angles. Any surplus is spread over the loads, as losses would be."""
    branches, count = network.branches, network.bus_count
    shift = np.angle(branches.y_ft / branches.y_tf) / 2
    # Halving the angle leaves it ambiguous by pi; y_tt tells which way the series branch points,
    # unless a line's charging outweighs it. That line has no shift, and no negative resistance.
    series = -branches.y_ft * np.exp(-1j * shift)
    transformer = (np.abs(shift) > 1e-9) | (series.real < 0)
    turned = ((series * branches.y_tt.conj()).real < 0) & transformer
    shift = np.where(turned, shift - np.copysign(np.pi, shift), shift)
    weight = np.where((series.imag > 0) != turned, -1, 1) * np.abs(series)
    spread = np.abs(load.real) + 1e-12
    surplus = network.over_islands(injection) / network.over_islands(spread)
    power = injection - surplus[network.island] * spread
    pinned = np.isin(np.arange(count), network.references)
    return np.asarray(np.exp(1j * _settle(network, weight, shift, power * ~pinned, pinned)))


def injection_at(network: Network, voltage: ComplexArray) -> ComplexArray:
    return np.asarray(voltage * (network.admittance @ voltage).conj())


def _first_guess(
    network: Network, dispatch: Dispatch, injection: FloatArray, load: ComplexArray
) -> ComplexArray:
    """DC angles, with magnitudes that follow the setpoints and the taps.

    From a flat start, a short branch next to a held bus would carry an absurd flow.
    """
    branches, held = network.branches, np.zeros(network.bus_count, dtype=bool)
    held[network.held_buses] = True
    setpoints = np.zeros(network.bus_count)
    setpoints[network.held_buses] = np.log(dispatch.v[network.voltage_holders])
    taps = np.nan_to_num(np.log(np.abs(branches.y_tt / branches.y_ff)) / 2).clip(-0.5, 0.5)
    log_magnitude = _settle(network, np.abs(branches.y_ft), taps, setpoints, held)
    injection = injection - network.buses.shunt.real
    injection -= network.per_bus(network.shares) * surplus_beyond_losses(injection, network.island)
    angles = dc_voltages(network, injection, load)
    return np.asarray(np.exp(log_magnitude) * angles)


def _settle(
    network: Network, weight: FloatArray, offset: FloatArray, given: FloatArray, pinned: BoolArray
) -> FloatArray:
    """The x at which the flows `weight (x_from - x_to - offset)` balance at every bus.

    `given` is the value of x at a pinned bus, and the injection at any other.
    """
    f, t, count = network.branches.from_bus, network.branches.to_bus, network.bus_count
    pushed = sum_at(f, weight * offset, count) - sum_at(t, weight * offset, count)
    pins = np.flatnonzero(pinned)
    rows, columns = np.concatenate((f, t, f, t)), np.concatenate((f, t, t, f))
    values = np.concatenate((weight, weight, -weight, -weight)) * ~pinned[rows]
    places = np.concatenate((rows, pins)), np.concatenate((columns, pins))
    matrix = sp.csc_array((np.concatenate((values, np.ones(len(pins)))), places), (count, count))
    try:
        return np.asarray(splu(matrix).solve(given + pushed * ~pinned))
    except RuntimeError:
        return given * pinned
