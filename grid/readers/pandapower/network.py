"""Makes a network of a pandapower net."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from gridsteer.errors import InputError
from gridsteer.grid.elements import PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.cost_curves import UnusableCost
from gridsteer.grid.readers.pandapower.branches import NO_RATING_KA, read_branches
from gridsteer.grid.readers.pandapower.characteristics import (
    settle_characteristics,
    with_capabilities,
)
from gridsteer.grid.readers.pandapower.checks import checked_copy
from gridsteer.grid.readers.pandapower.columns import flags, ids, in_service, names, numbers
from gridsteer.grid.readers.pandapower.costs import read_costs
from gridsteer.grid.readers.pandapower.dc_lines import live_dc_lines, read_dc_lines
from gridsteer.grid.readers.pandapower.injections import (
    fixed_voltages,
    read_generators,
    read_loads,
    stated_shares,
    steered_demand,
)
from gridsteer.grid.readers.pandapower.internals import NetModel, circuit_of, quietly
from gridsteer.grid.readers.pandapower.layout import BusMap
from gridsteer.grid.readers.pandapower.voltage_dependence import with_voltage_dependence
from gridsteer.grid.readers.ratings import with_current_ratings
from gridsteer.grid.readers.validation import CaseOrigin, validated
from gridsteer.grid.readers.wording import named_among, note_on

# Of `user_pf_options`: those that change the grid, and those that change only its dispatch.
_CIRCUIT_OPTIONS = (
    "calculate_voltage_angles", "trafo_model", "trafo3w_losses", "switch_rx_ratio",
    "neglect_open_switch_branches", "consider_line_temperature", "trafo_loading",
)  # fmt: skip
_DISPATCH_OPTIONS = ("distributed_slack", "enforce_p_lims", "enforce_q_lims")
_SWITCH_DROP = 1e-5  # p.u. of voltage, at a switch's rated current
_TAP_TYPES = "Ratio", "Symmetrical", "Ideal"


def read_net(users_net: Any, name: str, origin_name: str) -> Network:
    origin = CaseOrigin(origin_name)
    with quietly():
        kept = checked_copy(users_net, origin)
        notes = _notes_on_what_is_idle(users_net, kept) + _ensure_slack(kept, origin)
        notes += _keep_rated_switches(kept) + _notes_on_idle_taps(kept)
        notes += settle_characteristics(users_net, kept, origin)
        _refuse_disagreeing_voltages(kept, origin)
        options = kept.user_pf_options
        kept.user_pf_options = {key: options[key] for key in _CIRCUIT_OPTIONS if key in options}
        notes += [
            f"Kept the option {key} = {value}." for key, value in kept.user_pf_options.items()
        ]
        net = copy.deepcopy(kept)
        for key in filter(options.get, _DISPATCH_OPTIONS):
            net.user_pf_options[key] = True
            notes.append(f"The option {key} shapes the case's own dispatch, and nothing later.")
        circuit, solved = _solve(net, origin)
        network = _network(net, kept, BusMap(net, circuit), solved, name, origin)
        network = with_capabilities(network, net, origin)
        return validated(replace(network, notes=(*notes, *network.notes)), origin)


def woken_copy(net: Any, woken: Collection[str]) -> Any:
    """With the units of these ids or names in service, and an sgen among them controllable."""
    net = copy.deepcopy(net)
    for kind in ("gen", "sgen", "storage"):
        table = net[kind]
        rows = named_among(woken, ids(kind, table), names(table))
        if rows.any():
            table.loc[rows, "in_service"] = True
            if kind == "sgen":
                table["controllable"] = flags(table, "controllable") | rows
                table["min_p_mw"] = np.where(
                    rows, numbers(table, "min_p_mw", 0.0), numbers(table, "min_p_mw")
                )
    return net


def _solve(net: Any, origin: CaseOrigin) -> tuple[NetModel, bool]:
    """The circuit, and whether the result tables hold the case's own operating point."""
    solved = _converges(net)
    try:
        circuit = circuit_of(net)
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{origin.name}: pandapower cannot model this net: {cause}") from None
    if (truthful := _with_fixed_q_where_there_is_no_range(net)) is not None:
        solved = _converges(truthful)
        net.res_bus, net.res_ext_grid = truthful.res_bus, truthful.res_ext_grid
        net.res_gen = truthful.res_gen.where(truthful.gen.in_service, axis=0)
    return circuit, solved


