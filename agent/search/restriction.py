"""The convex restriction as a cone program that is as sparse as the network.

Fix a box B. Over the changes y and two scalars with sigma^2 <= tau <= 1, ask that

    the linear equations hold,
    z +- load reach + sigma errors_load(B) + tau errors_rest(B)  lies in  sigma B   (the walls),
    and every limit holds with the same margins.

Then sigma B passes the certificate. K enters only through the errors, which are plain vectors.
The walls are most of the rows, so the program can also be written with a pull toward B's axis
in their place. With no box at all it is the pilot, which shows where to put one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridsteer.agent.proof.layout import layout_of, sparse
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.rows import Draft, Rows
from gridsteer.agent.search.tube import Margins, Tube
from gridsteer.agent.solvers.program import ConeProgram, ConeSolution
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.network import Network, OperatingPoint

# Prices per p.u., where the objective's own slopes are near one.
RESERVE_PRICE = 100.0
EXCESS_PRICE = 1000.0
_BALANCING_PRICE = 20.0

_RAMP_USED = 0.97  # of an output's ramp; the rest is for the errors
_SWELL = 6.0  # times its injection: how a change of a bus's voltage strains, with that of power
_PINNED = 1e-9  # a control with less range than this is a constant
_UNIT_SLACK = 1.25  # an allowance is in true units, which differ a little from the program's


class WayRows(NamedTuple):
    """More limits, for setpoints in any order: all adverse effects must fit in the room."""

    effects: FloatArray  # row by each control's rise, and then by each one's fall
    room: FloatArray
    price: FloatArray  # of exceeding it


@dataclass(frozen=True, eq=False)
class Requirements:
    """What a search asks of a move, beyond the bounds on its controls."""

    covers: float = 1.0  # the share of the load set that the limits must hold for
    reserve: float = 1.0  # the multiple of the set to keep clear, where that can be done
    yielding: BoolArray | None = None  # the limits that may be exceeded, at a price
    # In any order, a move needs room to be made in: this share of each limit's span is kept clear.
    clearance: float = 0.002
    spares_limiters: bool = False  # whether that goes for the limits that limiters keep too
    on_the_way: WayRows | None = None
    passage: FloatArray | float = 0.0  # more to keep clear of each limit, for a tap's step
    next_drift: FloatArray | float = 0.0  # what the step after adds to each, where that is known


@dataclass(frozen=True, eq=False)
class Posed:
    """A program, and where in it each limit's row is."""

    program: ConeProgram
    limits: IntArray
    rows: IntArray
    imbalance: IntArray  # each island's variable, or -1 where the program has none


