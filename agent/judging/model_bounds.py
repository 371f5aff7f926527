"""Bounds on what no meter reads.

The way from the model's own power flow to the true grid is one more step of the certificate, in
which each parameter and each load goes from its stated value to its true one.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.judging.branch_laws import laws_of
from gridsteer.agent.judging.readings import ROUNDING, Readings, unstacked
from gridsteer.agent.judging.units import share_errors
from gridsteer.agent.proof.any_order import sweep
from gridsteer.agent.proof.interval import Interval, complex_times
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.start_errors import LimiterCase, StartErrors, size_of
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import FloatArray, by_parts, complex_sum_at
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limited_flow import Settled, settle
from gridsteer.grid.powerflow import solve_power_flow


def by_the_model(readings: Readings, values: FloatArray) -> Settled:
    """Its power flow at the setpoints in force, with `values` for the rest. Raises PowerFlowError."""
    network, at, controls = readings.network, readings.at, controls_of(readings.network)
    read = replace(readings.setpoints, p=values[at.p], v=values[at.voltage[network.generators.bus]])
    known = np.where(readings.is_set, *map(controls.values, (readings.setpoints, read)))
    setpoints, load = controls.with_values(read, known), unstacked(values[at.load])
    guess = solve_power_flow(network, replace(setpoints, p=read.p), load).voltage
    return settle(network, setpoints, load, guess, readings.rules)


def through_the_model(readings: Readings, known: Interval) -> Interval | None:
    """By entry. `known` bounds the loads, and the outputs whose setpoints are not known."""
    at, values = readings.at, known.middle
    values[at.p] = np.where(readings.is_read[at.p], readings.outputs.p, readings.setpoints.p)
    try:
        point, wanted = by_the_model(readings, values)
        errors = _errors_at(readings, known, values, Settled(point, wanted))
        rules = replace(readings.rules, any_order=True, output_ramps=False)
        problem = Problem.at(point, present=wanted, rules=rules, errors=errors)
    except PowerFlowError:
        return None
    model, layout = problem.model, problem.model.layout
    beyond = model.change_to(wanted)
    swept = sweep(replace(problem, origin=beyond, beyond=beyond), beyond, 0.0)
    if swept is None or len(problem.limiters.left_out):
        return None
    box, z, (bend, radius) = (
        problem.limiters.within_range(swept.box),
        layout.watched,
        swept.residual.end_bend,
    )
    w = model.end_changes(box.middle) + bend
    radius = radius + box.radius[layout.end_log_ratio] + 1j * box.radius[layout.end_angle]
    p, q = complex_times(
        model.coupling, Interval.around(w.real, radius.real), Interval.around(w.imag, radius.imag)
    )
    flows = Interval.joined(
        p.shifted(point.flow.real).widened(errors.flow.real),
        q.shifted(point.flow.imag).widened(errors.flow.imag),
    )
    rise = Interval(np.exp(box.low[z.log_voltage]), np.exp(box.high[z.log_voltage]))
    outputs = box[np.append(z.p, z.q)].shifted(at.at(point)[at.outputs])
    flows = flows * rise.squared()[np.tile(layout.near_bus, 2)]
    return Interval.joined(
        rise.scaled(np.abs(point.voltage)), flows, outputs, known[at.load]
    ).widened(ROUNDING)


def _errors_at(
    readings: Readings, known: Interval, values: FloatArray, settled: Settled
) -> StartErrors:
    """A branch's errors vanish where it carries nothing, so its w counts from there."""
    network, at, point = readings.network, readings.at, settled.point
    laws, buses, magnitude = (
        laws_of(network, readings.errors.impedance),
        network.buses,
        np.abs(point.voltage),
    )
    u, count = magnitude[laws.near] ** 2 * laws.per_ratio, network.bus_count
    series, charging = u / laws.z.conj(), laws.error * u * size_of(laws.charging)
    off = known.shifted(-values).size
    unbalanced = by_parts(unstacked(off[at.load]), buses.load_factor_size(magnitude))
    unbalanced += laws.error * magnitude**2 * size_of(buses.shunt) + unstacked(
        readings.transfer_errors
    )
    held = at.voltage[network.held_buses]
    devices = (0, len(readings.is_set) - len(at.outputs))
    slip = np.pad(np.append(off[at.p], off[held] / values[held]), devices) * ~readings.is_set
    start = np.where(readings.is_set[: len(at.p)], readings.setpoints.p, values[at.p])
    others, none = (0, len(slip) - len(at.p)), np.zeros(count, dtype=complex)
    return StartErrors(
        voltage=Interval(none.real, none.real),
        angle=0 * laws.shift,
        flow=charging,
        series=series,
        zeta=laws.eta,
        loose=0 * series,
        injection=none,
        load_share=none,
        dependent=none,
        shunt=none.real,
        share=np.pad(share_errors(readings), others),
        cases=(LimiterCase(Interval(0 * slip, 0 * slip), Interval(-slip, slip)),),
        is_limited=np.zeros(len(slip), dtype=bool),
        turned=np.log(1 - (point.flow - u * laws.charging) / series),
        unbalanced=unbalanced + complex_sum_at(laws.near, charging, count),
        balancing=np.pad(np.abs(settled.wanted.p - start), others),
    )
