"""Apply `[grid]`, `[[generator]]` and `[[branch]]` to a case."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.capability import within_capability
from gridsteer.grid.elements import Buses, Generators, Id
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.validation import one_setpoint_a_bus
from gridsteer.grid.readers.wording import note_on
from gridsteer.scenarios.branch_settings import with_ratings
from gridsteer.scenarios.devices import units_without_a_share, with_devices
from gridsteer.scenarios.generator_costs import with_costs
from gridsteer.scenarios.generator_names import no_such_generator
from gridsteer.scenarios.schema import (
    GeneratorSettings,
    GridSettings,
    ScenarioSpec,
)
from gridsteer.text import listed

_MINUTE_S = 60


def configured(case: Network, spec: ScenarioSpec) -> Network:
    """The case as the scenario runs it. What that assumes is added to its notes."""
    case = with_ratings(case, spec.branch)
    grid, tables, notes = spec.grid, spec.generator, list(case.notes)
    per_minute = grid.voltage_ramp_pu_per_minute
    by_row, weight = _by_row(case, tables, notes), case.generators.weight.copy()
    for row in case.rows_of(units_without_a_share(case, spec)).tolist():
        weight[row] = 0
        if row in by_row and by_row[row].share:
            raise InputError(
                f"generator.share: {case.unit_label(row)} follows a Q setpoint or has its energy "
                "tracked, so it cannot take part in balancing"
            )
    case = replace(case, generators=replace(case.generators, weight=weight))
    network = replace(
        case,
        buses=_with_voltage_limits(case.buses, grid, notes),
        generators=_with_settings(case, grid, by_row, notes),
        fixed_voltages=_fixed_voltages(case, by_row, notes),
        balancing="slack" if grid.balancing == "slack" else "distributed",
        voltage_ramp=np.inf if per_minute is None else per_minute / _MINUTE_S,
        notes=tuple(notes),
    )
    holders, network = network.holds_voltage, within_capability(network)
    if (network.holds_voltage & ~holders & network.shares_a_voltage).any():
        network = one_setpoint_a_bus(network)
    network = with_costs(network, by_row)
    if not network.holds_voltage.any():
        raise InputError("generator: these P limits leave no generator a reactive range")
    network = with_devices(network, spec)
    if unheld := network.cut_off_buses:
        raise InputError(f"nothing is left to hold the voltage of {listed('bus', unheld)}")
    _ = network.shares  # raises now, not in the first step, if they are undefined
    return network


def _with_voltage_limits(buses: Buses, grid: GridSettings, notes: list[str]) -> Buses:
    no_lower, no_upper = buses.v_min <= 0, np.isinf(buses.v_max)
    v_min = np.where(no_lower, grid.v_min_pu, buses.v_min)
    v_max = np.where(no_upper, grid.v_max_pu, buses.v_max)
    for row in np.flatnonzero(v_min > v_max)[:1]:
        raise InputError(
            f"grid.{'v_min_pu' if no_lower[row] else 'v_max_pu'}: bus {buses.ids[row]} would need "
            f"a voltage above {v_min[row]:g} and below {v_max[row]:g} p.u."
        )
    if count := int((no_lower | no_upper).sum()):
        notes.append(
            Caveat(
                f"Where the case gives no voltage limit ({count} of {len(v_min)} buses), it is "
                f"{grid.v_min_pu:g} to {grid.v_max_pu:g} p.u. (grid.v_min_pu, grid.v_max_pu)."
            )
        )
    elif {"v_min_pu", "v_max_pu"} & grid.model_fields_set:
        notes.append("grid.v_min_pu and v_max_pu change nothing: every bus has limits of its own.")
    return replace(buses, v_min=v_min, v_max=v_max)


def _by_row(
    case: Network, tables: Sequence[GeneratorSettings], notes: list[str]
) -> dict[int, GeneratorSettings]:
    by_row, idle = {}, {*map(str, case.idle_generators), *case.idle_names}
    for table in tables:
        row = case.generator_position.get(str(table.id))
        if row in by_row:
            raise InputError(f"generator.id: generator {table.id} has two tables. Merge them")
        if row is not None:
            by_row[row] = table
        elif str(table.id) in idle:
            notes.append(f"Generator {table.id} is out of service, so its settings do nothing.")
        else:
            raise InputError(f"generator.id: {no_such_generator(str(table.id), case)}")
    return by_row


def _fixed_voltages(
    case: Network, tables: dict[int, GeneratorSettings], notes: list[str]
) -> tuple[Id, ...]:
    stated = {case.generators.ids[row]: table.fixed_voltage for row, table in tables.items()}
    if freed := [unit for unit in case.fixed_voltages if stated.get(unit) is False]:
        notes.append(
            Caveat(f"The scenario steers the voltage of {listed('', freed)} all the same.")
        )
    kept = [unit for unit in case.fixed_voltages if unit not in freed]
    return tuple(dict.fromkeys([*kept, *(unit for unit, fixed in stated.items() if fixed)]))


def _with_settings(
    case: Network, grid: GridSettings, tables: dict[int, GeneratorSettings], notes: list[str]
) -> Generators:
    generators, base = case.generators, case.base_mva

    def column(key: str, unit: float, otherwise: FloatArray) -> FloatArray:
        values = otherwise.copy()
        for row, table in tables.items():
            if (given := getattr(table, key)) is not None:
                values[row] = given / unit
        return values

    p_min = column("p_min_mw", base, generators.p_min)
    p_max = column("p_max_mw", base, generators.p_max)
    for row in np.flatnonzero(p_min > p_max)[:1]:
        raise InputError(
            f"generator {generators.ids[row]}: p_min_mw, {p_min[row] * base:g}, is above "
            f"p_max_mw, {p_max[row] * base:g}"
        )
    ramp, percent = generators.ramp, grid.ramp_percent_per_minute
    if percent is not None:
        size = np.maximum(np.abs(p_min), np.abs(p_max))
        ramp = size * (percent / 100 / _MINUTE_S) if percent else np.zeros(len(size))
    stated = np.array([case.stated_ramps.get(unit, np.inf) for unit in generators.ids])
    if grid.ramps == "case" or (grid.ramps is None and percent is None):
        ramp = np.where(np.isfinite(stated), stated, ramp)
    ramp = column("ramp_mw_per_minute", base * _MINUTE_S, ramp)
    notes += _ramp_notes(case, grid, ramp, stated)
    if percent is not None and np.isinf(ramp).any():
        unbounded = ", ".join(str(generators.ids[k]) for k in np.flatnonzero(np.isinf(ramp))[:8])
        notes.append(
            f"With no power limit to take a percentage of, these have no ramp limit: {unbounded}. "
            "Set ramp_mw_per_minute in [[generator]]."
        )
    locked = generators.locked.copy()
    locked[[row for row, table in tables.items() if table.locked]] = True
    weight, shares = generators.weight, column("share", 1, np.full(len(locked), np.nan))
    if grid.balancing == "case":
        weight = _stated_weights(case)
    elif case.stated_shares:
        notes.append(
            'The case states shares of balancing. Set grid.balancing = "case" to use them.'
        )
    if not np.isnan(shares).all() and grid.balancing == "slack":
        notes.append('Shares do nothing while grid.balancing is "slack".')
    elif not np.isnan(shares).all():
        default = np.where(np.isnan(weight), p_max - p_min, weight)
        weight = _weights(shares, default, locked, notes)
    return replace(generators, p_min=p_min, p_max=p_max, ramp=ramp, weight=weight, locked=locked)


def _stated_weights(case: Network) -> FloatArray:
    units = case.generators.ids
    stated = case.stated_shares or {k: 1.0 for k in units if str(k).startswith("ext_grid:")}
    if not stated:
        raise InputError(
            f"grid.balancing: {case.name} states no shares (APF, or slack_weight). "
            'Use "distributed", or set share in [[generator]]'
        )
    return np.array([stated.get(unit, 0.0) for unit in units])


def _ramp_notes(
    case: Network, grid: GridSettings, ramp: FloatArray, stated: FloatArray
) -> list[str]:
    units, asked = case.generators.ids, grid.ramps == "case"
    if asked and np.isinf(stated).all():
        raise InputError(
            f"grid.ramps: {case.name} states no ramp rates. Set grid.ramp_percent_per_minute, or "
            "ramp_mw_per_minute in [[generator]]"
        )
    fix = "the scenario allows more than that"
    is_limited = asked or (grid.ramps is None and np.isfinite(stated).any())
    unlimited = "the case states none, and neither does the scenario"
    return [
        *note_on("generator", units, ramp > stated, "The case states a slower ramp for", fix),
        *note_on("generator", units, np.isinf(ramp) & is_limited, "No ramp limit for", unlimited),
    ]


def _weights(
    shares: FloatArray, default: FloatArray, locked: BoolArray, notes: list[str]
) -> FloatArray:
    """Generators without a share of their own split what is left, in proportion to `default`."""
    others = np.isnan(shares)
    stated, whole = shares[~others & ~locked].sum(), default[others & ~locked].sum()
    if stated > 1 + 1e-9 and whole > 0:
        notes.append(
            f"The stated shares sum to {stated:g}, so they are scaled to sum to 1 and the other "
            "generators take no part in balancing."
        )
    if stated >= 1 - 1e-9 or whole == 0:
        return np.where(others, 0.0, shares)
    return np.where(others, default if np.isinf(whole) else default * (1 - stated) / whole, shares)
