"""Stored energy, and the ranges of power that keep it within its limits.

Let A be the power that would empty a store in one step, and p its output now. Within the step it
may give up to A. It ends the step at no more than A / 2 and no more than A - p. Whatever the
timing, it could then keep that output up for the next step too. Charging is the mirror image.
So a proof of the power limits is one of the energy limits. With a ramp r, the output x at the end
also keeps x + x^2 / (2 r) within what is left, so that the ramp can follow every later range.
"""

from dataclasses import replace

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Ranges, Storage
from gridsteer.grid.network import Network

HOUR_S = 3600.0


def drain(storage: Storage, p: FloatArray) -> FloatArray:
    """How fast each store's energy falls while it gives `p`."""
    return np.where(p > 0, p / storage.efficiency, p * storage.efficiency)


def outputs_of_stores(network: Network, p: FloatArray) -> FloatArray:
    rows = network.rows_of(network.storage.ids)
    return np.where(rows >= 0, p[rows], 0.0)


def energy_after(
    network: Network, energy: FloatArray, before: FloatArray, after: FloatArray, step_s: float
) -> FloatArray:
    """From the generators' outputs at the two ends of a step, by the trapezoidal rule."""
    rates = [drain(network.storage, outputs_of_stores(network, p)) for p in (before, after)]
    return np.asarray(energy - (rates[0] + rates[1]) / 2 * step_s / HOUR_S)


def with_energy(network: Network, energy: FloatArray, p: FloatArray, step_s: float) -> Network:
    """For a step that begins with this energy in the stores, and these outputs of theirs."""
    storage, hours = network.storage, step_s / HOUR_S
    if not storage.ids:
        return network
    emptying = np.maximum(energy - storage.e_min, 0) * storage.efficiency / hours
    filling = np.maximum(storage.e_max - energy, 0) / storage.efficiency / hours
    ramp = outputs_of_stores(network, network.generators.ramp) * step_s
    most, least = _at_the_end(emptying, p, ramp), -_at_the_end(filling, -p, ramp)
    first, last = np.array([-filling, emptying]), np.array([least, most])
    now, *passing, coming = (
        (share, _within(network, network.ranges_at(share), *((1 - share) * first + share * last)))
        for share in network.turning_points
    )
    generators = replace(network.generators, p_min=now[1].p_min, p_max=now[1].p_max)
    return replace(network, generators=generators, coming=coming[1], passing=tuple(passing))


def _at_the_end(emptying: FloatArray, p: FloatArray, ramp: FloatArray) -> FloatArray:
    left = np.maximum(emptying - p.clip(0) / 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        stoppable = np.fmax(2 * left / (1.5 + np.sqrt(2.25 + 2 * left / ramp)), p - ramp)
    return np.asarray(np.clip(np.minimum(emptying - p, stoppable), 0, emptying / 2))


def _within(network: Network, ranges: Ranges, low: FloatArray, high: FloatArray) -> Ranges:
    rows = network.rows_of(network.storage.ids)
    p_min, p_max, live = ranges.p_min.copy(), ranges.p_max.copy(), rows >= 0
    for end in (p_min, p_max):
        end[rows[live]] = np.clip(end[rows[live]], low[live], high[live])
    return ranges._replace(p_min=p_min, p_max=p_max)
