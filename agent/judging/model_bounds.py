"""Bounds on what no meter reads.

The way from the model's own power flow to the true grid is one more step of the certificate, in
which each parameter, load, output and held voltage goes from its stated value to its true one.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.judging.branch_laws import laws_of
from gridsteer.agent.judging.readings import ROUNDING, Readings, unstacked
from gridsteer.agent.proof.any_order import Sweep, sweep
from gridsteer.agent.proof.interval import Interval, complex_times
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.start_errors import LimiterCase, StartErrors, size_of
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import FloatArray, by_parts, complex_sum_at
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import PlantRules


def by_the_model(readings: Readings, values: FloatArray) -> OperatingPoint:
    """Its power flow at these outputs, held voltages and loads. Raises PowerFlowError."""
    network, at = readings.network, readings.at
    read = replace(readings.setpoints, p=values[at.p], v=values[at.voltage[network.voltage_bus]])
    return solve_power_flow(network, read, unstacked(values[at.load]))


def through_the_model(readings: Readings, known: Interval) -> Interval | None:
    """By entry, from what is `known` of the loads, the outputs and the held voltages."""
    try:
        point = by_the_model(readings, known.middle)
        errors = _errors_at(readings, known, point)
        problem = Problem.at(point, rules=PlantRules(any_order=True), errors=errors)
    except PowerFlowError:
        return None
    if (swept := sweep(problem, problem.origin, 0.0)) is None:
        return None
    at, box, z = readings.at, swept.box, problem.model.layout.watched
    rise = Interval(np.exp(box.low[z.log_voltage]), np.exp(box.high[z.log_voltage]))
    flows = _flows(swept, errors) * rise.squared()[np.tile(problem.model.layout.near_bus, 2)]
    outputs = box[np.append(z.p, z.q)].shifted(at.at(point)[at.outputs])
    found = Interval.joined(rise.scaled(np.abs(point.voltage)), flows, outputs, known[at.load])
    return found.widened(ROUNDING)


def _flows(swept: Sweep, errors: StartErrors) -> Interval:
    """flow + dS + c (exp(w) - 1) at each end: its P, and then its Q."""
    model, box, (bend, radius) = swept.problem.model, swept.box, swept.residual.end_bend
    w, layout, flow = model.end_changes(box.middle) + bend, model.layout, model.point.flow
    real = Interval.around(w.real, radius.real + box.radius[layout.end_log_ratio])
    imaginary = Interval.around(w.imag, radius.imag + box.radius[layout.end_angle])
    p, q = complex_times(model.coupling, real, imaginary)
    p, q = p.shifted(flow.real).widened(errors.flow.real), q.shifted(flow.imag)
    return Interval.joined(p, q.widened(errors.flow.imag))


def _errors_at(readings: Readings, known: Interval, point: OperatingPoint) -> StartErrors:
    """A branch's errors vanish where it carries nothing, so its w counts from there."""
    network, at, magnitude = readings.network, readings.at, np.abs(point.voltage)
    laws, buses = laws_of(network, readings.errors.impedance), network.buses
    u, none = magnitude[laws.near] ** 2 * laws.per_ratio, np.zeros(len(magnitude), dtype=complex)
    series, charging = u / laws.z.conj(), laws.error * u * size_of(laws.charging)
    unbalanced = by_parts(unstacked(known.radius[at.load]), buses.load_factor_size(magnitude))
    unbalanced += laws.error * magnitude**2 * size_of(buses.shunt)
    unbalanced += unstacked(readings.transfer_errors) + complex_sum_at(
        laws.near, charging, len(none)
    )
    held = at.voltage[network.held_buses]
    slip = np.append(known.radius[at.p], known.radius[held] / known.middle[held])
    slip = np.pad(slip, (0, len(readings.is_set) - len(slip)))
    return StartErrors(
        voltage=Interval(none.real, none.real),
        angle=0 * laws.shift,
        flow=charging,
        series=series,
        zeta=laws.eta,
        loose=0 * series,
        injection=none,
        load=none.real,
        load_share=none,
        dependent=none,
        shunt=none.real,
        share=0 * slip,
        cases=(LimiterCase(Interval(0 * slip, 0 * slip), Interval(-slip, slip)),),
        is_limited=slip < 0,
        turned=np.log(1 - (point.flow - u * laws.charging) / series),
        unbalanced=unbalanced,
    )
