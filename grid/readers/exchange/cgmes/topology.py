"""Which bus each terminal of a CGMES model is at, and what is in service."""

from cmath import rect
from math import nan, radians

from gridsteer.grid.readers.exchange.cgmes.objects import CimModel, Item
from gridsteer.grid.readers.exchange.equipment import Bus, Equipment
from gridsteer.grid.readers.sizes import check_bus_count

BASE_MVA = 100.0
SWITCHES = (
    "Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "DisconnectingCircuitBreaker", "Fuse",
    "Jumper", "ProtectedSwitch", "Recloser", "Sectionaliser",
)  # fmt: skip


def terminals_of(item: Item) -> list[Item]:
    terminals = item.having("ConductingEquipment", "Terminal")
    return sorted(terminals, key=lambda terminal: terminal.number("sequenceNumber", 0))


def is_in_service(item: Item) -> bool:
    solved = (
        each.flag("inService", True) for each in item.having("ConductingEquipment", "SvStatus")
    )
    return item.flag("inService", next(solved, item.flag("normallyInService", True)))


def is_connected(terminal: Item) -> bool:
    return terminal.flag("connected", True) and is_in_service(
        terminal.needed("ConductingEquipment")
    )


def is_closed(switch: Item) -> bool:
    is_open = switch.flag("open", switch.flag("normalOpen", False))
    return not is_open and all(map(is_connected, terminals_of(switch)))


class Topology:
    """A bus is a topological node. Without one, or if an open switch lies inside it, which the TP
    profile may not know, its connectivity nodes are buses, and closed switches join them."""

    def __init__(self, model: CimModel) -> None:
        self.model, self.equipment = model, Equipment(BASE_MVA)
        self.kv: dict[str, float] = {}
        self._bus_of: dict[str, str] = {}  # by terminal
        terminals = list(model.all("Terminal"))
        opened = {
            _node(ends[0])
            for switch in model.all(*SWITCHES)
            if len(ends := terminals_of(switch)) == 2
            and _node(ends[0]) is _node(ends[1])
            and not is_closed(switch)
        }
        used = {_node(terminal) for terminal in terminals}
        for each in model.all("TopologicalNode"):
            if each in used:
                self._add_bus(each, each)
        first_inside: dict[Item, Item] = {}  # which keeps the node's id
        for terminal in sorted(terminals, key=_is_at_no_busbar):
            node = _node(terminal)
            inside = terminal.link("ConnectivityNode") if node is None or node in opened else None
            if inside and not (node and first_inside.setdefault(node, inside) is inside):
                if inside.id not in self.kv:
                    self._add_bus(inside, node or inside)
                node = inside
            if node is not None:
                self._bus_of[terminal.id] = node.id
        check_bus_count(len(used), model.origin)
        for island in model.all("TopologicalIsland"):
            if bus := self.equipment.buses.get(island.text("AngleRefTopologicalNode")):
                bus.is_reference = True

    def has_bus(self, terminal: Item) -> bool:
        return terminal.id in self._bus_of

    def bus(self, terminal: Item) -> str:
        if terminal.id not in self._bus_of:
            owner = terminal.needed("ConductingEquipment")
            raise owner.refusal("is at no node. Is the TP profile missing?")
        return self._bus_of[terminal.id]

    def ends(self, item: Item, count: int) -> list[Item]:
        if len(terminals := terminals_of(item)) != count:
            raise item.refusal(f"has {len(terminals)} terminals, where it needs {count}")
        return terminals

    def live_bus(self, item: Item) -> str | None:
        """Of equipment with one terminal."""
        if not any(map(is_connected, terminals_of(item))):
            return None
        return self.bus(terminals_of(item)[0])

    def _add_bus(self, node: Item, solved_as: Item) -> None:
        level = _voltage_level(solved_as)
        kv = self.kv[node.id] = _base_kv(solved_as, level)
        stored = (
            rect(each.number("v") / kv, radians(each.number("angle", 0)))
            for each in solved_as.having("TopologicalNode", "SvVoltage")
        )
        bus = self.equipment.buses[node.id] = Bus(node.id, node.name, stored=next(stored, nan))
        if level is not None:
            bus.v_min = level.number("lowVoltageLimit", 0) / kv
            bus.v_max = level.number("highVoltageLimit", 0) / kv or bus.v_max


def _node(terminal: Item) -> Item | None:
    if node := terminal.link("TopologicalNode"):
        return node
    inside = terminal.link("ConnectivityNode")
    return inside and inside.link("TopologicalNode")


def _is_at_no_busbar(terminal: Item) -> bool:
    return terminal.needed("ConductingEquipment").kind != "BusbarSection"


def _voltage_level(node: Item) -> Item | None:
    container = node.model.items.get(node.text("ConnectivityNodeContainer"))
    if container is not None and container.kind == "Bay":
        container = container.link("VoltageLevel")
    return container if container is not None and container.kind == "VoltageLevel" else None


def _base_kv(node: Item, level: Item | None) -> float:
    """A boundary point has none of its own, so it takes that of what is connected to it."""
    terminals = node.having(node.kind, "Terminal")
    for each in (node, level, *(terminal.link("ConductingEquipment") for terminal in terminals)):
        if each is not None and each.text("BaseVoltage"):
            return each.needed("BaseVoltage").positive("nominalVoltage")
    raise node.refusal("has no base voltage. Is the EQ profile or the boundary set missing?")
