"""The buses of a case that are in service, and their places in the network."""

from collections.abc import Iterable

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, connected_parts
from gridsteer.grid.elements import Buses, Id
from gridsteer.grid.readers.exchange.equipment import Equipment
from gridsteer.text import listed

_INTERNAL_RANGE = 0.5, 1.5


class BusPlaces:
    """Of buses that closed switches join, the first stands for all."""

    def __init__(self, case: Equipment) -> None:
        live = self._live = [bus for bus in case.buses.values() if bus.is_live]
        row = {bus.id: k for k, bus in enumerate(live)}
        joins = [(row[a], row[b]) for a, b in case.joins if a in row and b in row]
        one, other = np.array(joins, dtype=np.intp).reshape(-1, 2).T
        group = connected_parts(one, other, len(live))
        first = np.unique(group, return_index=True)[1][group]
        rows, self._at = np.unique(first, return_inverse=True)
        self.kept = [live[k] for k in rows]
        self._position: dict[Id, int] = dict(zip(row, self._at.tolist(), strict=True))
        self.idle = tuple(bus.id for bus in case.buses.values() if not bus.is_live)
        self.merged = {bus: at for bus, at in self._position.items() if self.kept[at].id != bus}
        self.references = self.positions(bus.id for bus in live if bus.is_reference)
        self.stored: ComplexArray = np.array([bus.stored for bus in self.kept], dtype=complex)
        self.stored[self.stored == 0] = np.nan  # dead in that solution
        angles = np.angle(self.stored[np.isfinite(self.stored)])
        self.is_solved = bool(len(angles) and np.ptp(angles) > 0)

    def position(self, bus: Id) -> int:
        """Or -1 if it is out of service."""
        return self._position.get(bus, -1)

    def positions(self, buses: Iterable[Id]) -> IntArray:
        return np.array([self.position(bus) for bus in buses], dtype=np.intp)

    def buses(self) -> Buses:
        count, is_internal = len(self.kept), [bus.is_internal for bus in self.kept]
        return Buses(
            ids=tuple(bus.id for bus in self.kept),
            names=tuple(bus.name for bus in self.kept),
            area=np.array([bus.area for bus in self.kept], dtype=np.intp),
            v_min=np.where(is_internal, _INTERNAL_RANGE[0], self._tightest(np.fmax, "v_min")),
            v_max=np.where(is_internal, _INTERNAL_RANGE[1], self._tightest(np.fmin, "v_max")),
            shunt=np.zeros(count, dtype=complex),
            transfer=np.zeros(count, dtype=complex),
            coordinates=np.full((count, 2), np.nan),
            emergency_v_min=self._tightest(np.fmax, "emergency_v_min"),
            emergency_v_max=self._tightest(np.fmin, "emergency_v_max"),
        )

    def notes(self) -> list[str]:
        pairs = [f"{bus} into {self.kept[at].id}" for bus, at in self.merged.items()]
        meaning = "The tightest voltage limits hold there."
        return [f"Closed switches merge {listed('bus', pairs)}. {meaning}"] if pairs else []

    def _tightest(self, of: np.ufunc, limit: str) -> FloatArray:
        values = np.full(len(self.kept), np.nan)
        of.at(values, self._at, [getattr(bus, limit) for bus in self._live])
        return values