def _with_fixed_q_where_there_is_no_range(net: Any) -> Any:
    """A copy in which such generators give the one Q that they can, or None if there are none.

    `runpp` would let a gen hold its voltage with Q that it does not have.
    """
    fixed = {}
    for kind in ("gen", "sgen", "storage"):
        table = in_service(net, kind)
        steered = ~flags(table, "slack") if kind == "gen" else flags(table, "controllable")
        fixed[kind] = table[
            steered & (numbers(table, "min_q_mvar") == numbers(table, "max_q_mvar"))
        ]
    if not any(map(len, fixed.values())):
        return None
    truthful = copy.deepcopy(net)
    for kind, table in fixed.items():
        if len(table):
            sign = -1 if kind == "storage" else 1
            p, q = (table.p_mw * table.scaling).to_numpy(), numbers(table, "min_q_mvar")
            truthful[kind].loc[table.index, "in_service"] = False
            pandapower.create_sgens(truthful, table.bus.to_numpy(), sign * p, sign * q)
    return truthful


def _converges(net: Any) -> bool:
    """pandapower fails in many ways, and those that are faults of the net are named later."""
    try:
        pandapower.runpp(net, numba=False, lightsim2grid=False, max_iteration=30)
    except Exception:
        return False
    return True


def _network(
    net: Any,
    kept: Any,
    layout: BusMap,
    solved: bool,
    name: str,
    origin: CaseOrigin,
) -> Network:
    loads, transfer, load_notes = read_loads(net, layout, origin)
    generators, idle_generators, generator_notes = read_generators(net, layout, solved)
    wiring, buses = read_branches(net, layout, origin), layout.buses()
    slack, *others = (generators.ids.index(unit) for unit in _slacks(net) if unit in generators.ids)
    network = Network(
        name=name,
        base_mva=float(net.sn_mva),
        buses=replace(buses, shunt=buses.shunt + wiring.shunt, transfer=transfer),
        branches=wiring.branches,
        generators=generators,
        loads=loads,
        reference=int(generators.bus[slack]),
        costs=None,
        source=PandapowerSource(kept, wiring.open_ended),
        notes=(*layout.notes(), *wiring.notes, *load_notes, *generator_notes),
        merged_buses=layout.merged,
        idle_buses=tuple(layout.idle),
        idle_branches=wiring.idle,
        idle_generators=idle_generators,
        fixed_voltages=fixed_voltages(net),
        stated_shares=stated_shares(net, generators.ids),
        other_references=tuple(buses.ids[generators.bus[row]] for row in others),
    )
    if wiring.currents is not None:
        normal, emergency = wiring.currents
        network = with_current_ratings(network, normal, origin, emergency)
    ours = (network.load - transfer + steered_demand(net, layout)) * network.base_mva
    theirs = layout.circuit.demand[layout.nodes] * network.base_mva
    cause = (
        "has {} MW and {} MVAr of load in the tables but {} MW and {} MVAr in runpp. Is an sgen "
        "outside limits that user_pf_options enforces?"
    )
    differing = ~np.isclose(ours, theirs, rtol=1e-9, atol=1e-9)
    origin.refuse_any(
        "bus", layout.ids, differing, cause, ours.real, ours.imag, theirs.real, theirs.imag
    )
    if len(live_dc_lines(net)):
        lines = read_dc_lines(net, layout, origin)
        transfer = transfer + lines.injection(lines.flow, network.bus_count)
        network = replace(network, buses=replace(network.buses, transfer=transfer), dc_lines=lines)
    network = with_voltage_dependence(network, layout)
    if not solved:
        network = _with_slack_serving_the_rest(network, slack)
    try:
        costs, cost_notes = read_costs(net, generators.ids)
    except UnusableCost as reason:
        return replace(network, no_costs_reason=str(reason))
    return replace(network, costs=costs, notes=(*network.notes, *cost_notes))


