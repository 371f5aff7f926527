"""The generators and loads of a net. Tables here are in MW and MVAr until the last step."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from gridsteer.grid.arrays import ComplexArray, FloatArray, complex_sum_at
from gridsteer.grid.elements import Generators, Id, Loads
from gridsteer.grid.notes import NO_NAMEPLATE, VOLTAGE_CONTROL
from gridsteer.grid.readers.pandapower.columns import flags, ids, in_service, names, numbers
from gridsteer.grid.readers.pandapower.dc_lines import live_dc_lines
from gridsteer.grid.readers.pandapower.layout import BusMap
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on

_NO_LIMIT = 1e9  # MW or MVAr: pandapower's own stand-in
_STEERED_IF_CONTROLLABLE = ("sgen", "storage")
# The sign that turns each table's power into a load.
_DEMANDS = {
    "load": 1,
    "sgen": -1,
    "storage": 1,
    "motor": 1,
    "asymmetric_load": 1,
    "asymmetric_sgen": -1,
}
_SAME = 1e-9  # a solved value this close to the table's is the table's, with rounding


def read_loads(
    net: Any, layout: BusMap, origin: CaseOrigin
) -> tuple[Loads, ComplexArray, list[str]]:
    """The loads, the constant injection of wards at each bus, and notes."""
    parts, notes = [], []
    for kind, sign in _DEMANDS.items():
        table = in_service(net, kind)
        marked = flags(table, "controllable")
        if kind in _STEERED_IF_CONTROLLABLE:
            table = table[~marked]
            meaning = "P and Q are fixed, like those of a load. Set controllable to steer them"
            notes += note_on(
                "",
                ids(kind, table),
                np.ones(len(table), bool),
                "No steering of",
                meaning,
                minor=True,
            )
        else:
            notes += note_on(
                "",
                ids(kind, table),
                marked,
                "No steering of",
                "a controllable load is taken as fixed",
            )
        if kind.startswith("asymmetric"):
            notes += note_on(
                "",
                ids(kind, table),
                np.ones(len(table), bool),
                "A balanced grid is assumed for",
                "the three phases are summed",
            )
        parts.append(_frame(kind, table, layout, power=sign * _power(kind, table)))
    for kind in ("ward", "xward"):
        table = in_service(net, kind)
        power = numbers(table, "ps_mw") + 1j * numbers(table, "qs_mvar")
        parts.append(_frame(kind, table, layout, power=power))
        meaning = "they are not counted as load, and no profile scales them"
        notes += note_on(
            "",
            ids(kind, table),
            np.ones(len(table), bool),
            "A constant injection and a shunt stand for",
            meaning,
        )
    rows = pd.concat(parts)
    power, bus = rows["power"].to_numpy(dtype=complex), rows["bus"].to_numpy(dtype=np.intp)
    producing = rows.index.str.contains("sgen:")
    cause = (
        "has {} MW and {} MVAr of load, but no closed path joins its bus {} to an ext_grid or a "
        "slack gen"
    )
    stranded = (bus < 0) & (power != 0) & ~producing
    own_bus = rows["own_bus"].to_numpy(dtype=float)
    origin.refuse_any("", list(rows.index), stranded, cause, power.real, power.imag, own_bus)
    notes += note_on(
        "", list(rows.index), (bus < 0) & producing, "Left out", "cut off from every load"
    )
    ward = rows.index.str.contains("ward:")
    loads, wards, power = (bus >= 0) & ~ward, (bus >= 0) & ward, power / net.sn_mva
    transfer = -complex_sum_at(bus[wards], power[wards], len(layout.ids))
    return Loads(tuple(rows.index[loads]), bus[loads], power[loads]), transfer, notes


def read_generators(
    net: Any, layout: BusMap, solved: bool
) -> tuple[Generators, tuple[str, ...], list[str]]:
    """The generators in service, the ids of the others, and notes."""
    parts = [_sources(net, kind, layout, solved) for kind in ("ext_grid", "gen")]
    parts += [_converters(net, kind, layout, solved) for kind in _STEERED_IF_CONTROLLABLE]
    rows = pd.concat(
        [
            *parts,
            _equivalents(net, layout),
            *(_terminals(net, end, layout) for end in ("from", "to")),
        ]
    )
    notes = note_on(
        "", list(rows.index), rows["bus"].to_numpy() < 0, "Left out", "cut off from every load"
    )
    rows = rows[rows["bus"] >= 0]
    base = float(net.sn_mva)
    generators = Generators(
        ids=tuple(rows.index),
        names=tuple(rows["name"]),
        bus=rows["bus"].to_numpy(dtype=np.intp),
        p_min=rows["p_min"].to_numpy(dtype=float) / base,
        p_max=rows["p_max"].to_numpy(dtype=float) / base,
        q_min=rows["q_min"].to_numpy(dtype=float) / base,
        q_max=rows["q_max"].to_numpy(dtype=float) / base,
        p_set=rows["p"].to_numpy(dtype=float) / base,
        v_set=rows["v"].to_numpy(dtype=float),
        ramp=np.full(len(rows), np.inf),
        weight=np.full(len(rows), np.nan),
        locked=rows["locked"].to_numpy(dtype=bool),
    )
    known = ids("ext_grid", net.ext_grid) + ids("gen", net.gen) + ids("xward", net.xward)
    for kind in _STEERED_IF_CONTROLLABLE:
        known += ids(kind, net[kind][flags(net[kind], "controllable")])
    idle = tuple(unit for unit in known if unit not in rows.index)
    return generators, idle, notes + _generator_notes(net, generators)


def steered_demand(net: Any, layout: BusMap) -> ComplexArray:
    """Per bus, in p.u.: what pandapower counts as load, and we as generation."""
    demand = np.zeros(len(layout.ids), dtype=complex)
    for kind in _STEERED_IF_CONTROLLABLE:
        table = _controllable(net, kind)
        bus, power = layout.positions(table.bus), _DEMANDS[kind] * _power(kind, table)
        demand += complex_sum_at(bus[bus >= 0], power[bus >= 0], len(demand)) / net.sn_mva
    return demand


def _frame(kind: str, table: Any, layout: BusMap, **columns: Any) -> pd.DataFrame:
    shared = {
        "name": names(table),
        "own_bus": table.bus.to_numpy(),
        "bus": layout.positions(table.bus),
    }
    return pd.DataFrame(shared | columns, index=pd.Index(ids(kind, table), dtype=object))


def _power(kind: str, table: Any) -> ComplexArray:
    if kind == "motor":
        p = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent")
        p /= numbers(table, "efficiency_percent")
        power = p + 1j * p * np.tan(np.arccos(numbers(table, "cos_phi")))
    else:
        phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("",)
        each = [numbers(table, f"p{x}_mw") + 1j * numbers(table, f"q{x}_mvar") for x in phases]
        power = np.sum(each, axis=0)
    return np.asarray(power * numbers(table, "scaling"))


def _range(table: Any, quantity: str, sign: int = 1) -> tuple[FloatArray, FloatArray]:
    low, high = (
        numbers(table, f"min_{quantity}", -np.inf),
        numbers(table, f"max_{quantity}", np.inf),
    )
    low, high = np.where(low <= -_NO_LIMIT, -np.inf, low), np.where(high >= _NO_LIMIT, np.inf, high)
    return (low, high) if sign > 0 else (-high, -low)


def _as_solved(own: FloatArray, solved: Any) -> FloatArray:
    values = solved.to_numpy(dtype=float)
    return np.where(np.isnan(values) | (np.abs(values - own) < _SAME), own, values)


def _sources(net: Any, kind: str, layout: BusMap, solved: bool) -> pd.DataFrame:
    """An ext_grid has no setpoint for P, so the case's own dispatch is that of its power flow."""
    table = in_service(net, kind)
    p, v = numbers(table, "p_mw", 0.0) * numbers(table, "scaling", 1.0), numbers(table, "vm_pu")
    if solved:
        p = _as_solved(p, net[f"res_{kind}"].p_mw.loc[table.index])
        v = _as_solved(v, net.res_bus.vm_pu.loc[table.bus])
    (p_min, p_max), (q_min, q_max) = _range(table, "p_mw"), _range(table, "q_mvar")
    locked = ~flags(table, "controllable", missing=True) & (kind == "gen")
    return _frame(
        kind,
        table,
        layout,
        p=p,
        v=v,
        p_min=p_min,
        p_max=p_max,
        q_min=q_min,
        q_max=q_max,
        locked=locked,
    )


