"""Parts of a network that have lost their supply, and parts that can go on by themselves."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, take_rows
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.text import named


@lru_cache(maxsize=8)
def without_buses(network: Network, dark: tuple[Id, ...]) -> Network:
    rows = [network.bus_position[bus] for bus in map(str, dark) if bus in network.bus_position]
    return only(network, ~np.isin(np.arange(network.bus_count), rows)) if rows else network


def only(network: Network, live: BoolArray) -> Network:
    """The `live` buses, with what is connected to them alone. The others count as idle."""
    buses, branches, units = network.buses, network.branches, network.generators
    lost = np.flatnonzero(~(live[branches.from_bus] & live[branches.to_bus]))
    network = network.without(
        [branches.ids[k] for k in lost], [units.ids[k] for k in np.flatnonzero(~live[units.bus])]
    )
    if not network.generators.ids:
        raise InputError("no bus with a generator would be left")
    units, loads, merged = network.generators, network.loads, network.merged_buses
    moved, lines = np.cumsum(live) - 1, network.dc_lines
    for row in np.flatnonzero(~(live[lines.from_bus] & live[lines.to_bus]))[:1]:
        raise InputError(f"{named('dcline', lines.ids[row])} would lose the supply of an end")
    references = (network.bus_position.get(str(bus)) for bus in network.other_references)
    reference = next(
        row
        for row in (network.reference, *references, units.bus[units.p_max.argmax()])
        if row is not None and live[row]
    )
    network = replace(network, loads=take_rows(loads, np.flatnonzero(live[loads.bus])))
    return replace(
        network.with_buses_moved(moved),
        buses=take_rows(buses, np.flatnonzero(live)),
        reference=int(moved[reference]),
        merged_buses={bus: int(moved[row]) for bus, row in merged.items() if live[row]},
        idle_buses=(
            *network.idle_buses,
            *(buses.ids[row] for row in np.flatnonzero(~live)),
            *(bus for bus, row in merged.items() if not live[row]),
        ),
    )


def split_off(before: Network, after: Network) -> tuple[Id, ...]:
    """The buses that outages have parted from the largest piece of their island."""
    size = np.bincount(after.island)[after.island]
    by_size = np.argsort(-size, kind="stable")
    largest = by_size[np.unique(before.island[by_size], return_index=True)[1]]
    return tuple(
        after.buses.ids[k] for k in np.flatnonzero(~np.isin(after.island, after.island[largest]))
    )
