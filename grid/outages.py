"""An outage: the elements that one fault takes out together."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Id
from gridsteer.grid.islands import dark_buses, split_off, without_buses
from gridsteer.grid.limits import Element, generator_at
from gridsteer.grid.network import Network
from gridsteer.grid.trips import ANY_CIRCUIT, Trip, circuits_of, trippable, tripped, windings_of


class Outage(NamedTuple):
    element: Element  # what it goes by: the one element, or the user's name for a set
    branches: tuple[Id, ...] = ()  # any ids of `trips`
    generators: tuple[Id, ...] = ()

    @classmethod
    def of(cls, element: Element) -> "Outage":
        lost = (element.id,)
        return cls(element, generators=lost) if element.kind == "generator" else cls(element, lost)

    @property
    def name(self) -> str:
        return outage_name(self.element.kind, self.element.id)

    def can_happen(self, network: Network) -> bool:
        """Whether any of it is in service. A unit that is off cannot trip."""
        is_on = (_is_on(network)[row] for row in network.rows_of(self.generators) if row >= 0)
        return any(Trip.of(network, self.branches)) or any(is_on)

    def lone_branch(self, network: Network) -> int | None:
        """The position of the one whole branch that it takes out, if that is all."""
        trip = Trip.of(network, self.branches)
        is_more = bool(self.generators or trip.circuits or trip.dc_lines)
        is_more |= bool(bridges(network)[trip.branches].any())  # buses go with it
        return trip.branches[0] if len(trip.branches) == 1 and not is_more else None

    def only_splits(self, network: Network) -> bool:
        """Whether it is the only way to some buses, and so reroutes nothing."""
        rows = Trip.of(network, self.branches).branches
        return self.element.kind == "branch" and bool(rows) and bool(bridges(network)[rows].all())

    def applied_to(self, network: Network) -> Network:
        """With any buses that it cuts off still in it."""
        return tripped(network, self.branches, self.generators)

    def supplied(self, network: Network, least: FloatArray, most: FloatArray) -> Network:
        """All that may keep its supply, with each bus's load between `least` and `most`.

        Raises PowerFlowError if one of the network's islands would go dark as a whole.
        """
        after = self.applied_to(network)
        if after.island_count <= network.island_count:
            return after
        rows, lines = network.bus_rows(after), after.dc_lines
        if ends := {after.buses.ids[row] for row in (*lines.from_bus, *lines.to_bus)}:
            anything = np.full(len(rows), np.inf)
            surely_dark = dark_buses(after, network, -anything, anything)
            if ends & {*split_off(network, after)} - {*surely_dark}:
                raise PowerFlowError("whether an end of a DC line stays supplied is not known")
        try:
            after = without_buses(after, dark_buses(after, network, least[rows], most[rows]))
        except InputError as error:
            raise PowerFlowError(str(error)) from None
        if len(np.unique(network.island[network.bus_rows(after)])) < network.island_count:
            raise PowerFlowError("an island is left with no generator to balance it")
        return after


def outage_name(kind: str, element: Id) -> str:
    """Such as "branch:38" for an id that is a number; else the id itself, as "line:4"."""
    is_whole = kind == "set" or (isinstance(element, str) and ":" in element)
    return str(element) if is_whole else f"{kind}:{element}"


def branch_outages(network: Network) -> list[Outage]:
    """A transformer goes whole, and of several circuits one goes. DC lines count too."""
    elements, windings = trippable(network), windings_of(network)
    wound = {row for rows in windings.values() for row in rows}
    found = []
    for row, count in enumerate(circuits_of(network).tolist()):
        element = elements[str(network.branches.ids[row])]
        if count > 1:
            one = element._replace(label=f"one circuit of {element.label}")
            found.append(Outage(one, (f"{element.id}{ANY_CIRCUIT}",)))
        elif row not in wound:
            found.append(Outage.of(element))
    return found + [Outage.of(elements[name]) for name in (*windings, *network.dc_lines.ids)]


def generator_outages(network: Network) -> list[Outage]:
    """The end of a DC line, and the source behind an equivalent, are no units that can trip."""
    units = (generator_at(network, row) for row in range(len(network.generators.ids)))
    return [Outage.of(unit) for unit in units if not str(unit.id).startswith(("dcline:", "xward:"))]


def labels(outages: Iterable[Outage], most: int = 8) -> str:
    """Such as "branch 7 (8-9), generator 5 and 3 more"."""
    names = [outage.element.label for outage in outages]
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


@lru_cache(maxsize=8)
def bridges(network: Network) -> BoolArray:
    """Per branch: the loss of all its circuits would split the grid."""
    return bridges_in(*wiring_of(network))


@lru_cache(maxsize=8)
def wiring_of(network: Network) -> tuple[int, bytes]:
    """A key for what depends on the topology alone, which outlasts many networks."""
    ends = np.array([network.branches.from_bus, network.branches.to_bus], dtype=np.intp)
    return network.bus_count, ends.tobytes()


@lru_cache(maxsize=8)
def bridges_in(_: int, ends: bytes) -> BoolArray:
    import networkx  # slow to import, and only N-1 needs it

    pairs = [tuple(pair) for pair in np.frombuffer(ends, dtype=np.intp).reshape(2, -1).T.tolist()]
    cuts = {frozenset(pair) for pair in networkx.bridges(networkx.MultiGraph(pairs))}
    return np.array([frozenset(pair) in cuts for pair in pairs], dtype=bool)


@lru_cache(maxsize=8)
def _is_on(network: Network) -> BoolArray:
    if network.coming is None:
        return np.ones(len(network.generators.ids), dtype=bool)
    return np.asarray(np.any(network.range_hull, axis=0))