def _controllable(net: Any, kind: str) -> Any:
    table = in_service(net, kind)
    return table[flags(table, "controllable")]


def _converters(net: Any, kind: str, layout: BusMap, solved: bool) -> pd.DataFrame:
    """One with a reactive range holds the voltage that its own Q gives. The others keep their Q."""
    table, sign = _controllable(net, kind), -_DEMANDS[kind]
    power, v = sign * _power(kind, table), np.ones(len(table))
    if solved:
        v = _as_solved(v, net.res_bus.vm_pu.loc[table.bus])
    (p_min, p_max), (q_min, q_max) = _range(table, "p_mw", sign), _range(table, "q_mvar", sign)
    no_range = np.isinf(q_min) & np.isinf(q_max)
    q_min, q_max = np.where(no_range, power.imag, q_min), np.where(no_range, power.imag, q_max)
    locked = np.zeros(len(table), dtype=bool)
    return _frame(
        kind,
        table,
        layout,
        p=power.real,
        v=v,
        p_min=p_min,
        p_max=p_max,
        q_min=q_min,
        q_max=q_max,
        locked=locked,
    )


def _equivalents(net: Any, layout: BusMap) -> pd.DataFrame:
    """The voltage source behind each xward."""
    table = in_service(net, "xward")
    inside = layout.positions(f"{xward}:internal" for xward in ids("xward", table))
    zero, locked = np.zeros(len(table)), np.ones(len(table), dtype=bool)
    return _frame(
        "xward",
        table,
        layout,
        bus=inside,
        p=zero,
        v=numbers(table, "vm_pu"),
        p_min=zero,
        p_max=zero,
        q_min=zero - np.inf,
        q_max=zero + np.inf,
        locked=locked,
    )


