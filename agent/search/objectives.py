"""What a move is for: the paper's eq. 25 (cost) and eq. 26 (distance to a target).

Each is a convex function of the watched quantities, scaled so that its slopes are near one.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.soft_rows import SoftRows
from gridsteer.agent.search.tuning import CENTRING, LEAST_PRICE, LOSSES
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Costs, Dispatch


@dataclass(frozen=True, eq=False)
class Objective:
    """sum(curvature z^2 / 2 + slope z), plus what the slopes gain at `kinks`."""

    curvature: FloatArray
    slope: FloatArray
    loss_price: float  # of each p.u. that the generators must make up for unforeseen losses
    damping: float  # how hard the linear model's answer is held back
    size: float  # a gain is small or large compared with this
    unit: float = 1.0  # what 1 of it is: money in an hour, or p.u. of distance
    kinks: tuple[SoftRows, ...] = ()

    def plus(self, cost: "Objective") -> "Objective":
        """A distance with a cost added."""
        curvature, slope = self.curvature + cost.curvature, self.slope + cost.slope
        return replace(cost, curvature=curvature, slope=slope, damping=self.damping)

    def pulled(self, watched: IntArray, aim: FloatArray, weight: FloatArray) -> "Objective":
        curvature, slope = self.curvature.copy(), self.slope.copy()
        curvature[watched] += weight
        slope[watched] -= weight * aim
        return replace(self, curvature=curvature, slope=slope)

    def write(self, draft: Draft, z: IntArray, weight: float = 1.0) -> None:
        curved = np.flatnonzero(self.curvature)
        draft.squares(np.zeros(len(curved)), (z[curved], np.sqrt(weight * self.curvature[curved])))
        draft.price(z, weight * self.slope)
        for kinks in self.kinks:
            kinks.write_on(draft, z, weight)

    def gain(self, watched: FloatArray) -> float:
        return self.value(0 * watched) - self.value(watched)

    def value(self, watched: FloatArray) -> float:
        smooth = watched @ (self.curvature * watched / 2 + self.slope)
        return float(smooth) + sum(kinks.value(watched) for kinks in self.kinks)


def lower_cost(model: Linearisation, costs: Costs) -> Objective:
    z, p = model.layout.watched, model.point.p
    marginal = costs.marginal(p)
    # Many free units that follow the weather would make the others look dear beside the limits.
    is_typical = (model.network.generators.weight != 0) | (marginal != 0)
    unit = float(np.abs(marginal).sum() / max(is_typical.sum(), 1)) or 1.0
    heights = costs.slopes * p[:, None] + costs.intercepts
    active = np.take_along_axis(costs.slopes, heights.argmax(axis=1)[:, None], 1)
    curvature, slope = np.zeros((2, z.size))
    curvature[z.p] = 2 * np.maximum(costs.quadratic, 0) / unit
    slope[z.p] = (2 * costs.quadratic * p + active[:, 0]) / unit
    others = units, _ = np.nonzero(costs.slopes != active)
    below, rises = heights - heights.max(axis=1, keepdims=True), costs.slopes - active
    kinks = SoftRows(
        "Costs", model, below[others] / unit, z.p[units], rises[others] / unit, 1.0, units
    )
    price = max(float(model.network.shares @ marginal) / model.network.island_count / unit, 0.1)
    curvature += price * _curvature_of_losses(model)
    return Objective(curvature, slope, price, price, abs(costs.per_hour(p)) / unit, unit, (kinks,))


def _curvature_of_losses(model: Linearisation) -> FloatArray:
    z, conductance = model.layout.watched, -model.coupling.real.reshape(2, -1).mean(axis=0)
    curvature = np.zeros(z.size)
    curvature[z.log_ratio] = curvature[z.angle] = 2 * np.maximum(conductance, 0)
    return curvature


def with_free_voltages(distance: Objective, model: Linearisation) -> Objective:
    """Losses get a price, and voltages a pull toward the middle of their ranges."""
    z, buses, held = model.layout.watched, model.network.buses, model.network.held_buses
    slope = distance.slope.copy()
    slope[z.p] += LOSSES
    curvature = distance.curvature + LOSSES * _curvature_of_losses(model)
    centre = (buses.v_min + buses.v_max)[held] / 2 - np.abs(model.point.voltage[held])
    aim, pull = np.nan_to_num(centre, posinf=0, neginf=0), CENTRING * np.isfinite(centre)
    return replace(distance, curvature=curvature, slope=slope).pulled(z.v_set, aim, pull)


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
    weights[z.devices], weights[z.steps] = weight * count_devices, 0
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
    (up, down), over = np.maximum(prices / unit, LEAST_PRICE), model.point.p - schedule
    order = np.argsort(down, kind="stable")
    shed = np.cumsum((schedule - network.ranges_at(1.0).p_min).clip(0)[order])
    last = order[min(np.searchsorted(shed, surplus := schedule.sum() - needed), len(order) - 1)]
    curvature, slope = np.zeros((2, z.size))
    slope[z.p], curvature[z.p] = down[last] * (surplus > 0) - down, LEAST_PRICE  # that spreads ties
    kinks = SoftRows("Schedule", model, over, z.p, 1.0, up + down)
    return Objective(curvature, slope, 0.1, 0.1, float(np.abs(over).sum()) + 0.01, unit, (kinks,))