class Restriction:
    def __init__(self, problem: Problem, objective: Objective) -> None:
        self.problem, self.objective = problem, objective
        self.headroom, self.model = problem.headroom, problem.model
        layout, network = self.model.layout, self.model.network
        z = layout.watched
        changes, self._watch = _variables(network)
        self._equations = self.model.equations[: 2 * network.bus_count] @ changes
        self.outputs = z.setpoints
        self.shares = np.pad(network.shares, (0, len(z.setpoints) - len(z.p)))
        self.islands = np.pad(network.unit_island, (0, len(z.setpoints) - len(z.p)))
        self._turns = np.concatenate((z.log_ratio, z.angle, z.log_voltage))
        self._stiffness = np.abs(np.append(self.model.coupling, _SWELL * self.model.injection))

    def spare(self, requirements: Requirements) -> FloatArray:
        """What is kept clear of each limit for the next step's sake, and may be given up."""
        reserve = (requirements.reserve - requirements.covers) * self.headroom.load_margin
        return reserve + self.headroom.allowance + requirements.passage

    def change_in(self, watched: FloatArray) -> FloatArray:
        return (
            watched[self.outputs]
            - self.shares * watched[self.model.layout.watched.imbalance[self.islands]]
        )

    @cached_property
    def hold(self) -> FloatArray:
        """z by the linear model, if the setpoints hold."""
        return self.model.predict(0 * self.shares)

    @cached_property
    def held_excess(self) -> FloatArray:
        return self.linear_excess(self.hold)

    def linear_excess(self, watched: FloatArray) -> FloatArray:
        return self.headroom.excess(watched, 0 * watched) + self.headroom.allowance

    def strain(self, watched: FloatArray) -> float:
        """A move's squared size, as the residual feels it: the sum of |c| |w|^2."""
        return float(self._stiffness @ watched[self._turns] ** 2)

    def read(self, posed: Posed, solution: ConeSolution) -> tuple[FloatArray, FloatArray]:
        """The watched quantities of an answer, and what it would pay for room at each limit."""
        prices = np.zeros(len(self.held_excess))
        prices[posed.limits] = solution.dual[posed.rows]
        watched = np.asarray(self._watch @ solution.x[: self._watch.shape[1]])
        watched[self.model.layout.watched.imbalance] = solution.x[posed.imbalance] * (
            posed.imbalance >= 0
        )
        return watched, prices

    def pilot(self, requirements: Requirements, wanted: BoolArray, damping: float) -> Posed:
        """The linearised problem over the `wanted` limits."""
        return self._finish(self.damped(damping), requirements, wanted, None)

    def damped(self, damping: float) -> Draft:
        """An empty program that holds back angles and voltage ratios."""
        draft, weight = Draft(self.model.layout.watched.size), 2 * damping * self._stiffness
        draft.squares.add(0 * weight, (self._turns, np.sqrt(weight)))
        return draft

    def pulled(
        self,
        requirements: Requirements,
        wanted: BoolArray,
        shape: Tube,
        pull: float,
        longest: float,
    ) -> Posed:
        """The restriction without its walls. The move may be `longest` times the box's axis."""
        draft, axis = self._scaled_draft(shape, longest), shape.axis[self._turns]
        weight = np.sqrt(2 * pull * self._stiffness)
        draft.squares.add(0 * axis, (self._turns, weight), (draft.sigma, -weight * axis))
        # Sigma is how far the move goes along the axis, so that a small one buys no smaller errors.
        along = draft.equal.add(np.zeros(1), (draft.sigma, -1.0))
        share = self._stiffness * axis / max(self.strain(shape.axis), 1e-12)
        draft.equal.extend(np.repeat(along, len(axis)), (self._turns, share))
        return self._finish(draft, requirements, wanted, shape.near_axis)

    def walled(self, requirements: Requirements, shape: Tube) -> Posed:
        """The whole restriction. Only limits that the box cannot reach are left out."""
        draft, z = self._scaled_draft(shape, 1.0), self.model.layout.watched
        rows = np.concatenate((self._turns, z.p, z.q, z.dc, z.q_set))
        reach, width = requirements.covers * self.model.load_reach[rows], shape.box.radius[rows]
        for sign, box, load, rest in (
            (1.0, shape.box.high, shape.load.high, shape.rest.high),
            (-1.0, -shape.box.low, -shape.load.low, -shape.rest.low),
        ):
            draft.less.add(
                -reach / width,
                (rows, sign / width),
                (draft.sigma, (load - box)[rows] / width),
                (draft.tau, rest[rows] / width),
            )
        within = shape.box.with_zero()
        furthest = self.headroom.excess(within.middle, within.radius) + shape.anywhere.rest
        return self._finish(
            draft, requirements, furthest + self._taken(requirements) > 0, shape.anywhere
        )

    def _scaled_draft(self, shape: Tube, longest: float) -> Draft:
        z = self.model.layout.watched
        draft = Draft(z.size)
        draft.scale(
            longest, self.objective.loss_price * shape.rest.radius[z.imbalance].sum() + 1e-6
        )
        return draft

    def _taken(self, requirements: Requirements) -> FloatArray:
        """What is kept clear of each limit, whatever the move."""
        allowance = _UNIT_SLACK * self.headroom.allowance
        needed = (
            requirements.covers * self.headroom.load_margin + allowance - self.headroom.forgiven
        )
        return needed + self.spare(requirements)

    def _finish(
        self, draft: Draft, requirements: Requirements, wanted: BoolArray, margins: Margins | None
    ) -> Posed:
        imbalance = self.balance(draft, _BALANCING_PRICE)
        self.bound_controls(draft, imbalance)
        self.ramp_outputs(draft)
        taken, spare = self._taken(requirements), self.spare(requirements)
        errors = 0.0 if margins is None else margins.rest + np.maximum(margins.load, 0)
        crowded = (self.held_excess + taken + errors > 0) & (spare > 0)

        def adjust(rows: Rows, numbers: IntArray, limits: IntArray) -> None:
            if margins is not None:
                rows.extend(numbers, (draft.sigma, margins.load[limits]))
                rows.extend(numbers, (draft.tau, margins.rest[limits]))
            near = crowded[limits]
            draft.soften(rows, numbers[near], RESERVE_PRICE, spare[limits][near])
            if requirements.yielding is not None:
                draft.soften(rows, numbers[requirements.yielding[limits]], EXCESS_PRICE)

        return self.limited(draft, wanted & ~self._kept_by_controls, taken, adjust, imbalance)

    def limited(
        self,
        draft: Draft,
        wanted: BoolArray,
        taken: FloatArray,
        adjust: Callable[[Rows, IntArray, IntArray], None],
        imbalance: IntArray,
    ) -> Posed:
        """The program that keeps `taken` clear of each wanted limit at the end of the move.

        `adjust` is given each group of rows, their numbers and their limits, to add terms to.
        """
        draft.price(self.objective.lines)
        ranges = np.flatnonzero(wanted[: self.headroom.range_count])
        ends = np.flatnonzero(wanted[self.headroom.flow_rows])
        range_rows = self._limit_ranges(draft, ranges, taken)
        flow_rows = self._limit_flows(draft, ends, taken)
        flows = self.headroom.flow_rows[ends]
        adjust(draft.less, range_rows, ranges)
        adjust(draft.cones, flow_rows, flows)

        forecast = self.model.drawn(self.model.forecast)[: 2 * self.model.network.bus_count]
        program = draft.program(self._watch, self._equations, forecast, self.objective)
        rows_in_program = np.concatenate((range_rows, program.inequalities + flow_rows))
        imbalance = imbalance + (self._watch.shape[1] - self._watch.shape[0]) * (imbalance >= 0)
        limits = np.concatenate((ranges, flows))
        return Posed(program, limits, program.equalities + rows_in_program, imbalance)

    @cached_property
    def _kept_by_controls(self) -> BoolArray:
        """Limits on a bare setpoint, which the bounds on the controls already hold."""
        layout, z = self.model.layout, self.model.layout.watched
        bare = np.concatenate((z.v_set, z.p[self.model.network.shares == 0]))
        kept = np.zeros(len(layout.limits), dtype=bool)
        kept[: len(layout.bounded)] = np.isin(layout.bounded, bare)
        return kept & (self.headroom.allowance == 0)

    def balance(self, draft: Draft, price: float) -> IntArray:
        """An order is what its unit should give, so nothing should be left to balancing.

        At `price`, it may take what it would if setpoints did no more than return to range.
        """
        z, bounds = self.model.layout.watched, self.problem.bounds
        forced = self.model.network.per_island(np.clip(0, bounds.low, bounds.high)[: len(z.p)])
        held = self.hold[z.imbalance] - forced
        imbalance, islands = np.full(len(held), -1), np.flatnonzero(np.abs(held) > 1e-7)
        imbalance[islands] = draft.columns(len(islands), price * np.sign(held[islands]))
        for sign in (1.0, -1.0):
            draft.less.add(np.maximum(sign * held[islands], 0), (imbalance[islands], sign))
        return imbalance

    def bound_controls(self, draft: Draft, imbalance: IntArray) -> None:
        bounds = self.problem.bounds
        pinned = bounds.high - bounds.low < _PINNED
        for rows, sign, bound, which in (
            (draft.equal, 1.0, bounds.low, pinned),
            (draft.less, 1.0, bounds.high, ~pinned & np.isfinite(bounds.high)),
            (draft.less, -1.0, -bounds.low, ~pinned & np.isfinite(bounds.low)),
        ):
            columns = imbalance[self.islands[which]]
            balancing = columns, -sign * self.shares[which] * (columns >= 0)
            rows.add(bound[which], (self.outputs[which], sign), balancing)
        z = self.model.layout.watched
        within_ratings(draft, self.model.point, z.p, z.q_set)

    def ramp_outputs(self, draft: Draft, margin: FloatArray | float = 0.0) -> None:
        """Without a share of balancing, an output is its setpoint, whose bounds are its ramp."""
        ramps, z = _RAMP_USED * self.problem.output_ramps - margin, self.model.layout.watched
        rows = np.flatnonzero(np.isfinite(ramps) & (self.model.network.shares > 0))
        for sign in (1.0, -1.0):
            draft.soften(draft.less, draft.less.add(ramps[rows], (z.p[rows], sign)), EXCESS_PRICE)

    def can_keep_ramps(self, watched: FloatArray) -> bool:
        """By the linear model: an answer only exceeds a ramp where the forecast forces it to."""
        change = np.abs(watched[self.model.layout.watched.p])
        return bool((change <= self.problem.output_ramps + 1e-9).all())

    def limit_linearly(self, draft: Draft, limits: IntArray, taken: FloatArray) -> IntArray:
        """Plain rows for `limits`, which are in rising order. A flow counts along its direction."""
        now = self.headroom.excess(0 * self.hold, 0 * self.hold)
        rows, terms = (
            draft.less.add(-(now + taken)[limits]),
            self.headroom.gradients(limits).tocoo(),
        )
        draft.less.extend(rows[terms.row], (terms.col.astype(np.intp), terms.data))
        self._follow_curves(draft, limits, rows)
        return rows

    def _limit_ranges(self, draft: Draft, limits: IntArray, taken: FloatArray) -> IntArray:
        layout, room = self.model.layout, self.headroom.room[limits] - taken[limits]
        rows = draft.less.add(room, (layout.bounded[limits], layout.direction[limits]))
        self._follow_curves(draft, limits, rows)
        return rows

    def _follow_curves(self, draft: Draft, limits: IntArray, rows: IntArray) -> None:
        """Add to the rows of reactive limits what capability curves take from them."""
        if (losses := self.headroom.curves) is None:
            return
        layout = self.model.layout
        places = layout.limits.reactive.start + losses.curves.limits
        side, unit = np.nonzero(np.isin(places, limits))
        taken, count = draft.columns(len(unit), 0.0), losses.slopes.shape[-1]
        draft.less.extend(rows[np.searchsorted(limits, places[side, unit])], (taken, 1.0))
        outputs = layout.watched.p[losses.curves.units[unit]].repeat(count)
        slopes, heights = (each[side, unit].ravel() for each in (losses.slopes, losses.heights))
        draft.less.add(-heights, (outputs, slopes), (taken.repeat(count), -1.0))

    def _limit_flows(self, draft: Draft, ends: IntArray, taken: FloatArray) -> IntArray:
        headroom, layout, cones = self.headroom, self.model.layout, draft.cones
        rating, flow = headroom.rating[ends], headroom.flow[ends]
        top = cones.add_cones(rating - taken[headroom.flow_rows[ends]], flow.real, flow.imag)
        cones.extend(top, (headroom.near_voltage[ends], rating * headroom.exponent[ends]))
        end = layout.rated_ends[ends]
        gain = headroom.coupling[ends] * layout.end_sign[end]  # c w = gain (-a + j phi)
        log_ratio, angle = layout.end_log_ratio[end], layout.end_angle[end]
        cones.extend(top + 1, (log_ratio, gain.real), (angle, gain.imag))
        cones.extend(top + 2, (log_ratio, gain.imag), (angle, -gain.real))
        return top