def _terminals(net: Any, end: str, layout: BusMap) -> pd.DataFrame:
    """The converter at one end of each DC line holds a voltage. Its P is the line's."""
    table = live_dc_lines(net)
    zero, (q_min, q_max) = np.zeros(len(table)), _range(table, f"q_{end}_mvar")
    frame = _frame(
        "dcline",
        table.assign(bus=table[f"{end}_bus"]),
        layout,
        p=zero,
        v=numbers(table, f"vm_{end}_pu"),
        p_min=zero,
        p_max=zero,
        q_min=q_min,
        q_max=q_max,
        locked=np.ones(len(table), dtype=bool),
    )
    return frame.rename(lambda line: f"{line}:{end}")


def stated_shares(net: Any, units: Collection[Id]) -> dict[Id, float]:
    """An ext_grid's weight is 1 unless set, so that alone states nothing."""
    weights: dict[Id, float] = {
        unit: float(weight)
        for kind in ("ext_grid", "gen")
        for unit, weight in zip(
            ids(kind, net[kind]), numbers(net[kind], "slack_weight"), strict=True
        )
        if unit in units and 0 < weight < np.inf
    }
    is_default = all(str(unit).startswith("ext_grid") and w == 1 for unit, w in weights.items())
    return {} if is_default else weights


def nameplate_notes(net: Any, units: Generators) -> list[str]:
    nameplates = {
        unit: size
        for kind in ("gen", *_STEERED_IF_CONTROLLABLE)
        for unit, size in zip(ids(kind, net[kind]), numbers(net[kind], "sn_mva"), strict=True)
    }
    size = np.array([nameplates.get(str(unit), np.nan) for unit in units.ids]) / net.sn_mva
    p, q = np.maximum(-units.p_min, units.p_max), np.maximum(-units.q_min, units.q_max)
    meaning = "as in pandapower's OPF, only its ranges of P and Q are, and they allow more"
    return note_on(
        "", units.ids, (size > 0) & (np.hypot(p, q) > size + _SAME), NO_NAMEPLATE, meaning
    )


def fixed_voltages(net: Any) -> tuple[str, ...]:
    """As in pandapower's OPF, an ext_grid is not controllable unless it says so."""
    fixed = net.ext_grid[~flags(net.ext_grid, "controllable")]
    return tuple(ids("ext_grid", fixed))


def _generator_notes(net: Any, generators: Generators) -> list[str]:
    fixed = np.isin(generators.ids, fixed_voltages(net))
    kinds = np.array([str(unit).partition(":")[0] for unit in generators.ids])
    holds = generators.q_max > generators.q_min
    converter, ext_grid = np.isin(kinds, _STEERED_IF_CONTROLLABLE), kinds == "ext_grid"
    overruled = [
        unit
        for kind, table in ((kind, _controllable(net, kind)) for kind in _STEERED_IF_CONTROLLABLE)
        for unit, q, low, high in zip(
            ids(kind, table), _power(kind, table).imag, *_range(table, "q_mvar"), strict=True
        )
        if q != low == high
    ]
    assumptions = (
        (
            np.isin(generators.ids, overruled),
            "Unlike in a plain runpp, q_mvar is not used for",
            "min_q_mvar equals max_q_mvar, and that is the Q",
        ),
        (
            ext_grid & ~fixed,
            "A generator stands for",
            "its P and its voltage are steered, and its va_degree is not held",
        ),
        (
            fixed & holds,
            "The case fixes the voltage of",
            "it is not controllable. Its P is steered, and its va_degree is not held",
        ),
        (
            converter & holds,
            VOLTAGE_CONTROL,
            "it is controllable and has a reactive range. "
            "The setpoint is the voltage that its own Q gives",
        ),
        (
            np.isin(kinds, ("gen", "ext_grid")) & ~holds,
            "Unlike in a plain runpp, vm_pu is not held by",
            "min_q_mvar equals max_q_mvar",
        ),
        (generators.locked & (kinds == "gen"), "Locked", "controllable is False"),
        (
            kinds == "xward",
            "A locked generator with no P stands for the voltage source of",
            "it holds vm_pu",
        ),
    )
    return [
        note
        for marked, what, meaning in assumptions
        for note in note_on("", generators.ids, marked, what, meaning)
    ] + nameplate_notes(net, generators)
