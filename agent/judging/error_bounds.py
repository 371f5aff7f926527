"""From bounds on each quantity of a state, to a point and the errors that a proof allows for."""

import numpy as np

from gridsteer.agent.judging.branch_laws import BranchLaws, laws_of
from gridsteer.agent.judging.estimate import StartPoint, at_values, series_and_through
from gridsteer.agent.judging.narrowing import Narrowed
from gridsteer.agent.judging.readings import UNKNOWN, Readings, stacked, unstacked
from gridsteer.agent.judging.units import UnitStates
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.start_errors import LimiterCase, StartErrors, size_of, size_of_product
from gridsteer.grid.arrays import FloatArray, by_parts
from gridsteer.grid.network import OperatingPoint


def within_bounds(found: Narrowed) -> StartPoint:
    readings, known = found.readings, found.known
    network, at, units = readings.network, readings.at, UnitStates(readings, known)
    count, held = len(at.p), at.voltage[network.held_buses]
    is_free, is_set = units.cases[0].is_possible, readings.is_set[: len(at.outputs)]
    values, v_set = known.middle, readings.setpoints.v[network.voltage_holders]
    values[held] = np.where((is_free & is_set)[count:], v_set, values[held])
    values[at.load] = stacked(readings.load)  # the forecast counts from the reading
    point = at_values(readings, values, found.angles)

    past = Interval.hull(*(k.past.where(k.is_possible[:count]) for k in units.cases))
    beyond = np.append(past.middle * ~is_free[:count], (v_set / values[held] - 1) * is_set[count:])
    origin = np.where(is_set[:count], readings.setpoints.p - point.p, -units.balancing.middle)
    origin, devices = np.append(origin, beyond[count:]), (0, len(readings.is_set) - len(is_set))
    cases = _cases(readings, known, values, units, beyond[:count])
    laws = laws_of(network, readings.errors.impedance)
    errors = _errors(readings, laws, known, values, point, cases, units)
    return StartPoint(point, np.pad(origin, devices), np.pad(beyond, devices), errors)


def _cases(
    readings: Readings, known: Interval, values: FloatArray, units: UnitStates, beyond: FloatArray
) -> tuple[LimiterCase, ...]:
    """Where a case is not possible for a control, one that is takes its place."""
    at, count = readings.at, len(beyond)
    held, blur = at.voltage[readings.network.held_buses], readings.device_errors[len(at.outputs) :]
    # A reading that stands in for a setpoint passes its error on to the command.
    unset = units.balancing.shifted(values[at.p] - units.balancing.middle) - known[at.p]
    # A unit that keeps another setpoint may be any way past a limiter that it rests on.
    is_astray = readings.is_astray[: len(at.outputs)]
    furthest = np.where(np.arange(len(is_astray)) < count, UNKNOWN, 0.5) * is_astray
    past_limiter = Interval(-furthest * units.may_be_at_bottom, furthest * units.may_be_at_top)
    found = []
    for case in (case for case in units.cases if case.is_possible.any()):
        output, past, voltage = case.output, case.past, case.voltage
        is_filled = case.is_possible
        for other in units.cases:
            output, past = (
                output.where(is_filled, other.output),
                past.where(is_filled[:count], other.past),
            )
            voltage, is_filled = (
                voltage.where(is_filled[count:], other.voltage),
                is_filled | other.is_possible,
            )
        power = past.shifted(-beyond).where(readings.is_set[:count], unset)
        level = voltage.inverse().scaled(values[held]).shifted(-1.0)
        output = Interval.joined(output.shifted(-values[at.outputs]), Interval(0 * blur, 0 * blur))
        found.append(
            LimiterCase(
                output,
                Interval.joined(
                    Interval.joined(power, level) + past_limiter, Interval(-blur, blur)
                ),
            )
        )
    return tuple(found)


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

    series, through = series_and_through(laws, v, point.flow)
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
    given += 1j * np.asarray(network.regulation.spreading @ off[at.q])
    rest = len(readings.is_set) - len(at.outputs)
    return StartErrors(
        voltage=level,
        angle=laws.angles(voltage, known[at.flow]).shifted(-point.angle_difference).size,
        flow=unstacked(off[at.flow]),
        series=np.tile(series, 2),
        zeta=laws.eta * (1 + from_swing) + from_swing,
        loose=np.append(loose, turned),
        injection=given + drawn,
        load=load_error.real,
        load_share=by_parts(share, factor) * (1 + swing) + slope * swing,
        dependent=by_parts(load_error * (1 + swing) + load * swing, slope),
        shunt=laws.error * (1 + swing) + swing,
        share=np.pad(units.share_error, (0, len(at.q) + rest)),
        cases=cases,
        is_limited=np.pad(units.is_limited, (0, rest)),
        is_at_rest=not (units.may_be_at_top | units.may_be_at_bottom).any(),
    )
