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
from gridsteer.grid.arrays import ComplexArray, IntArray, complex_sum_at, sum_at


@dataclass(frozen=True, eq=False)
class Residual:
    equations: Interval  # r
    end_real: Interval  # exp(w) - 1 - w at each branch end
    end_imaginary: Interval


def residual(
    model: Linearisation, box: Interval, load_change: tuple[Interval, Interval]
) -> Residual:
    """r over `box`, where each bus's load changes by the P and Q of `load_change`.

    r = sum c (exp(w) - 1 - w) - s0 (exp(-2 rho) - 1 + 2 rho) - ds (exp(-2 rho) - 1)
    """
    network, layout, z = model.network, model.layout, model.layout.watched
    count, held = network.bus_count, network.held_buses
    log_ratio, angle, log_voltage = box[z.log_ratio], box[z.angle], box[z.log_voltage]
    end_real, end_imaginary = complex_bend(
        Interval.joined(-log_ratio, log_ratio), Interval.joined(angle, -angle)
    )
    p, q = _bus_sums(model.coupling, end_real, end_imaginary, layout.near_bus, count)

    shrink = -log_voltage.scaled(2)
    shrink_bend, shrink_rise = bend(shrink), rise(shrink)
    p -= _times(model.injection.real, shrink_bend)
    q -= _times(model.injection.imag, shrink_bend)
    p -= (_sum(network.generators.bus, box[z.p], count) - load_change[0]) * shrink_rise
    q -= (_sum(held, box[z.q], count) - load_change[1]) * shrink_rise

    reference = Interval(np.zeros(1), np.zeros(1))
    equations = Interval.joined(p, q, -bend(log_voltage[held]), reference)
    return Residual(equations, end_real, end_imaginary)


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


def _bus_sums(
    factor: ComplexArray, real: Interval, imaginary: Interval, bus: IntArray, count: int
) -> tuple[Interval, Interval]:
    """The two parts of the sum, per bus, of `factor` times a complex interval."""
    middle = complex_sum_at(bus, factor * (real.middle + 1j * imaginary.middle), count)
    along, across = np.abs(factor.real), np.abs(factor.imag)
    real_radius = sum_at(bus, along * real.radius + across * imaginary.radius, count)
    imaginary_radius = sum_at(bus, across * real.radius + along * imaginary.radius, count)
    return Interval.around(middle.real, real_radius), Interval.around(middle.imag, imaginary_radius)


def _times(factor: np.ndarray, x: Interval) -> Interval:
    return Interval.around(factor * x.middle, np.abs(factor) * x.radius)


def _sum(bus: IntArray, x: Interval, count: int) -> Interval:
    return Interval(sum_at(bus, x.low, count), sum_at(bus, x.high, count))
