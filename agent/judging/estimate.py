"""The point that a proof starts from.

It is read, not predicted. With G = u / conj(z), a branch's two ends have c = T - G and
c' = (z / conj(z)) conj(T) - G, so one flow and one voltage give both. The point's network has the
admittances that make these values a solution, and is no real grid. Nothing depends on those but
through c, the flows and the injections.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.branch_laws import BranchLaws, laws_of
from gridsteer.agent.judging.readings import Readings, unstacked
from gridsteer.agent.proof.limiters import limiters_in
from gridsteer.agent.proof.start_errors import StartErrors
from gridsteer.grid.arrays import ComplexArray, FloatArray, complex_sum_at
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limits import VIOLATION, Kind, limits_of
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import point_at

_MISSED = 1e-5  # p.u.: units whose imbalances differ by less have followed the same one


@dataclass(frozen=True, eq=False)
class StartPoint:
    """`origin`, `beyond` and `errors` are those of a `Problem`."""

    point: OperatingPoint
    origin: FloatArray
    beyond: FloatArray
    errors: StartErrors | None = None
    is_in_doubt: bool = False  # a unit rests on a limiter that its setpoint does not explain
    is_guessed: bool = False  # the outputs refute the setpoints, and most units are believed


def exactly(readings: Readings, point: OperatingPoint) -> StartPoint:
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
    balancing, is_guessed = np.zeros(len(now)), False
    for island in (network.unit_island == k for k in range(network.island_count)):
        free = island & (network.shares > 0) & ~(at_top | at_bottom)[:count]
        if len(imbalances := -stated[:count][free] / network.shares[free]):
            missed = np.abs(imbalances[:, None] - imbalances) * network.shares[free] > _MISSED
            likeliest = np.lexsort((np.abs(imbalances), missed.sum(axis=1)))[0]
            is_guessed |= bool(missed.any())
            balancing[:count][island] = imbalances[likeliest] * network.shares[island]
    beyond = stated + balancing
    is_unexplained = (at_top != at_bottom) & (np.where(at_top, -beyond, beyond) > _MISSED)
    beyond = np.where(
        np.where(beyond > 0, at_top, at_bottom) & (np.abs(beyond) > 1e-9), beyond, 0.0
    )
    return StartPoint(
        point, beyond - balancing, beyond, None, bool(is_unexplained.any()), is_guessed
    )


def at_values(readings: Readings, values: FloatArray, angles: FloatArray) -> OperatingPoint:
    """The point that has these values, whatever they are."""
    network, at, laws = (
        readings.network,
        readings.at,
        laws_of(readings.network, readings.errors.impedance),
    )
    v, flow, p = values[at.voltage], unstacked(values[at.flow]), values[at.p]
    voltage, devices = network.from_references(v * np.exp(1j * angles)), readings.setpoints.devices
    series, through = series_and_through(laws, v, flow)
    turn = np.split(laws.z / laws.z.conj(), 2)[0]
    coupling = np.append(through - series, turn * through.conj() - series)
    y_ft, y_tf = np.split((coupling / voltage[laws.near]).conj() / voltage[laws.far], 2)
    y_ff, y_tt = np.split((flow - coupling).conj() / v[laws.near] ** 2, 2)
    q = network.reactive_input(values[at.q])
    left = network.per_bus(p) + 1j * q + network.transfer(devices)
    left -= network.buses.drawn(readings.load, voltage) + complex_sum_at(laws.near, flow, len(v))
    network = replace(
        network,
        branches=replace(network.branches, y_ff=y_ff, y_ft=y_ft, y_tf=y_tf, y_tt=y_tt),
        buses=replace(network.buses, shunt=left.conj() / v**2),
    )
    return point_at(network, voltage, readings.load, p, devices)


def series_and_through(
    laws: BranchLaws, v: FloatArray, flow: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """G and T at each from end."""
    u = v[laws.near] ** 2 * laws.per_ratio
    return np.split(u / laws.z.conj(), 2)[0], np.split(flow - u * laws.charging, 2)[0]
