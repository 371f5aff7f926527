"""The proof that a move keeps every limit, from the move alone.

At the fraction t of a move, z = t (z_lin + d) + K r(z), with d from the load set. Take a box B,
and let K r lie in t^2 E while z is in t B. If

    z_lin + load reach + hull(0, E)  lies strictly inside  B

then the right side maps t B into itself for every t in (0, 1]. By Brouwer's theorem a power flow
solution lies in t B, and one that starts from the operating point cannot leave it.

That solution is t (z_lin + d) + t^2 e for some e in E: a point on the quadratic Bezier curve with
control points 0, (z_lin + d) / 2 and z_lin + d + e. Every limit function is convex, so it is at
most its largest value at those three points, throughout the move.
"""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.residuals import Residual, bend, residual
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import VIOLATION

# Against the true limits, never the previous point. The other half is left for rounding.
TOLERANCE = VIOLATION / 2

_LARGEST_BOX = 1.0  # radians, or logarithms of voltage
_ITERATIONS = 60
_GROWTH = 1.02  # of the errors only, so that the iteration ends without widening the move
_PAD = 1e-12


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A box that the power flow map sends into itself, and the errors over it."""

    box: Interval
    errors: Interval
    residual: Residual


@dataclass(frozen=True, eq=False)
class Certificate:
    """A solution exists throughout the move, and exceeds each limit by at most these amounts."""

    during: FloatArray  # at any instant, the start included; in p.u. or radians
    at_end: FloatArray
    reached: Interval  # the watched quantities at the end

    @property
    def keeps_limits(self) -> bool:
        return bool((self.during <= TOLERANCE).all())


def total_excess(excess: FloatArray) -> float:
    return float(excess[excess > TOLERANCE].sum())


def certify(headroom: Headroom, controls: FloatArray, covers: float = 1.0) -> Certificate | None:
    """Bound every limit along the move, for every load change in `covers` times the set.

    None means that not even a power flow solution could be proven.
    """
    model = headroom.model
    linear = model.predict(controls)
    reach = covers * model.load_reach
    found = enclose(model, Interval.around(linear, reach), covers)
    if found is None:
        return None
    at_start = headroom.excess(0 * linear, 0 * reach)
    halfway = headroom.excess(linear / 2, reach / 2)
    return _conclude(headroom, found, linear, reach, np.maximum(at_start, halfway))


def certify_wandering(headroom: Headroom, controls: FloatArray) -> Certificate | None:
    """The same for a load that may be anywhere in the set at any instant, the first included.

    One box then holds the whole move, and its errors apply from start to end.
    """
    model, reach = headroom.model, headroom.model.load_reach
    linear = model.predict(controls)
    found = enclose(model, Interval(linear, linear).with_zero() + Interval(-reach, reach), 1.0)
    if found is None:
        return None
    return _conclude(
        headroom, found, linear, reach, _with_errors(headroom, found, 0 * linear, reach)
    )


def _conclude(
    headroom: Headroom, found: Enclosure, linear: FloatArray, reach: FloatArray, before: FloatArray
) -> Certificate:
    at_end = _with_errors(headroom, found, linear, reach)
    return Certificate(
        during=headroom.in_true_units(np.maximum(before, at_end), found.box),
        at_end=headroom.in_true_units(at_end, found.box),
        reached=Interval.around(linear, reach) + found.errors,
    )


def _with_errors(
    headroom: Headroom, found: Enclosure, linear: FloatArray, reach: FloatArray
) -> FloatArray:
    return headroom.excess(
        linear + found.errors.middle,
        reach + found.errors.radius,
        found.residual.end_bend,
        bend(-found.box[headroom.near_voltage].scaled(headroom.exponent)).low,
    )


def enclose(model: Linearisation, linear: Interval, covers: float) -> Enclosure | None:
    """Grow a box from the linear prediction until it maps into itself, if it ever does."""
    loads = load_change(model, covers)
    pad = Interval.around(np.zeros_like(linear.low), np.full_like(linear.low, _PAD))
    box = linear + pad
    for _ in range(_ITERATIONS):
        if not box[model.layout.watched.unitless].size.max() <= _LARGEST_BOX:
            return None
        bounds = residual(model, box, loads)
        errors = model.errors(bounds.equations)
        if box.strictly_holds(linear + errors.with_zero()):
            return Enclosure(box, errors, bounds)
        wider = Interval.around(errors.middle, _GROWTH * errors.radius).with_zero()
        box = linear + wider.scaled(_GROWTH) + pad
    return None


def load_change(model: Linearisation, covers: float) -> Interval:
    """Each bus's change of P over the whole move, then of Q."""
    forecast = np.concatenate((model.forecast.real, model.forecast.imag))
    return Interval.around(forecast, covers * np.concatenate(model.loads.reach))
