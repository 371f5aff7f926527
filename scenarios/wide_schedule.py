"""A schedule as a market gives it: power alone, with a column for each unit."""

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.wording import chosen
from gridsteer.scenarios.dispatch_tables import Schedule
from gridsteer.scenarios.fleet import Fleet
from gridsteer.scenarios.unit_tables import UnitTable
from gridsteer.text import listed

_ROUNDING_MW = 0.051  # markets round to a tenth


def wide_schedule(
    table: UnitTable, times_s: FloatArray, fleet: Fleet
) -> tuple[Schedule, list[str]]:
    """A unit that follows the weather needs no column: it is then to give all that it can."""
    network, columns = fleet.network, table.units
    units, base = network.generators, network.base_mva
    ranges = [fleet.ranges(time_s) for time_s in times_s.tolist()]
    low, high = (np.array([getattr(r, end) for r in ranges]) for end in ("p_min", "p_max"))
    level = np.array([fleet.level(time_s) for time_s in times_s.tolist()])
    is_listed = np.isin(np.arange(len(units.ids)), columns)
    is_settled = fleet.follows_weather | units.locked | (low == high).all(axis=0)
    if absent := chosen(
        [name or k for k, name in zip(units.ids, units.names, strict=True)],
        ~is_listed & ~is_settled,
    ):
        raise InputError(f"{table.table.name} has no column for {listed('generator', absent)}")

    mw, is_on = table.values, level[:, columns] == 1
    table.refuse_any(
        (level[:, columns] == 0) & (np.abs(mw) > _ROUNDING_MW),
        "is scheduled at {} MW, but the commitment has it off",
    )
    least = low[:, columns] * base
    is_below = is_on & (mw < least - _ROUNDING_MW)
    hint = ". If it is off then, say so in commitment.file" * bool((mw[is_below] == 0).any())
    table.refuse_any(is_below, "is scheduled at {} MW, below its Pmin of {} MW" + hint, least)
    most = units.p_max[columns] * base
    is_above = (mw > most + _ROUNDING_MW) & ~fleet.follows_weather[columns]
    table.refuse_any(is_above, "is scheduled at {} MW, above its Pmax of {} MW", most)

    p = np.where(fleet.follows_weather, high, np.clip(units.p_set, low, high))
    p[:, columns] = mw / base
    notes = list(table.notes)
    if (is_cut := (mw > high[:, columns] * base + _ROUNDING_MW).any(axis=0)).any():
        notes.append(
            Caveat(
                f"{table.table.name} asks more of {listed('', chosen(table.headings, is_cut))} "
                "than is available, or than allows a stop in time. The target is cut to that."
            )
        )
    dispatches = tuple(Dispatch(row, units.v_set, network.dispatch.devices) for row in p)
    gives_all = tuple(np.flatnonzero(fleet.follows_weather & ~is_listed).tolist())
    found = Schedule(tuple(times_s.tolist()), dispatches, has_voltages=False, gives_all=gives_all)
    return found, notes
