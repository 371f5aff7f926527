"""The equipment of a CGMES model."""

from gridsteer.archives import unpacked
from gridsteer.errors import InputError
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.exchange.cgmes.branches import LINES, add_branches
from gridsteer.grid.readers.exchange.cgmes.converters import CONVERTERS, add_dc_lines
from gridsteer.grid.readers.exchange.cgmes.limits import add_voltage_limits, is_rated
from gridsteer.grid.readers.exchange.cgmes.loads import LOADS, SHUNTS, add_loads
from gridsteer.grid.readers.exchange.cgmes.objects import CimModel
from gridsteer.grid.readers.exchange.cgmes.topology import (
    SWITCHES,
    Topology,
    is_closed,
    is_connected,
    terminals_of,
)
from gridsteer.grid.readers.exchange.cgmes.units import MACHINES, add_units
from gridsteer.grid.readers.exchange.equipment import Equipment
from gridsteer.grid.readers.sizes import MAX_UNPACKED_BYTES
from gridsteer.text import listed

# Nothing flows in these in a balanced steady state.
_PASSIVE = (
    "BusbarSection", "Junction", "Connector", "Ground", "GroundDisconnector", "GroundingImpedance",
    "PetersenCoil",
)  # fmt: skip
_KNOWN = {
    *LINES, *SWITCHES, *LOADS, *SHUNTS, *MACHINES, *CONVERTERS, *_PASSIVE, "PowerTransformer",
    "EquivalentInjection", "StaticVarCompensator",
}  # fmt: skip


def read_cgmes(data: bytes, origin: str) -> Equipment:
    profiles = unpacked(data, origin, (".xml",), MAX_UNPACKED_BYTES)
    if not profiles:
        raise InputError(f"{origin} holds no .xml file, so it is not a CGMES model")
    model = CimModel(profiles, origin)
    for terminal in model.all("Terminal"):
        if not terminal.text("ConductingEquipment"):
            raise terminal.refusal("belongs to no equipment. Is an EQ profile missing?")
        owner = terminal.needed("ConductingEquipment")
        if owner.kind not in _KNOWN and is_connected(terminal):
            raise owner.refusal("is equipment that cannot be modelled. Take it out of service")
    equipment = _equipment(model)
    if moved := _move_to_solved_positions(model):
        equipment.regulated = _equipment(model)
        equipment.regulated.notes.append(
            f"The SV profile's position is used for {listed('', moved, 4)}: control moves there."
        )
    return equipment


def _move_to_solved_positions(model: CimModel) -> list[str]:
    """The taps and shunts whose control has taken them from where the SSH profile starts them."""
    moved = []
    for kind, link, solved, started in (
        ("SvTapStep", "TapChanger", "position", "step"),
        ("SvShuntCompensatorSections", "ShuntCompensator", "sections", "sections"),
    ):
        for result in model.all(kind):
            device, position = model.items.get(result.text(link)), result.number(solved)
            is_free = device is not None and device.flag("controlEnabled", False)
            if device and is_free and device.number(started, position) != position:
                device.updated[started] = result.text(solved)
                moved.append(f"{device.kind} {device.id}")
    return moved


def _equipment(model: CimModel) -> Equipment:
    topology = Topology(model)
    for add in (add_voltage_limits, add_branches, add_loads, add_units, add_dc_lines):
        add(topology)
    equipment = topology.equipment
    limited = {branch.id for branch in equipment.branches}
    if unwatched := [
        item.id
        for item in model.all(*SWITCHES, *LOADS, *SHUNTS, *CONVERTERS)
        if item.id not in limited and is_closed(item) and any(map(is_rated, terminals_of(item)))
    ]:
        meaning = "only those of generators and of what joins two buses are"
        equipment.notes.append(
            Caveat(f"The ratings of {listed('', unwatched, 4)} are not used: {meaning}.")
        )
    return equipment
