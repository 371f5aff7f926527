"""The `[[event]]` tables of a scenario: an operator's actions, each at a stated time."""

from collections.abc import Callable, Iterable
from typing import Literal

from pydantic import Field

from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.network import Network
from gridsteer.wire.actions import Action, SetpointEdit

NAMED_TARGETS = ("cheapest", "opf", "least-generation", "case")


class Event(Action):
    at_s: float = Field(ge=0)


def resolve_events(
    events: Iterable[Event], network: Network, read_dispatch: Callable[[str], Dispatch]
) -> list[Event]:
    """The events, checked against the network, with each target file replaced by its content."""
    resolved = []
    for number, event in enumerate(events, start=1):
        try:
            if isinstance(event.target, str) and event.target not in NAMED_TARGETS:
                dispatch = read_dispatch(event.target)
                setpoints = SetpointEdit(
                    gen=list(network.generators.ids),
                    p_mw=(dispatch.p * network.base_mva).tolist(),
                    v_pu=dispatch.v.tolist(),
                )
                event = Event(at_s=event.at_s, target=setpoints)
            check_action(event, network)
        except InputError as error:
            raise InputError(f"event {number} (at_s = {event.at_s:g}): {error}") from error
        resolved.append(event)
    return resolved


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
