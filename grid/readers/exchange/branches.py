"""The branches of a case that are in service."""

import numpy as np

from gridsteer.grid.arrays import ComplexArray, complex_sum_at, take_rows
from gridsteer.grid.elements import Branches, MatpowerSource
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.equipment import LEAST_IMPEDANCE, Equipment
from gridsteer.grid.readers.ratings import end_currents, refuse_overloaded_shunts
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import chosen, note_on


class Wiring:
    """`branches` is rated by power alone. The ratings of `current` are by end and branch.

    A branch that is open at one end, or whose ends are one bus, is idle, and a shunt there.
    """

    def __init__(self, case: Equipment, places: BusPlaces, origin: CaseOrigin) -> None:
        every = case.branches
        ids, count = tuple(each.id for each in every), len(every)
        f, t = ends = places.positions(bus for each in every for bus in each.ends).reshape(-1, 2).T
        closed = np.array([each.closed for each in every], dtype=bool).reshape(-1, 2).T & (
            ends >= 0
        )
        impedance = np.array([each.impedance for each in every], dtype=complex)
        is_tie = abs(impedance) < LEAST_IMPEDANCE
        shunts = np.array([each.end_shunts for each in every], dtype=complex).reshape(-1, 2)
        source = MatpowerSource(
            impedance=np.where(is_tie, 1j * LEAST_IMPEDANCE, impedance),
            charging=np.zeros(count),
            tap=np.array([each.tap for each in every], dtype=float),
            shift=np.radians([each.shift for each in every]),
            ids=ids,
            end_shunts=shunts,
        )
        ratings = np.array([each.ratings for each in every]).reshape(-1, 2, 4).T / case.base_mva
        series, turns = 1 / source.impedance, source.tap * np.exp(1j * source.shift)
        y_ff, y_tt = series / source.tap**2 + shunts[:, 0], series + shunts[:, 1]
        branches = Branches(
            ids=ids,
            names=tuple(each.name for each in every),
            from_bus=f,
            to_bus=t,
            y_ff=y_ff,
            y_ft=-series / turns.conj(),
            y_tf=-series / turns,
            y_tt=y_tt,
            rating_from=ratings[0, 0],
            rating_to=ratings[0, 1],
            rates_current=np.zeros(count, dtype=bool),
            angle_min=np.full(count, -np.inf),
            angle_max=np.full(count, np.inf),
            emergency_from=ratings[2, 0],
            emergency_to=ratings[2, 1],
            skew=source.tap**2 * np.abs(y_ff / y_tt),
        )
        is_live = closed.all(axis=0) & (f != t)
        rows = np.flatnonzero(is_live)
        self.branches, self.source = take_rows(branches, rows), take_rows(source, rows)
        self.current, self.emergency_current = ratings[1::2, :, rows]
        self.idle = chosen(ids, ~is_live)
        self.regulating = [ids[row] for row in rows if every[row].is_regulating]
        is_shunt, at = closed.any(axis=0) & ~is_live, np.where(closed[0], f, t)
        to_ground = end_currents(branches, closed).sum(axis=0)
        self.shunt: ComplexArray = complex_sum_at(
            at[is_shunt], to_ground[is_shunt], len(places.kept)
        )
        v_max, least = places.buses().v_max[at], ratings[:2].min(axis=0)
        refuse_overloaded_shunts(branches, is_shunt, closed, least, v_max, origin)
        tied = f"it has {LEAST_IMPEDANCE:g} p.u. of reactance here"
        bridged, dangling = closed.all(axis=0) & (f == t), closed[0] != closed[1]
        is_tighter, kept = (ratings[2:] < ratings[:2]).any(axis=(0, 1)), "it holds as stated"
        is_tighter &= is_live & np.isfinite(least).any(axis=0)
        self.notes = [
            *note_on("branch", ids, is_tighter, "The emergency rating is the lower one on", kept),
            *note_on("branch", ids, is_tie & is_live, "No impedance for", tied, minor=True),
            *note_on("branch", ids, bridged, "A shunt stands for", "both its ends are at one bus"),
            *note_on("branch", ids, dangling, "A shunt stands for", "one end is open", minor=True),
        ]
