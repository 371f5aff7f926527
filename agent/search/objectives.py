"""What a move is for: the paper's eq. 25 (cost) and eq. 26 (distance to a target).

Each is a convex function of the watched quantities, scaled so that its slopes are near one.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at
from gridsteer.grid.elements import Costs, Dispatch

_LOSS_PRICE, _CENTRING = 0.5, 2.0  # beside a distance, whose slope is at most 1
_LEAST_PRICE = 0.01  # of the mean: a unit that is free to move should still keep to its schedule


def _none() -> IntArray:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Lines:
    """Piecewise-linear terms, each the highest of its lines `sum(slope z[watched]) + offset`.

    A line may bend: half the square of the sum of its `is_bend` entries is added to it.
    """

    term: IntArray = field(default_factory=_none)  # by line
    offset: FloatArray = field(default_factory=lambda: np.zeros(0))
    line: IntArray = field(default_factory=_none)  # by entry
    watched: IntArray = field(default_factory=_none)
    slope: FloatArray = field(default_factory=lambda: np.zeros(0))
    is_bend: BoolArray = field(default_factory=lambda: np.zeros(0, dtype=bool))

    @classmethod
    def each_of_one(
        cls, term: IntArray, offset: FloatArray, watched: IntArray, slope: FloatArray
    ) -> "Lines":
        """Lines that depend on one watched quantity each."""
        return cls(term, offset, np.arange(len(term)), watched, slope, np.zeros(len(term), bool))

    @classmethod
    def above_zero(
        cls,
        term: IntArray,
        offset: FloatArray,
        watched: IntArray,
        slopes: FloatArray,
        bends: FloatArray,
    ) -> "Lines":
        """A line for each row of `slopes`, and one at zero for each term."""
        both, floors = np.array([slopes, bends]), np.unique(term)
        is_bend, line, column = entries = np.nonzero(both)
        term, offset = np.append(term, floors), np.append(offset, 0.0 * floors)
        return cls(term, offset, line, watched[column], both[entries], is_bend == 1)

    @classmethod
    def absolute(cls, watched: IntArray, price: float) -> "Lines":
        term, slope = np.tile(np.arange(len(watched)), 2), np.repeat([price, -price], len(watched))
        return cls.each_of_one(term, 0 * slope, watched[term], slope)

    def __add__(self, other: "Lines") -> "Lines":
        return Lines(
            np.append(self.term, self.term_count + other.term),
            np.append(self.offset, other.offset),
            np.append(self.line, len(self.term) + other.line),
            np.append(self.watched, other.watched),
            np.append(self.slope, other.slope),
            np.append(self.is_bend, other.is_bend),
        )

    @property
    def term_count(self) -> int:
        return int(self.term.max(initial=-1)) + 1

    def value(self, watched: FloatArray) -> float:
        parts, count = self.slope * watched[self.watched], len(self.term)
        heights, bends = sum_at(self.line + count * self.is_bend, parts, 2 * count).reshape(2, -1)
        highest = np.full(self.term_count, -np.inf)
        np.maximum.at(highest, self.term, heights + bends**2 / 2 + self.offset)
        return float(highest.sum())


@dataclass(frozen=True, eq=False)
class Objective:
    """sum(curvature z^2 / 2 + slope z) plus `lines`."""

    curvature: FloatArray
    slope: FloatArray
    loss_price: float  # of each p.u. that the generators must make up for unforeseen losses
    damping: float  # how hard the pilot solve holds back angles and voltage ratios
    size: float  # a gain is small or large compared with this
    lines: Lines = field(default_factory=Lines)

    def plus(self, cost: "Objective") -> "Objective":
        """A distance with a cost added."""
        curvature, slope = self.curvature + cost.curvature, self.slope + cost.slope
        return replace(cost, curvature=curvature, slope=slope, damping=self.damping)

    def scaled(self, by: float) -> "Objective":
        lines = replace(self.lines, slope=by * self.lines.slope, offset=by * self.lines.offset)
        return replace(self, curvature=by * self.curvature, slope=by * self.slope, lines=lines)

    def value(self, watched: FloatArray) -> float:
        smooth = watched @ (self.curvature * watched / 2 + self.slope)
        return float(smooth) + self.lines.value(watched)


def lower_cost(model: Linearisation, costs: Costs) -> Objective:
    z, p = model.layout.watched, model.point.p
    marginal = costs.marginal(p)
    # Many free units that follow the weather would make the others look dear beside the limits.
    is_typical = (model.network.generators.weight != 0) | (marginal != 0)
    unit = float(np.abs(marginal).sum() / max(is_typical.sum(), 1)) or 1.0
    curvature, slope = np.zeros((2, z.size))
    curvature[z.p] = 2 * np.maximum(costs.quadratic, 0) / unit
    slope[z.p] = np.where(costs.piecewise, 2 * costs.quadratic * p, marginal) / unit
    rows = np.flatnonzero(costs.piecewise)
    heights = costs.slopes[rows] * p[rows, None] + costs.intercepts[rows]
    term = np.repeat(np.arange(len(rows)), heights.shape[1])
    offsets = heights - heights.max(axis=1, keepdims=True)
    rises = costs.slopes[rows].ravel() / unit
    lines = Lines.each_of_one(term, offsets.ravel() / unit, z.p[rows][term], rises)
    price = max(float(model.network.shares @ marginal) / model.network.island_count / unit, 0.1)
    curvature += price * _curvature_of_losses(model)
    return Objective(curvature, slope, price, price, abs(costs.per_hour(p)) / unit, lines)


def _curvature_of_losses(model: Linearisation) -> FloatArray:
    z, conductance = model.layout.watched, -model.coupling.real.reshape(2, -1).mean(axis=0)
    curvature = np.zeros(z.size)
    curvature[z.log_ratio] = curvature[z.angle] = 2 * np.maximum(conductance, 0)
    return curvature


def with_free_voltages(distance: Objective, model: Linearisation) -> Objective:
    """Losses get a price, or burning power would be a way to keep an output high.

    That alone would put voltages on their upper limits, where a start or a stop finds no room.
    """
    z, buses, held = model.layout.watched, model.network.buses, model.network.held_buses
    slope = distance.slope.copy()
    curvature = distance.curvature + _LOSS_PRICE * _curvature_of_losses(model)
    slope[z.p] += _LOSS_PRICE
    off_centre = np.abs(model.point.voltage[held]) - (buses.v_min + buses.v_max)[held] / 2
    pull = _CENTRING * np.isfinite(off_centre)
    slope[z.v_set] += pull * np.nan_to_num(off_centre, posinf=0, neginf=0)
    curvature[z.v_set] += pull
    return replace(distance, curvature=curvature, slope=slope)


def approach(
    model: Linearisation,
    target: Dispatch,
    weight: float,
    count_slack: bool = False,
    count_voltages: bool = True,
    count_devices: bool = False,
) -> Objective:
    """weight |p - p*|^2 + |v - v*|^2, over the present distance.

    A generator that takes all the imbalance has no power setpoint to speak of, and is left out
    unless `count_slack` is set.
    """
    z, network = model.layout.watched, model.network
    held = np.abs(model.point.voltage[network.held_buses])
    weights, way = np.zeros((2, z.size))
    weights[z.p], weights[z.v_set] = (
        weight * (count_slack | (network.shares < 1)),
        count_voltages * held**2,
    )
    weights[z.dc] = weights[z.q_set] = weight * count_devices
    way[z.setpoints] = model.change_to(target)
    # Without a floor, a grid that is at its target would pay any price to stay there.
    distance = max(float(np.sqrt(weights @ way**2)), 0.01 * min(weight, 1) ** 0.5)
    return Objective(weights / distance, -weights * way / distance, 0.0, 0.02, distance / 2)


def redispatch_cost(
    model: Linearisation, schedule: FloatArray, prices: FloatArray, needed: float
) -> Objective:
    """The up and down `prices` of leaving the schedule, when the outputs must sum to `needed`.

    Where that sum is below the schedule's, losses would save redispatch. They get a price that
    takes this gain away again.
    """
    z, network = model.layout.watched, model.network
    unit = float(prices.mean()) or 1.0
    up, down = np.maximum(prices / unit, _LEAST_PRICE)
    over, term = model.point.p - schedule, np.tile(np.arange(len(z.p)), 2)
    slope = np.concatenate((up, -down))
    lines = Lines.each_of_one(term, slope * np.tile(over, 2), z.p[term], slope)
    order = np.argsort(down, kind="stable")
    shed = np.cumsum((schedule - network.ranges_at(1.0).p_min).clip(0)[order])
    last = order[min(np.searchsorted(shed, surplus := schedule.sum() - needed), len(order) - 1)]
    curvature, linear = np.zeros((2, z.size))
    linear[z.p], curvature[z.p] = down[last] * (surplus > 0), _LEAST_PRICE  # that spreads ties
    return Objective(curvature, linear, 0.1, 0.1, float(np.abs(over).sum()) + 0.01, lines)
