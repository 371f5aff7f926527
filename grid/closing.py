"""A network with lines or switches closed that its case has open."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import joined_rows, take_rows
from gridsteer.grid.elements import Id, MatpowerSource, PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.rerating import rerated
from gridsteer.text import listed, named


class Closable(NamedTuple):
    id: Id
    name: str
    from_bus: Id
    to_bus: Id
    on: Id | None = None  # the branch, for a switch on one

    @property
    def label(self) -> str:
        return f"{named('branch', self.id)} ({self.from_bus}-{self.to_bus})"


@lru_cache(maxsize=8)
def closable(case: Network) -> dict[str, Closable]:
    """By id. Both ends of each have a supply in the case."""
    found = []
    if isinstance(case.source, PandapowerSource):
        from gridsteer.grid.readers.pandapower.switching import open_elements

        found = [Closable(*each) for each in open_elements(case.source.net)]
    elif (spares := case.spares) is not None:
        own = spares.branches
        ends = ([spares.buses[row] for row in rows] for rows in (own.from_bus, own.to_bus))
        found = [Closable(*each) for each in zip(own.ids, own.names, *ends, strict=True)]
    buses = case.bus_position.keys()
    return {str(k.id): k for k in found if {str(k.from_bus), str(k.to_bus)} <= buses}


@lru_cache(maxsize=8)
def with_closed(case: Network, elements: tuple[Id, ...]) -> Network:
    """Its steppers must be where the case has them."""
    if not elements:
        return case
    if unknown := [each for each in map(str, elements) if each not in closable(case)]:
        raise InputError(f"closed: the case has no open line or switch {unknown[0][:80]}")
    names = list(map(str, elements))
    closed = _with_spares(case, names) if case.spares else _read_again(case, names)
    return rerated(replace(closed, closed=elements), case.given_ratings)


def _with_spares(case: Network, names: list[str]) -> Network:
    spares, source = case.spares, case.source
    assert spares is not None and isinstance(source, MatpowerSource)
    rows = np.flatnonzero([str(branch) in names for branch in spares.branches.ids])
    moved = np.array([case.bus_position.get(str(bus), -1) for bus in spares.buses])
    added = take_rows(spares.branches, rows)
    added = replace(added, from_bus=moved[added.from_bus], to_bus=moved[added.to_bus])
    branches = joined_rows(case.branches, added)
    return replace(
        case,
        branches=branches,
        source=replace(joined_rows(source, take_rows(spares.source, rows)), ids=branches.ids),
        idle_branches=tuple(each for each in case.idle_branches if each not in added.ids),
    )


def _read_again(case: Network, names: list[str]) -> Network:
    """The wiring is pandapower's own. All that a scenario may have set is carried over."""
    from gridsteer.grid.readers.pandapower.network import read_net
    from gridsteer.grid.readers.pandapower.switching import closed_copy

    assert isinstance(case.source, PandapowerSource)
    wired = read_net(closed_copy(case.source.net, names), case.name, case.name)
    if woken := [bus for bus in wired.buses.ids if str(bus) not in case.bus_position]:
        raise InputError(f"that would supply {listed('bus', woken)}, which the case leaves dead")
    moved = wired.bus_rows(case)  # a switch between two buses merges them
    v_min, v_max = np.zeros(wired.bus_count), np.full(wired.bus_count, np.inf)
    np.maximum.at(v_min, moved, case.buses.v_min)
    np.minimum.at(v_max, moved, case.buses.v_max)
    transfer = wired.served(case.buses.transfer, case)
    return replace(
        case.with_buses_moved(moved),
        buses=replace(wired.buses, v_min=v_min, v_max=v_max, transfer=transfer),
        branches=wired.branches,
        source=wired.source,
        merged_buses=wired.merged_buses,
        idle_branches=wired.idle_branches,
    )
