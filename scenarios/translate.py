"""Wire tables to arrays and back: ids become positions, and MW become p.u., only here.

The tables' own models have already refused repeated ids and columns of unequal length.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, complex_sum_at
from gridsteer.grid.capability import within_capability
from gridsteer.grid.closing import with_closed
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Dispatch, Generators, Id, Ranges
from gridsteer.grid.islands import without_buses
from gridsteer.grid.limits import Limit, generator_at
from gridsteer.grid.network import Network
from gridsteer.grid.outages import outage_name
from gridsteer.grid.rerating import rerated
from gridsteer.grid.stepping import at_steps
from gridsteer.grid.storage import outputs_of_stores, with_energy
from gridsteer.grid.trips import trippable, tripped, windings_of
from gridsteer.scenarios.device_tables import devices_from, devices_to, energy_from, measured_steps
from gridsteer.scenarios.unit_ranges import balances_from, ranges_from
from gridsteer.text import listed
from gridsteer.wire.actions import SetpointEdit
from gridsteer.wire.messages import (
    Bottleneck,
    BusLoads,
    BusVoltages,
    Flows,
    LimitId,
    Setpoints,
    State,
    UnitRanges,
)

_IDLE = -1  # the position of an element that the case has, but out of service
_SAME_VOLTAGE = 1e-6
_UNITS_OF_ROOM = {"p.u.": ("0.01 p.u.", 0.01), "degrees": ("degree", 1.0)}

_PowerLimits = tuple[float | None, float | None]


def loads_from(table: BusLoads, network: Network, field: str = "loads") -> ComplexArray:
    """The load at each bus. Buses that the network has fused add up."""
    rows = _positions(table.bus, network.bus_position, network.idle_buses, f"{field}.bus", "bus")
    p = np.array(table.p_mw, dtype=float)
    q = np.array(table.q_mvar, dtype=float)
    power, live = p / network.base_mva + 1j * (q / network.base_mva), rows != _IDLE
    if len(stranded := np.flatnonzero(~live & (power != 0))):
        raise InputError(
            f"{field}.bus: bus {table.bus[stranded[0]]} is out of service, so it has no load"
        )
    return complex_sum_at(rows[live], power[live], network.bus_count)


def forecast_of(state: State, case: Network) -> ComplexArray:
    """At the buses of the case, which the uncertainty set is made for."""
    return loads_from(state.forecast or state.loads, case, "forecast")


def loads_to(load: ComplexArray, network: Network, live: Network | None = None) -> BusLoads:
    """Without the buses that have no supply in `live`."""
    has_load = load != 0
    has_load[network.loads.bus] = True
    has_load &= (live or network).bus_rows(network) >= 0
    rows, ids = np.flatnonzero(has_load), network.buses.ids
    return BusLoads(
        bus=[ids[row] for row in rows.tolist()],
        p_mw=(load.real[rows] * network.base_mva).tolist(),
        q_mvar=(load.imag[rows] * network.base_mva).tolist(),
    )


def dispatch_from(
    table: Setpoints, network: Network, field: str = "generators", present: Dispatch | None = None
) -> Dispatch:
    """The table must list every generator in service. Rows for the others are ignored.

    Any other device that is left out is as at `present`, by default as in `network`.
    """
    rows = _generator_positions(table.gen, network, f"{field}.gen")
    p_mw = np.array(table.p_mw, dtype=float)
    v_pu = np.array(table.v_pu, dtype=float)
    count, live = len(network.generators.ids), rows != _IDLE
    p, v = np.full(count, np.nan), np.full(count, np.nan)
    p[rows[live]], v[rows[live]] = p_mw[live] / network.base_mva, v_pu[live]
    if absent := missing_generators(p, network):
        raise InputError(f"{field}.gen: {absent}")
    if fault := voltage_fault(v, network):
        raise InputError(f"{field}.v_pu: {fault[1]}")
    devices = (present or network.dispatch).devices
    return Dispatch(p, v, devices_from(table, devices, network, f"{field}."))


def outputs_from(state: State, network: Network) -> Dispatch:
    """The generators' readings. Beside `setpoints`, those that hold one bus may each read it.

    Their mean then stands for all, and errs by no more than any one of them may.
    """
    table = state.generators
    if state.setpoints is not None:
        rows, v = network.rows_of(table.gen), np.array(table.v_pu, dtype=float)
        holds = np.flatnonzero((rows >= 0) & network.holds_voltage[rows])
        bus = network.voltage_bus[rows[holds]]
        v[holds] = np.bincount(bus, v[holds])[bus] / np.bincount(bus)[bus]
        table = table.model_copy(update={"v_pu": v.tolist()})
    return dispatch_from(table, network)


def in_force(state: State, network: Network) -> Dispatch:
    """The setpoints that a step of our own plant starts from."""
    outputs, table = outputs_from(state, network), state.setpoints
    return dispatch_from(table, network, "setpoints", outputs) if table else outputs


def dispatch_to(dispatch: Dispatch, network: Network) -> Setpoints:
    return Setpoints(
        gen=list(network.generators.ids),
        p_mw=(dispatch.p * network.base_mva).tolist(),
        v_pu=dispatch.v.tolist(),
        **devices_to(dispatch.devices, network),
    )


def voltages_from(
    table: BusVoltages, network: Network, field: str = "buses"
) -> tuple[IntArray, FloatArray, FloatArray | None]:
    """The positions of the listed buses, their magnitudes, and any angles in radians."""
    rows = _positions(table.bus, network.bus_position, network.idle_buses, f"{field}.bus", "bus")
    live = rows != _IDLE
    magnitude = np.array(table.vm_pu, dtype=float)[live]
    if table.va_deg is None:
        return rows[live], magnitude, None
    angle = np.array(table.va_deg, dtype=float)[live]
    return rows[live], magnitude, np.radians(angle)


def voltages_to(voltage: ComplexArray, network: Network) -> BusVoltages:
    return BusVoltages(
        bus=list(network.buses.ids),
        vm_pu=np.abs(voltage).tolist(),
        va_deg=np.degrees(np.angle(voltage)).tolist(),
    )


def flows_from(
    table: Flows | None, network: Network
) -> tuple[IntArray, ComplexArray, ComplexArray]:
    """The positions of the metered branches in service, and the power into each of their ends."""
    table = table or Flows(branch=[], p_from_mw=[], q_from_mvar=[], p_to_mw=[], q_to_mvar=[])
    for name in (k for k in map(str, table.branch) if k not in network.branch_position):
        if name in windings_of(network):
            windings = [network.branches.ids[row] for row in windings_of(network)[name]]
            raise InputError(f"flows.branch: give {name} by its windings, {listed('', windings)}")
        if (whole := name.rpartition(":")[0]) in network.branch_position:
            raise InputError(f"flows.branch: give the sum of the circuits of {whole}, not {name}")
    rows = _positions(
        table.branch,
        network.branch_position,
        (*network.idle_branches, *network.closed),  # a closed switch joins two buses into one
        "flows.branch",
        "branch",
    )
    columns = table.p_from_mw, table.q_from_mvar, table.p_to_mw, table.q_to_mvar
    p_from, q_from, p_to, q_to = np.array(columns, dtype=float)[:, rows != _IDLE] / network.base_mva
    return rows[rows != _IDLE], p_from + 1j * q_from, p_to + 1j * q_to


def limit_id(limit: Limit) -> LimitId:
    kind, element, outage = limit.kind.name.lower(), limit.element, limit.after
    after = outage and outage_name(outage.kind, outage.id)
    return LimitId(kind=kind, element=element.kind, id=element.id, outage=after)


def bottleneck_of(limit: Limit, price_per_h: float | None, nearer_mw: float | None) -> Bottleneck:
    """From what one more p.u. or radian of room is worth."""
    unit, size = _UNITS_OF_ROOM.get(limit.unit, (limit.unit, 1.0))
    price_per_h, nearer_mw = (
        None if worth is None else worth * size / limit.per_unit
        for worth in (price_per_h, nearer_mw)
    )
    which = limit_id(limit).model_dump() | {"limit": limit.name}
    return Bottleneck(**which, unit=unit, price_per_h=price_per_h, nearer_mw=nearer_mw)


def edited(dispatch: Dispatch, edit: SetpointEdit, network: Network) -> Dispatch:
    """`dispatch` with the edit. A changed voltage applies to every generator that holds its bus."""
    p, v, bus = dispatch.p.copy(), dispatch.v.copy(), network.voltage_bus
    changed: dict[int, float] = {}
    for k, generator in enumerate(edit.gen):
        row = network.generator_position.get(str(generator))
        if row is None:
            continue
        if edit.p_mw is not None:
            p[row] = edit.p_mw[k] / network.base_mva
        if edit.v_pu is not None and abs(edit.v_pu[k] - dispatch.v[row]) > 1e-12:
            if not network.holds_voltage[row]:
                continue
            if abs(changed.setdefault(bus[row], edit.v_pu[k]) - edit.v_pu[k]) > _SAME_VOLTAGE:
                raise InputError(_two_voltages(network, row))
            v[bus == bus[row]] = changed[bus[row]]
    return Dispatch(p, v, devices_from(edit, dispatch.devices, network, ""))


def _two_voltages(network: Network, row: int) -> str:
    bus = network.buses.ids[network.voltage_bus[row]]
    return (
        f"{generator_at(network, row).label} shares bus {bus} with another generator, "
        "so they need the same voltage setpoint"
    )


def missing_generators(p: FloatArray, network: Network) -> str:
    """Words for the generators whose `p` was never filled in, or "" if there are none."""
    absent = [network.generators.ids[row] for row in np.flatnonzero(np.isnan(p))]
    verb = "is" if len(absent) == 1 else "are"
    return f"{listed('generator', absent)} {verb} in service but not listed" if absent else ""


def voltage_fault(v: FloatArray, network: Network) -> tuple[int, str] | None:
    """The first generator whose voltage setpoint cannot be held, and why."""
    generators, holders = network.generators, np.flatnonzero(network.holds_voltage)
    for row in holders[(v[holders] <= 0) | (v[holders] > 2)][:1]:
        return int(row), f"{v[row]:g} is not a voltage in p.u. (generator {generators.ids[row]})"
    first = network.voltage_holders[
        np.searchsorted(network.held_buses, network.voltage_bus[holders])
    ]
    for k in np.flatnonzero(np.abs(v[holders] - v[first]) > _SAME_VOLTAGE)[:1]:
        one, other = first[k], holders[k]
        return int(other), (
            f"generators {generators.ids[one]} and {generators.ids[other]} both hold bus "
            f"{network.buses.ids[network.voltage_bus[one]]}, so they need the same voltage, "
            f"not {v[one]:.8g} and {v[other]:.8g}"
        )
    return None


def network_for(network: Network, state: State) -> Network:
    """The network with the state's outages, locks and limits; the same object if it has none."""
    outputs, outages, ratings = state.generators, state.out_of_service, state.branches
    count = len(outputs.gen)
    locked, p_limits, ratings_mva = None, {}, {}
    if outputs.locked is not None:
        locked = [gen for gen, held in zip(outputs.gen, outputs.locked, strict=True) if held]
    if outputs.p_min_mw is not None or outputs.p_max_mw is not None:
        unchanged = [None] * count
        lows, highs = outputs.p_min_mw or unchanged, outputs.p_max_mw or unchanged
        p_limits = dict(zip(outputs.gen, zip(lows, highs, strict=True), strict=True))
    if ratings is not None:
        ratings_mva = dict(zip(ratings.branch, ratings.rating_mva, strict=True))
    network = changed_network(
        network,
        branches_out=outages.branches if outages else (),
        generators_out=outages.generators if outages else (),
        locked=locked,
        p_limits_mw=p_limits,
        ratings_mva=ratings_mva,
        closed=state.closed or (),
    )
    network = without_buses(network, _dark_buses(network, state))
    network = _with_ranges(at_steps(network, measured_steps(outputs, network)), state, p_limits)
    if not len(energy := energy_from(outputs.storage, network)):
        return network
    given = outputs_of_stores(network, in_force(state, network).p)  # a reading may err
    return with_energy(network, energy, given, state.step_s)


