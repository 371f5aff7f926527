"""Bounds on what the linear model leaves out.

Each function takes intervals for its arguments and returns an interval R with this property:
for t in [0, 1], if the arguments lie in t times their intervals, the term lies in t^2 R. So one
evaluation serves a whole move. The intervals need not hold zero, and a narrow one gives a
bound whose width is of third order. The terms of `start_errors` lie in t R only.
"""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.interval import Interval, complex_times
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.start_errors import size_of, size_of_product
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, by_parts, sum_at


@dataclass(frozen=True, eq=False)
class Residual:
    equations: Interval  # r
    end_real: Interval  # exp(w) - 1 - w at each branch end, and what a step adds to its flow
    end_imaginary: Interval
    dipoles: ComplexArray | None = None  # the size of zeta w; see `start_errors`
    end_errors: ComplexArray | float = 0.0  # what dc adds to the radii of each flow's w

    def errors(self, model: Linearisation) -> Interval:
        """Bounds on K r."""
        found = model.errors(self.equations)
        return found if self.dipoles is None else found.widened(model.dipoles.reach(self.dipoles))

    @property
    def end_bend(self) -> tuple[ComplexArray, ComplexArray]:
        """The same as a middle, and the radii of its two parts."""
        real, imaginary = self.end_real, self.end_imaginary
        radii = real.radius + 1j * imaginary.radius + self.end_errors
        return real.middle + 1j * imaginary.middle, radii


def residual(
    model: Linearisation, box: Interval, load_change: Interval, in_service: BoolArray | None = None
) -> Residual:
    """r over `box`, where the load changes by `load_change`: P at each bus, then Q.

    r = sum c (exp(w) - 1 - w) - s0 (exp(-2 rho) - 1 + 2 rho) - ds (exp(-2 rho) - 1)

    The sum is over the branch ends that are `in_service`.
    """
    z = model.layout.watched
    log_ratio, angle, log_voltage = box[z.log_ratio], box[z.angle], box[z.log_voltage]
    w = Interval.joined(-log_ratio, log_ratio), Interval.joined(angle, -angle)
    real, imaginary = complex_bend(*w)
    if in_service is not None:
        real, imaginary = (part.scaled(in_service.astype(np.float64)) for part in (real, imaginary))
    swell = Interval.joined(log_voltage, log_voltage)
    shrink, power = -swell.scaled(2), branch_term(model, real, imaginary)
    stated_change = load_change
    if model.network.buses.const_i is not None:
        load_change, left_out = dependent_load_terms(model, swell, load_change)
        power += left_out
    power -= injection_term(model, shrink)
    power -= change_term(generation_change(model, box) - load_change, shrink)
    # Steps are whole, so a box that holds none has no such term. It is not of order t^2.
    if (box[z.steps].size > 0.5).any():
        ends = model.steps.ends
        by_steps, *on_flows = model.steps.bounds(
            box[z.steps], (w[0] + real)[ends], (w[1] + imaginary)[ends]
        )
        power += by_steps
        for part, added in zip((real, imaginary), on_flows, strict=True):
            part.low[..., ends] += added.low
            part.high[..., ends] += added.high
    held = held_voltage_term(log_voltage[model.network.held_buses])
    references = Interval(*np.zeros((2, *box.low.shape[:-1], len(z.imbalance))))
    if model.start_errors is None:
        return Residual(Interval.joined(power, held, references), real, imaginary)
    at_ends, dipoles, in_flows = coupling_errors(model, box, w, in_service)
    power = power.widened(at_ends + injection_errors(model, log_voltage, stated_change))
    return Residual(Interval.joined(power, held, references), real, imaginary, dipoles, in_flows)


def coupling_errors(
    model: Linearisation, box: Interval, w: tuple[Interval, Interval], in_service: BoolArray | None
) -> tuple[FloatArray, ComplexArray, ComplexArray]:
    """The sizes of dc (exp(w) - 1): at each bus but for the dipoles, of those, and in each flow."""
    errors, near, count = model.start_errors, model.layout.near_bus, model.network.bus_count
    assert errors is not None
    turned = np.asarray(errors.turned)
    real, imaginary = w[0].shifted(turned.real), w[1].shifted(turned.imag)
    bends, is_in = complex_bend(real, imaginary), True if in_service is None else in_service
    straight, bent = real.size + 1j * imaginary.size, bends[0].size + 1j * bends[1].size
    shared = size_of_product(size_of(errors.series), np.tile(errors.zeta, 2))
    loose = size_of_product(shared, bent) + size_of_product(errors.loose, straight + bent)
    stepped = np.zeros((*loose.shape[:-1], count))
    if (steps := box[model.layout.watched.steps].size).any():
        ends, terms = model.steps.ends, model.steps
        # A tap scales its branch's charging otherwise than the rest, so that counts threefold.
        flow, coupling = np.abs(errors.flow + 3 * errors.loose), np.abs(shared + errors.loose)
        shunts = errors.shunt[terms.buses[len(ends) :]]
        added = terms.errors(flow[ends], coupling[ends], np.abs(straight + bent)[..., ends], shunts)
        added = added * steps[..., terms.steppers]
        loose[..., ends] += added[..., : len(ends)] * (1 + 1j)
        stepped = sum_at(terms.buses[len(ends) :], added[..., len(ends) :], count)
    # A branch that is lost takes its true flow with it.
    taken = np.where(is_in, loose, errors.flow)
    at_buses = (sum_at(near, part, count) + stepped for part in (taken.real, taken.imag))
    has_both_ends = (
        True if in_service is None else np.logical_and(*np.split(in_service, 2, axis=-1))
    )
    dipoles = size_of_product(errors.zeta, straight[..., : len(errors.zeta)] * has_both_ends)
    on_flows = size_of_product(size_of(1 / model.coupling), loose) + model.dipoles.on_own_flows(
        dipoles
    )
    return np.concatenate(tuple(at_buses), axis=-1), dipoles, on_flows


