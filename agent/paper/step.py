"""One iteration of Algorithm 1: build the restriction at a solved point, and solve (24)."""

import cvxpy as cp
import numpy as np

from gridsteer.agent.paper.envelopes import Expression
from gridsteer.agent.paper.restriction import PaperRestriction
from gridsteer.agent.solvers.routes import NoSolutionError, solve_problem
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limits
from gridsteer.grid.network import Network, OperatingPoint

EPSILON = 0.01  # Algorithm 1 stops after a move whose `step_length` is no more than this


def paper_move(
    point: OperatingPoint,
    target: Dispatch | None,
    *,
    weight: float,
    solver: str,
    ramp_s: float | None = None,
    count_slack: bool = False,
) -> Dispatch:
    """The setpoints in the restriction at `point` that are nearest `target`, or else cheapest.

    `weight` is the paper's lambda. The paper starts inside the limits. From outside, this moves
    to a point inside if the restriction holds one, and otherwise makes no excess larger.
    `count_slack` adds the slack's power to the distance (26), which can lead out of a stall.
    The answer is as exact as the solver, so check it with a power flow.
    """

    def solve(forgive: bool) -> Dispatch:
        restriction = PaperRestriction(point, ramp_s=ramp_s, forgive=forgive)
        if target is None:
            goal = _cost(restriction)
        else:
            counted = count_slack | _controlled(point.network)
            goal = _distance(restriction, target, np.where(counted, weight, 0.0))
        solve_problem(cp.Problem(cp.Minimize(goal), restriction.constraints), solver)
        return restriction.dispatch()

    try:
        return solve(forgive=False)
    except NoSolutionError:
        if Limits(point.network).excess(point).max() <= 0:
            raise
        return solve(forgive=True)


def step_length(network: Network, before: Dispatch, after: Dispatch) -> float:
    """The Euclidean distance between two values of the controls u of (6), in p.u."""
    dp = (after.p - before.p)[_controlled(network)]
    dv = (after.v - before.v)[network.voltage_holders]
    return float(np.linalg.norm(np.concatenate((dp, dv))))


def _cost(restriction: PaperRestriction) -> Expression:
    """(25): the bound (21) on the cost, less the present cost, scaled to the order of one."""
    p = restriction.point.p
    costs = restriction.point.network.require_costs()
    marginal = costs.marginal(p)
    # The paper's costs all rise with output. One that falls is dearest at the lower bound.
    output = restriction.output
    dp = cp.multiply(marginal >= 0, output.high) + cp.multiply(marginal < 0, output.low)
    lines = costs.slopes * p[:, None] + costs.intercepts
    below_top = lines - lines.max(axis=1, keepdims=True)
    bent = costs.piecewise
    change = (2 * costs.quadratic * p + np.where(bent, 0, costs.slopes[:, 0])) @ dp
    if costs.quadratic.any():
        change += costs.quadratic @ cp.square(dp)
    if bent.any():
        pieces = zip(costs.slopes[bent].T, below_top[bent].T, strict=True)
        change += cp.sum(cp.maximum(*(cp.multiply(s, dp[bent]) + gap for s, gap in pieces)))
    return change / (np.abs(marginal).max() or 1.0)


def _distance(restriction: PaperRestriction, target: Dispatch, weights: FloatArray) -> Expression:
    """The root of (26), which has the same minimum but stays sharp close to the target."""
    network, start = restriction.point.network, restriction.point.dispatch
    p_left = cp.multiply(np.sqrt(weights), restriction.dp - (target.p - start.p))
    v_left = restriction.dv - (target.v - start.v)[network.voltage_holders]
    return cp.norm(cp.hstack([p_left, v_left]))


def _controlled(network: Network) -> BoolArray:
    """The generators whose power is a control: all but a slack."""
    return np.asarray((network.shares == 0) | (network.balancing != "slack"))