def _dark_buses(network: Network, state: State) -> tuple[Id, ...]:
    """Those that the state names. Any other that is cut off counts too, unless it has load."""
    stated = (state.out_of_service.buses if state.out_of_service else None) or []
    _positions(stated, network.bus_position, network.idle_buses, "out_of_service.buses", "bus")
    if not (len(network.held_buses) and network.cut_off_buses):
        return tuple(stated)
    is_loaded = loads_from(state.loads, network) != 0
    loaded = network.island[is_loaded]
    unloaded = (
        k
        for k in network.cut_off_buses
        if network.island[network.bus_position[str(k)]] not in loaded
    )
    return tuple(dict.fromkeys((*stated, *unloaded)))


def _with_ranges(network: Network, state: State, p_limits: Mapping[Id, _PowerLimits]) -> Network:
    coming = state.ahead[0].ranges if state.ahead else None
    moments = _moments(state, "ranges")
    if state.ranges is None and coming is None and not moments:
        return network
    now = ranges_from(state.ranges, network.ranges_at(0.0), network, "ranges")

    def later(table: UnitRanges | None, field: str) -> Ranges:
        then = ranges_from(table, now, network, field)
        if (np.isinf(now) != np.isinf(then)).any():
            raise InputError(f"{field}: a limit that moves must be finite in `ranges` too")
        return _derated(then, p_limits, network)

    return network.with_ranges(
        _derated(now, p_limits, network),
        later(coming, "ahead[0].ranges"),
        balances_from(state.ranges, network),
        [(share, later(table, field)) for share, table, field in moments],
    )


