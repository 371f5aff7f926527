"""What a plan takes from its stores, if each move lasts as long as the ramps make it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Storage
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.storage import HOUR_S, drain, outputs_of_stores, with_energy
from gridsteer.text import named

_AND_BACK = 1.5  # slowing down again takes half the energy of as long at full power
_ROUNDING = 1e-9  # p.u. times hours


def overdrawn(stops: Sequence[OperatingPoint], any_order: bool) -> tuple[int, str] | None:
    """The first move in which a store may leave its limits of energy, and words for that."""
    network = stops[0].network
    storage, controls = network.storage, controls_of(network)
    least = most = storage.e_start
    for number, (start, end) in enumerate(pairwise(stops if storage.ids else ()), 1):
        hours = controls.seconds_for(controls.change(start.dispatch, end.dispatch)) / HOUR_S
        before, after = (outputs_of_stores(network, point.p) for point in (start, end))
        ramps = HOUR_S * outputs_of_stores(network, network.generators.ramp)
        rises = (np.abs(after) > np.abs(before)) & (ramps > 0)  # so it must be able to stop again
        stopping = np.divide(
            drain(storage, after) * np.abs(after) / 2, ramps, out=0 * after, where=rises
        )
        parts = _drains(storage, before, after, any_order)
        for part, (slowest, fastest) in enumerate(parts, 1):
            least, most = least - fastest * hours, most - slowest * hours
            last = stopping * (part == len(parts))
            low, high = least - last.clip(0), most - last.clip(max=0)
            for over, verb in ((storage.e_min - low, "give"), (high - storage.e_max, "take")):
                if over[k := over.argmax()] > _ROUNDING:
                    return number, (
                        f"at the ramp rates, {named('generator', storage.ids[k])} would {verb} "
                        f"{over[k] * network.base_mva:.3g} MWh more than its energy allows"
                    )
    return None


def _drains(
    storage: Storage, before: FloatArray, after: FloatArray, any_order: bool
) -> list[tuple[FloatArray, FloatArray]]:
    """The least and the most energy used for each hour of a move, in parts that do not turn."""
    first, last = drain(storage, before), drain(storage, after)
    if any_order:  # the store may move at once, or last
        return [(np.minimum(first, last), np.maximum(first, last))]
    turns = before * after < 0
    share = np.divide(before, before - after, out=np.ones(len(before)), where=turns)
    parts = (first + last * ~turns) * share / 2, last * (1 - share) / 2
    return [(part, part) for part in parts]


def with_lasting_stores(start: OperatingPoint, step_s: float) -> Network:
    """With each store's range cut to what it can keep up while the slowest unit crosses its own.

    The cheapest dispatch at a fixed load would else spend a store as if it had no end.
    """
    network = start.network
    storage, units = network.storage, network.generators
    if not storage.ids:
        return network
    rows, total = network.rows_of(storage.ids), np.abs(start.load.real).sum()
    way = np.minimum(np.maximum(units.p_max - start.p, start.p - units.p_min), total)
    size = (storage.e_max - storage.e_min) * HOUR_S
    way[rows] = np.minimum(way[rows], np.sqrt(size * units.ramp[rows]))  # it lasts no further
    controls = controls_of(network)
    change = np.where(controls.is_relative, controls.high - controls.low, 0.0)
    change[: len(way)] = way
    lasting_s = step_s + _AND_BACK * controls.seconds_for(np.where(controls.rate > 0, change, 0.0))
    cut = with_energy(network, storage.e_start, 0 * size, lasting_s).generators
    p_min = np.minimum(cut.p_min, np.maximum(units.p_min, start.p))
    p_max = np.maximum(cut.p_max, np.minimum(units.p_max, start.p))
    network = replace(network, generators=replace(units, p_min=p_min, p_max=p_max))
    return replace(network, coming=network.ranges_at(0.0))
