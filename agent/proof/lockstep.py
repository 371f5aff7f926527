"""The bounds on a move whose setpoints all travel together, with no limiter acting.

At the fraction t of a move, z = t (z_lin + d) + K r(z), with d from the load set. Take a box B,
and let K r lie in t^2 E while z is in t B. If

    z_lin + load reach + hull(0, E)  lies strictly inside  B

then the right side maps t B into itself for every t in (0, 1]. By Brouwer's theorem a power flow
solution lies in t B, and one that starts from the operating point cannot leave it.

That solution is t (z_lin + d) + t^2 e for some e in E: a point on the quadratic Bezier curve with
control points 0, (z_lin + d) / 2 and z_lin + d + e. Every limit function is convex, so it is at
most its largest value at those three points, throughout the move.
A limit that moves during the step is linear in t, so the same holds for it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import Residual, bend, load_change, residual
from gridsteer.grid.arrays import FloatArray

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


class Bezier(NamedTuple):
    during: FloatArray  # each limit's excess at most, in p.u. or radians
    at_end: FloatArray
    reached: Interval  # z at the end


def travel(problem: Problem, change: FloatArray, covers: float) -> Bezier | None:
    headroom, model = problem.headroom, problem.model
    linear, reach = model.predict(change), covers * model.load_reach
    # A load that jumps is in the whole set from the start, so one box holds the whole move.
    jumps = problem.load_jumps and reach.any()
    way = Interval(linear, linear).with_zero() if jumps else Interval(linear, linear)
    if (found := enclose(model, way.widened(reach), covers)) is None:
        return None
    if jumps:
        before = _with_errors(headroom, found, 0 * linear, reach) + headroom.opening
    else:
        at_start = headroom.excess(0 * linear, 0 * reach) + headroom.opening
        before = np.maximum(at_start, headroom.excess(linear / 2, reach / 2) + headroom.opening / 2)
    at_end = _with_errors(headroom, found, linear, reach)
    return Bezier(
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
    box = linear.widened(_PAD)
    for _ in range(_ITERATIONS):
        if not box[model.layout.watched.unitless].size.max() <= _LARGEST_BOX:
            return None
        bounds = residual(model, box, loads)
        errors = model.errors(bounds.equations)
        if box.strictly_holds(linear + errors.with_zero()):
            return Enclosure(box, errors, bounds)
        wider = Interval.around(errors.middle, _GROWTH * errors.radius).with_zero()
        box = (linear + wider.scaled(_GROWTH)).widened(_PAD)
    return None
