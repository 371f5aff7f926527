"""The generators of a case that are in service, and their capability curves."""

from dataclasses import replace

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.capability import safe_range
from gridsteer.grid.elements import Capability, Generators
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.equipment import Equipment, Unit
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on

_AT_LIMIT_MVAR, _AT_TARGET = 0.01, 1e-4
_CIRCLE = np.cos(np.linspace(np.pi, 0, 33))  # the corners of a polygon inside it


class UnitsInService:
    def __init__(self, case: Equipment, places: BusPlaces, origin: CaseOrigin) -> None:
        self._places, self._origin, base = places, origin, case.base_mva
        is_live = [unit.is_live and places.position(unit.bus) >= 0 for unit in case.units]
        units = self._units = [u for u, live in zip(case.units, is_live, strict=True) if live]
        self.idle = tuple(u.id for u, live in zip(case.units, is_live, strict=True) if not live)
        ids, bus = tuple(unit.id for unit in units), places.positions(unit.bus for unit in units)
        q, q_min, q_max, target = map(self._column, ("q", "q_min", "q_max", "voltage"))
        low, high = np.reshape([_present_range(unit, base) for unit in units], (-1, 2)).T
        is_off = np.isnan(target)
        cause = "holds no voltage, and its Q of {} MVAr is outside its limits of {} to {} MVAr"
        beyond = (q < low - _AT_LIMIT_MVAR) | (q > high + _AT_LIMIT_MVAR)
        origin.refuse_any("generator", ids, is_off & beyond & (low < high), cause, q, low, high)
        unlimited = ~is_off & np.isin(bus, places.references) & (q_min == 0) & (q_max == 0)
        unlimited &= ~np.isin(bus, bus[~is_off & (q_max > q_min)])
        q_min = np.select([is_off, unlimited], [q, -np.inf], q_min)
        q_max = np.select([is_off, unlimited], [q, np.inf], q_max)
        holds = q_max > q_min
        held, is_overruled = self._held_buses(bus, holds)
        self.regulates = {
            places.kept[a].id: places.kept[b].id for a, b in zip(bus, held, strict=True) if a != b
        }
        stored, s_max = abs(places.stored[held]), self._column("s_max")
        at_limit = np.minimum(abs(q - low), abs(q - high)) < _AT_LIMIT_MVAR
        at_limit &= self._column("keeps_voltage") == 0
        let_go = holds & at_limit & (abs(stored - target) > _AT_TARGET) & places.is_solved
        self.generators = Generators(
            ids=ids,
            names=tuple(unit.name for unit in units),
            bus=bus,
            p_min=np.maximum(self._column("p_min"), -s_max) / base,
            p_max=np.minimum(self._column("p_max"), s_max) / base,
            q_min=q_min / base,
            q_max=q_max / base,
            p_set=self._column("p") / base,
            v_set=np.where(let_go, stored, np.nan_to_num(target, nan=1.0)),
            ramp=np.full(len(ids), np.inf),
            weight=np.full(len(ids), np.nan),
            locked=np.zeros(len(ids), dtype=bool),
        )
        self.fixed_voltages = tuple(unit.id for unit in units if unit.keeps_voltage)
        self.curves = [
            replace(curve, q_floor=floor, q_ceiling=ceiling)
            for unit, floor, ceiling in zip(units, q_min / base, q_max / base, strict=True)
            if (curve := _capability(unit, base))
        ]
        assumptions = (
            (
                is_overruled,
                "The regulated bus is not that of",
                "units at one bus hold the last one's",
            ),
            (unlimited, "Q limits of 0 and 0 mean no limit for", "it is at the swing bus"),
            (
                let_go,
                "The stored voltage is the setpoint of",
                "it does not reach its scheduled one",
            ),
        )
        self.notes = [
            note
            for marked, *words in assumptions
            for note in note_on("generator", ids, marked, *words)
        ]

    def _column(self, name: str) -> FloatArray:
        return np.array([getattr(unit, name) for unit in self._units], dtype=float)

    def _held_buses(self, bus: IntArray, holds: BoolArray) -> tuple[IntArray, BoolArray]:
        """Units at one bus hold one voltage, that of the last. Also those that name another."""
        named = (unit.regulated_bus for unit in self._units)
        wanted = np.array(
            [-1 if k is None else self._places.position(k) for k in named], dtype=np.intp
        )
        wanted = np.where(holds & (wanted >= 0), wanted, bus)
        last = dict(zip(bus[holds].tolist(), wanted[holds].tolist(), strict=True))
        held = np.where(holds, [last.get(k, k) for k in bus.tolist()], bus).astype(np.intp)
        return held, held != wanted


def _present_range(unit: Unit, base: float) -> tuple[float, float]:
    """Of Q, at its present P."""
    if not (unit.curve and (found := safe_range(unit.curve, unit.p / base, unit.p / base))):
        return unit.q_min, unit.q_max
    return max(unit.q_min, found[0] * base), min(unit.q_max, found[1] * base)


def _capability(unit: Unit, base: float) -> Capability | None:
    """Its curve, cut to its limit on apparent power."""
    if np.isinf(radius := unit.s_max / base):
        return unit.curve
    p = np.union1d(radius * _CIRCLE, unit.curve.p if unit.curve else [])
    low = -(high := np.sqrt((radius**2 - p**2).clip(0)))
    if curve := unit.curve:
        low = np.maximum(low, np.interp(p, curve.p, curve.q_min))
        high = np.minimum(high, np.interp(p, curve.p, curve.q_max))
    return Capability(unit.id, p, low, high, -np.inf, np.inf)
