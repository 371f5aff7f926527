"""Bounds on what the linear model leaves out.

Each function takes intervals for its arguments and returns an interval R with this property:
for t in [0, 1], if the arguments lie in t times their intervals, the term lies in t^2 R. So one
evaluation serves a whole move. The intervals need not hold zero, and a narrow one gives a
bound whose width is of third order.
"""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.grid.arrays import BoolArray, ComplexArray, complex_sum_at, sum_at


@dataclass(frozen=True, eq=False)
class Residual:
    equations: Interval  # r
    end_real: Interval  # exp(w) - 1 - w at each branch end
    end_imaginary: Interval

    @property
    def end_bend(self) -> tuple[ComplexArray, ComplexArray]:
        """The same as a middle, and the radii of its two parts."""
        real, imaginary = self.end_real, self.end_imaginary
        return real.middle + 1j * imaginary.middle, real.radius + 1j * imaginary.radius


def residual(
    model: Linearisation, box: Interval, load_change: Interval, in_service: BoolArray | None = None
) -> Residual:
    """r over `box`, where the load changes by `load_change`: P at each bus, then Q.

    r = sum c (exp(w) - 1 - w) - s0 (exp(-2 rho) - 1 + 2 rho) - ds (exp(-2 rho) - 1)

    The sum is over the branch ends that are `in_service`.
    """
    z = model.layout.watched
    log_ratio, angle, log_voltage = box[z.log_ratio], box[z.angle], box[z.log_voltage]
    real, imaginary = complex_bend(
        Interval.joined(-log_ratio, log_ratio), Interval.joined(angle, -angle)
    )
    if in_service is not None:
        real, imaginary = (part.scaled(in_service.astype(np.float64)) for part in (real, imaginary))
    shrink = -Interval.joined(log_voltage, log_voltage).scaled(2)
    power = (
        branch_term(model, real, imaginary)
        - injection_term(model, shrink)
        - change_term(generation_change(model, box) - load_change, shrink)
    )
    held = held_voltage_term(log_voltage[model.network.held_buses])
    reference = Interval(*np.zeros((2, *box.low.shape[:-1], 1)))
    return Residual(Interval.joined(power, held, reference), real, imaginary)


def branch_term(model: Linearisation, real: Interval, imaginary: Interval) -> Interval:
    """The sum over each bus's ends of c times a complex interval: its P parts, then its Q parts."""
    c, bus, count = model.coupling, model.layout.near_bus, model.network.bus_count
    middle = complex_sum_at(bus, c * (real.middle + 1j * imaginary.middle), count)
    along, across = np.abs(c.real), np.abs(c.imag)
    p_radius = sum_at(bus, along * real.radius + across * imaginary.radius, count)
    q_radius = sum_at(bus, across * real.radius + along * imaginary.radius, count)
    return Interval.joined(
        Interval.around(middle.real, p_radius), Interval.around(middle.imag, q_radius)
    )


def injection_term(model: Linearisation, shrink: Interval) -> Interval:
    injection = np.concatenate((model.injection.real, model.injection.imag))
    return Interval(injection, injection) * bend(shrink)


def change_term(injection_change: Interval, shrink: Interval) -> Interval:
    return injection_change * rise(shrink)


def held_voltage_term(log_voltage: Interval) -> Interval:
    """A held bus has exp(rho) = 1 + nu, so rho - nu = -(exp(rho) - 1 - rho)."""
    return -bend(log_voltage)


def generation_change(model: Linearisation, box: Interval) -> Interval:
    network, z, count = model.network, model.layout.watched, model.network.bus_count
    rows = np.concatenate((network.generators.bus, count + network.held_buses))
    outputs, lines = box[np.concatenate((z.p, z.q))], network.steered_lines
    if len(z.dc):
        rows = np.concatenate((rows, lines.from_bus, lines.to_bus))
        outputs = Interval.joined(outputs, -box[z.dc], box[z.dc].scaled(lines.delivered))
    return Interval(sum_at(rows, outputs.low, 2 * count), sum_at(rows, outputs.high, 2 * count))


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
