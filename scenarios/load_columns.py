"""What each column of a profile stands for, and how the columns together give every load."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray, sum_at
from gridsteer.grid.elements import Loads, PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.scenarios.tables.table import Table, column_key, quoted

_KEY = re.compile(
    r"(?:total|(?P<scope>area|bus|load|sgen|storage)_?"
    r"(?P<number>\d{1,18}|[\da-f]{8}(?:_[\da-f]{4}){3}_[\da-f]{12}))"
    r"(?:_(?:p_)?(?P<p>mw)|_(?:q_)?(?P<q>mvar)|_(?P<percent>percent)|_factor)?"
)
_SCOPES = ("element", "bus", "area", "total")  # a load follows the first of these that names it
_OTHER_UNITS = ("w", "kw", "gw", "var", "kvar", "gvar", "kva", "mva", "wh", "kwh", "mwh", "gwh")
_NOT_DEMAND = ("sgen:", "asymmetric_sgen:", "storage:")


class LoadColumn(NamedTuple):
    key: str
    kind: str  # total, area, bus, load, sgen or storage
    number: str  # "" for the total
    unit: str  # factor, percent, mw or mvar

    @property
    def scope(self) -> str:
        return self.kind if self.kind in _SCOPES else "element"

    @property
    def subject(self) -> str:
        return f"{self.kind}:{self.number}"


def parse_column(key: str) -> LoadColumn | None:
    found = _KEY.fullmatch(key)
    if not found:
        return None
    unit = found["p"] or found["q"] or found["percent"] or "factor"
    number = found["number"] or ""
    number = str(int(number)) if number.isdigit() else number.replace("_", "-")  # CGMES's mRID
    return LoadColumn(key, found["scope"] or "total", number, unit)


def unknown_column(table: Table, key: str) -> InputError:
    heading = quoted(table.headings[key])
    if column_key(table.headings[key]) != key:
        heading += f" (renamed {key})"
    if key.rpartition("_")[2] in _OTHER_UNITS:  # the nearest name would keep the wrong numbers
        return InputError(
            f"{table.name}: column {heading} is in a unit that is not read. Convert its values to "
            "MW or MVAr, and end its name in _mw or _mvar"
        )
    if key in ("bus", "area", "load", "sgen"):
        return InputError(
            f"{table.name}: column {heading} does not say which {key}. A profile has one row for "
            f"each time, and one column for each {key}, named like {key}_3 or {key}_3_mw"
        )
    number = "".join(re.findall(r"\d+", key)[:1]) or "1"
    stems = ["total", *(f"{kind}_{number}" for kind in ("area", "bus", "load", "sgen"))]
    forms = [stem + unit for stem in stems for unit in ("", "_mw", "_mvar")]
    nearest = "".join(f" Did you mean {form}?" for form in get_close_matches(key, forms, 1, 0.7))
    return InputError(
        f"{table.name}: unknown column {heading}.{nearest} Columns are total, "
        "area_N, bus_N, load_N or sgen_N: factors, or absolute with _mw or _mvar appended. "
        "[load.columns] can rename a column"
    )


def is_demand(network: Network) -> BoolArray:
    """Which of the network's loads `load.scale` and the total, area and bus columns act on."""
    return np.array([not load.startswith(_NOT_DEMAND) for load in network.loads.ids], dtype=bool)


def with_named_loads(network: Network, table: Table) -> Network:
    """The network with a load of nothing at each bus that has none but is given MW or MVAr."""
    columns = [column for key in table.columns if (column := parse_column(key))]
    loaded = set(_subjects(network, "bus"))
    named = {c.number for c in columns if c.kind == "bus" and c.unit in ("mw", "mvar")}
    new = sorted(bus for bus in named if f"bus:{bus}" not in loaded and bus in network.bus_position)
    if not new:
        return network
    loads = Loads(
        network.loads.ids + tuple(f"bus:{bus}" for bus in new),
        np.concatenate((network.loads.bus, [network.bus_position[bus] for bus in new])),
        np.concatenate((network.loads.power, np.zeros(len(new)))),
    )
    return replace(network, loads=loads)


def is_steered(column: LoadColumn, network: Network) -> bool:
    return column.subject in network.generators.ids


def is_idle(column: LoadColumn, network: Network) -> bool:
    """Whether the column is for something that the case has, but out of service."""
    if column.kind == "bus":
        return column.number in map(str, network.idle_buses)
    if column.scope != "element" or not isinstance(network.source, PandapowerSource):
        return False
    in_case = int(column.number) in network.source.net[column.kind].index
    return in_case and column.subject not in network.loads.ids


@dataclass(frozen=True, eq=False)
class _Layer:
    """The columns of one scope, for P or for Q."""

    members: IntArray  # the loads that have a column in this scope
    column: IntArray  # of each member
    free: BoolArray  # which members no narrower scope has named


