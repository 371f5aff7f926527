"""The DC links of a CGMES model in a steady state: two converters, and the lines between them."""

from collections import defaultdict
from math import inf, nan

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridsteer.grid.readers.exchange.cgmes.objects import Item
from gridsteer.grid.readers.exchange.cgmes.topology import (
    BASE_MVA,
    Topology,
    is_in_service,
    terminals_of,
)
from gridsteer.grid.readers.exchange.cgmes.units import reactive_curve
from gridsteer.grid.readers.exchange.dc_circuits import Loss, far_end
from gridsteer.grid.readers.exchange.equipment import DcLine, compensator

CONVERTERS = "VsConverter", "CsConverter"
_INSTEAD = "cannot be modelled. Take it out of service, or put fixed injections in its place"


def add_dc_lines(topology: Topology) -> None:
    for parts in _links(topology):
        converters = [each for each in parts if each.kind in CONVERTERS]
        lines = [each for each in parts if each.kind == "DCLineSegment"]
        if len(converters) > 2 or (converters and len(lines) > 2):
            raise converters[0].refusal(f"is in a DC grid of more than one link, which {_INSTEAD}")
        if not converters:
            continue
        converters.sort(key=_holds_dc_voltage)
        p = _powers(converters, lines) if len(converters) == 2 else [0.0]
        ends = sorted(zip(converters, p, strict=True), key=lambda end: -end[1])
        name = f"dcline:{(lines or converters)[0].id}"
        drawn = [
            complex(power, _reactive(topology, each, f"{name}:{side}", power))
            for (each, power), side in zip(ends, ("from", "to"), strict=False)
        ]
        buses = [topology.bus(terminals_of(each)[0]) for each, _ in ends]
        both = drawn[0], drawn[1] if len(drawn) > 1 else 0
        topology.equipment.dc_lines.append(DcLine(name, (buses[0], buses[-1]), both))


def _links(topology: Topology) -> list[list[Item]]:
    """The DC equipment in service, by what is joined. The poles of a bipole share only ground."""
    joined, owners = DisjointSet(), {}
    terminals = list(topology.model.all("ACDCConverterDCTerminal", "DCTerminal"))
    grounded = {_node(k) for k in terminals if k.needed("DCConductingEquipment").kind == "DCGround"}
    for terminal in (each for each in terminals if _node(each) not in grounded):
        owner = terminal.needed("DCConductingEquipment")
        is_live = topology.live_bus(owner) if owner.kind in CONVERTERS else is_in_service(owner)
        node = _node(terminal)
        if is_live and node and terminal.flag("connected", True) and not owner.flag("open", False):
            owners[owner.id] = owner
            joined.add(node)
            joined.add(owner.id)
            joined.merge(node, owner.id)
    links = defaultdict(list)
    for converter in topology.model.all(*CONVERTERS):
        if converter.id not in owners and topology.live_bus(converter):
            if converter.number("p", 0) or converter.number("targetPpcc", 0):
                raise converter.refusal(f"is joined to no DC line, so it {_INSTEAD}")
            links[converter.id].append(converter)
    for owner in owners.values():
        links[joined[owner.id]].append(owner)
    return list(links.values())


def _node(terminal: Item) -> str:
    return terminal.text("DCTopologicalNode") or terminal.text("DCNode")


def _holds_dc_voltage(converter: Item) -> bool:
    return converter.choice("pPccControl") in ("udc", "dcVoltage")


def _powers(converters: list[Item], lines: list[Item]) -> list[float]:
    """What each draws. Where the SSH profile does not say, the first's target and the losses do."""
    stated = [each.number("p", 0) for each in converters]
    ordered, held = converters
    target = abs(ordered.number("targetPpcc", 0))
    if stated[0] * stated[1] < 0 and target in (0, abs(stated[0])):
        return stated
    p = ordered.number("targetPpcc", 0) or stated[0]
    if ordered.kind == "CsConverter":
        p = -abs(p) if ordered.choice("operatingMode") == "inverter" else abs(p)
    voltage = held.number("targetUdc", 0) or held.number("ratedUdc", 0)
    resistance = sum(line.number("resistance", 0) for line in lines)
    other = far_end(p, voltage, resistance, _loss(ordered), _loss(held)) if voltage > 0 else nan
    if not abs(other) < inf:
        raise held.refusal("has no DC voltage at which its link could carry the power")
    return [p, other]


def _loss(converter: Item) -> Loss:
    idle, switching, resistive = (
        converter.number(name, 0) for name in ("idleLoss", "switchingLoss", "resistiveLoss")
    )
    if not (idle or switching or resistive):
        idle = converter.number("poleLossP", 0)
    return lambda current: idle + switching * 1000 * current + resistive * current**2


def _reactive(topology: Topology, converter: Item, name: str, p: float) -> float:
    """The Q that it draws. One that holds a voltage becomes a generator instead."""
    terminal, mode = terminals_of(converter)[0], converter.choice("qPccControl")
    if mode == "reactivePcc":
        return converter.number("targetQpcc", converter.number("q", 0))
    if mode != "voltagePcc":
        solved = [each.number("q") for each in terminal.having("Terminal", "SvPowerFlow")]
        return converter.number("q", 0) or next(iter(solved), 0.0)
    coupling = topology.bus(converter.link("PccTerminal") or terminal)
    target = converter.positive("targetUpcc") / topology.kv[coupling]
    low, high = -inf, inf
    if curve := reactive_curve(name, converter.link("CapabilityCurve")):
        low, high = (np.interp(-p / BASE_MVA, curve.p, q) for q in (curve.q_min, curve.q_max))
    unit = compensator(name, topology.bus(terminal), target, (low * BASE_MVA, high * BASE_MVA), 0)
    unit.regulated_bus = coupling
    topology.equipment.units.append(unit)
    return 0.0
