"""The machines, equivalents and SVCs of a CGMES model. Its powers are what each draws."""

from dataclasses import replace
from math import inf, isfinite, sqrt

import numpy as np

from gridsteer.grid.elements import DEFAULT_V_MIN, Capability
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.capability_curves import curve_through
from gridsteer.grid.readers.exchange.cgmes.limits import permanent_limit
from gridsteer.grid.readers.exchange.cgmes.loads import active_control, drawn_by
from gridsteer.grid.readers.exchange.cgmes.objects import Item
from gridsteer.grid.readers.exchange.cgmes.topology import (
    BASE_MVA,
    Topology,
    is_connected,
    is_in_service,
    terminals_of,
)
from gridsteer.grid.readers.exchange.equipment import Branch, Bus, Load, Unit, compensator

MACHINES = "SynchronousMachine", "ExternalNetworkInjection", "PowerElectronicsConnection"


def add_units(topology: Topology) -> None:
    model, equipment = topology.model, topology.equipment
    machines = {item: _unit(topology, item) for item in model.all(*MACHINES)}
    equipment.units += machines.values()
    for item in model.all("EquivalentInjection"):
        if item.flag("regulationCapability", False) and item.flag("regulationStatus", False):
            equipment.units.append(_unit(topology, item))
        elif (bus := topology.live_bus(item)) and not _stands_for_what_is_there(item):
            equipment.loads.append(Load(bus, drawn_by(item)))
    for item in model.all("StaticVarCompensator"):
        if bus := topology.live_bus(item):
            _add_svc(topology, item, bus)
    _mark_reference(topology, {item: unit for item, unit in machines.items() if unit.is_live})


def reactive_curve(unit: str, curve: Item | None) -> Capability | None:
    if curve is None or not (points := curve.having("Curve", "CurveData")):
        return None
    rows = [[point.number(name) for name in ("xvalue", "y1value", "y2value")] for point in points]
    is_stepped = curve.choice("curveStyle") == "constantYValue"
    return curve_through(unit, np.array(rows) / BASE_MVA, (-inf, inf), is_stepped)


def _is_running(machine: Item) -> bool:
    plant = machine.link("GeneratingUnit")
    return any(map(is_connected, terminals_of(machine))) and (not plant or is_in_service(plant))


def _unit(topology: Topology, item: Item) -> Unit:
    if not _is_running(item):
        return Unit(item.id, "", 0, 0, item.name, is_live=False)
    (terminal,), given = topology.ends(item, 1), -drawn_by(item)
    bus = topology.bus(terminal)
    unit = Unit(item.id, bus, given.real + 0.0, given.imag + 0.0, item.name)
    low, high = _power_range(item, unit.p)
    most = permanent_limit(terminal, "ActivePowerLimit")
    unit.p_min, unit.p_max = max(low, -most), min(high, most)
    curve = item.link("InitialReactiveCapabilityCurve") or item.link("ReactiveCapabilityCurve")
    unit.curve = reactive_curve(unit.id, curve)
    if unit.curve is None:  # a curve takes their place
        unit.q_min, unit.q_max = item.number("minQ", -inf), item.number("maxQ", inf)
    lowest_kv = (topology.equipment.buses[bus].v_min or DEFAULT_V_MIN) * topology.kv[bus]
    by_current = permanent_limit(terminal, "CurrentLimit") * sqrt(3) * lowest_kv / 1000
    unit.s_max = min(permanent_limit(terminal, "ApparentPowerLimit"), by_current)
    if item.kind == "EquivalentInjection":
        unit.voltage = item.positive("regulationTarget") / topology.kv[bus]
    elif control := active_control(item):
        _follow(topology, item, unit, control)
    if unit.voltage is not None:  # then the SSH profile's Q is only a first guess
        solved = terminal.having("Terminal", "SvPowerFlow")
        unit.q = -solved[0].number("q") if solved else unit.q
    return unit


def _follow(topology: Topology, item: Item, unit: Unit, control: Item) -> None:
    terminal, mode = control.link("Terminal") or terminals_of(item)[0], control.choice("mode")
    if mode == "voltage":
        bus = topology.bus(terminal) if topology.has_bus(terminal) else str(unit.bus)
        unit.regulated_bus, unit.voltage = bus, control.positive("targetValue") / topology.kv[bus]
    elif mode == "reactivePower" and terminal in terminals_of(item):
        unit.q = -control.number("targetValue", -unit.q)
    else:
        raise item.refusal(
            f"controls {mode or 'something'} at terminal {terminal.id}, which cannot be modelled. "
            "Make it control its voltage, or turn its control off"
        )


