"""Proves many branch outages at once, from the linear model of the intact grid.

Losing a branch takes flow + c (exp(w) - 1) out of the equations of its two buses. The flow is a
constant, the bend of exp(w) leaves the residual, and c w is linear in that branch's own two watched
quantities, z_b = (a, phi). So with y for all that would move the intact grid, flow included,

    z = y + M z_b,   and hence   z = y + U y_b   with   U = M inverse(I - M_b).

The rest is the argument of `any_order`, with this one map more. The intact point is no solution
after the outage, so the intervals need not hold it: for every share and load, they hold a solution.

Every array has a first axis over the outages.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.any_order import LARGEST_BOX, PAD, Sweep, drive
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import residual
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, take_rows

_SWEEPS = 30
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 5, 16  # the larger the grid, the dearer the other proof
_ERROR_GROWTH, _SETPOINT_GROWTH = (1.2, 0.05), (1.003, 0.002)  # of the radius, and of the middle
_HEAD_START = 1.3
_NEARLY_SPLITS = 1e-5  # det(I - M_b), which is zero for a branch whose loss splits the grid
_NEIGHBOURS = 12  # limiters that an outage affects most. For these, U cancels much of y


class Screened(NamedTuple):
    """By outage and limit, in p.u."""

    is_solved: BoolArray  # by outage. Without it, the others say nothing
    during: FloatArray  # the most that each excess can be
    likely: FloatArray  # at the middle of the box


@dataclass(frozen=True, eq=False)
class _Rerouting:
    """The map from y to z, for all of z or for some of it."""

    own: IntArray  # the entries of z_b
    factors: FloatArray  # U, transposed

    def __call__(self, y: Interval) -> Interval:
        return y + self.added(y.picked(self.own))

    def added(self, own: Interval) -> Interval:
        """U y_b."""
        return own.each_mapped(self.factors.swapaxes(1, 2))


def screen(intact: Sweep, change: FloatArray, branches: IntArray) -> Screened:
    """Bounds on every limit of a problem after each branch is lost, over the whole move.

    The intervals start from those that were found for the `intact` grid, which only saves time.
    """
    problem = intact.problem
    model, limiters, headroom = problem.model, problem.limiters, problem.headroom
    commands, driven, loads = drive(problem, change, 1.0)
    spread, shift, left = _lose(model, branches)
    in_service, coupling = _ends_in_service(model, branches), _Coupling.of(problem, spread)
    is_solved = np.zeros(len(branches), dtype=bool)
    during, likely = np.zeros((2, len(branches), len(problem.limits)))
    for_each = np.zeros((len(left), 1))
    errors, setpoints = (
        intact.errors.scaled(_HEAD_START).shifted(for_each),
        intact.setpoints.shifted(for_each),
    )
    for _ in range(np.clip(model.network.bus_count // 20, _FEWEST_ITERATIONS, _MOST_ITERATIONS)):
        if not len(left):
            break
        assumed, lost = _grown(errors, *_ERROR_GROWTH), take_rows(spread, left)
        rest = driven.shifted(shift[left]) + assumed
        on_outputs = lost(rest)[limiters.outputs]
        setpoints, is_closed = _closed(
            problem, take_rows(coupling, left), commands, on_outputs, setpoints
        )
        moved = setpoints.mapped(model.by_control, model.size_by_control)
        box = limiters.within_range(lost(rest + moved))
        is_small = box[model.layout.watched.unitless].size.max(axis=1) <= LARGEST_BOX
        bounds = residual(model, box, loads, in_service[left])
        errors = model.errors(bounds.equations)
        holds = is_closed & is_small & assumed.strictly_holds(errors)
        if (proven := holds & limiters.leaves_a_voltage_held(box)).any():
            done, box, (bend, bend_radius) = left[proven], box.rows(proven), bounds.end_bend
            for found, radius, end_bend in (
                (during, box.radius, (bend[proven], bend_radius[proven])),
                (likely, 0 * box.radius, (bend[proven], 0 * bend[proven])),
            ):
                excess = headroom.excess(box.middle, radius, end_bend) + headroom.earlier
                found[done] = headroom.in_true_units(excess, box)
            is_solved[done] = True
        goes_on = is_small & ~holds
        left, errors, setpoints = left[goes_on], errors.rows(goes_on), setpoints.rows(goes_on)
    for found in (during, likely):
        found[:, -in_service.shape[1] :][~in_service] = -np.inf
        found[:, limiters.guarded] = 0.0
    return Screened(is_solved, during, likely)


def estimate(problem: Problem, branches: IntArray) -> FloatArray:
    """Each limit's excess after each outage, by the linear model with no limiter: no bound."""
    headroom = problem.headroom
    spread, shift, _ = _lose(problem.model, branches)
    moved = spread(Interval(shift, shift))
    excess = headroom.in_true_units(headroom.excess(moved.middle, moved.radius), moved.scaled(0.0))
    in_service = _ends_in_service(problem.model, branches)
    excess[:, -in_service.shape[1] :][~in_service] = -np.inf
    return excess


