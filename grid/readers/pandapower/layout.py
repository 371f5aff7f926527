"""Which of pandapower's nodes become buses, and what is known of each."""

import json
from typing import Any

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.elements import Buses, Id
from gridsteer.grid.readers.pandapower.columns import in_service, names, numbers
from gridsteer.grid.readers.pandapower.internals import NetModel
from gridsteer.grid.security import VOLTAGE_MARGIN
from gridsteer.text import listed

_NO_UPPER_LIMIT = 2.0  # what pandapower fills in when only other buses have a max_vm_pu
_INNER_RANGE = 0.5, 1.5  # a node inside a trafo3w or an xward has no limit of its own


class BusMap:
    """Of buses that closed switches join, the one with the lowest index stands for all."""

    def __init__(self, net: Any, circuit: NetModel) -> None:
        self.net, self.circuit = net, circuit
        self.position_of_node: IntArray = np.full(len(circuit.supplied), -1)
        self.ids: list[Id] = []
        self.merged: dict[Id, int] = {}
        self.idle: list[Id] = []
        for bus, node in circuit.node_of.items():
            if not circuit.supplied[node]:
                self.idle += [bus] if isinstance(bus, int) else []
            elif self.position_of_node[node] >= 0:
                self.merged[bus] = int(self.position_of_node[node])
            else:
                self.position_of_node[node] = len(self.ids)
                self.ids.append(bus)
        self.nodes: IntArray = np.array([circuit.node_of[bus] for bus in self.ids], dtype=np.intp)
        self._inner: BoolArray = np.array([isinstance(bus, str) for bus in self.ids])

    def positions(self, buses: Any) -> IntArray:
        """The position of each of these buses, or -1 where it has no supply."""
        nodes = np.array([self.circuit.node_of[bus] for bus in buses], dtype=np.intp)
        return self.position_of_node[nodes]

    def buses(self) -> Buses:
        own = self.net.bus.loc[[bus for bus in self.ids if isinstance(bus, int)]]
        inner_count, zone = len(self.ids) - len(own), numbers(own, "zone", 1)
        area = np.where((zone == zone.round()) & (abs(zone) < 1e15), zone, 1)
        v_min, v_max = self._voltage_limits()
        places = [_point(geo) for geo in own.get("geo", [None] * len(own))]
        return Buses(
            ids=tuple(self.ids),
            names=(*names(own), *[""] * inner_count),
            area=np.append(area, np.full(inner_count, area[0])).astype(np.intp),
            v_min=v_min,
            v_max=v_max,
            shunt=self.circuit.shunt[self.nodes],
            transfer=np.zeros(len(self.ids), dtype=complex),
            coordinates=np.array(places + [(np.nan, np.nan)] * inner_count),
            emergency_v_min=self._after_outage("min", np.fmax),
            emergency_v_max=self._after_outage("max", np.fmin),
        )

    def notes(self) -> list[str]:
        notes: list[str] = []
        if self.merged:
            pairs = (f"{bus} into {self.ids[position]}" for bus, position in self.merged.items())
            notes.append(
                f"Closed switches merge {listed('bus', pairs)}: the tightest voltage limits apply."
            )
        if inner := [bus for bus in self.ids if isinstance(bus, str)]:
            notes.append(
                f"Added the inner {listed('bus', inner)}, whose voltage may be anywhere from "
                f"{_INNER_RANGE[0]} to {_INNER_RANGE[1]} p.u."
            )
        if dead := [bus for bus in self.idle if self.net.bus.in_service.at[bus]]:
            notes.append(
                f"Left out {listed('bus', dead)}: no supply leads there, and there is no load."
            )
        return notes

    def _voltage_limits(self) -> tuple[FloatArray, FloatArray]:
        v_min = np.where(self._inner, _INNER_RANGE[0], 0.0)
        v_max = np.where(self._inner, _INNER_RANGE[1], np.inf)
        gens = in_service(self.net, "gen")
        for table, buses in ((self.net.bus, self.net.bus.index), (gens, gens.bus)):
            at, high = self.positions(buses), numbers(table, "max_vm_pu", np.inf)
            np.maximum.at(v_min, at[at >= 0], numbers(table, "min_vm_pu", 0.0)[at >= 0])
            np.minimum.at(
                v_max, at[at >= 0], np.where(high < _NO_UPPER_LIMIT, high, np.inf)[at >= 0]
            )
        return v_min, v_max

    def _after_outage(self, side: str, tightest: np.ufunc) -> FloatArray | None:
        table, limits = self.net.bus, np.full(len(self.ids), np.nan)
        at, is_stated = self.positions(table.index), np.zeros(len(table), dtype=bool)
        for column in (f"{side}_vm_nminus1_pu", f"{side}_vm_pu_nminus1"):
            stated = numbers(table, column)
            counts = (at >= 0) & (stated > 0) & (stated < _NO_UPPER_LIMIT)
            tightest.at(limits, at[counts], stated[counts])
            is_stated |= counts
        # Of merged buses, one that states none keeps what it would have had alone.
        own = numbers(table, f"{side}_vm_pu") + VOLTAGE_MARGIN * (1 if side == "max" else -1)
        is_silent = (at >= 0) & ~is_stated & ~np.isnan(limits[at])
        tightest.at(limits, at[is_silent], own[is_silent])
        return None if np.isnan(limits).all() else limits


def _point(geo: Any) -> tuple[float, float]:
    """The x and y of a GeoJSON point, or NaN."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return (float(x), float(y)) if np.isfinite([x, y]).all() else (np.nan, np.nan)
    except (TypeError, ValueError, KeyError, RecursionError):
        return np.nan, np.nan
