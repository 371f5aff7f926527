"""Which of a parsed case's buses are in service, and under which ids."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Buses, Id
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.exchange.parsing import ParsedCase, column
from gridsteer.text import listed

_INVENTED = 0.9, 1.1  # the voltage limits that powerio gives a CGMES bus that has none


class BusPlaces:
    """Of buses that closed switches join, the first stands for all."""

    def __init__(self, case: ParsedCase) -> None:
        self._case, self.records = case, case.tables["buses"]
        self._row = {bus["id"]: row for row, bus in enumerate(self.records)}
        self.every_id: list[Id] = [bus["uid" if case.is_cgmes else "id"] for bus in self.records]
        self.base_kv = column(self.records, "base_kv")
        count, live = len(self.records), np.array([b["kind"] != "ISOLATED" for b in self.records])
        closed = [switch for switch in case.tables["switches"] if switch["closed"]]
        f, t = (self.rows(switch[end] for switch in closed) for end in ("from", "to"))
        joins = live[f] & live[t]
        graph = sp.csr_array((np.ones(joins.sum()), (f[joins], t[joins])), (count, count))
        group = connected_components(graph, directed=False)[1]
        first = np.unique(group, return_index=True)[1][group]
        self.kept: IntArray = np.flatnonzero(live & (first == np.arange(count)))
        self.position: IntArray = np.where(live, np.searchsorted(self.kept, first), -1)
        self.idle = tuple(self.every_id[row] for row in np.flatnonzero(~live))
        fused = np.flatnonzero(first != np.arange(count))
        self.merged = {self.every_id[row]: int(self.position[row]) for row in fused}

    def rows(self, numbers: Iterable[int]) -> IntArray:
        """Where the buses that powerio numbers so are in its table."""
        return np.array([self._row[number] for number in numbers], dtype=np.intp)

    def positions(self, numbers: Iterable[int]) -> IntArray:
        """Where they are in the network, or -1 if out of service."""
        return self.position[self.rows(numbers)]

    def id_of(self, number: int) -> Id:
        return self.every_id[self._row[number]]

    def buses(self) -> Buses:
        count, own = len(self.kept), [self.records[row] for row in self.kept]
        v_min, v_max, live = np.zeros(count), np.full(count, np.inf), self.position >= 0
        low, high = self._voltage_limits()
        np.maximum.at(v_min, self.position[live], low[live])
        np.minimum.at(v_max, self.position[live], high[live])
        return Buses(
            ids=tuple(self.every_id[row] for row in self.kept),
            names=tuple((bus.get("name") or "").strip() for bus in own),
            area=column(own, "area").astype(np.intp),
            v_min=v_min,
            v_max=v_max,
            shunt=np.zeros(count, dtype=complex),
            transfer=np.zeros(count, dtype=complex),
            coordinates=np.full((count, 2), np.nan),
        )

    def notes(self) -> list[str]:
        if not self.merged:
            return []
        pairs = (f"{bus} into {self.every_id[self.kept[at]]}" for bus, at in self.merged.items())
        return [
            Caveat(
                f"Closed switches merge {listed('bus', pairs)}. The tightest voltage limits hold "
                "there, and the switches' own ratings are not checked."
            )
        ]

    def _voltage_limits(self) -> tuple[FloatArray, FloatArray]:
        low, high = column(self.records, "vmin"), column(self.records, "vmax")
        if self._case.is_cgmes:
            low, high = (
                np.where(low == _INVENTED[0], 0, low),
                np.where(high == _INVENTED[1], 0, high),
            )
        high = np.where(high == 0, np.inf, high)
        for level in self._case.details("voltage_levels"):
            rows = self.rows(bus for bus in level.get("buses", ()) if bus in self._row)
            kv = self.base_kv[rows]
            low[rows] = np.fmax(low[rows], (level.get("low_voltage_limit_kv") or 0) / kv)
            high[rows] = np.fmin(high[rows], (level.get("high_voltage_limit_kv") or np.inf) / kv)
        return low, high
