"""Apply `[controls]` and `[[storage]]`: DC lines, inverters and stores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray, take_rows
from gridsteer.grid.capability import safe_range
from gridsteer.grid.elements import Id, Inverters, PandapowerSource, Storage
from gridsteer.grid.inverters import limited_q
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.network import Network
from gridsteer.grid.notes import (
    FIXED_TRANSFER,
    NO_NAMEPLATE,
    VOLTAGE_CONTROL,
    Caveat,
    withdrawn,
)
from gridsteer.grid.readers.wording import chosen, note_on
from gridsteer.scenarios.generator_names import no_such_generator
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.steppers import with_steppers
from gridsteer.text import all_named, listed, named


def with_devices(network: Network, spec: ScenarioSpec) -> Network:
    network = _with_steered_lines(network, spec.controls.dc_lines)
    network = _with_storage(_with_inverters(network, spec), spec)
    return with_steppers(network, spec)


def units_without_a_share(case: Network, spec: ScenarioSpec) -> tuple[Id, ...]:
    return *_inverter_ids(case, spec), *_store_ids(case, spec)


def _inverter_ids(case: Network, spec: ScenarioSpec) -> tuple[Id, ...]:
    if spec.controls.inverters == "voltage" or not isinstance(case.source, PandapowerSource):
        return ()
    return tuple(k for k in case.generators.ids if str(k).startswith(("sgen:", "storage:")))


def _store_ids(case: Network, spec: ScenarioSpec) -> tuple[Id, ...]:
    def known(unit: Id, key: str) -> Id:
        if (row := case.generator_position.get(str(unit))) is not None:
            return case.generators.ids[row]
        if unit in case.loads.ids:
            raise InputError(f"{key}: {unit} is not controllable. Set that in the net")
        raise InputError(f"{key}: {no_such_generator(str(unit), case)}")

    described = [known(table.id, "storage.id") for table in spec.storage]
    if len(set(described)) < len(described):
        raise InputError("storage.id: a store has two tables. Merge them")
    if not isinstance(asked := spec.controls.storage, bool):
        described += [known(unit, "controls.storage") for unit in asked]
    return tuple(k for k in case.generators.ids if k in described or k in case.stores)


def _stated(network: Network, units: Sequence[Id], column: str) -> FloatArray:
    if not isinstance(network.source, PandapowerSource):
        return np.full(len(units), np.nan)
    from gridsteer.grid.readers.pandapower.devices import column_for

    return column_for(network.source.net, units, column)


def _with_inverters(network: Network, spec: ScenarioSpec) -> Network:
    if not (ids := _inverter_ids(network, spec)):
        idle = Caveat("controls.inverters does nothing: no sgen or storage is controllable.")
        return replace(
            network, notes=(*network.notes, *[idle] * (spec.controls.inverters != "voltage"))
        )
    from gridsteer.grid.readers.pandapower.injections import nameplate_notes

    units, rows, base = network.generators, network.rows_of(ids), network.base_mva
    size, q_min, q_max = (
        _stated(network, ids, "sn_mva") / base,
        units.q_min[rows],
        units.q_max[rows],
    )
    for curve in (each for each in network.capabilities if each.generator in ids):
        k = ids.index(curve.generator)
        least = units.p_min[rows[k]]  # which the weather may push down
        least = min(least, 0) if spec.availability.files else least
        if (found := safe_range(curve, least, units.p_max[rows[k]])) is None:
            raise InputError(
                f"controls.inverters: no Q setpoint suits the capability curve of {ids[k]} at "
                'every P. Narrow its P limits in [[generator]], or use "voltage"'
            )
        q_min[k], q_max[k] = found
    s_max = np.where(size > 0, size, np.inf)
    most, is_one = np.full(len(units.ids), np.inf), np.isin(np.arange(len(units.ids)), rows)
    with np.errstate(invalid="ignore"):
        most[rows] = np.sqrt(s_max**2 - np.clip(0, q_min, q_max) ** 2)
    for row in np.flatnonzero(~(np.abs(np.clip(0, units.p_min, units.p_max)) <= most))[:1]:
        raise InputError(f"{named('generator', units.ids[row])} has no P and Q within its sn_mva")
    units = replace(
        units,
        p_min=np.maximum(units.p_min, -most),
        p_max=np.minimum(units.p_max, most),
        q_min=np.where(is_one, 0.0, units.q_min),
        q_max=np.where(is_one, 0.0, units.q_max),
    )
    sign = np.where([str(unit).startswith("storage:") for unit in ids], -1, 1)
    q_set = sign * _stated(network, ids, "q_mvar") * _stated(network, ids, "scaling") / base
    assert isinstance(network.source, PandapowerSource)
    notes = [
        *withdrawn(network.notes, VOLTAGE_CONTROL, NO_NAMEPLATE),
        *nameplate_notes(network.source.net, units),
        f"Q setpoints steer {listed('', ids)}, within any sn_mva, and within what any capability "
        "curve allows at every P. They take no part in balancing.",
    ]
    network = replace(
        network,
        generators=units,
        inverters=Inverters(ids, q_set, q_min, q_max, s_max),
        capabilities=tuple(each for each in network.capabilities if each.generator not in ids),
        notes=tuple(notes),
    )
    q_set = limited_q(network, np.clip(units.p_set, units.p_min, units.p_max), q_set)
    return replace(network, inverters=replace(network.inverters, q_set=q_set))


def _with_storage(network: Network, spec: ScenarioSpec) -> Network:
    ids, base = _store_ids(network, spec), network.base_mva
    tables = {network.generator_position[str(table.id)]: table for table in spec.storage}
    rows, notes = network.rows_of(ids), list(network.notes)
    if not ids:
        idle = Caveat("controls.storage does nothing: no storage is controllable.")
        return replace(network, notes=(*notes, *[idle] * bool(spec.controls.storage)))

    def column(key: str, otherwise: FloatArray) -> FloatArray:
        given = np.array([getattr(tables.get(row), key, None) for row in rows], dtype=float)
        return np.where(np.isnan(given), otherwise, given)

    e_max = column("max_energy_mwh", _stated(network, ids, "max_e_mwh"))
    e_min = column("min_energy_mwh", np.nan_to_num(_stated(network, ids, "min_e_mwh")))
    energy = column("energy_mwh", _stated(network, ids, "soc_percent") / 100 * e_max)
    stated = _stated(network, ids, "efficiency_percent")  # SimBench has a share in that column
    percent = column("efficiency_percent", np.where(stated <= 1, 100 * stated, stated))
    notes += note_on(
        "generator", ids, np.isnan(energy), "No energy at the start for", "it is half full"
    )
    notes += note_on(
        "generator", ids, np.isnan(percent), "No efficiency for", "it loses nothing", minor=True
    )
    energy, percent = (
        np.where(np.isnan(energy), (e_min + e_max) / 2, energy),
        np.nan_to_num(percent, nan=100),
    )
    p_min, p_max = network.generators.p_min[rows], network.generators.p_max[rows]
    for wrong, fault in (
        (
            ~(np.isfinite(e_max) & (e_max > e_min)),
            "needs a max_energy_mwh above its min_energy_mwh",
        ),
        ((energy < e_min) | (energy > e_max), "starts outside its limits. Set its energy_mwh"),
        ((percent < 10) | (percent > 100), "needs an efficiency_percent from 10 to 100"),
    ):
        for unit in chosen(ids, wrong):
            raise InputError(f"{named('generator', unit)} is a store, and {fault} in [[storage]]")
    for unit in chosen(ids, (p_min > 0) | (p_max < 0)):
        raise InputError(f"{named('generator', unit)} is a store, so its P range must hold 0")
    notes.append(
        f"The energy of {all_named('generator', ids)} is tracked. P is positive when it discharges."
    )
    storage = Storage(ids, p_min, p_max, e_min / base, e_max / base, energy / base, percent / 100)
    return replace(network, storage=storage, notes=tuple(notes))


def _with_steered_lines(network: Network, asked: bool | Sequence[str]) -> Network:
    """A steered line that the case has outside its limits starts at the nearest one."""
    lines = network.dc_lines
    for line in () if isinstance(asked, bool) else asked:
        if line not in lines.ids:
            known = listed("", lines.ids) if lines.ids else "none"
            raise InputError(
                f"controls.dc_lines: {line[:60]} is not in service. The case has {known}"
            )
    is_steered = np.array([asked if isinstance(asked, bool) else k in asked for k in lines.ids])
    rows, flow = np.flatnonzero(is_steered), np.clip(lines.flow, lines.p_min, lines.p_max)
    for row in np.setdiff1d(np.flatnonzero(np.abs(flow - lines.flow) > VIOLATION), rows)[:1]:
        mw, low, high = (k[row] * network.base_mva for k in (lines.flow, lines.p_min, lines.p_max))
        raise InputError(
            f"{named('dcline', lines.ids[row])} carries {mw:.6g} MW, outside its limits of "
            f"{low:.6g} to {high:.6g} MW, so no step could be certified. Mend the case, or let "
            "the agent steer it with controls.dc_lines"
        )
    if not len(rows):
        idle = ["controls.dc_lines does nothing: the case has none in service."] * bool(asked)
        return replace(network, notes=(*network.notes, *idle))
    steered = take_rows(lines, rows)
    for row in np.flatnonzero(~(steered.p_min <= steered.p_max) | (steered.delivered <= 0))[:1]:
        raise InputError(f"controls.dc_lines: {steered.ids[row]} has no range of flow to steer in")
    flow, count = np.where(is_steered, flow, lines.flow), network.bus_count
    notes = [*withdrawn(network.notes, *[FIXED_TRANSFER] * (len(rows) == len(lines.ids)))]
    notes.append(
        f"The flow of {all_named('dcline', steered.ids)} is steered. "
        "The Q or voltage that each end keeps stays as in the case."
    )
    moved = lines.injection(flow, count) - lines.injection(lines.flow, count)
    return replace(
        network,
        buses=replace(network.buses, transfer=network.buses.transfer + moved),
        dc_lines=replace(lines, flow=flow),
        steered_lines=replace(steered, flow=flow[rows]),
        notes=tuple(notes),
    )
