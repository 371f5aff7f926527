"""pandapower's characteristics, as numbers. No class that a file names is ever built."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Capability
from gridsteer.grid.network import Network
from gridsteer.grid.readers.capability_curves import curve_through, with_curves
from gridsteer.grid.readers.pandapower.columns import flags, ids, numbers
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on

_Numbers = dict[str, Any]  # the attributes of a characteristic, and its class under "class"
_LOWER_UPPER = ("q_min_characteristic", "q_max_characteristic")


def settle_characteristics(users_net: Any, net: Any, origin: CaseOrigin) -> list[str]:
    """Writes into `net`'s plain tables what the user's characteristic objects stand for."""
    _tabulate_capabilities(net)
    notes = []
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        if "tap_dependent_impedance" not in table:
            continue
        follows = flags(table, "tap_dependent_impedance") & flags(table, "in_service")
        if "tap_dependency_table" not in table:  # with that column, runpp ignores the old ones
            _impedances_at_taps(users_net, table, kind, follows, origin)
            meaning = "its characteristic is read at tap_pos"
            what = "The impedance depends on the tap for"
            notes += note_on("", ids(kind, table), follows, what, meaning, minor=True)
            table["tap_dependent_impedance"] = False
    return notes


def with_capabilities(network: Network, net: Any, origin: CaseOrigin) -> Network:
    points, base = net.get("q_capability_curve_table", pd.DataFrame()), network.base_mva
    values = np.transpose([numbers(points, name) for name in ("p_mw", "q_min_mvar", "q_max_mvar")])
    rows_of = (
        pd.Series(numbers(points, "id_q_capability_curve"))
        .groupby(numbers(points, "id_q_capability_curve"))
        .indices
    )
    curves: list[Capability] = []
    for kind in ("gen", "sgen"):
        table = net[kind][flags(net[kind], "reactive_capability_curve")]
        for unit, curve, style, low, high in zip(
            ids(kind, table),
            numbers(table, "id_q_capability_characteristic"),
            table.get("curve_style", [None] * len(table)),
            numbers(table, "min_q_mvar", -np.inf) / base,
            numbers(table, "max_q_mvar", np.inf) / base,
            strict=True,
        ):
            if unit not in network.generator_position:
                continue
            if curve not in rows_of:
                cause = f"follows capability curve {curve:g}, which the net does not have"
                raise origin.refusal("", unit, cause)
            is_stepped = str(style) == "constantYValue"
            curves.append(
                curve_through(unit, values[rows_of[curve]] / base, (low, high), is_stepped)
            )
    return with_curves(network, curves, origin)


def _tabulate_capabilities(net: Any) -> None:
    """`runpp` reads the objects, so they count where the table of points has no such curve."""
    objects = net.pop("q_capability_characteristic", None)
    if objects is None or not set(_LOWER_UPPER) <= set(objects.columns):
        return
    points = net.get("q_capability_curve_table", pd.DataFrame())
    tabulated, added = set(numbers(points, "id_q_capability_curve")), []
    for curve, *bounds in objects[list(_LOWER_UPPER)].itertuples():
        if curve in tabulated:
            continue
        try:
            low, high = (_points(_numbers_of(bound)) for bound in bounds)
        except (KeyError, TypeError, ValueError):
            continue  # refused by name if a generator needs it
        p = np.union1d(low[0], high[0])
        columns = {"p_mw": p, "q_min_mvar": np.interp(p, *low), "q_max_mvar": np.interp(p, *high)}
        added.append(pd.DataFrame(columns).assign(id_q_capability_curve=curve))
    if added:
        net["q_capability_curve_table"] = pd.concat([points, *added], ignore_index=True)


def _impedances_at_taps(
    users_net: Any, table: Any, kind: str, follows: Any, origin: CaseOrigin
) -> None:
    for heading in [name for name in table.columns if str(name).endswith("percent_characteristic")]:
        column, chosen = heading.removesuffix("_characteristic"), numbers(table, heading)
        values, taps = numbers(table, column), numbers(table, "tap_pos")
        for row in np.flatnonzero(follows & ~np.isnan(chosen)):
            try:
                saved = users_net["characteristic"]["object"].at[int(chosen[row])]
                values[row] = _value_at(_numbers_of(saved), taps[row])
            except (KeyError, TypeError, ValueError, NotImplementedError):
                values[row] = np.nan
            if not np.isfinite(values[row]):
                raise origin.refusal(
                    "",
                    f"{kind}:{table.index[row]}",
                    f"takes its {column} from characteristic {chosen[row]:g}, which is missing or "
                    f"gives no number at tap {taps[row]:g}",
                )
        table[column] = values


def _numbers_of(saved: Any) -> _Numbers:
    """From a file it is a dictionary already. A net in memory has the object itself."""
    return saved if isinstance(saved, dict) else {"class": type(saved).__name__, **vars(saved)}


def _points(curve: _Numbers) -> tuple[FloatArray, FloatArray]:
    x, y = (curve[name] if name in curve else curve[f"_{name}"] for name in ("x_vals", "y_vals"))
    return np.array(x, dtype=float), np.array(y, dtype=float)


def _value_at(curve: _Numbers, x: float) -> float:
    points, options = _points(curve), curve.get("kwargs") or curve
    if curve["class"] == "Characteristic":
        return float(np.interp(x, *points))
    if curve["class"] not in ("SplineCharacteristic", "LogSplineCharacteristic"):
        raise NotImplementedError
    is_log = curve["class"].startswith("Log")  # it stores the logarithms of its points
    x = np.log10(x) if is_log else x
    if curve.get("interpolator_kind") == "Pchip":
        y = float(PchipInterpolator(*points, extrapolate=options.get("extrapolate"))(x))
    else:
        beyond = options.get("fill_value", "extrapolate")
        beyond = tuple(beyond) if isinstance(beyond, list) else beyond
        kind = options.get("kind", "quadratic")
        y = float(interp1d(*points, kind=kind, bounds_error=False, fill_value=beyond)(x))
    return 10**y if is_log else y
