"""One box for a whole step, in which setpoints arrive in any order and limiters act.

Control i has arrived by its own share t_i, and the forecast f by one more share. The load may be
anywhere in its set, at d. With e the effective setpoints of `limiters`, exactly,

    e = limited(t u, everything else),    error = K r(z),    z = S e + K (t_f f + d) + error

Take intervals for e and for the error that these equations map strictly into themselves, whatever
the shares and the load. By Brouwer's theorem they hold a solution for each. The shares and loads
form a convex set that holds the start, so a solution that moves continuously from there cannot
reach their boundary. Every limit is then checked over the image of those intervals.

A forecast that makes detours may be anywhere in the convex hull of their turning points.
Setpoints that travel together count as part of f, with u = 0, and e is what limiters add.
A step of a tap or a shunt never travels with them: it is a control that arrives in its own time.
So are the two directions of a DC line that reverses.
"""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.closing import ErrorMap, Growth, OpenRows, close
from gridsteer.agent.proof.giving_way import next_setpoints
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import Residual
from gridsteer.cores import once
from gridsteer.grid.arrays import FloatArray, IntArray

_ERRORS = Growth(1.1, 0.1, 40, relents=True)
_NARROWING_PASSES = 400
_NEAR = 0.1  # of its rating: a flow that may come this close gets the sharper bound


@dataclass(frozen=True, eq=False)
class Sweep:
    """Where z can be: S times `setpoints`, plus `driven`, plus `errors`."""

    problem: Problem
    setpoints: Interval
    driven: Interval
    errors: Interval
    residual: Residual

    @once
    def box(self) -> Interval:
        return self.problem.limiters.box(self.setpoints, self.driven + self.errors)

    def excess(self, *, at_end: bool = False) -> FloatArray:
        """A bound on every limit's excess, in p.u. or radians, at any instant or `at_end`."""
        headroom, box = self.problem.headroom, self.box
        excess = headroom.excess(box.middle, box.radius, self.residual.end_bend)
        ends = np.flatnonzero(excess[headroom.flow_rows] > -_NEAR * headroom.rating)
        rows = headroom.flow_rows[ends]
        np.minimum.at(excess, rows, self.flows(ends) + headroom.blur[rows])
        excess += 0.0 if at_end else headroom.earlier
        excess, kept = headroom.in_true_units(excess, box), self.problem.limiters.guarded
        started = np.maximum(headroom.present, 0)
        excess[kept] = np.minimum(excess[kept], started[kept])
        return excess

    def arrived(self, change: FloatArray, covers: float) -> "Sweep":
        """The part of this in which the move is complete, and the load within `covers` of the set.

        A solution that lies in an interval lies in its image too, so each pass stays true.
        """
        problem, limiters = self.problem, self.problem.limiters
        commands, driven = _parts(problem, change)
        driven, setpoints = driven.widened(covers * problem.model.load_reach), self.setpoints
        commands = _with_leeway(problem, commands).shifted(problem.beyond)
        rest = (driven + self.errors)[limiters.outputs]
        for _ in range(_NARROWING_PASSES):
            before = setpoints
            setpoints = limiters.effective(
                commands, limiters.seen(rest, before), before, problem.ranges_end_as_told(covers)
            )
            if (before.radius - setpoints.radius <= 0.01 * before.radius + 1e-6).all():
                break
        return Sweep(problem, setpoints, driven, self.errors, self.residual)

    def flows(self, ends: IntArray) -> FloatArray:
        """A sharper bound on these flows' excess, in the units of `Headroom`.

        Turn flow + c (exp(w) - 1) so that it is A + j B, with B = 0 at the start. Its size is
        A + (hypot(A, B) - A), where the second term falls with A and rises with |B|. A control
        moves A and the rating's dependence on voltage in opposite ways, so they are bounded as one.
        """
        headroom, model, setpoints = self.problem.headroom, self.problem.model, self.setpoints
        layout, end, turn = model.layout, model.layout.rated_ends[ends], headroom.turn[ends]
        rest, (bend, bend_radius) = self.driven + self.errors, self.residual.end_bend
        middle = np.abs(headroom.flow[ends]) + turn * (model.end_changes(rest.middle) + bend)[end]
        real = rest.radius[layout.end_log_ratio[end]] + bend_radius.real[end]
        imaginary = rest.radius[layout.end_angle[end]] + bend_radius.imag[end]
        along = Interval.around(
            middle.real, np.abs(turn.real) * real + np.abs(turn.imag) * imaginary
        )
        across = Interval.around(
            middle.imag, np.abs(turn.imag) * real + np.abs(turn.real) * imaginary
        )

        slopes, near = headroom.flow_slopes(ends), headroom.near_voltage[ends]
        swell = (headroom.rating * headroom.exponent)[ends]
        joint = setpoints.mapped(slopes.real + swell[:, None] * model.by_control[near])
        linear = (along + joint).high + swell * rest.high[near] - headroom.rating[ends]
        least = (along + setpoints.mapped(slopes.real)).low
        sideways = (across + setpoints.mapped(slopes.imag)).size
        return np.asarray(linear + np.hypot(least, sideways) - least)