def injection_errors(model: Linearisation, log_voltage: Interval, change: Interval) -> FloatArray:
    """The sizes of ds0 (exp(-2 rho) - 1), and of the errors of the loads: P at each bus, then Q."""
    errors = model.start_errors
    assert errors is not None
    swell = np.exp(2 * (log_voltage.size + errors.risen))
    p, q = change.halves()
    change_size = by_parts(errors.load_share, p.size + 1j * q.size)
    found = (errors.injection + errors.dependent * swell) * (swell - 1)
    found += errors.unbalanced * swell + change_size * swell**2
    return np.concatenate((found.real, found.imag), axis=-1)


def branch_term(model: Linearisation, real: Interval, imaginary: Interval) -> Interval:
    """The sum over each bus's ends of c times a complex interval: its P parts, then its Q parts."""
    bus, count = model.layout.near_bus, model.network.bus_count
    return Interval.joined(
        *(
            Interval(sum_at(bus, part.low, count), sum_at(bus, part.high, count))
            for part in complex_times(model.coupling, real, imaginary)
        )
    )


def dependent_load_terms(
    model: Linearisation, swell: Interval, change: Interval
) -> tuple[Interval, Interval]:
    """By how much the power that is drawn changes, and the part of that which is not linear.

    It is (l0 + dl) (f0 + g), with g = i (exp(rho) - 1) + z (exp(2 rho) - 1).
    """
    buses, magnitude = model.network.buses, np.abs(model.point.voltage)
    assert buses.const_i is not None and buses.const_z is not None
    load, factor, i, z = (
        Interval(*2 * [np.concatenate((part.real, part.imag))])
        for part in (
            model.point.load,
            model.load_factor,
            buses.const_i * magnitude,
            buses.const_z * magnitude**2,
        )
    )
    growth = i * rise(swell) + z * rise(swell.scaled(2))
    left_out = load * (i * bend(swell) + z * bend(swell.scaled(2))) + change * growth
    return change * factor + (load + change.with_zero()) * growth, left_out


def injection_term(model: Linearisation, shrink: Interval) -> Interval:
    injection = np.concatenate((model.injection.real, model.injection.imag))
    return Interval(injection, injection) * bend(shrink)


def change_term(injection_change: Interval, shrink: Interval) -> Interval:
    return injection_change * rise(shrink)


def held_voltage_term(log_voltage: Interval) -> Interval:
    """A held bus has exp(rho) = 1 + nu, so rho - nu = -(exp(rho) - 1 - rho)."""
    return -bend(log_voltage)


def generation_change(model: Linearisation, box: Interval) -> Interval:
    """What each control says that it injects, and the Q that the held buses give."""
    layout, count = model.layout, model.network.bus_count
    z, regulation = layout.watched, model.network.regulation
    rows = [count + regulation.sources]
    outputs = [box[z.q[regulation.group]].scaled(regulation.part)]
    for equations, controls, effects in layout.controls.entries:
        if len(controls) and equations[0] < 2 * count:
            rows.append(equations)
            outputs.append(box[z.setpoints[controls]] * Interval(*2 * [effects + 0.0 * equations]))
    at, found = np.concatenate(rows), Interval.joined(*outputs)
    return Interval(sum_at(at, found.low, 2 * count), sum_at(at, found.high, 2 * count))


def bend(x: Interval) -> Interval:
    """exp(x) - 1 - x = x^2 h(x), where h rises, is convex, and is 1/2 + x/6 to first order."""
    way, square = x.with_zero(), x.squared()
    least = np.maximum(1 / 2 + way.low / 6, 0)
    return Interval(square.low * least, square.high * (1 / 2 + way.high / 6 * np.exp(way.high)))


def rise(x: Interval) -> Interval:
    """exp(x) - 1, which is of first order: it lies in t times the result."""
    way = x.with_zero()
    return x * Interval(np.exp(way.low / 2), (1 + np.exp(way.high)) / 2)


def complex_bend(real: Interval, imaginary: Interval) -> tuple[Interval, Interval]:
    """The two parts of exp(w) - 1 - w, for w = x + j y.

    They are (exp(x) - 1 - x) - exp(x) (1 - cos y) and (exp(x) - 1) sin y - (y - sin y).
    """
    way, square = real.with_zero(), imaginary.squared()
    least_cosine = square.low * np.maximum(1 / 2 - square.high / 24, 0)
    cosine = Interval(np.exp(way.low) * least_cosine, np.exp(way.high) * square.high / 2)
    sine = imaginary * Interval(1 - square.high / 6, np.ones_like(square.high))
    turn = imaginary.with_zero()
    sine_lag = Interval(turn.low * square.high / 6, turn.high * square.high / 6)
    return bend(real) - cosine, rise(real) * sine - sine_lag


def load_change(model: Linearisation, covers: float) -> Interval:
    """Each bus's change of P over the whole move, then of Q."""
    forecast = np.concatenate((model.forecast.real, model.forecast.imag))
    return Interval.around(forecast, covers * np.concatenate(model.loads.reach))