def within_ratings(draft: Draft, point: OperatingPoint, p: IntArray, q: IntArray) -> None:
    """Each inverter's apparent power, where these columns are the changes of P and of its Q."""
    s_max, rows = point.network.inverters.s_max, point.network.inverter_rows
    if len(rated := np.flatnonzero(np.isfinite(s_max) & (rows >= 0))):
        top = draft.cones.add_cones(s_max[rated], point.p[rows[rated]], point.devices.q[rated])
        draft.cones.extend(top + 1, (p[rows[rated]], -1.0))
        draft.cones.extend(top + 2, (q[rated], -1.0))
        draft.soften(draft.cones, top, EXCESS_PRICE)


@lru_cache(maxsize=8)
def _variables(network: Network) -> tuple[Any, Any]:
    """The changes y, and the watched quantities, from the program's own variables.

    A voltage setpoint is its bus's rho, a reference angle is zero, and each output stands in for
    its setpoint plus its share of the imbalance.
    """
    layout = layout_of(network)
    y = layout.changes
    free = np.concatenate(
        (y.log_voltage, np.delete(y.angle, network.references), y.q, y.p_set, y.devices)
    )
    places = (free, np.arange(len(free)), 1.0), (y.v_set, network.held_buses, 1.0)
    changes = sparse((y.size, len(free)), *places)
    return changes, layout.watch @ changes
