"""The point that a proof starts from, and how far the truth may be from it.

It is read, not predicted. A branch's two ends have c = T - G and c' = (z / conj(z)) conj(T) - G, with
G = u / conj(z), so one flow and one voltage give both. The point's network has the admittances
that make these values a solution, which they are for no real grid. Nothing depends on those but
through c, the flows and the injections.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.branch_laws import BranchLaws, laws_of
from gridsteer.agent.judging.narrowing import Narrowed
from gridsteer.agent.judging.readings import Readings, stacked, unstacked
from gridsteer.agent.judging.units import UnitStates
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import limiters_in
from gridsteer.agent.proof.start_errors import LimiterCase, StartErrors, size_of, size_of_product
from gridsteer.grid.arrays import ComplexArray, FloatArray, by_parts, complex_sum_at
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limits import VIOLATION, Kind, limits_of
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import point_at

_MISSED = 1e-5  # p.u.: units whose imbalances differ by less have followed the same one


@dataclass(frozen=True, eq=False)
class Estimate:
    """`origin`, `beyond` and `errors` are those of a `Problem`."""

    point: OperatingPoint
    origin: FloatArray
    beyond: FloatArray
    errors: StartErrors | None = None


def exactly(readings: Readings, point: OperatingPoint) -> Estimate:
    """For a plant that is at this point. A unit that is not at its setpoint has kept another."""
    network, controls, limits = point.network, controls_of(point.network), limits_of(point.network)
    now, count, excess = controls.values(point.dispatch), len(point.p), limits.excess(point)
    stated = controls.change(point.dispatch, readings.setpoints) / np.where(
        controls.is_relative, now, 1
    )
    is_limited, devices = limiters_in(network, readings.rules), (0, controls.is_device.sum())
    at_top, at_bottom = (
        np.pad(is_limited & (excess[limits.of_kinds(*kinds)] > -VIOLATION), devices)
        for kinds in ((Kind.P_MAX, Kind.Q_MAX), (Kind.P_MIN, Kind.Q_MIN))
    )
    balancing = np.zeros(len(now))
    for island in (network.unit_island == k for k in range(network.island_count)):
        free = island & (network.shares > 0) & ~(at_top | at_bottom)[:count]
        if len(imbalances := -stated[:count][free] / network.shares[free]):
            missed = np.abs(imbalances[:, None] - imbalances) * network.shares[free] > _MISSED
            likeliest = np.lexsort((np.abs(imbalances), missed.sum(axis=1)))[0]
            balancing[:count][island] = imbalances[likeliest] * network.shares[island]
    beyond = stated + balancing
    beyond = np.where(
        np.where(beyond > 0, at_top, at_bottom) & (np.abs(beyond) > 1e-9), beyond, 0.0
    )
    return Estimate(point, beyond - balancing, beyond)


def at_values(readings: Readings, values: FloatArray, angles: FloatArray) -> OperatingPoint:
    """The point that has these values, whatever they are."""
    network, at, laws = (
        readings.network,
        readings.at,
        laws_of(readings.network, readings.errors.impedance),
    )
    v, flow, p = values[at.voltage], unstacked(values[at.flow]), values[at.p]
    voltage, devices = network.from_references(v * np.exp(1j * angles)), readings.setpoints.devices
    series, through = _series_and_through(laws, v, flow)
    turn = np.split(laws.z / laws.z.conj(), 2)[0]
    coupling = np.append(through - series, turn * through.conj() - series)
    y_ft, y_tf = np.split((coupling / voltage[laws.near]).conj() / voltage[laws.far], 2)
    y_ff, y_tt = np.split((flow - coupling).conj() / v[laws.near] ** 2, 2)
    q = network.fixed_q.copy()
    q[network.held_buses] = values[at.q]
    left = network.per_bus(p) + 1j * q + network.transfer(devices)
    left -= network.buses.drawn(readings.load, voltage) + complex_sum_at(laws.near, flow, len(v))
    network = replace(
        network,
        branches=replace(network.branches, y_ff=y_ff, y_ft=y_ft, y_tf=y_tf, y_tt=y_tt),
        buses=replace(network.buses, shunt=left.conj() / v**2),
    )
    return point_at(network, voltage, readings.load, p, devices)


def within_bounds(found: Narrowed) -> Estimate:
    readings, known = found.readings, found.known
    network, at, units = readings.network, readings.at, UnitStates(readings, known)
    laws, count, held = (
        laws_of(network, readings.errors.impedance),
        len(at.p),
        at.voltage[network.held_buses],
    )
    is_free, is_set = units.cases[0].is_possible, readings.is_set[: len(at.outputs)]
    values, v_set = known.middle, readings.setpoints.v[network.voltage_holders]
    values[held] = np.where((is_free & is_set)[count:], v_set, values[held])
    values[at.load] = stacked(readings.load)  # the forecast counts from the reading
    point, off = at_values(readings, values, found.angles), known.shifted(-values)

    past = Interval.hull(*(k.past.where(k.is_possible[:count]) for k in units.cases))
    beyond = np.append(past.middle * ~is_free[:count], (v_set / values[held] - 1) * is_set[count:])
    origin = np.where(is_set[:count], readings.setpoints.p - point.p, -units.balancing.middle)
    unset = units.balancing.shifted(origin) - off[at.p]
    device_errors = readings.device_errors[len(at.outputs) :]
    devices, cases = Interval(-device_errors, device_errors), list[LimiterCase]()
    for case in (case for case in units.cases if case.is_possible.any()):
        power = case.past.shifted(-beyond[:count]).where(is_set[:count], unset)
        level = (
            case.voltage.where(case.is_possible[count:], known[held])
            .inverse()
            .scaled(values[held])
            .shifted(-1.0)
        )
        output = case.output.shifted(-values[at.outputs])
        cases.append(
            LimiterCase(
                Interval.joined(output, devices.scaled(0.0)), Interval.joined(power, level, devices)
            )
        )
    possible = [
        np.append(k.is_possible, device_errors >= 0) for k in units.cases if k.is_possible.any()
    ]
    for one, other in zip(
        np.repeat(range(len(cases)), len(cases)),
        np.tile(range(len(cases)), len(cases)),
        strict=True,
    ):
        # Where a case is not possible, one that is takes its place.
        is_kept = possible[one] | ~possible[other]
        cases[one] = LimiterCase(
            *(a.where(is_kept, b) for a, b in zip(cases[one], cases[other], strict=True))
        )
        possible[one] = possible[one] | possible[other]

    rest = (0, len(device_errors))
    errors = _errors(readings, laws, known, values, point, tuple(cases), units)
    origin = np.pad(np.append(origin, beyond[count:]), rest)
    return Estimate(point, origin, np.pad(beyond, rest), errors)


def _errors(
    readings: Readings,
    laws: BranchLaws,
    known: Interval,
    values: FloatArray,
    point: OperatingPoint,
    cases: tuple[LimiterCase, ...],
    units: UnitStates,
) -> StartErrors:
    network, at, off = readings.network, readings.at, known.shifted(-values).size
    v, voltage, buses = values[at.voltage], known[at.voltage], readings.network.buses
    level = Interval(np.log(voltage.low / v), np.log(voltage.high / v))
    swing = np.expm1(2 * level.size)

    series, through = _series_and_through(laws, v, point.flow)
    p, q = (part.halves()[0] for part in laws.through(laws.squares(voltage), known[at.flow]))
    loose = p.shifted(-through.real).size + 1j * q.shifted(-through.imag).size
    turned = size_of_product(size_of(np.split(laws.z / laws.z.conj(), 2)[0]), loose)
    turned += 2 * laws.turn * np.hypot(p.size, q.size) * (1 + 1j)
    from_swing = swing[network.branches.from_bus]

    # A load is drawn times a factor of the voltage, and the error of either counts.
    factor, slope = buses.load_factor_size(v), buses.load_slope_size(v)
    load_error, load = unstacked(off[at.load]), size_of(readings.load)
    drawn = by_parts(load_error, factor) * (1 + swing) + by_parts(load, slope) * swing
    share = unstacked(
        np.divide(off[at.load], stacked(load), out=0 * off[at.load], where=stacked(load) > 0)
    )
    given = network.per_bus(off[at.p]) + unstacked(readings.transfer_errors)
    given[network.held_buses] += 1j * off[at.q]
    rest = len(readings.is_set) - len(at.outputs)
    return StartErrors(
        voltage=level,
        angle=laws.angles(voltage, known[at.flow]).shifted(-point.angle_difference).size,
        flow=unstacked(off[at.flow]),
        series=np.tile(series, 2),
        zeta=laws.eta * (1 + from_swing) + from_swing,
        loose=np.append(loose, turned),
        injection=given + drawn,
        load_share=by_parts(share, factor) * (1 + swing) + slope * swing,
        dependent=by_parts(load_error * (1 + swing) + load * swing, slope),
        shunt=laws.error * (1 + swing) + swing,
        share=np.pad(units.share_error, (0, len(at.q) + rest)),
        cases=cases,
        is_limited=np.pad(units.is_limited, (0, rest)),
        is_at_rest=not any(case.is_possible.any() for case in units.cases[1:]),
    )


def _series_and_through(
    laws: BranchLaws, v: FloatArray, flow: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """G and T at each from end."""
    u = v[laws.near] ** 2 * laws.per_ratio
    return np.split(u / laws.z.conj(), 2)[0], np.split(flow - u * laws.charging, 2)[0]
