"""Makes a private copy of a net, and refuses by name what is wrong or cannot be modelled."""

import copy
import re
from typing import Any

import numpy as np
import pandas as pd

from gridsteer.errors import InputError
from gridsteer.grid.readers.pandapower.columns import flags, ids, numbers
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.readers.sizes import check_bus_count
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import chosen
from gridsteer.text import listed

_NOT_MODELLED = {
    "svc": "a static var compensator",
    "ssc": "a static synchronous compensator",
    "tcsc": "a thyristor-controlled series capacitor",
    "vsc": "a voltage source converter",
    "vsc_stacked": "a voltage source converter",
    "vsc_bipolar": "a voltage source converter",
    "line_dc": "part of a DC grid",
    "load_dc": "part of a DC grid",
    "source_dc": "part of a DC grid",
}
_PHASES = "p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar scaling"
# For each table: the columns that name a bus, that must be finite, and that must be positive.
_COLUMNS = {
    "bus": ("", "", "vn_kv"),
    "line": (
        "from_bus to_bus",
        "r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
        "length_km parallel df",
    ),
    "trafo": (
        "hv_bus lv_bus",
        "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
        "sn_mva vn_hv_kv vn_lv_kv parallel df",
    ),
    "trafo3w": (
        "hv_bus mv_bus lv_bus",
        "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent "
        "pfe_kw i0_percent shift_mv_degree shift_lv_degree",
        "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    ),
    "impedance": ("from_bus to_bus", "rft_pu xft_pu rtf_pu xtf_pu", "sn_mva"),
    "dcline": ("from_bus to_bus", "p_mw loss_percent loss_mw", "vm_from_pu vm_to_pu"),
    "switch": ("bus", "element", ""),
    "ext_grid": ("bus", "va_degree", "vm_pu"),
    "gen": ("bus", "p_mw scaling", "vm_pu"),
    "sgen": ("bus", "p_mw q_mvar scaling", ""),
    "load": ("bus", "p_mw q_mvar scaling", ""),
    "storage": ("bus", "p_mw q_mvar scaling", ""),
    "motor": ("bus", "pn_mech_mw loading_percent scaling", "cos_phi efficiency_percent"),
    "asymmetric_load": ("bus", _PHASES, ""),
    "asymmetric_sgen": ("bus", _PHASES, ""),
    "shunt": ("bus", "p_mw q_mvar step", ""),
    "ward": ("bus", "ps_mw qs_mvar pz_mw qz_mvar", ""),
    "xward": ("bus", "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm", "vm_pu"),
}
_OTHER_NUMBERS = re.compile(
    r"(min|max)_(p_mw|q_mvar|vm_pu|i_ka|loading_percent)|tap_(pos|neutral|step_percent|step_degree)"
    r"|vn_kv|z_ohm|in_ka|slack_weight"
)
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_LARGEST_INDEX = 50_000_000  # pandapower allocates an array as long as the largest index


def checked_copy(net: Any, origin: CaseOrigin) -> Any:
    """A copy without results, controllers or the user's own objects, so that it can be pickled."""
    own = empty_net()
    for key, value in net.items():
        if key.startswith(("_", "res_")) or key in ("controller", "output_writer"):
            continue
        if isinstance(own.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"{origin.name}: net.{key} is not a table")
        if key in own or (isinstance(value, pd.DataFrame) and "object" not in value):
            own[key] = copy.deepcopy(value)
    check_bus_count(len(own.bus), origin.name)
    if own.bus.empty:
        raise InputError(f"{origin.name}: the net has no buses")
    if not (isinstance(own.sn_mva, int | float | np.number) and 0 < own.sn_mva < 1e9):
        raise InputError(f"{origin.name}: net.sn_mva must be a positive number, not {own.sn_mva!r}")
    for kind in _COLUMNS:
        _check_table(own, kind, origin)
    _check_switches(own, origin)
    _refuse_what_is_not_modelled(own, origin)
    _check_voltage_dependence(own, origin)
    return own


def _check_table(net: Any, kind: str, origin: CaseOrigin) -> None:
    table, names = net[kind], ids(kind, net[kind])
    if table.empty:
        return
    buses, finite, positive = (columns.split() for columns in _COLUMNS[kind])
    state = "closed" if kind == "switch" else "in_service"
    if absent := [column for column in (state, *buses, *finite, *positive) if column not in table]:
        raise InputError(f"{origin.name}: net.{kind} has no {listed('column', absent)}")
    if not (pd.api.types.is_integer_dtype(table.index) and table.index.min() >= 0):
        raise InputError(f"{origin.name}: the index of net.{kind} must be whole numbers from 0")
    origin.refuse_any("", names, table.index.duplicated(), "is in its table more than once")
    if kind in ("bus", "gen", "ext_grid"):
        cause = (
            "has too large an index. Renumber with pandapower's create_continuous_elements_index"
        )
        origin.refuse_any("", names, np.asarray(table.index > _LARGEST_INDEX), cause)
    origin.refuse_any(
        "", names, np.isnan(numbers(table, state)), f"has no true or false for {state}"
    )
    table[state] = on = flags(table, state)
    for column in buses:
        bus = numbers(table, column)
        cause = f"has {column} = {{}}, a bus that the net does not have"
        origin.refuse_any("", names, ~np.isin(bus, net.bus.index), cause, bus)
        table[column] = bus.astype(np.int64)
    for column in (*finite, *positive):
        values, lowest = numbers(table, column), 0 if column in positive else -np.inf
        wrong = ~((values > lowest) & (values < np.inf))
        needed = "positive" if column in positive else "finite"
        cause = f"has {column} = {{}}, where a {needed} number is needed"
        origin.refuse_any("", names, wrong & on, cause, values)
        if wrong.any() or table[column].dtype == object:
            # pandapower multiplies what is out of service by zero, and NaN would survive that.
            table[column] = np.where(wrong, 1.0, values)
    for column in filter(_OTHER_NUMBERS.fullmatch, map(str, table.columns)):
        text = np.isnan(numbers(table, column)) & table[column].notna().to_numpy()
        origin.refuse_any("", names, text, f"has a {column} that is not a number")
        if table[column].dtype == object:
            table[column] = numbers(table, column)
    if kind == "trafo":
        vk, vkr = numbers(table, "vk_percent"), numbers(table, "vkr_percent")
        cause = "has vk_percent = {} and vkr_percent = {}: the first must be the larger, and not 0"
        origin.refuse_any("", names, on & ((vk == 0) | (abs(vkr) > abs(vk))), cause, vk, vkr)


def _check_switches(net: Any, origin: CaseOrigin) -> None:
    switch, names = net.switch, ids("switch", net.switch)
    if switch.empty:
        return
    origin.refuse_any("", names, ~switch.et.isin(_SWITCHED).to_numpy(), "has an unknown et")
    element = numbers(switch, "element")
    for code, kind in _SWITCHED.items():
        these = (switch.et == code).to_numpy()
        cause = f"is on {kind} {{}}, which the net does not have"
        origin.refuse_any("", names, these & ~np.isin(element, net[kind].index), cause, element)
        if kind != "bus" and these.any():
            ends = net[kind].loc[switch.element[these], _COLUMNS[kind][0].split()].to_numpy()
            astray = ~(ends == switch.bus[these].to_numpy()[:, None]).any(axis=1)
            cause = f"is at a bus that its {kind} does not touch"
            origin.refuse_any("", [str(name) for name in chosen(names, these)], astray, cause)
    unset = np.isnan(numbers(switch, "z_ohm")) & (switch.closed & (switch.et == "b")).to_numpy()
    cause = "is closed but has no z_ohm, so runpp would take it as open. Set z_ohm to 0"
    origin.refuse_any("", names, unset, cause)
    switch["z_ohm"] = numbers(switch, "z_ohm", 0.0)


def _refuse_what_is_not_modelled(net: Any, origin: CaseOrigin) -> None:
    for kind, what in _NOT_MODELLED.items():
        cause = (
            f"is {what}, which cannot be modelled. Take it out of service, or put a fixed "
            "injection in its place"
        )
        origin.refuse_any("", ids(kind, net[kind]), flags(net[kind], "in_service"), cause)
        net[kind] = net[kind].iloc[:0]
    options = net.user_pf_options
    if options.get("tdpf"):
        raise InputError(
            f"{origin.name}: user_pf_options sets tdpf, and impedances that change with the flow "
            "cannot be modelled"
        )


def _check_voltage_dependence(net: Any, origin: CaseOrigin) -> None:
    loads, counts = net.load, net.user_pf_options.get("voltage_depend_loads", True)
    for part in "pq":
        columns = f"const_z_{part}_percent", f"const_i_{part}_percent"
        z, i = (
            numbers(loads, name, 0.0) * flags(loads, "in_service") * bool(counts)
            for name in columns
        )
        cause = f"has {columns[0]} = {{}} and {columns[1]} = {{}}, which must sum to at most 100"
        origin.refuse_any(
            "", ids("load", loads), ~(np.isfinite(z + i) & (z + i <= 100)), cause, z, i
        )
        loads[columns[0]], loads[columns[1]] = z, i
