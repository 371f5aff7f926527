"""Parts of a network that have lost their supply, and parts that can go on by themselves."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, take_rows
from gridsteer.grid.elements import Id, Ranges
from gridsteer.grid.network import Network


@lru_cache(maxsize=8)
def without_buses(network: Network, dark: tuple[Id, ...]) -> Network:
    rows = [network.bus_position[bus] for bus in map(str, dark) if bus in network.bus_position]
    return only(network, ~np.isin(np.arange(network.bus_count), rows)) if rows else network


def only(network: Network, live: BoolArray) -> Network:
    """The `live` buses, with what is connected to them alone. The others count as idle."""
    lines = network.dc_lines
    blocked = np.flatnonzero(~(live[lines.from_bus] & live[lines.to_bus]))
    network = network.without_dc_lines([lines.ids[row] for row in blocked])
    buses, branches, units = network.buses, network.branches, network.generators
    lost = np.flatnonzero(~(live[branches.from_bus] & live[branches.to_bus]))
    network = network.without(
        [branches.ids[k] for k in lost], [units.ids[k] for k in np.flatnonzero(~live[units.bus])]
    )
    if not network.generators.ids:
        raise InputError("no bus with a generator would be left")
    units, loads, merged = network.generators, network.loads, network.merged_buses
    moved = np.maximum(np.cumsum(live) - 1, 0)  # a tripped DC line still needs some bus
    references = (network.bus_position.get(str(bus)) for bus in network.other_references)
    marked = [row for row in (network.reference, *references) if row is not None and live[row]]
    reference = marked[0] if marked else units.bus[units.p_max.argmax()]
    network = replace(network, loads=take_rows(loads, np.flatnonzero(live[loads.bus])))
    return replace(
        network.with_buses_moved(moved),
        buses=take_rows(buses, np.flatnonzero(live)),
        reference=int(moved[reference]),
        has_lost_reference=network.has_lost_reference or not marked,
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
    home = before.island[before.bus_rows(after)]
    largest = by_size[np.unique(home[by_size], return_index=True)[1]]
    return tuple(
        after.buses.ids[k] for k in np.flatnonzero(~np.isin(after.island, after.island[largest]))
    )


def in_doubt(before: Network, after: Network, least: FloatArray, most: FloatArray) -> BoolArray:
    """By bus of `before`: it is among what may stay supplied, `after`, but it may go dark too."""
    rows, doubt = before.bus_rows(after), np.zeros(before.bus_count, dtype=bool)
    least, most = (
        after.over_islands(end[rows] - after.buses.transfer.real) for end in (least, most)
    )
    is_sure = (least > 0) | (most < 0)
    for ranges in after.possible_ranges:
        is_sure &= (after.per_island(ranges.p_min) <= least) & (
            most <= after.per_island(ranges.p_max)
        )
    parted = [after.bus_position[str(bus)] for bus in split_off(before, after)]
    doubt[rows[parted]] = ~is_sure[after.island[parted]]
    return doubt


def dark_buses(
    wiring: Network, before: Network, least: FloatArray, most: FloatArray
) -> tuple[Id, ...]:
    """The buses that surely lose their supply when the live network `before` becomes `wiring`.

    The load at its buses is between `least` and `most`. A part needs a generator that holds its
    voltage, and one that balances it. Of each island that was live, the largest such part goes on,
    and any other whose generators can meet its load. So nothing starts from black by itself.
    """
    island = wiring.island
    free, holders, sharing = (
        wiring.per_island(k.astype(float))
        for k in (
            wiring.may_balance,
            wiring.holds_voltage,
            wiring.may_balance & (wiring.weights > 0),
        )
    )
    is_balanced = (sharing > 0) | (free == 1) | ((free > 0) & (wiring.balancing == "slack"))
    is_supplied = (holders > 0) & is_balanced
    least, most = (wiring.over_islands(end - wiring.buses.transfer.real) for end in (least, most))
    low, high = map(wiring.per_island, Ranges.hull(wiring.possible_ranges)[:2])
    can_stand = ((least != 0) | (most != 0)) & (low <= most) & (least <= high)
    size, was = np.bincount(island), before.bus_rows(wiring)
    lit = np.flatnonzero(was >= 0)
    by_size = lit[np.argsort(-(size * is_supplied)[island[lit]], kind="stable")]
    largest = by_size[np.unique(before.island[was[by_size]], return_index=True)[1]]
    was_live, is_main = (np.isin(np.arange(len(size)), island[rows]) for rows in (lit, largest))
    is_live = is_supplied & (is_main | (was_live & can_stand))
    return tuple(wiring.buses.ids[row] for row in np.flatnonzero(~is_live[island]))