def _ends_in_service(model: Linearisation, branches: IntArray) -> BoolArray:
    return np.tile(np.arange(len(model.network.branches.ids)) != branches[:, None], 2)


def _lose(model: Linearisation, branches: IntArray) -> tuple[_Rerouting, FloatArray, IntArray]:
    """The map, what each lost flow moves the intact grid by, and the outages that have a map."""
    layout, buses, every = model.layout, model.network.bus_count, np.arange(len(branches))
    taken = np.zeros((len(every), 3, layout.changes.state_size))  # by a, by phi, and the constant
    for end in (branches, branches + len(model.network.branches.ids)):
        gain = model.coupling[end] * layout.end_sign[end]
        terms = np.column_stack((-gain, 1j * gain, model.point.flow[end]))
        taken[every, :, layout.near_bus[end]] -= terms.real
        taken[every, :, buses + layout.near_bus[end]] -= terms.imag
    moved = model.response(taken.reshape(3 * len(every), -1).T).T.reshape(len(every), 3, -1)
    own = np.column_stack((layout.watched.log_ratio[branches], layout.watched.angle[branches]))
    loop = np.eye(2) - np.take_along_axis(moved[:, :2], own[:, None, :], 2)
    usable = np.abs(np.linalg.det(loop)) > _NEARLY_SPLITS
    loop[~usable] = np.eye(2)
    return _Rerouting(own, np.linalg.inv(loop) @ moved[:, :2]), moved[:, 2], np.flatnonzero(usable)


@dataclass(frozen=True, eq=False)
class _Coupling:
    """How the effective setpoints move the limiters' outputs after each outage."""

    on_own: FloatArray  # S_b
    factors: FloatArray  # U, for the outputs
    neighbours: IntArray
    on_neighbours: FloatArray  # their rows of S + U S_b, less the H of `Limiters`

    @classmethod
    def of(cls, problem: Problem, spread: _Rerouting) -> "_Coupling":
        limiters, on_own = problem.limiters, problem.model.by_control[spread.own]
        factors = spread.factors[:, :, limiters.outputs].swapaxes(1, 2)
        felt = (np.abs(factors) * np.abs(on_own).max(axis=2)[:, None]).sum(axis=2)
        neighbours = np.argsort(-felt * limiters.acts / limiters.own, kind="stable")[
            :, :_NEIGHBOURS
        ]
        added = np.take_along_axis(factors, neighbours[:, :, None], 1) @ on_own
        return cls(on_own, factors, neighbours, limiters.others[neighbours] + added)

    def seen(self, problem: Problem, rest: Interval, setpoints: Interval) -> Interval:
        spread = setpoints.each_mapped(self.on_own).each_mapped(self.factors)
        seen = problem.limiters.seen(rest + spread, setpoints)
        sharper = rest.picked(self.neighbours) + setpoints.each_mapped(self.on_neighbours)
        np.put_along_axis(seen.low, self.neighbours, sharper.low, 1)
        np.put_along_axis(seen.high, self.neighbours, sharper.high, 1)
        return seen


def _closed(
    problem: Problem, coupling: _Coupling, commands: Interval, rest: Interval, setpoints: Interval
) -> tuple[Interval, BoolArray]:
    """Effective setpoints, and the outages for which they strictly hold their image."""
    left, is_closed = np.arange(len(rest.low)), np.zeros(len(rest.low), dtype=bool)
    for sweeps in range(_SWEEPS):
        now = setpoints.rows(left)
        image = problem.limiters.effective(commands, coupling.seen(problem, rest, now))
        is_closed[left] = holds = now.strictly_holds(image) & (sweeps > 0)
        if holds.all():
            break
        if holds.any():
            goes_on = np.flatnonzero(~holds)
            left, image, rest = left[goes_on], image.rows(goes_on), rest.rows(goes_on)
            coupling = take_rows(coupling, goes_on)
        grown = _grown(image, *_SETPOINT_GROWTH)
        setpoints.low[left], setpoints.high[left] = grown.low, grown.high
    return setpoints, is_closed


def _grown(found: Interval, of_radius: float, of_middle: float) -> Interval:
    middle = found.middle
    return Interval.around(middle, of_radius * found.radius + of_middle * np.abs(middle) + PAD)