def _with_slack_serving_the_rest(network: Network, slack: int) -> Network:
    p_set = network.generators.p_set.copy()
    demand = network.over_islands((network.load - network.buses.transfer).real)
    p_set[slack] += (demand - network.per_island(p_set))[network.unit_island[slack]]
    note = (
        f"runpp does not converge on this net: in the case's own dispatch, "
        f"{network.generators.ids[slack]} serves the load that the others leave."
    )
    generators = replace(network.generators, p_set=p_set)
    return replace(network, generators=generators, notes=(*network.notes, note))


def _slacks(net: Any) -> list[str]:
    gens = in_service(net, "gen")
    return ids("ext_grid", in_service(net, "ext_grid")) + ids("gen", gens[flags(gens, "slack")])


def _ensure_slack(net: Any, origin: CaseOrigin) -> list[str]:
    if _slacks(net):
        return []
    gens = in_service(net, "gen")
    if gens.empty:
        raise InputError(f"{origin.name}: no ext_grid or gen is in service")
    largest = gens.index[np.fmax(numbers(gens, "max_p_mw"), numbers(gens, "p_mw")).argmax()]
    net.gen["slack"] = net.gen.index == largest
    return [f"No ext_grid or slack gen is in service: gen:{largest}, the largest, is the slack."]


def _refuse_disagreeing_voltages(net: Any, origin: CaseOrigin) -> None:
    first: dict[int, tuple[str, float]] = {}
    for kind in ("ext_grid", "gen"):
        table = in_service(net, kind)
        for unit, bus, v in zip(ids(kind, table), table.bus, table.vm_pu, strict=True):
            other, held = first.setdefault(bus, (unit, v))
            if abs(held - v) > 1e-5:
                cause = f"holds bus {bus} at {v:g} p.u., and {other} holds it at {held:g} p.u."
                raise origin.refusal("", unit, cause)


def _keep_rated_switches(net: Any) -> list[str]:
    """pandapower merges the buses of a switch with no impedance, which leaves no flow to limit."""
    switch, rated_ka = net.switch, numbers(net.switch, "in_ka")
    is_rated = (rated_ka > 0) & (rated_ka < NO_RATING_KA) & (numbers(switch, "z_ohm") == 0)
    if not (is_rated := is_rated & (switch.et == "b").to_numpy()).any():
        return []
    kv = net.bus.vn_kv.loc[switch.bus[is_rated]].to_numpy()
    ohms = np.maximum(
        _SWITCH_DROP * kv / np.sqrt(3) / rated_ka[is_rated], 1e-7 * kv**2 / net.sn_mva
    )
    switch.loc[is_rated, "z_ohm"] = ohms
    meaning = "it is a branch of next to no impedance, so that its in_ka holds"
    return note_on("", ids("switch", switch), is_rated, "No z_ohm for", meaning, minor=True)


def _notes_on_idle_taps(net: Any) -> list[str]:
    notes, meaning = [], 'as in runpp, a tap needs a tap_changer_type, such as "Ratio"'
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        for tap in ("tap", "tap2"):
            is_moved = abs(numbers(table, f"{tap}_pos") - numbers(table, f"{tap}_neutral", 0.0)) > 0
            types = table.get(f"{tap}_changer_type", pd.Series(index=table.index, dtype=object))
            is_idle = is_moved & ~types.isin(_TAP_TYPES).to_numpy() & flags(table, "in_service")
            is_old = f"{tap}_changer_type" not in table and f"{tap}_phase_shifter" in table
            is_idle &= ~flags(table, "tap_dependency_table") & (not is_old)
            notes += note_on("", ids(kind, table), is_idle, f"{tap}_pos has no effect on", meaning)
    return notes


def _notes_on_what_is_idle(users_net: Any, net: Any) -> list[str]:
    notes = []
    for kind in ("ext_grid", "gen", "sgen", "storage", "load", "motor", "ward", "xward"):
        table = net[kind][net[kind].in_service]
        off = ~table.index.isin(in_service(net, kind).index)
        notes += note_on("", ids(kind, table), off, "Left out", "the bus is out of service")
    if count := int(flags(users_net.get("controller", ()), "in_service").sum()):
        notes.append(
            Caveat(
                f"Controllers are not run ({count} in service): taps and setpoints stay as the "
                "tables have them."
            )
        )
    return notes
