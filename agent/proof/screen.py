"""Proves many branch outages at once, from the linear model of the intact grid.

Losing a branch takes flow + c (exp(w) - 1) out of the equations of its two buses. The flow is a
constant, the bend of exp(w) leaves the residual, and c w is linear in that branch's own two watched
quantities, z_b = (a, phi). So with y for all that would move the intact grid, flow included,

    z = y + M z_b,   and hence   z = y + U y_b   with   U = M inverse(I - M_b).

The rest is the argument of `any_order`, with this one map more. The intact point is no solution
after the outage, so the intervals need not hold it: for every share and load, they hold a solution.

Where buses go dark with a branch, only its other end is taken out. They then hang on the grid
without drawing anything from it, and their limits do not count.

Every array has a first axis over the outages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.any_order import Sweep, drive
from gridsteer.agent.proof.closing import ErrorMap, Growth, OpenRows, close
from gridsteer.agent.proof.giving_way import next_setpoints
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import residual
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, take_rows
from gridsteer.grid.splits import BranchLoss

_ERRORS = Growth(1.2, 0.05, 16, holds_zero=False, relents=True)
_HEAD_START = 1.3
_NEARLY_SPLITS = 1e-5  # det(I - M_b), which is zero if what is left cannot go on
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

    def of(self, outages: OpenRows) -> "_Rerouting":
        return _Rerouting(self.own[outages], self.factors[outages])

    def added(self, own: Interval) -> Interval:
        """U y_b."""
        return own.each_mapped(self.factors.swapaxes(1, 2))


def screen(intact: Sweep, change: FloatArray, losses: Sequence[BranchLoss]) -> Screened:
    """Bounds on every limit of a problem after each branch is lost, over the whole move.

    The intervals start from those that were found for the `intact` grid, which only saves time.
    """
    problem = intact.problem
    model, limiters, headroom = problem.model, problem.limiters, problem.headroom
    commands, driven, loads = drive(problem, change, 1.0)
    spread, shift, has_map = _lose(model, losses)
    in_service, coupling = _ends_in_service(model, losses), _Coupling.of(problem, spread)
    for_each = np.zeros((len(losses), 1))
    is_live = ~np.array([loss.dark for loss in losses])[:, _buses_of_limiters(model)]
    is_live = np.pad(is_live, ((0, 0), (0, len(model.layout.watched.devices))), constant_values=1)
    commands = commands.scaled(1.0 * is_live)
    setpoints = intact.setpoints.scaled(1.0 * is_live)

    def reached(errors: Interval, rows: OpenRows) -> Interval:
        effective, rest = setpoints.rows(rows), driven.shifted(shift[rows]) + errors
        moved, rerouted = limiters.moved(effective), spread.of(rows)
        rest += rerouted.added(rest.picked(rerouted.own) + moved.picked(rerouted.own))
        return limiters.within_range(limiters.box(effective, rest, moved))

    def box_of(errors: Interval, rows: OpenRows) -> Interval:
        rest = spread.of(rows)(driven.shifted(shift[rows]) + errors)[limiters.outputs]
        own, told, acts = coupling.of_outages(rows), commands.rows(rows), is_live[rows]

        def limited(e: Interval, left: OpenRows) -> Interval:
            seen = own.of_outages(left).seen(problem, rest.rows(left), e)
            return limiters.effective(told.rows(left), seen, e).scaled(1.0 * acts[left])

        proposer = next_setpoints(problem, told, own.among)
        found, is_closed = close(limited, setpoints.rows(rows), proposer)
        setpoints.low[rows], setpoints.high[rows] = found.low, found.high
        return reached(errors, rows).only(is_closed & has_map[rows])

    errors, is_solved = close(
        ErrorMap(model, box_of, loads, in_service),
        intact.errors.scaled(_HEAD_START).shifted(for_each),
        _ERRORS,
    )
    during, likely = np.zeros((2, len(losses), len(problem.limits)))
    if len(done := np.flatnonzero(is_solved)):
        box = reached(errors.rows(done), done)
        bend, bend_radius = residual(model, box, loads, in_service[done]).end_bend
        for found, width in ((during, 1.0), (likely, 0.0)):
            excess = headroom.excess(box.middle, width * box.radius, (bend, width * bend_radius))
            found[done] = headroom.in_true_units(excess + headroom.earlier, box)
            found[_limits_gone(model, losses)] = -np.inf
            found[:, limiters.guarded] = 0.0
        holds = is_live[done][:, limiters.is_reactive]
        is_solved[done] = limiters.leaves_a_voltage_held(box, holds)
    return Screened(is_solved, during, likely)


def estimate(problem: Problem, losses: Sequence[BranchLoss]) -> FloatArray:
    """Each limit's excess after each outage, by the linear model with no limiter: no bound."""
    headroom, moved = problem.headroom, after_losing(problem.model, losses)
    still = 0 * moved
    excess = headroom.in_true_units(headroom.excess(moved, still), Interval(still, still))
    return np.where(_limits_gone(problem.model, losses), -np.inf, excess)


