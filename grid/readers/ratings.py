"""A branch has one kind of rating, and a case may limit both its current and its power."""

from dataclasses import replace

import numpy as np

from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray, stated_or
from gridsteer.grid.elements import DEFAULT_V_MAX, Branches, Buses
from gridsteer.grid.network import Network
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on
from gridsteer.grid.security import SecurityRule


def emergency_ratings(stated: FloatArray, normal: FloatArray) -> FloatArray | None:
    """NaN where a case states none, which it does by 0; None if they all equal the normal ones."""
    differs = (stated > 0) & (stated != normal)
    return np.where(differs, stated, np.nan) if differs.any() else None


def with_current_ratings(
    network: Network, current: FloatArray, origin: CaseOrigin, emergency: FloatArray | None = None
) -> Network:
    """Adds limits on current, (from, to) by branch, to a network's limits on apparent power.

    Since |S| = |V| |I|, either limit implies the other once it is tightened by the bus's voltage
    limit. Each branch takes the kind that gives up less. `emergency` is like `current`, with NaN
    for the normal limit.
    """
    branches, buses = network.branches, network.buses
    ends = np.array([branches.from_bus, branches.to_bus])
    power = np.array([branches.rating_from, branches.rating_to])

    as_current, as_power = _as_each_kind(current, power, buses, ends)
    exact_current, exact_power = (
        (as_current == current).all(axis=0),
        (as_power == power).all(axis=0),
    )
    gives_more = as_current.min(axis=0) > as_power.min(axis=0)
    is_current = ~exact_power & (exact_current | gives_more)
    rating = np.where(is_current, as_current, as_power)
    cause = "has ratings of both current and power, which need voltage limits at its buses"
    both = (current > 0).all(axis=0) & (power > 0).all(axis=0)
    origin.refuse_any("branch", branches.ids, both & (rating == 0).any(axis=0), cause)
    meaning = "one tighter rating keeps both at any voltage within the limits"
    tightened = ~exact_current & ~exact_power
    notes = note_on("branch", branches.ids, tightened, "Current and power are rated on", meaning)
    stated = map(stated_or, (branches.emergency_from, branches.emergency_to), power)
    wider = SecurityRule(()).emergency(network).buses
    limits = stated_or(emergency, current), np.array([*stated])
    after = np.where(is_current, *_as_each_kind(*limits, wider, ends))
    after = np.where(after == rating, np.nan, after)
    rated = replace(
        branches,
        rating_from=rating[0],
        rating_to=rating[1],
        rates_current=is_current,
        emergency_from=after[0],
        emergency_to=after[1],
    )
    return replace(network, branches=rated, notes=(*network.notes, *notes))


def end_currents(branches: Branches, closed: BoolArray) -> ComplexArray:
    """Into each `closed` end at 1 p.u., if the other is open or at the same bus."""
    own = np.array([branches.y_ff, branches.y_tt])
    across = np.array([branches.y_ft, branches.y_tf])
    return np.where(closed, own + across * np.where(closed[::-1], 1, -across[::-1] / own[::-1]), 0)


def refuse_overloaded_shunts(
    branches: Branches,
    is_shunt: BoolArray,
    closed: BoolArray,
    ratings: FloatArray,
    v_max: FloatArray,
    origin: CaseOrigin,
) -> None:
    """No proof watches a branch that a shunt stands for, so no allowed voltage may overload it."""
    highest = np.where(np.isinf(v_max), DEFAULT_V_MAX, v_max)
    loading = (abs(end_currents(branches, closed)) * highest**2 / ratings).max(axis=0)
    cause = "leads nowhere, yet may be at {}% of its rating. Take it out of service"
    origin.refuse_any(
        "branch", branches.ids, is_shunt & (loading > 1), cause, (100 * loading).round()
    )


def _as_each_kind(
    current: FloatArray, power: FloatArray, buses: Buses, ends: IntArray
) -> tuple[FloatArray, FloatArray]:
    with np.errstate(invalid="ignore"):  # no rating at a bus with no voltage limit
        v_max, v_min = buses.v_max[ends], buses.v_min[ends]
        return np.fmin(current, power / v_max), np.fmin(power, current * v_min)