def detours_from(state: State, network: Network) -> Detours:
    if not (moments := _moments(state, "loads")):
        return NO_DETOURS
    shares = np.array([share for share, _, _ in moments])
    loads = np.array([loads_from(table, network, field) for _, table, field in moments])
    ends = (loads_from(table, network) for table in (state.loads, state.forecast or state.loads))
    return Detours.through(shares, loads, *ends)


def _moments(state: State, column: str) -> list[tuple[float, Any, str]]:
    """For each moment in the step that has this table: its share, the table, and its field."""
    found = list[tuple[float, Any, str]]()
    for number, moment in enumerate(state.within or ()):
        if (table := getattr(moment, column)) is not None:
            share = (moment.time_s - state.time_s) / state.step_s
            if not (found[-1][0] if found else 0) < share < 1:
                raise InputError(
                    f"within[{number}].time_s: times must rise, and lie inside the step"
                )
            found.append((share, table, f"within[{number}].{column}"))
    return found


def _derated(ranges: Ranges, limits_mw: Mapping[Id, _PowerLimits], network: Network) -> Ranges:
    """Within the limits that a state gives beside its outputs."""
    rows, given = _stated_limits(limits_mw, network)
    stated = np.full((len(network.generators.ids), 2), np.nan)
    stated[rows] = given
    p_max = np.fmin(ranges.p_max, stated[:, 1])
    p_min = np.minimum(np.fmax(ranges.p_min, stated[:, 0]), p_max)
    return ranges._replace(p_min=p_min, p_max=p_max)