def after_losing(model: Linearisation, losses: Sequence[BranchLoss]) -> FloatArray:
    """z after each outage, by the linear model."""
    spread, shift, _ = _lose(model, losses)
    return spread(Interval(shift, shift)).middle


def _buses_of_limiters(model: Linearisation) -> IntArray:
    return np.append(model.network.generators.bus, model.network.held_buses)


def _ends_in_service(model: Linearisation, losses: Sequence[BranchLoss]) -> BoolArray:
    rows, near = np.tile(np.arange(len(model.network.branches.ids)), 2), model.layout.near_bus
    return np.array([(rows != loss.row) | loss.dark[near] for loss in losses])


def _limits_gone(model: Linearisation, losses: Sequence[BranchLoss]) -> BoolArray:
    network, dark = model.network, np.array([loss.dark for loss in losses])
    ranged = np.arange(network.bus_count), network.generators.bus, network.held_buses
    buses = np.concatenate([rows for rows in ranged for _ in ("upper", "lower")])
    ends = dark[:, model.layout.near_bus] | ~_ends_in_service(model, losses)
    return np.hstack((dark[:, buses], ends, ends))


def _lose(
    model: Linearisation, losses: Sequence[BranchLoss]
) -> tuple[_Rerouting, FloatArray, BoolArray]:
    """The map, what each lost flow moves the intact grid by, and the outages that have a map."""
    layout, buses, every = model.layout, model.network.bus_count, np.arange(len(losses))
    branches, is_out = np.array([loss.row for loss in losses]), ~_ends_in_service(model, losses)
    taken = np.zeros((len(every), 3, layout.changes.state_size))  # by a, by phi, and the constant
    for end in (branches, branches + len(model.network.branches.ids)):
        gain = model.coupling[end] * layout.end_sign[end]
        terms = (
            np.column_stack((-gain, 1j * gain, model.point.flow[end])) * is_out[every, end, None]
        )
        taken[every, :, layout.near_bus[end]] -= terms.real
        taken[every, :, buses + layout.near_bus[end]] -= terms.imag
    moved = model.response(taken.reshape(3 * len(every), -1).T).T.reshape(len(every), 3, -1)
    own = np.column_stack((layout.watched.log_ratio[branches], layout.watched.angle[branches]))
    loop = np.eye(2) - np.take_along_axis(moved[:, :2], own[:, None, :], 2)
    usable = np.abs(np.linalg.det(loop)) > _NEARLY_SPLITS
    loop[~usable] = np.eye(2)
    return _Rerouting(own, np.linalg.inv(loop) @ moved[:, :2]), moved[:, 2], usable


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

    def of_outages(self, rows: OpenRows) -> "_Coupling":
        return self if rows is ... else take_rows(self, rows)

    def among(self, rows: OpenRows, units: IntArray) -> FloatArray:
        """U S_b, between these limiters of each outage."""
        factors, on_own = (
            np.take_along_axis(each[rows], units[:, :, None], 1)
            for each in (self.factors, self.on_own.swapaxes(1, 2))
        )
        return np.asarray(factors @ on_own.swapaxes(1, 2))

    def seen(self, problem: Problem, rest: Interval, setpoints: Interval) -> Interval:
        spread = setpoints.each_mapped(self.on_own).each_mapped(self.factors)
        seen = problem.limiters.seen(rest + spread, setpoints)
        sharper = rest.picked(self.neighbours) + setpoints.each_mapped(self.on_neighbours)
        np.put_along_axis(seen.low, self.neighbours, sharper.low, 1)
        np.put_along_axis(seen.high, self.neighbours, sharper.high, 1)
        return seen
