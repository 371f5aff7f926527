"""Outages that cut buses off, and what is lost with them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import BoolArray, FloatArray, connected_parts
from gridsteer.grid.islands import in_doubt
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.outages import Outage, bridges, bridges_in, wiring_of
from gridsteer.grid.trips import Trip


class BranchLoss(NamedTuple):
    """The loss of one whole branch, after which one grid is left where there was one."""

    row: int
    dark: BoolArray  # by bus: it goes with the branch


def branch_loss(
    outage: Outage, network: Network, least: FloatArray, most: FloatArray
) -> BranchLoss | None:
    """None for any other outage. Each bus's load is between `least` and `most`.

    This tells only the plain cases of the rule in `islands`, without building a network.
    """
    trip, dark = Trip.of(network, outage.branches), np.zeros(network.bus_count, dtype=bool)
    if len(trip.branches) != 1 or outage.generators or trip.circuits or trip.dc_lines:
        return None
    if not bridges(network)[row := trip.branches[0]]:
        return BranchLoss(row, dark)
    if not (dark := _smaller_sides(*wiring_of(network))[row]).any():
        return None
    if dark[network.regulation.is_tied].any():
        return None
    lines, has_load = network.dc_lines, (least != 0) | (most != 0) | (network.buses.transfer != 0)
    may_stand = dark[network.held_buses].any() and has_load[dark].any()
    has_converter = dark[lines.from_bus].any() or dark[lines.to_bus].any()
    moves_slack = network.balancing == "slack" and dark[network.references].any()
    island = network.island == network.island[dark.argmax()]
    is_left = (island & ~dark)[network.generators.bus]
    can_balance = network.may_balance & (network.weights > 0)
    goes_on = (is_left & network.holds_voltage).any() and (is_left & can_balance).any()
    is_plain = goes_on and not (may_stand or has_converter or moves_slack)
    return BranchLoss(row, dark) if is_plain else None


class Fate(NamedTuple):
    """By bus, for a range of loads."""

    dark: BoolArray  # it loses its supply at every one of them
    in_doubt: BoolArray  # it may lose it or not


def fate_after(outage: Outage, network: Network, least: FloatArray, most: FloatArray) -> Fate:
    """Where nothing of an island would be left, no bus counts as cut off."""
    none = np.zeros(network.bus_count, dtype=bool)
    if loss := branch_loss(outage, network, least, most):
        return Fate(loss.dark, none)
    try:
        after = outage.supplied(network, least, most)
    except PowerFlowError:
        return Fate(none, none)
    return Fate(after.bus_rows(network) < 0, in_doubt(network, after, least, most))


def lost_mw(point: OperatingPoint, dark: BoolArray) -> tuple[float, float]:
    """The load and the generation at these buses."""
    load, given = point.load.real[dark], point.p[dark[point.network.generators.bus]]
    lost = np.append(load, -given)  # a load below zero is generation that nobody steers
    base = point.network.base_mva
    return float(load.clip(0).sum() * base), float((-lost).clip(0).sum() * base)


@lru_cache(maxsize=4)
def _smaller_sides(count: int, ends: bytes) -> dict[int, BoolArray]:
    """For each bridge. It is empty where both sides are as large."""
    pairs, sides = np.frombuffer(ends, dtype=np.intp).reshape(2, -1), {}
    for row in np.flatnonzero(bridges_in(count, ends)).tolist():
        others = np.delete(pairs, row, axis=1)
        part = connected_parts(others[0], others[1], count)
        one, other = sorted((part == part[bus] for bus in pairs[:, row]), key=np.sum)
        sides[row] = one & (one.sum() < other.sum())
    return sides
