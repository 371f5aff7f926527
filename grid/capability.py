"""Reactive limits that depend on P, as the constant ranges that a proof takes."""

from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Capability
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.text import listed

_ROUNDING = 1e-9
_NARROWED = "The reactive range depends on P for"


def safe_range(curve: Capability, p_min: float, p_max: float) -> tuple[float, float] | None:
    """The Q that the unit can give at every P of this range, or None if there is no such Q."""
    ends, within = np.array([p_min, p_max]), (curve.p >= p_min) & (curve.p <= p_max)
    low = max(curve.q_floor, *_along(curve, curve.q_min, ends), *curve.q_min[within])
    high = min(curve.q_ceiling, *_along(curve, curve.q_max, ends), *curve.q_max[within])
    return (float(min(low, high)), float(high)) if low <= high + _ROUNDING else None


def within_capability(network: Network) -> Network:
    """With Q ranges that hold over the generators' present P ranges, and a note of them."""
    units, base = network.generators, network.base_mva
    q_min, q_max, ranges = units.q_min.copy(), units.q_max.copy(), []
    p_set = units.p_set.copy()
    for curve in network.capabilities:
        if (row := network.generator_position.get(str(curve.generator))) is None:
            continue
        if (found := safe_range(curve, units.p_min[row], units.p_max[row])) is None:
            low, high = units.p_min[row] * base, units.p_max[row] * base
            span = f"at {low:g} MW" if low == high else f"at every P from {low:g} to {high:g} MW"
            raise InputError(
                f"generator {curve.generator} has no Q that its capability curve or power factor "
                f"allows {span}. A proof needs one constant range of Q, so change its P limits"
            )
        q_min[row], q_max[row] = found
        if units.p_min[row] == units.p_max[row]:  # that Q is right at no other P
            p_set[row] = units.p_min[row]
        if found != (curve.q_floor, curve.q_ceiling):
            ranges.append(
                f"{curve.generator} ({found[0] * base:.6g} to {found[1] * base:.6g} MVAr)"
            )
    notes = [note for note in network.notes if not note.startswith(_NARROWED)]
    if ranges:
        notes.append(
            Caveat(
                f"{_NARROWED} {listed('generator', ranges)}: only what it can give over its whole "
                "P range is used. Narrower P limits in [[generator]] may leave more."
            )
        )
    generators = replace(units, q_min=q_min, q_max=q_max, p_set=p_set)
    return replace(network, generators=generators, notes=tuple(notes))


def _along(curve: Capability, q: FloatArray, p: FloatArray) -> FloatArray:
    if not curve.extends or q[0] == q[-1]:
        return np.interp(p, curve.p, q)
    return np.asarray(q[0] + (p - curve.p[0]) * (q[-1] - q[0]) / (curve.p[-1] - curve.p[0]))