def changed_network(
    network: Network,
    *,
    branches_out: Iterable[Id] = (),
    generators_out: Iterable[Id] = (),
    locked: Iterable[Id] | None = None,
    p_limits_mw: Mapping[Id, _PowerLimits] | None = None,
    ratings_mva: Mapping[Id, float] | None = None,
    closed: Iterable[Id] = (),
) -> Network:
    """`locked`, if given, is every locked generator. A limit of None stays as it is.

    The same changes give the same object again, so whatever is cached on a network is kept.
    """
    return _changed_network(
        with_closed(network, tuple(closed)),
        tuple(branches_out),
        tuple(generators_out),
        None if locked is None else tuple(locked),
        tuple((p_limits_mw or {}).items()),
        tuple((ratings_mva or {}).items()),
    )


@lru_cache(maxsize=8)
def _changed_network(
    network: Network,
    branches_out: tuple[Id, ...],
    generators_out: tuple[Id, ...],
    locked: tuple[Id, ...] | None,
    p_limits_mw: tuple[tuple[Id, _PowerLimits], ...],
    ratings_mva: tuple[tuple[Id, float], ...],
) -> Network:
    others = [each for each in branches_out if str(each) not in trippable(network)]
    _branch_positions(others, network, "out_of_service.branches")
    _generator_positions(generators_out, network, "out_of_service.generators")
    generators = _with_power_limits(network, dict(p_limits_mw))
    if locked is not None:
        rows = _generator_positions(locked, network, "generators.gen")
        flags = np.isin(np.arange(len(generators.ids)), rows)
        if (flags != generators.locked).any():
            generators = replace(generators, locked=flags)
    network = _with_ratings(network, dict(ratings_mva))
    if generators is not network.generators:
        network = replace(network, generators=generators)
        network = within_capability(network) if network.capabilities else network
    return tripped(network, branches_out, generators_out)