@dataclass(frozen=True, eq=False)
class LoadRule:
    """Turns one row of a profile into the power of every load."""

    base: ComplexArray  # per load, `load.scale` included
    absolute: BoolArray  # per column
    p_layers: tuple[_Layer, ...]
    q_layers: tuple[_Layer, ...]

    @classmethod
    def of(
        cls, network: Network, scale: float, columns: list[LoadColumn], source: str
    ) -> "LoadRule":
        base = network.loads.power * np.where(is_demand(network), scale, 1.0)
        absolute = np.array([column.unit in ("mw", "mvar") for column in columns], dtype=bool)
        for_p = {k: column for k, column in enumerate(columns) if column.unit != "mvar"}
        for_q = {k: column for k, column in enumerate(columns) if column.unit == "mvar"}
        return cls(base, absolute, _layers(network, for_p, source), _layers(network, for_q, source))

    @property
    def overlaps(self) -> bool:
        return not all(layer.free.all() for layer in self.p_layers + self.q_layers)

    def powers(self, row: FloatArray) -> ComplexArray:
        """`row` holds factors, and absolute values in p.u. of load."""
        p, q = self.base.real.copy(), self.base.imag.copy()
        for layer in self.p_layers:
            loads, column = layer.members[layer.free], layer.column[layer.free]
            ratio, even = _fit(layer, p, row)
            is_absolute = self.absolute[column]
            factor = np.where(is_absolute, ratio[column], row[column])
            p[loads] = p[loads] * factor + is_absolute * even[column]
            q[loads] *= factor
        given_q = self.base.imag.copy()
        for layer in self.q_layers:
            loads, column = layer.members[layer.free], layer.column[layer.free]
            ratio, even = _fit(layer, given_q, row)
            q[loads] = given_q[loads] = given_q[loads] * ratio[column] + even[column]
        return np.asarray(p + 1j * q)


def _fit(layer: _Layer, power: FloatArray, totals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Per column, the ratio by which its free members must grow for all to sum to its total.

    Members that sum to nothing cannot grow, so they share the amount evenly: the second result.
    """
    count, held = len(totals), power[layer.members]
    wanted = totals - sum_at(layer.column, held * ~layer.free, count)
    present = sum_at(layer.column, held * layer.free, count)
    sharers = np.maximum(sum_at(layer.column, layer.free.astype(np.float64), count), 1)
    can_grow = np.abs(present) > 1e-12
    ratio = np.divide(wanted, present, out=np.ones(count), where=can_grow)
    return ratio, np.where(can_grow, 0, wanted / sharers)


def _layers(network: Network, columns: dict[int, LoadColumn], source: str) -> tuple[_Layer, ...]:
    layers, taken = [], np.zeros(len(network.loads.ids), dtype=bool)
    for scope in _SCOPES:
        by_subject: dict[str, int] = {}
        for k, column in columns.items():
            if column.scope == scope and by_subject.setdefault(column.subject, k) != k:
                other = columns[by_subject[column.subject]].key
                raise InputError(f"{source}: {other} and {column.key} set the same load. Keep one")
        if not by_subject:
            continue
        subjects = _subjects(network, scope)
        known = set(subjects)
        for subject, k in by_subject.items():
            if subject not in known:
                raise InputError(f"{source}: {columns[k].key}: {_absent(columns[k], network)}")
        column_of = np.array([by_subject.get(subject, -1) for subject in subjects], dtype=np.intp)
        members = np.flatnonzero(column_of >= 0)
        layers.append(_Layer(members, column_of[members], ~taken[members]))
        taken[members] = True
    return tuple(layers)


def _subjects(network: Network, scope: str) -> list[str]:
    """For each load, what a column of this scope would call it; "" if none can."""
    loads = network.loads
    if scope == "element":
        return list(loads.ids)
    if scope == "bus":
        names = [
            _own_bus(network, load, bus) for load, bus in zip(loads.ids, loads.bus, strict=True)
        ]
    else:
        names = [str(area) if scope == "area" else "" for area in network.buses.area[loads.bus]]
    demand = is_demand(network)
    return [f"{scope}:{name}" if real else "" for name, real in zip(names, demand, strict=True)]


def _own_bus(network: Network, load: str, position: int) -> str:
    """The bus that the case puts a load on, which a closed switch may have fused with another."""
    kind, _, number = load.partition(":")
    if kind == "bus":
        return number
    if network.merged_buses and isinstance(network.source, PandapowerSource):
        return str(int(network.source.net[kind].at[int(number), "bus"]))
    return str(network.buses.ids[position])


def _absent(column: LoadColumn, network: Network) -> str:
    if column.kind == "bus" and column.number in network.bus_position:
        return f"bus {column.number} has no load to scale. Give its load in bus_{column.number}_mw"
    if column.kind == "area":
        areas = ", ".join(map(str, np.unique(network.buses.area[network.loads.bus])[:20]))
        return f"the case has no load in area {column.number}, only in {areas}"
    if column.scope == "element" and not isinstance(network.source, PandapowerSource):
        return "only a pandapower case numbers its loads. Name the bus, as in bus_N"
    return f"the case has no {column.kind} {column.number}".replace("total ", "load")
