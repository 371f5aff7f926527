"""What a net says of the devices that a scenario may steer."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Id, Stepper
from gridsteer.grid.network import Network
from gridsteer.grid.readers.pandapower.columns import flags, ids, in_service, numbers
from gridsteer.grid.readers.pandapower.internals import WINDINGS, build_model, circuit_of, quietly

MOST_STEPS = 200  # to either side of the case's position


def column_for(net: Any, units: Sequence[Id], column: str) -> FloatArray:
    """Each unit's value in its own table, or NaN."""
    places = (str(unit).split(":") for unit in units)
    return np.array([numbers(net[kind].loc[[int(k)]], column)[0] for kind, k, *_ in places])


def read_taps(net: Any, network: Network) -> dict[str, Stepper | str]:
    """Each transformer in service as a stepper, or else why it is none."""
    found: dict[str, Stepper | str] = {}
    spans: dict[str, tuple[float, range, tuple[str, ...]]] = {}
    for kind, parts in (("trafo", [""]), ("trafo3w", [f":{side}" for side in WINDINGS])):
        table = net[kind]
        is_frozen = table.filter(like="percent_characteristic").notna().any(axis=1)
        is_frozen &= "tap_dependency_table" not in table  # see `settle_characteristics`
        entangled = _entangled(kind, table, network)
        spans_here = _spans(*(numbers(table, f"tap_{name}") for name in ("pos", "min", "max")))
        for name, (position, steps), frozen in zip(
            ids(kind, table), spans_here, is_frozen, strict=True
        ):
            if branches := tuple(
                name + part for part in parts if name + part in network.branch_position
            ):
                if frozen:
                    found[name] = "takes its impedance from an old-style characteristic"
                elif name in entangled:
                    found[name] = (
                        "shares its id_characteristic_table with a transformer that does not move "
                        "with it, and pandapower would give both one position. Give it its own"
                    )
                elif len(steps) < 2:
                    found[name] = "has no tap_pos with a range from tap_min to tap_max"
                else:
                    spans[name] = position, steps, branches
    tables = _admittances(net, {name: span[:2] for name, span in spans.items()})
    for name, (position, steps, branches) in spans.items():
        table = np.array([[tables[step][branch] for branch in branches] for step in steps])
        found[name] = Stepper((name,), (position,), steps[0], branches, table.swapaxes(1, 2))
        if (table == table[0]).all():
            found[name] = "has a tap that changes nothing. Set its tap_changer_type and its step"
        elif not np.isfinite(table).all():
            found[name] = "has no finite impedance at some of its positions"
    return found


def read_shunts(net: Any, network: Network) -> dict[str, Stepper | str]:
    """The same for each shunt."""
    table, found = in_service(net, "shunt"), dict[str, Stepper | str]()
    base_kv = net.bus.vn_kv.loc[table.bus].to_numpy(dtype=float)
    ratio = np.nan_to_num(base_kv / numbers(table, "vn_kv"), nan=1.0) ** 2 / network.base_mva
    each = (numbers(table, "p_mw") - 1j * numbers(table, "q_mvar")) * ratio
    spans = _spans(numbers(table, "step"), np.zeros(len(table)), numbers(table, "max_step"))
    for k, (name, (position, steps)) in enumerate(zip(ids("shunt", table), spans, strict=True)):
        if str(bus := int(table.bus.iloc[k])) not in network.bus_position:
            continue
        if flags(table, "step_dependency_table")[k]:
            found[name] = "takes its power from a table of steps"
        elif len(steps) < 2 or each[k] == 0:
            found[name] = "has no max_step, or no power"
        else:
            found[name] = Stepper((name,), (position,), steps[0], bus=bus, shunts=each[k] * steps)
    return found


def _entangled(kind: str, table: Any, network: Network) -> set[str]:
    """Those that share a table of steps, unless they are twins that move together."""
    table, found = table[flags(table, "tap_dependency_table")], set[str]()
    for _, group in table.groupby("id_characteristic_table") if len(table) else ():
        names = ids(kind, group)
        ends = group.filter(regex="_bus$").map(lambda bus: network.bus_position.get(str(bus)))
        alike = ends.join(group.filter(regex="^tap_(pos|min|max|side)$"))
        is_idle = any(":".join(str(k).split(":")[:2]) in names for k in network.idle_branches)
        if len(names) > 1 and (is_idle or len(alike.drop_duplicates()) > 1):
            found.update(names)
    return found


def _spans(
    position: FloatArray, first: FloatArray, last: FloatArray
) -> Iterator[tuple[float, range]]:
    """The steps that each can take from its position, which may be outside its range."""
    for own, low, high in zip(
        position, np.minimum(first, last), np.maximum(first, last), strict=True
    ):
        ends = np.clip(np.nan_to_num([low - own, high - own]), -MOST_STEPS, MOST_STEPS)
        yield float(own), range(min(int(ends[0]), 0), max(int(ends[1]), 0) + 1)


def _admittances(net: Any, spans: dict[str, tuple[float, range]]) -> dict[int, dict[str, Any]]:
    """pandapower's own, by step and branch. All taps are moved at once."""
    found = {}
    with quietly():
        build_model(net := copy.deepcopy(net))
        for step in sorted({step for _, steps in spans.values() for step in steps}):
            for name, (position, steps) in spans.items():
                set_position(net, name, position + step * (step in steps))
            try:
                circuit = circuit_of(net)
            except Exception as error:
                cause = " ".join(str(error).split()) or type(error).__name__
                raise InputError(
                    f"pandapower cannot model the taps {step:+} steps on: {cause}"
                ) from None
            found[step] = dict(zip(circuit.branch_ids, circuit.admittances.T, strict=True))
    return found


def set_position(net: Any, device: str, position: float) -> None:
    kind, index = device.split(":")
    column = "step" if kind == "shunt" else "tap_pos"
    net[kind][column] = np.where(net[kind].index == int(index), position, net[kind][column])
