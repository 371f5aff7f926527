"""The `[[event]]` tables of a scenario: an operator's actions, each at a stated time."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from gridsteer.errors import InputError
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.wire.actions import Action, SetpointEdit

if TYPE_CHECKING:
    from gridsteer.scenarios.scenario import Scenario

NAMED_TARGETS = ("cheapest", "opf", "least-generation", "case")


class Event(Action):
    at_s: float = Field(ge=0)


def check_event(event: Event, scenario: "Scenario") -> None:
    """Raise if the event cannot take place in this scenario."""
    check_action(event, scenario.network)


def check_action(action: Action, network: Network) -> None:
    """Raise if the action names something that the case does not have in service."""
    key, value = action.key, getattr(action, action.key)
    if key in ("trip_branch", "restore_branch"):
        _require(network, key, "branch", value)
    elif key in ("trip_generator", "restore_generator", "lock", "unlock"):
        _require(network, key, "generator", value)
    elif key == "step_load" and value.bus is not None:
        _require(network, "step_load.bus", "bus", value.bus)
    elif isinstance(value, SetpointEdit):
        for generator in value.gen:
            _require(network, f"{key}.gen", "generator", generator)
    elif key == "target" and value not in NAMED_TARGETS:
        raise InputError(f"target: give setpoints, or one of {', '.join(NAMED_TARGETS)}")
    elif key == "target" and value in ("cheapest", "opf"):
        network.require_costs("target")


def _require(
    network: Network, key: str, kind: Literal["bus", "branch", "generator"], element: Id
) -> None:
    known, idle = {
        "bus": (network.bus_position, network.idle_buses),
        "branch": (network.branch_position, network.idle_branches),
        "generator": (network.generator_position, network.idle_generators),
    }[kind]
    if str(element) in known:
        return
    if str(element) in map(str, idle):
        raise InputError(f"{key}: {kind} {element} is out of service in the case itself")
    example = f" (its ids look like {next(iter(known))})" if known else ""
    raise InputError(f"{key}: the case has no {kind} {element}{example}")