def _power_range(item: Item, p: float) -> tuple[float, float]:
    if item.kind == "SynchronousMachine":
        return _share_of_plant(item, p)
    if item.kind != "PowerElectronicsConnection":
        return item.number("minP", -inf), item.number("maxP", inf)
    source = item.link("PowerElectronicsUnit")
    if source is None or source.kind == "BatteryUnit":
        return p, p  # its energy is not tracked, so it is not steered
    return source.number("minP", 0), source.number("maxP", inf)


def _share_of_plant(machine: Item, p: float) -> tuple[float, float]:
    """The machines of one GeneratingUnit share its range by their ratedS."""
    mode, plant = machine.choice("operatingMode"), machine.link("GeneratingUnit")
    if mode == "condenser" or machine.choice("type") == "condenser" or plant is None:
        return p, p
    low, high = plant.number("minOperatingP", -inf), plant.number("maxOperatingP", inf)
    if mode == "motor":
        low, high = (low, min(high, 0)) if low < 0 else (-high, -low)
    elif "motor" in machine.choice("type").lower() and p >= 0:
        low = max(low, 0)
    members = plant.having("GeneratingUnit", "SynchronousMachine")
    running = [m for m in members if m.choice("operatingMode") == mode and _is_running(m)]
    sizes = [each.number("ratedS", 0) for each in running]
    own = machine.number("ratedS", 0)
    share = own / sum(sizes) if min(sizes) > 0 else 1 / len(running)
    most = own if len(running) < len(members) and own > 0 else inf  # it cannot stand in for others
    return max(low * share, -most), min(high * share, most)


def _stands_for_what_is_there(injection: Item) -> bool:
    """Each side of a boundary point has one for the other. Once both are there, they go."""
    terminal = terminals_of(injection)[0]
    node = terminal.link("ConnectivityNode") or terminal.needed("TopologicalNode")
    if not (node.flag("boundaryPoint", False) or node.having(node.kind, "BoundaryPoint")):
        return False
    owners = [
        each.needed("ConductingEquipment").kind for each in node.having(node.kind, "Terminal")
    ]
    injections = owners.count("EquivalentInjection")
    return injections > 1 and len(owners) - injections - owners.count("Junction") > 1


def _add_svc(topology: Topology, item: Item, bus: str) -> None:
    """Its ratings are reactances. Its slope is one too, between its bus and what it holds."""
    equipment, kv = topology.equipment, topology.kv[bus]
    unit = Unit(item.id, bus, 0, -item.number("q", 0))
    if control := active_control(item):
        _follow(topology, item, unit, control)
    if unit.voltage is None:
        equipment.units.append(replace(unit, name=item.name, p_min=0, p_max=0))
        return
    slope = item.number("slope", 0) * BASE_MVA / kv
    ohms = -abs(item.number("inductiveRating")), abs(item.number("capacitiveRating"))
    behind = (x * BASE_MVA / kv**2 + slope if x else inf for x in ohms)
    low, high = (BASE_MVA * unit.voltage**2 / x if x else inf for x in behind)
    held = replace(compensator(item.id, bus, unit.voltage, (low, high), unit.q), name=item.name)
    held.regulated_bus = unit.regulated_bus
    if slope and unit.regulated_bus == bus:
        held.bus, held.regulated_bus = f"{item.id}:internal", None
        equipment.buses[held.bus] = Bus(held.bus, is_internal=True)
        equipment.branches.append(Branch(f"{item.id}:slope", (bus, held.bus), 1j * slope))
    equipment.units.append(held)


def _mark_reference(topology: Topology, machines: dict[Item, Unit]) -> None:
    """A power flow needs one voltage to be held: the reference machine's, if no other is."""
    equipment = topology.equipment
    ranked = [item for item in machines if item.number("referencePriority", 0) > 0]
    if not ranked:
        return
    first = min(ranked, key=lambda item: item.number("referencePriority"))
    unit, bus = machines[first], equipment.buses[machines[first].bus]
    if not any(each.is_reference for each in equipment.buses.values()):
        bus.is_reference = True
    if all(each.voltage is None for each in equipment.units):
        unit.voltage = abs(bus.stored) if isfinite(abs(bus.stored)) and bus.stored else 1.0
        equipment.notes.append(
            Caveat(f"No voltage control is on, so the reference machine {unit.id} holds its bus.")
        )
