"""Reactive limits that depend on P, and the ranges of P and Q that they leave a unit."""

from dataclasses import replace
from functools import partial

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.curves import continuous, table_of_curve
from gridsteer.grid.elements import Capability, Ranges
from gridsteer.grid.network import Network
from gridsteer.text import listed

_ROUNDING = 1e-9


def safe_range(curve: Capability, p_min: float, p_max: float) -> tuple[float, float] | None:
    """The Q that the unit can give at every P of this range, or None if there is no such Q."""
    ends, within = np.array([p_min, p_max]), (curve.p >= p_min) & (curve.p <= p_max)
    low = max(curve.q_floor, *_along(curve, curve.q_min, ends), *curve.q_min[within])
    high = min(curve.q_ceiling, *_along(curve, curve.q_max, ends), *curve.q_max[within])
    return (float(min(low, high)), float(high)) if low <= high + _ROUNDING else None


def within_capability(network: Network) -> Network:
    """With P ranges in which the curves allow some Q, and the widest Q ranges that those give."""
    is_shared = _share_a_voltage(network)
    units, base = network.generators, network.base_mva
    ranges, p_set, cut = np.array(network.ranges_at(0.0)), units.p_set.copy(), []
    for curve in network.capabilities:
        if (row := network.generator_position.get(str(curve.generator))) is None:
            continue
        low, high = ranges[:2, row].tolist()
        shared = partial(_rectangle, falls=curve.generator in network.weather_units)
        ranges_of = (shared if is_shared[row] else _widest) if curve.has_width else _constant
        if (found := ranges_of(curve, low, high)) is None:
            low, high = low * base, high * base
            span = f"at {low:g} MW" if low == high else f"at every P from {low:g} to {high:g} MW"
            raise InputError(
                f"generator {curve.generator} has no Q that its capability curve or power factor "
                f"allows {span}. Change its P limits"
            )
        ranges[:, row] = found
        if found[0] == found[1]:  # that Q is right at no other P
            p_set[row] = found[0]
        if found[:2] != (low, high):
            cut.append(f"{curve.generator} ({found[0] * base:.6g} to {found[1] * base:.6g} MW)")
    notes = list(network.notes)
    if cut:
        notes.append(f"The capability curve limits the P of {listed('generator', cut)}.")
    generators = replace(units, p_set=p_set, **Ranges(*ranges)._asdict())
    return replace(network, generators=generators, notes=tuple(dict.fromkeys(notes)))


def _share_a_voltage(network: Network) -> BoolArray:
    """By what the curves state, since an earlier rectangle may have left a unit no range."""
    units, rows = (
        network.generators,
        network.rows_of(k.generator for k in network.capabilities if k.has_width),
    )
    widened = units.q_max + np.isin(np.arange(len(units.ids)), rows) * ~network.holds_voltage
    return replace(network, generators=replace(units, q_max=widened)).shares_a_voltage


def _rectangle(
    curve: Capability, p_min: float, p_max: float, falls: bool
) -> tuple[float, ...] | None:
    """For a unit that gives a fixed part of a shared Q. Its P `falls` to nothing in a calm."""
    if (widest := _widest(curve, p_min, p_max)) is None:
        return None
    p, q = continuous(curve)
    sloped = replace(curve, p=p, q_max=q[0], q_min=-q[1], extends=False)
    found = safe_range(sloped, min(widest[0], 0) if falls else widest[0], widest[1])
    return found and (*widest[:2], *found)


def _constant(curve: Capability, p_min: float, p_max: float) -> tuple[float, ...] | None:
    found = safe_range(curve, p_min, p_max)
    return found and (p_min, p_max, *found)


def _widest(curve: Capability, p_min: float, p_max: float) -> tuple[float, ...] | None:
    table = table_of_curve(curve)
    p_min, p_max = max(p_min, table.p_range[0]), min(p_max, table.p_range[1])
    if p_min > p_max + _ROUNDING:
        return None
    at = np.clip(table.p, min(p_min, p_max), p_max)
    upper, lower = (float(np.interp(at, table.p, side).max()) for side in table.q)
    q_max = min(upper, curve.q_ceiling)
    return min(p_min, p_max), p_max, min(max(-lower, curve.q_floor), q_max), q_max


def _along(curve: Capability, q: FloatArray, p: FloatArray) -> FloatArray:
    if not curve.extends or q[0] == q[-1]:
        return np.interp(p, curve.p, q)
    return np.asarray(q[0] + (p - curve.p[0]) * (q[-1] - q[0]) / (curve.p[-1] - curve.p[0]))
