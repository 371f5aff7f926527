"""What one fault takes out of a network, by the id that names it.

Besides a branch, an id may name a three-winding transformer as a whole ("trafo3w:0"), one circuit
of a branch that stands for several ("line:4:1"), whichever circuit of it is left ("line:4:any"),
or a DC line ("dcline:1").
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import IntArray
from gridsteer.grid.elements import Id, Stepper
from gridsteer.grid.islands import without_buses
from gridsteer.grid.limits import Element, branch_at
from gridsteer.grid.network import Network
from gridsteer.grid.stepping import live_branches
from gridsteer.text import named

ANY_CIRCUIT = ":any"
_STAR = ":star"  # ends the id of the bus at which a transformer's windings meet
_PER_CIRCUIT = (
    "y_ff", "y_ft", "y_tf", "y_tt", "rating_from", "rating_to", "emergency_from", "emergency_to"
)  # fmt: skip


class Trip(NamedTuple):
    """What some ids take out of one network. Any that is out already takes nothing."""

    branches: list[int]  # whole, by position
    circuits: list[int]  # a branch's position for each circuit of it
    dc_lines: list[str]

    @classmethod
    def of(cls, network: Network, ids: Iterable[Id]) -> "Trip":
        trip, position = cls([], [], []), network.branch_position
        for name in map(str, ids):
            if name in position:
                trip.branches.append(position[name])
            elif name in windings_of(network):
                trip.branches.extend(windings_of(network)[name])
            elif name in network.dc_lines.ids:
                trip.dc_lines.append(name)
            elif _is_a_live_circuit(name, network):
                trip.circuits.append(position[_less_its_number(name)])
        whole = {k for k in trip.circuits if trip.circuits.count(k) >= circuits_of(network)[k]}
        whole.update(trip.branches)
        return cls(sorted(whole), [k for k in trip.circuits if k not in whole], trip.dc_lines)


def tripped(network: Network, branches: Sequence[Id], generators: Iterable[Id] = ()) -> Network:
    """The network after these trips. Only a transformer's own inner bus goes with them."""
    trip = Trip.of(network, branches)
    after = _without_circuits(network, trip.circuits).without_dc_lines(trip.dc_lines)
    if trip.circuits:
        after = replace(after, circuits_out=(*network.circuits_out, *map(str, branches)))
    after = after.without([network.branches.ids[row] for row in trip.branches], generators)
    whole = (name for name, rows in windings_of(network).items() if set(rows) <= {*trip.branches})
    return without_buses(after, stars) if (stars := tuple(k + _STAR for k in whole)) else after


@lru_cache(maxsize=8)
def trippable(network: Network) -> dict[str, Element]:
    """By id, all that can trip but generators."""
    buses, branches, lines = network.buses.ids, network.branches, network.dc_lines
    found = [branch_at(network, row) for row in range(len(branches.ids))]
    for row, count in enumerate(circuits_of(network).tolist()):
        found += [
            Element("branch", f"{found[row].id}:{k}", f"circuit {k} of {found[row].label}")
            for k in range(1, count + 1)
            if count > 1
        ]
    for name, rows in windings_of(network).items():
        ends = (buses[end[row]] for row in rows for end in (branches.from_bus, branches.to_bus))
        outer = "-".join(str(bus) for bus in ends if bus != name + _STAR)
        found.append(Element("branch", name, f"{named('branch', name)} ({outer})"))
    for line, one, other in zip(lines.ids, lines.from_bus, lines.to_bus, strict=True):
        label = f"{named('dcline', line)} ({buses[one]}-{buses[other]})"
        found.append(Element("dcline", line, label))
    return {str(element.id): element for element in found}


@lru_cache(maxsize=8)
def windings_of(network: Network) -> dict[str, list[int]]:
    """The positions of each three-winding transformer's branches, by its id."""
    ends = np.array([network.branches.from_bus, network.branches.to_bus])
    return {
        bus.removesuffix(_STAR): np.flatnonzero((ends == row).any(axis=0)).tolist()
        for row, bus in enumerate(network.buses.ids)
        if isinstance(bus, str) and bus.endswith(_STAR)
    }


def circuits_of(network: Network) -> IntArray:
    stated = network.branches.circuits
    return np.ones(len(network.branches.ids), dtype=np.intp) if stated is None else stated


def _is_a_live_circuit(name: str, network: Network) -> bool:
    is_numbered = network.branches.circuits is not None and name not in network.circuits_out
    is_circuit = is_numbered or name.endswith(ANY_CIRCUIT)
    return is_circuit and _less_its_number(name) in network.branch_position


def _less_its_number(circuit: str) -> str:
    return circuit.rpartition(":")[0]


def _without_circuits(network: Network, rows: list[int]) -> Network:
    if not rows:
        return network
    branches, before = network.branches, circuits_of(network)
    left = before - np.bincount(rows, minlength=len(before))
    share = left / before

    def thinner(stepper: Stepper) -> Stepper:
        members, own = live_branches(stepper, network)
        if stepper.admittances is None or (share[own] == 1).all():
            return stepper
        admittances = stepper.admittances.copy()
        admittances[:, :, members] *= share[own]
        return replace(stepper, admittances=admittances)

    columns = {key: getattr(branches, key) for key in _PER_CIRCUIT}
    scaled = {key: column * share for key, column in columns.items() if column is not None}
    return replace(
        network,
        branches=replace(branches, circuits=left, **scaled),
        steppers=tuple(map(thinner, network.steppers)),
    )
