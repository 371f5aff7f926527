"""The loads and shunts of a CGMES model."""

from gridsteer.grid.readers.exchange.cgmes.objects import Item
from gridsteer.grid.readers.exchange.cgmes.topology import BASE_MVA, Topology
from gridsteer.grid.readers.exchange.equipment import Load, Shunt

LOADS = (
    "EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine",
    "EnergySource",
)  # fmt: skip
SHUNTS = "LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt"
_PARTS = "ConstantPower", "ConstantCurrent", "ConstantImpedance"


def add_loads(topology: Topology) -> None:
    model, equipment = topology.model, topology.equipment
    for item in model.all(*LOADS):
        if bus := topology.live_bus(item):
            power, response = drawn_by(item), item.link("LoadResponse")
            shares = zip(_shares(response, "p"), _shares(response, "q"), strict=True)
            parts = (complex(power.real * p, power.imag * q) for p, q in shares)
            equipment.loads.append(Load(bus, *parts))
    for item in model.all(*SHUNTS):
        if bus := topology.live_bus(item):
            admittance = _siemens(item) * topology.kv[bus] ** 2 / BASE_MVA
            equipment.shunts.append(Shunt(bus, admittance, active_control(item) is not None))


def drawn_by(item: Item) -> complex:
    names = ("activePower", "reactivePower") if item.kind == "EnergySource" else ("p", "q")
    if not item.text(names[0]):
        raise item.refusal("has no power. Is its SSH profile missing?")
    return item.pair(*names)


def active_control(item: Item) -> Item | None:
    control = item.link("RegulatingControl") if item.flag("controlEnabled", True) else None
    return control if control is not None and control.flag("enabled", True) else None


def _shares(response: Item | None, power: str) -> list[float]:
    if response is None:
        return [1, 0, 0]
    if response.flag("exponentModel", False):
        if (exponent := response.number(f"{power}VoltageExponent", 0)) not in (0, 1, 2):
            raise response.refusal(
                f"has a voltage exponent of {exponent:g}, and only 0, 1 and 2 can be modelled. "
                "Give it shares of constant power, current and impedance instead"
            )
        return [exponent == each for each in range(3)]
    shares = [response.number(power + part, 0) for part in _PARTS]
    return [share / total for share in shares] if (total := sum(shares)) else [1, 0, 0]


def _siemens(shunt: Item) -> complex:
    if shunt.kind == "EquivalentShunt":
        return shunt.pair("g", "b")
    solved = shunt.having("ShuntCompensator", "SvShuntCompensatorSections")
    otherwise = solved[0].number("sections") if solved else shunt.number("normalSections", 0)
    sections = shunt.number("sections", otherwise)
    if shunt.kind == "LinearShuntCompensator":
        return sections * shunt.pair("gPerSection", "bPerSection")
    points = shunt.having(shunt.kind, "NonlinearShuntCompensatorPoint")
    return sum(each.pair("g", "b") for each in points if each.number("sectionNumber") <= sections)
