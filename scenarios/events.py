"""When an `[[event]]` acts, and whether its action, or an operator's, fits the case."""

import math
from collections.abc import Sequence

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.closing import closable
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.grid.trips import trippable
from gridsteer.scenarios.device_tables import devices_from
from gridsteer.scenarios.files import GOAL_WORDS
from gridsteer.scenarios.generator_names import no_such_generator
from gridsteer.scenarios.schema import Event
from gridsteer.text import named
from gridsteer.wire.actions import TRIPS, Action, Meter, SetpointEdit


def event_steps(events: Sequence[Event], step_s: float) -> list[int]:
    """The state at which each acts: the first at or after its time.

    One that would undo an earlier one there waits a step, or no state would show the disturbance.
    """
    steps = [math.ceil(event.at_s / step_s - 1e-9) for event in events]
    latest: dict[tuple[str, str], int] = {}
    for k in sorted(range(len(events)), key=lambda k: events[k].at_s):
        if (subject := _subject(events[k])) is None:
            continue
        before, latest[subject] = latest.get(subject, k), k
        undoes = _adds(events[k]) != _adds(events[before]) and events[before].at_s < events[k].at_s
        steps[k] = max(steps[k], steps[before] + undoes)
    return steps


def _subject(event: Event) -> tuple[str, str] | None:
    if event.key == "step_load":
        return "load", ""
    if event.key in ("trip_branch", "trip_unreported", "restore_branch", "close"):
        return "branch", str(getattr(event, event.key))
    if meter := event.break_meter or event.mend_meter:
        return f"{meter.kind} meter", str(meter.id)
    if event.key in ("trip_generator", "restore_generator"):
        return "generator", str(getattr(event, event.key))
    return None


def _adds(event: Event) -> bool:
    if (step := event.step_load) is not None:
        return (step.percent or step.p_mw or step.q_mvar or 0) > 0
    return event.key not in (*TRIPS, "break_meter")


def check_action(action: Action, network: Network, may_be_off: BoolArray | None = None) -> None:
    """Raise if the action names something that the case does not have in service."""
    key, value = action.key, getattr(action, action.key)
    if key.endswith(("_branch", "close", "_unreported")):
        if str(value) not in trippable(network) and str(value) not in closable(network):
            _refuse_branch(network, key, value)
    elif key.endswith("_generator") or key in ("lock", "unlock", "stick", "unstick"):
        _require(network, key, "generator", value)
    elif isinstance(value, Meter):
        require_metered(network, f"{key}.{value.kind}", value.element, [value.id])
    elif key == "step_load" and value.bus is not None:
        _require(network, "step_load.bus", "bus", value.bus)
    elif isinstance(value, SetpointEdit):
        seen: dict[int, Id] = {}
        for generator in value.gen:
            _require(network, f"{key}.gen", "generator", generator)
            first = seen.setdefault(network.generator_position[str(generator)], generator)
            if str(first) != str(generator):
                raise InputError(f"{key}.gen: {first} and {generator} are one generator")
        devices_from(value, network.dispatch.devices, network, f"{key}.")
        is_given = [q is not None for q in value.q_mvar or ()]
        if (
            any(is_given)
            and not np.isin(network.rows_of(value.gen)[is_given], network.inverter_rows).any()
        ):
            raise InputError(f"{key}.q_mvar: only an inverter follows that. See controls.inverters")
        if key == "target":
            _check_target(value, network, may_be_off)
    elif key == "target" and value not in GOAL_WORDS:
        raise InputError(f"target: give setpoints, or one of {', '.join(GOAL_WORDS)}")
    elif key == "target" and value in ("cheapest", "opf"):
        network.require_costs("target")


def require_metered(network: Network, key: str, kind: str, elements: Sequence[Id]) -> None:
    """Raise if one of them can have no meter."""
    for element in elements:
        if kind == "branch" and str(element) in closable(network):
            continue
        if kind == "branch" and str(element) in trippable(network).keys() - network.branch_position:
            raise InputError(f"{key}: only a whole branch or a winding has a meter, not {element}")
        _require(network, key, kind, element)


def _check_target(edit: SetpointEdit, network: Network, may_be_off: BoolArray | None) -> None:
    """A target that its generator could never reach is more likely a slip than a wish."""
    generators, base = network.generators, network.base_mva
    for key, what in (("dc_lines", "DC flows"), ("q_mvar", "Q"), ("positions", "positions")):
        if getattr(edit, key) is not None:
            raise InputError(f"target.{key}: the agent chooses {what}. To set one, make a move")
    for k, generator in enumerate(edit.gen):
        row = network.generator_position[str(generator)]
        label = named("generator", generator)
        low, high = generators.p_min[row] * base, generators.p_max[row] * base
        if may_be_off is not None and may_be_off[row]:
            low, high = min(low, 0), max(high, 0)
        room = 0.01 * max(high - low if math.isfinite(high - low) else 0, 1)  # for rounded tables
        if edit.p_mw is not None and not low - room <= edit.p_mw[k] <= high + room:
            raise InputError(
                f"target.p_mw: {edit.p_mw[k]:.6g} MW is out of range for {label} "
                f"({low:.6g} to {high:.6g} MW)"
            )
        if edit.v_pu is not None and network.holds_voltage[row] and not 0.5 <= edit.v_pu[k] <= 1.5:
            raise InputError(f"target.v_pu: {edit.v_pu[k]:.6g} is not a voltage in p.u. ({label})")


def _refuse_branch(network: Network, key: str, element: Id) -> None:
    if str(element).startswith("switch:"):
        raise InputError(
            f"{key}: {element} is no switch that the case has open between two supplied buses. "
            "To open a line, trip the line"
        )
    _require(network, key, "branch", element)


def _require(network: Network, key: str, kind: str, element: Id) -> None:
    known, idle = {
        "bus": (network.bus_position, network.idle_buses),
        "branch": (network.branch_position, network.idle_branches),
        "generator": (network.generator_position, network.idle_generators),
    }[kind]
    if str(element) in known:
        return
    if str(element) in map(str, idle):
        raise InputError(
            f"{key}: {kind} {element} is out of service in the case itself"
            + ", and cannot be closed" * (kind == "branch")
        )
    if kind == "generator" and any(network.generators.names):
        raise InputError(f"{key}: {no_such_generator(str(element), network)}")
    example = f" (its ids look like {next(iter(known))})" if known else ""
    raise InputError(f"{key}: the case has no {kind} {element}{example}")