def _stated_limits(
    limits_mw: Mapping[Id, _PowerLimits], network: Network
) -> tuple[IntArray, FloatArray]:
    """The generators in service among them, and each one's two limits in p.u., or NaN."""
    rows = _generator_positions(list(limits_mw), network, "generators.gen")
    given = np.array(list(limits_mw.values()), dtype=float).reshape(-1, 2)
    return rows[rows != _IDLE], given[rows != _IDLE] / network.base_mva


def _with_power_limits(network: Network, limits_mw: Mapping[Id, _PowerLimits]) -> Generators:
    generators = network.generators
    rows, given = _stated_limits(limits_mw, network)
    p_min = _updated(generators.p_min, rows, given[:, 0])
    p_max = _updated(generators.p_max, rows, given[:, 1])
    if p_min is generators.p_min and p_max is generators.p_max:
        return generators
    for row in np.flatnonzero(p_min > p_max)[:1]:
        raise InputError(
            f"generators.p_min_mw: generator {generators.ids[row]} has a minimum of "
            f"{p_min[row] * network.base_mva:g} MW, above its maximum of "
            f"{p_max[row] * network.base_mva:g} MW"
        )
    # A derating does not retune the governors: shares stay those of the scenario's limits.
    return replace(generators, p_min=p_min, p_max=p_max, weight=network.weights)


def _with_ratings(network: Network, ratings_mva: Mapping[Id, float]) -> Network:
    _branch_positions(list(ratings_mva), network, "branches.branch")
    for branch, rating in ratings_mva.items():
        if not rating > 0:
            raise InputError(f"branches.rating_mva: branch {branch} needs a rating above 0")
    return rerated(network, {str(k): mva / network.base_mva for k, mva in ratings_mva.items()})


def _updated(present: FloatArray, rows: IntArray, given: FloatArray) -> FloatArray:
    """`present` itself, unless a given value differs by more than the trip through MW explains."""
    differs = ~np.isnan(given) & ~np.isclose(given, present[rows], rtol=1e-14, atol=0)
    if not differs.any():
        return present
    updated = present.copy()
    updated[rows[differs]] = given[differs]
    return updated


def _generator_positions(ids: Sequence[Id], network: Network, field: str) -> IntArray:
    idle = *network.idle_generators, *network.idle_names
    return _positions(ids, network.generator_position, idle, field, "generator")


def _branch_positions(ids: Sequence[Id], network: Network, field: str) -> IntArray:
    return _positions(ids, network.branch_position, network.idle_branches, field, "branch")


def _positions(
    ids: Sequence[Id], position: Mapping[str, int], idle: Iterable[Id], field: str, noun: str
) -> IntArray:
    names = list(map(str, ids))
    rows = np.array([position.get(name, _IDLE) for name in names], dtype=np.intp)
    if len(absent := np.flatnonzero(rows == _IDLE)):
        known = set(map(str, idle))
        for k in absent:
            if names[k] not in known:
                raise InputError(f"{field}: the case has no {noun} {names[k][:80]}")
    return rows
