"""The plant at a run's start, or why it has no solution there."""

from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError, OpfError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.readers.wording import chosen
from gridsteer.scenarios.dispatches import fallback_start, resolve_start
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.true_grid import true_grid
from gridsteer.sim.world import World
from gridsteer.text import all_named, listed

_NAMED = 5


def first_world(scenario: Scenario, load: ComplexArray) -> tuple[World, tuple[str, ...]]:
    """With notes on the choice of its setpoints."""
    start, notes = resolve_start(scenario, room=True)
    try:
        return World(scenario, start, load), notes
    except PowerFlowError as error:
        cause = _blame_on_q_limits(scenario, start, load) or str(error)
    if scenario.start is not None:
        raise InputError(
            f"start.dispatch: at the first load, {cause}. "
            'Give other setpoints, or set start.dispatch = "opf"'
        )
    goal, why = fallback_start(scenario.network), f"At the case's own setpoints, {cause}."
    try:
        world, _ = first_world(replace(scenario, start=goal), load)
    except OpfError as error:
        raise OpfError(f"{error}. {why}") from None
    return world, (f'{why} So the start is "{goal}".',)


def _blame_on_q_limits(scenario: Scenario, start: Dispatch, load: ComplexArray) -> str:
    """For setpoints with no solution. Empty unless they have one while no Q limiter acts."""
    network, rules = scenario.network_at(0.0), replace(scenario.rules, q_limiters=False)
    try:
        point = Plant(network, rules, truth=true_grid(scenario)).solve(start, load)
    except PowerFlowError:
        return ""
    held, units = network.held_buses, network.generators
    least, most = (network.per_held_bus(end) for end in network.reactive_ranges(point.p, 0.0))
    beyond = point.q[held] - point.q[held].clip(least, most)

    def told(k: int) -> str:
        names = all_named("generator", chosen(units.ids, network.voltage_bus == held[k]))
        side = "above Qmax" if beyond[k] > 0 else "below Qmin"
        return f"{names} ({abs(beyond[k]) * network.base_mva:,.1f} Mvar {side})"

    parts = [told(k) for k in np.argsort(-np.abs(beyond)) if abs(beyond[k]) > VIOLATION]
    if not parts:
        return ""
    return (
        "the power flow has no solution once Q limits act. Without them, these units are beyond "
        f"theirs: {listed('', parts, _NAMED)}"
    )
