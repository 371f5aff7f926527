"""Every limit of a network in one numbered list, with its name and its excess."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Id, Ranges
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.text import named

VIOLATION = 1e-6  # p.u., or radians: a limit is violated when it is exceeded by more
REACHED_MW, REACHED_PU = 0.1, 1e-4  # a target is reached when every setpoint is this close


class Kind(Enum):
    """The blocks of the list, in order; then the limits on a change, which no point has."""

    V_MAX = "Vmax"  # per bus
    V_MIN = "Vmin"
    P_MAX = "Pmax"  # per generator
    P_MIN = "Pmin"
    Q_MAX = "Qmax"  # per held bus
    Q_MIN = "Qmin"
    ANGLE_MAX = "angle max"  # per branch
    ANGLE_MIN = "angle min"
    FLOW = "rating"  # per branch end: all from ends, then all to ends
    P_RAMP = "ramp"
    V_RAMP = "voltage ramp"


_BLOCKS = list(Kind)[: list(Kind).index(Kind.FLOW) + 1]
ElementKind = Literal["bus", "branch", "generator", "dcline", "device", "set"]
_LOWER = {Kind.V_MIN, Kind.P_MIN, Kind.Q_MIN, Kind.ANGLE_MIN}


class Element(NamedTuple):
    kind: ElementKind
    id: Id
    label: str  # "branch 106 (49-69)"


@dataclass(frozen=True)
class Limit:
    """One limit in the operator's terms."""

    kind: Kind
    element: Element
    unit: str
    per_unit: float  # how many of `unit` make one p.u. or radian
    bound: float  # in `unit`
    after: Element | None = None  # the element after whose loss it holds
    is_curved: bool = False  # a capability curve may make it tighter than `bound`

    @property
    def name(self) -> str:
        """Both ends of a branch share one name."""
        name = f"{self.element.label} {self.kind.value}"
        return name if self.after is None else f"{name} if {self.after.label} trips"

    def describe(self, excess: float, verb: str = "is") -> str:
        side = "below" if (excess > 0) == (self.kind in _LOWER) else "above"
        amount = f"{abs(excess) * self.per_unit:.3g} {self.unit}"
        bound = "at that power" if self.is_curved else f"of {self.bound:.5g} {self.unit}"
        return f"{self.element.label} {verb} {amount} {side} its {self.kind.value} {bound}"


