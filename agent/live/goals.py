"""What the `certified` policy aims at: cost, a target, or a schedule of power alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsteer.agent.live.observation import Observation
from gridsteer.agent.live.prices import Stake
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import (
    Objective,
    approach,
    lower_cost,
    redispatch_cost,
    with_free_voltages,
)
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.sharing import balanced

_LOSSES_DIFFER = 0.01  # of the load, between two dispatches for it


class Aim(NamedTuple):
    objective: Objective
    target: Dispatch | None  # the setpoints that would meet it in full, if there are such
    stake: Stake | None  # a case without costs has no prices


def goal_of(observation: Observation, problem: Problem) -> Aim:
    model, state, weight = problem.model, observation.state, observation.settings.weight
    network, target = model.network, observation.next_target
    if target is None:
        objective = lower_cost(model, network.require_costs())
        return Aim(objective, None, Stake(objective, "cost") if network.costs else None)
    if observation.state.ahead and (aim := observation.look_ahead.aim()) is not None:
        target = replace(target, p=aim)
    target = replace(target, devices=problem.present.devices)
    holds_voltages = not state.target_is_power_only
    if not holds_voltages:
        target = replace(target, v=problem.present.v)
    hold = np.zeros(len(problem.controls))
    needed = network.per_island(model.point.p + model.predict(hold)[model.layout.watched.p])
    if observation.scenario.spec.target.deviation == "cost":
        prices = observation.scenario.prices.of(network, target.p)
        objective = redispatch_cost(model, target.p, prices, float(needed.sum()))
        stake = Stake(objective, "redispatch")
        if holds_voltages:
            objective = approach(model, target, 1e-9).plus(objective)
        return Aim(objective, None, stake)
    is_for_another_load = (
        abs(network.per_island(target.p) - needed) > _LOSSES_DIFFER * abs(needed)
    ).any()
    if not holds_voltages or (is_for_another_load and not state.target_is_opf):
        # Left in, the difference would be burnt in the lines. A market's sum ignores losses.
        low, high, *_ = network.ranges_at(1.0)
        low, high = (np.where(network.generators.locked, model.point.p, end) for end in (low, high))
        target = replace(target, p=balanced(network, target.p, low, high, needed))
    objective = approach(model, target, weight, count_voltages=holds_voltages)
    if not holds_voltages:
        objective = with_free_voltages(objective, model)
    if state.target_is_opf and network.costs is not None:
        # Margins, and the load's drift since the OPF, keep the grid off this target. Eq. 26
        # alone would spread the difference evenly, over the dearest generators too.
        cost = lower_cost(model, network.costs)
        return Aim(objective.plus(cost), target, Stake(cost, "cost"))
    halves = np.full((2, len(target.p)), 0.5)  # what is shifted leaves one unit and goes to another
    shifted = redispatch_cost(model, target.p, halves, float(needed.sum()))
    return Aim(objective, target, Stake(shifted, "distance"))
