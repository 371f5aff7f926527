"""Operational limits. The SSH profile's `value` goes before the EQ profile's `normalValue`."""

from collections.abc import Iterator
from math import inf, nan, sqrt

import numpy as np

from gridsteer.grid.readers.exchange.cgmes.objects import Item
from gridsteer.grid.readers.exchange.cgmes.topology import Topology, terminals_of
from gridsteer.grid.readers.exchange.equipment import Rating

# Thresholds at which something trips or warns, and not limits to operate within.
_THRESHOLDS = "patlt", "tc", "tct", "warningVoltage", "alarmVoltage"
_VOLTAGE_KINDS = "highVoltage", "lowVoltage"


def rating_at(terminal: Item, kv: float) -> Rating:
    """A limit on P is kept by the same limit on S."""
    power = _least(terminal, "ApparentPowerLimit", "ActivePowerLimit")
    current = (limit * sqrt(3) * kv / 1000 for limit in _least(terminal, "CurrentLimit"))
    (normal_power, temporary_power), (normal_current, temporary_current) = power, current
    return Rating(normal_power, normal_current, temporary_power, temporary_current)


def is_rated(terminal: Item) -> bool:
    return min(rating_at(terminal, 1)[:2]) < inf


def permanent_limit(terminal: Item, kind: str) -> float:
    return _least(terminal, kind)[0]


def add_voltage_limits(topology: Topology) -> None:
    for limit in topology.model.all("VoltageLimit"):
        group, kind = limit.needed("OperationalLimitSet"), limit.needed("OperationalLimitType")
        if _kind(kind) in _THRESHOLDS or not (value := _value(limit)):
            continue
        side = kind.choice("direction") if _kind(kind) not in _VOLTAGE_KINDS else _kind(kind)
        own = group.link("Terminal")
        terminals = [own] if own else terminals_of(group.needed("Equipment"))
        for name in {topology.bus(each) for each in terminals if topology.has_bus(each)}:
            bus, pu = topology.equipment.buses[name], value / topology.kv[name]
            # What may not be passed for a while may not be passed for good either.
            temporary = pu if _is_temporary(kind) else nan
            if side.startswith("low"):
                bus.v_min = max(bus.v_min, pu)
                bus.emergency_v_min = float(np.fmax(bus.emergency_v_min, temporary))
            else:
                bus.v_max = min(bus.v_max, pu)
                bus.emergency_v_max = float(np.fmin(bus.emergency_v_max, temporary))


def _least(terminal: Item, *classes: str) -> tuple[float, float]:
    """The permanent limit, and the lowest temporary one: that which may be used the longest."""
    stated: dict[bool, list[float]] = {False: [], True: []}
    for limit in _limits_at(terminal, classes):
        kind = limit.needed("OperationalLimitType")
        if _kind(kind) not in _THRESHOLDS and (value := abs(_value(limit))):
            stated[_is_temporary(kind)].append(value)
    return min(stated[False] or stated[True], default=inf), min(stated[True], default=nan)


def _limits_at(terminal: Item, classes: tuple[str, ...]) -> Iterator[Item]:
    """A whole transformer's limit on current is that of its first terminal."""
    owner = terminal.needed("ConductingEquipment")
    groups = terminal.having("Terminal", "OperationalLimitSet")
    is_far_winding = owner.kind == "PowerTransformer" and terminal.number("sequenceNumber", 1) > 1
    if not (is_far_winding and "CurrentLimit" in classes):
        whole = owner.having("Equipment", "OperationalLimitSet")
        groups += (group for group in whole if not group.text("Terminal"))
    return (limit for group in groups for limit in group.having("OperationalLimitSet", *classes))


def _value(limit: Item) -> float:
    return limit.number("value" if limit.text("value") else "normalValue", 0)


def _kind(kind: Item) -> str:
    return kind.choice("kind") or kind.choice("limitType") or kind.name.lower()


def _is_temporary(kind: Item) -> bool:
    if _kind(kind) in ("patl", "tatl"):
        return _kind(kind) == "tatl"
    has_duration = kind.number("acceptableDuration", 0) > 0 and _kind(kind) not in _VOLTAGE_KINDS
    return not kind.flag("isInfiniteDuration", not has_duration)
