"""What a PSS/E or CGMES file states, in terms that belong to neither format.

Powers are in MW and MVAr, voltages in p.u., and impedances and admittances in p.u. on the case's
base. A limit that the file does not state is infinite, and an emergency limit NaN.
"""

from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

from gridsteer.grid.elements import Capability, Id

LEAST_IMPEDANCE = 1e-6  # stands for none, where a tie or a winding has to stay a branch


@dataclass(slots=True)
class Bus:
    id: Id
    name: str = ""
    area: int = 1
    is_live: bool = True
    is_reference: bool = False
    is_internal: bool = False  # inside a device, so that it has no voltage limit of its own
    stored: complex = nan  # its voltage in the file's solution
    v_min: float = 0.0
    v_max: float = inf
    emergency_v_min: float = nan
    emergency_v_max: float = nan


class Load(NamedTuple):
    """What is drawn at 1 p.u., in the parts that go with 1, with V and with V squared."""

    bus: Id
    power: complex
    current: complex = 0
    impedance: complex = 0


class Shunt(NamedTuple):
    bus: Id
    admittance: complex
    is_regulating: bool = False


@dataclass(slots=True)
class Unit:
    """A machine, or anything else that can hold a voltage."""

    id: str
    bus: Id
    p: float
    q: float
    name: str = ""
    is_live: bool = True
    p_min: float = -inf
    p_max: float = inf
    q_min: float = -inf
    q_max: float = inf
    s_max: float = inf
    curve: Capability | None = None  # in p.u.
    voltage: float | None = None  # its target. Without one, it gives `q`
    regulated_bus: Id | None = None  # where the target applies, if not at `bus`
    keeps_voltage: bool = False  # its Q range is right at its target only


class Rating(NamedTuple):
    """Of one end of a branch. A current is in MVA at 1 p.u."""

    power: float = inf
    current: float = inf
    emergency_power: float = nan
    emergency_current: float = nan


@dataclass(slots=True)
class Branch:
    """An ideal transformer at the from end, and then the impedance."""

    id: str
    ends: tuple[Id, Id]
    impedance: complex
    name: str = ""
    closed: tuple[bool, bool] = (True, True)
    tap: float = 1.0
    shift: float = 0.0  # in degrees
    end_shunts: tuple[complex, complex] = (0, 0)  # right at the buses
    ratings: tuple[Rating, Rating] = (Rating(), Rating())
    is_regulating: bool = False


class DcLine(NamedTuple):
    id: str
    ends: tuple[Id, Id]
    drawn: tuple[complex, complex]  # from each bus


@dataclass
class Equipment:
    base_mva: float
    buses: dict[Id, Bus] = field(default_factory=dict)
    joins: list[tuple[Id, Id]] = field(default_factory=list)  # closed switches with no rating
    branches: list[Branch] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)  # of these three, only what is in service
    shunts: list[Shunt] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The same with regulating taps and shunts where the stored solution says that they went.
    regulated: "Equipment | None" = None

    def add_star(self, transformer: str, windings: list[Branch]) -> None:
        """The windings, which end at `star_of(transformer)`, and that bus if any is connected."""
        self.branches += windings
        if any(all(each.closed) and self.buses[each.ends[0]].is_live for each in windings):
            star = star_of(transformer)
            self.buses[star] = Bus(
                star, area=self.buses[windings[0].ends[0]].area, is_internal=True
            )


def star_of(transformer: str) -> str:
    return f"{transformer}:star"


def compensator(name: str, bus: Id, voltage: float, q_range: tuple[float, float], q: float) -> Unit:
    """An SVC or a STATCOM. Its range, at `voltage`, would be another at any other target."""
    low, high = q_range
    return Unit(
        name,
        bus,
        0,
        q,
        p_min=0,
        p_max=0,
        q_min=low,
        q_max=high,
        voltage=voltage,
        keeps_voltage=True,
    )