def sweep(problem: Problem, change: FloatArray, covers: float) -> Sweep | None:
    """Grow the intervals until they map into themselves, if they ever do."""
    model, limiters = problem.model, problem.limiters
    if not model.layout.stepping.can_take(change[problem.controls.is_stepped]):
        return None
    commands, driven, loads = drive(problem, change, covers)
    setpoints = commands.scaled(0.0)

    def box_of(errors: Interval, _: OpenRows) -> Interval:
        nonlocal setpoints
        rest = driven + errors
        on_outputs = rest[limiters.outputs]
        setpoints, is_closed = close(
            lambda e, _: limiters.effective(commands, limiters.seen(on_outputs, e), e),
            setpoints,
            next_setpoints(problem, commands),
        )
        # The map takes r at outputs clipped to their range. At a fixed point that changes nothing.
        return limiters.within_range(limiters.box(setpoints, rest)).only(is_closed)

    mapped = ErrorMap(model, box_of, loads)
    errors, is_closed = close(mapped, driven.scaled(0.0), _ERRORS)
    if not is_closed:
        return None
    swept = Sweep(problem, setpoints, driven, errors, mapped.residual)
    return swept if limiters.leaves_a_voltage_held(swept.box) else None


def drive(problem: Problem, change: FloatArray, covers: float) -> tuple[Interval, ...]:
    """Over the whole step: the commands, what else moves z, and each bus's change of load."""
    model, (commands, driven) = problem.model, _parts(problem, change)
    turns = (
        share * driven.low + model.response(model.drawn(beyond))
        for share, beyond in zip(problem.detours.shares, problem.detours.loads, strict=True)
    )
    way = Interval.spanning(np.array([0 * driven.low, *turns, driven.low]))
    return (
        _with_leeway(problem, commands.with_zero()).shifted(problem.beyond),
        way.widened(covers * model.load_reach),
        problem.load_way.widened(covers * np.concatenate(model.loads.reach)),
    )


def _with_leeway(problem: Problem, commands: Interval) -> Interval:
    if (leeway := problem.leeway) is None:
        return commands
    others = Interval(*np.zeros((2, len(commands.low) - len(leeway.low))))
    return commands + Interval.joined(leeway, others)


def _parts(problem: Problem, change: FloatArray) -> tuple[Interval, Interval]:
    """The commands that arrive one by one, and what moves z all at once, when all has arrived."""
    way = change - problem.origin
    apart = way * (problem.controls.apart(way) | problem.rules.any_order)
    together = problem.model.predict(way - apart)
    commands = Interval(apart, apart)
    if errors := problem.model.start_errors:
        # The errors of a command count on its part that travels with the others, too.
        slip = np.max([case.command.size for case in errors.cases], axis=0)
        share = errors.share + slip * problem.controls.is_relative
        commands = commands.widened(share * np.abs(way - apart))
    return commands, Interval(together, together)