class Limits:
    def __init__(self, network: Network) -> None:
        self.network = network
        buses, generators, branches = network.buses, network.generators, network.branches
        self.bounds: dict[Kind, FloatArray] = {
            Kind.V_MAX: buses.v_max,
            Kind.V_MIN: buses.v_min,
            Kind.P_MAX: generators.p_max,
            Kind.P_MIN: generators.p_min,
            Kind.Q_MAX: network.per_held_bus(generators.q_max),
            Kind.Q_MIN: network.per_held_bus(generators.q_min),
            Kind.ANGLE_MAX: branches.angle_max,
            Kind.ANGLE_MIN: branches.angle_min,
            Kind.FLOW: np.concatenate((branches.rating_from, branches.rating_to)),
        }
        self._starts = np.cumsum([0, *(len(self.bounds[kind]) for kind in _BLOCKS)])
        self.block = {kind: slice(*self._starts[k : k + 2]) for k, kind in enumerate(_BLOCKS)}
        self.reactive = slice(self.block[Kind.Q_MAX].start, self.block[Kind.Q_MIN].stop)
        self.end_bus = np.concatenate((branches.from_bus, branches.to_bus))
        self.end_rates_current = np.tile(branches.rates_current, 2)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def of_kinds(self, *kinds: Kind) -> BoolArray:
        found = np.zeros(len(self), dtype=bool)
        for kind in kinds:
            found[self.block[kind]] = True
        return found

    def excess(self, point: OperatingPoint) -> FloatArray:
        """By how much each limit is exceeded: negative inside, and -inf where there is none."""
        magnitude = np.abs(point.voltage)
        flow = np.abs(point.flow) / np.where(self.end_rates_current, magnitude[self.end_bus], 1)
        ranged = magnitude, point.p, point.q[self.network.held_buses], point.angle_difference
        values = [value for value in ranged for _ in ("upper", "lower")] + [flow]
        excess = np.concatenate(
            [
                (self.bounds[kind] - value) if kind in _LOWER else (value - self.bounds[kind])
                for kind, value in zip(_BLOCKS, values, strict=True)
            ]
        )
        if (curves := self.network.curves) is not None:
            ranges = self.network.ranges_at(point.progress)
            excess[self.reactive] += curves.per_bus(curves.loss(ranges, point.p))
        return excess - self.opened_by(point.progress) if point.progress else excess

    def opened_by(self, progress: float) -> FloatArray:
        """How far each limit has moved outward at this share of a step; inward if negative."""
        return self._opened_to(self.network.ranges_at(progress))

    def _opened_to(self, then: Ranges) -> FloatArray:
        network, opening = self.network, np.zeros(len(self))
        if network.coming is not None or network.weather:
            q_max, q_min = (network.per_held_bus(q) for q in (then.q_max, then.q_min))
            ends = {
                Kind.P_MAX: then.p_max,
                Kind.P_MIN: then.p_min,
                Kind.Q_MAX: q_max,
                Kind.Q_MIN: q_min,
            }
            for kind, end in ends.items():
                moves = np.subtract(
                    end, self.bounds[kind], out=np.zeros(len(end)), where=end != self.bounds[kind]
                )
                opening[self.block[kind]] = -moves if kind in _LOWER else moves
        return opening

    @cached_property
    def opening(self) -> FloatArray:
        """The same at the step's end."""
        return self.opened_by(1.0)

    @cached_property
    def swing(self) -> tuple[FloatArray, FloatArray]:
        """Its least and its most during the step, in any weather."""
        every = np.array([*map(self._opened_to, self.network.possible_ranges)])
        return every.min(axis=0), every.max(axis=0)

    @cached_property
    def span(self) -> FloatArray:
        """A size for each limit, so that `1 + excess / span` is a loading: 1 at the limit.

        It is the rating of a branch, and half of a range. A range that is empty or open has
        span 1.
        """
        ranges = [self.bounds[kind] for kind in _BLOCKS]
        halves = [(high - low) / 2 for high, low in zip(ranges[0:8:2], ranges[1:8:2], strict=True)]
        span = np.concatenate([half for half in halves for _ in ("upper", "lower")] + ranges[8:])
        return np.where(np.isfinite(span) & (span > 0), span, 1.0)

    @cached_property
    def is_pinned(self) -> BoolArray:
        """The limits whose range is a single value, and which are therefore always active."""
        ranges = [self.bounds[kind] for kind in _BLOCKS]
        told = np.any([*map(self._opened_to, self.network.told_ranges)], axis=0)
        moves = [told[self.block[kind]] for kind in _BLOCKS]
        empty = [(ranges[k] == ranges[k + 1]) & ~moves[k] & ~moves[k + 1] for k in range(0, 8, 2)]
        return np.concatenate(
            [*(rows for rows in empty for _ in ("upper", "lower")), ranges[8] == 0]
        )

    def __getitem__(self, index: int) -> Limit:
        block = int(np.searchsorted(self._starts, index, side="right")) - 1
        kind, row = _BLOCKS[block], int(index - self._starts[block])
        network, base = self.network, self.network.base_mva
        if kind in (Kind.V_MAX, Kind.V_MIN):
            element, unit, per_unit = bus_at(network, row), "p.u.", 1.0
        elif kind in (Kind.P_MAX, Kind.P_MIN):
            element, unit, per_unit = generator_at(network, row), "MW", base
        elif kind in (Kind.Q_MAX, Kind.Q_MIN):
            element, unit, per_unit = bus_at(network, network.held_buses[row]), "MVAr", base
        else:
            element = branch_at(network, row % len(network.branches.ids))
            unit, per_unit = ("MVA", base) if kind is Kind.FLOW else ("degrees", 180 / np.pi)
        is_curved = unit == "MVAr" and network.curves is not None and row in network.curves.buses
        bound = float(self.bounds[kind][row] * per_unit)
        return Limit(kind, element, unit, per_unit, bound, is_curved=is_curved)

    def namesakes(self, index: int) -> list[int]:
        """The limits that share a name with this one: itself, or both ends of its branch."""
        flows, count = self.block[Kind.FLOW].start, len(self.network.branches.ids)
        first = flows + (index - flows) % max(count, 1)
        return [index] if index < flows else [first, first + count]

    def worst(self, excess: FloatArray, above: float = VIOLATION, most: int = 5) -> list[int]:
        """The limits whose excess is over `above`, worst first, one for each name."""
        over = np.flatnonzero(excess > above)
        by_name: dict[str, int] = {}
        for index in over[np.argsort(-excess[over], kind="stable")]:
            if len(by_name) == most:
                break
            by_name.setdefault(self[index].name, int(index))
        return list(by_name.values())

    def described(
        self, excess: FloatArray, above: float = VIOLATION, most: int = 5, verb: str = "is"
    ) -> list[str]:
        """The same limits, each as a clause."""
        return [self[k].describe(excess[k], verb) for k in self.worst(excess, above, most)]


@lru_cache(maxsize=8)
def limits_of(network: Network) -> Limits:
    return Limits(network)


def bus_at(network: Network, row: int) -> Element:
    return Element("bus", network.buses.ids[row], f"bus {network.buses.ids[row]}")


def generator_at(network: Network, row: int) -> Element:
    generator = network.generators.ids[row]
    return Element("generator", generator, named("generator", generator))


def branch_at(network: Network, row: int) -> Element:
    branches, buses = network.branches, network.buses.ids
    ends = f"{buses[branches.from_bus[row]]}-{buses[branches.to_bus[row]]}"
    return Element("branch", branches.ids[row], f"{named('branch', branches.ids[row])} ({ends})")
