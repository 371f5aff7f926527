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

Errors of the start are of first order. The box then holds zero, so that the solution lies in
t (z_lin + d + E), on a straight line from the start.
"""

from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.closing import ErrorMap, Growth, OpenRows, close
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import Residual, bend, load_change
from gridsteer.grid.arrays import FloatArray

_GROWTH = Growth(1.02, 0.02, 60)


class Bezier(NamedTuple):
    during: FloatArray  # each limit's excess at most, in p.u. or radians
    at_end: FloatArray
    reached: Interval  # z at the end
    residual: Residual


def travel(problem: Problem, change: FloatArray, covers: float) -> Bezier | None:
    headroom, model = problem.headroom, problem.model
    linear, reach = model.predict(change - problem.origin), covers * model.load_reach
    # A load that jumps is in the whole set from the start, so one box holds the whole move.
    jumps = problem.load_jumps and reach.any()
    way = Interval(linear, linear)
    way = (way.with_zero() if jumps or model.start_errors else way).widened(reach)
    loads = load_change(model, covers)
    mapped = ErrorMap(
        model, lambda errors, _: way + errors, loads.with_zero() if model.start_errors else loads
    )

    def image(errors: Interval, rows: OpenRows) -> Interval:
        found = mapped(errors, rows)
        return found + _by_commands(problem, change, way + errors) if model.start_errors else found

    errors, is_closed = close(image, way.scaled(0.0), _GROWTH)
    if not is_closed:
        return None
    rating_bend = bend(-mapped.box[headroom.near_voltage].scaled(headroom.exponent)).low

    def with_errors(middle: FloatArray) -> FloatArray:
        return headroom.excess(
            middle + errors.middle, reach + errors.radius, mapped.residual.end_bend, rating_bend
        )

    if jumps:
        before = with_errors(0 * linear) + headroom.opening
    else:
        at_start = headroom.excess(0 * linear, 0 * reach) + headroom.opening
        before = np.maximum(at_start, headroom.excess(linear / 2, reach / 2) + headroom.opening / 2)
    at_end = with_errors(linear)
    return Bezier(
        during=headroom.in_true_units(np.maximum(before, at_end), mapped.box),
        at_end=headroom.in_true_units(at_end, mapped.box),
        reached=Interval.around(linear, reach) + errors,
        residual=mapped.residual,
    )


def _by_commands(problem: Problem, change: FloatArray, box: Interval) -> Interval:
    """What the errors of the commands move z by. A wrong share of balancing is one of them."""
    model, errors = problem.model, problem.model.start_errors
    assert errors is not None
    slip = errors.cases[0].command.size * (1 + np.abs(change) * problem.controls.is_relative)
    taken = box[model.layout.watched.setpoints].size + np.abs(change - problem.origin) + slip
    radius = model.size_by_control @ (slip + taken * errors.share / (1 - errors.share))
    return Interval(-radius, radius)
