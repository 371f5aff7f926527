"""Turn any way of naming a dispatch into setpoints."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridsteer.errors import InputError, OpfError, PowerFlowError
from gridsteer.files import read_file
from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Costs, Dispatch
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers.pandapower.infeeds import at_held_angles
from gridsteer.grid.sharing import balanced
from gridsteer.scenarios.dispatch_tables import Schedule, table_dispatch
from gridsteer.scenarios.files import GOAL_WORDS
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.tables.reading import read_table

if TYPE_CHECKING:
    from gridsteer.grid.opf import Goal, OptimalPowerFlow

_UNDERSHOOT = 0.2  # of the load. It is alike for all units, so it hardly moves the optimum
_LARGE_IMBALANCE = 0.1  # of total generation


def read_dispatch(path: str | Path, network: Network) -> Dispatch:
    return parse_dispatch(read_file(Path(path)), str(path), network)


def parse_dispatch(data: bytes, name: str, network: Network) -> Dispatch:
    """From the bytes of a CSV file or a workbook, which messages call `name`."""
    return table_dispatch(read_table(data, name), network)


def resolve_dispatch(
    source: Dispatch | str | Path,
    network: Network,
    load: ComplexArray | None = None,
    *,
    room: bool = False,
    present: Dispatch | None = None,
) -> Dispatch:
    """The setpoints that a word or a file stands for at `load`.

    An OPF keeps locked generators at `present` and, with `room`, stays clear of its limits.
    """
    if isinstance(source, Dispatch):
        return source
    if isinstance(source, Path) or source not in GOAL_WORDS:
        return read_dispatch(source, network)
    if source == "case":
        # A case may give the generators of one bus different voltages. The first one counts.
        own, controls = network.dispatch, controls_of(network)
        agreed = controls.with_values(own, controls.values(own))
        return replace(own, v=np.where(network.holds_voltage, agreed.v, own.v))
    if source == "cheapest":
        raise InputError('"cheapest" is a goal, not a dispatch. For the cheapest one, use "opf"')
    opf = _opf(network, "opf" if source == "opf" else "least-generation")
    return (opf.solve_with_room if room else opf.solve)(load, present).dispatch


def resolve_start(scenario: Scenario, room: bool) -> tuple[Dispatch, tuple[str, ...]]:
    """The setpoints of state 0, whose power flow is known to solve, and notes on the choice."""
    network, load, start = scenario.network_at(0.0), scenario.profile.load_at(0.0), scenario.start
    notes: tuple[str, ...] = ()
    if start == "target" and isinstance(scenario.target, str) and scenario.target != "case":
        start = scenario.target
    elif start == "target":
        network, start = _priced_by_distance(network, _first_target(scenario), load), "opf"
    if start is None or start == "case" or isinstance(start, Dispatch):
        dispatch = resolve_dispatch(start or "case", network)
        try:
            if not isinstance(start, Dispatch):
                dispatch = at_held_angles(network, dispatch, load)
            point = solve_power_flow(network, dispatch, load)
        except PowerFlowError as error:
            if start is not None:
                name = Path(str(scenario.spec.start.dispatch)).name
                raise InputError(
                    f'start.dispatch: cannot start from "{name}": {error}. '
                    'Start from "opf" or "least-generation", or check the load'
                ) from None
        else:
            return dispatch, _imbalance_notes(dispatch, point)
        start = fallback_start(network)
        notes = (
            "The power flow does not converge at the case's own setpoints, so the start is "
            f'"{start}".',
        )
    try:
        return resolve_dispatch(start, network, load, room=room), notes
    except OpfError as error:
        total = load.real.sum() * network.base_mva
        also = "the case's own setpoints have no power flow solution, and " if notes else ""
        raise OpfError(
            f"there is no start at a load of {total:.6g} MW: {also}{error}. "
            f"{_advice(network, total)}, or give a file in start.dispatch"
        ) from None


def fallback_start(network: Network) -> Literal["opf", "least-generation"]:
    """Where none is asked for, and the case's own setpoints have no solution."""
    return "least-generation" if network.costs is None else "opf"


def _advice(network: Network, load_mw: float) -> str:
    units = network.generators
    least, most = (end.sum() * network.base_mva for end in (units.p_min, units.p_max))
    if load_mw > most:
        return f"The generators give at most {most:.6g} MW. Lower load.scale or the profile's MW"
    if load_mw < least:
        return f"The generators give at least {least:.6g} MW. Raise load.scale or the profile's MW"
    return "Check the ratings, the locks and the limits on voltage and Q, try another load.scale"


def _first_target(scenario: Scenario) -> Dispatch:
    target = scenario.target
    if isinstance(target, Schedule):
        return target.at(0.0) or target.dispatches[0]
    return resolve_dispatch(target, scenario.network)


def _priced_by_distance(network: Network, target: Dispatch, load: ComplexArray) -> Network:
    """With costs whose optimum is the point nearest to the target's powers.

    Its sum is made right first, and then too low, or a surplus would be burnt as losses.
    """
    units, demand = network.generators, network.over_islands((load - network.buses.transfer).real)
    p = balanced(network, target.p, units.p_min, units.p_max, demand)
    p = p - _UNDERSHOOT * demand.sum() / len(p)
    return replace(network, costs=Costs(np.ones(len(p)), -2 * p[:, None], 0 * p[:, None]))


def _imbalance_notes(dispatch: Dispatch, point: OperatingPoint) -> tuple[str, ...]:
    """Balancing hides setpoints that were meant for another load, or written in another unit."""
    given, needed = (p.sum() * point.network.base_mva for p in (dispatch.p, point.p))
    if abs(given - needed) <= _LARGE_IMBALANCE * abs(needed):
        return ()
    return (
        f"The start's setpoints sum to {given:.5g} MW, but the grid needs {needed:.5g} MW. "
        "Balancing makes up the difference.",
    )


@lru_cache(maxsize=4)
def _opf(network: Network, goal: "Goal") -> "OptimalPowerFlow":
    from gridsteer.grid.opf import OptimalPowerFlow  # CasADi is slow to import

    return OptimalPowerFlow(network, goal)
