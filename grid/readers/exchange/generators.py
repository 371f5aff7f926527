"""The generators of a parsed case, and their capability curves."""

import numpy as np

from gridsteer.grid.arrays import FloatArray, take_rows
from gridsteer.grid.elements import Capability, Generators, Id
from gridsteer.grid.readers.capability_curves import curve_through
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.parsing import ParsedCase, Record, column
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import chosen, note_on

_NINES, _HUGE = (9999, 99999), 1e9  # what writers put for no limit
_AT_LIMIT_MVAR = 0.01
_POINT = "active_power_mw", "minimum_reactive_power_mvar", "maximum_reactive_power_mvar"


def read_units(
    case: ParsedCase, places: BusPlaces, origin: CaseOrigin
) -> tuple[Generators, tuple[Id, ...], list[str]]:
    """The generators in service, the ids of the others, and notes."""
    records, base = case.tables["generators"], case.tables["base_mva"]
    ids, rows = tuple(_id(case, unit) for unit in records), places.rows(u["bus"] for u in records)
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(np.array(ids, dtype=str), return_index=True)[1]] = False
    origin.refuse_any("", ids, repeated, "is in the file more than once")
    bus, kind = places.position[rows], np.array([places.records[row]["kind"] for row in rows])
    live = (column(records, "in_service") > 0) & (bus >= 0)
    q, q_min, q_max = column(records, "qg"), _limit(records, "qmin"), _limit(records, "qmax")
    is_off = column(records, "voltage_regulation_on") == 0
    unlimited = live & ~is_off & (kind == "REF") & (q_min == 0) & (q_max == 0)
    cause = "holds no voltage, and its Q of {} MVAr is outside its limits of {} to {} MVAr"
    beyond = (q < q_min - _AT_LIMIT_MVAR) | (q > q_max + _AT_LIMIT_MVAR)
    origin.refuse_any(
        "generator", ids, live & is_off & beyond & (q_min < q_max), cause, q, q_min, q_max
    )
    q_min = np.select([is_off, unlimited], [q, -np.inf], q_min)
    q_max = np.select([is_off, unlimited], [q, np.inf], q_max)
    holds = live & (q_max > q_min)
    for row in np.flatnonzero(holds).tolist():
        remote = records[row].get("regulated_bus")
        if remote and places.positions([remote])[0] not in (bus[row], -1):
            raise origin.refusal(
                "generator",
                ids[row],
                f"controls the voltage of bus {places.id_of(remote)} from bus "
                f"{places.every_id[rows[row]]}, and remote voltage control cannot be modelled. "
                "Make it control its own bus",
            )
    wanted, stored = column(records, "vg"), column(places.records, "vm")[rows]
    at_limit = np.minimum(abs(q - q_min), abs(q - q_max)) < _AT_LIMIT_MVAR
    is_solved = np.ptp(column(places.records, "va")) > 0
    let_go = holds & (at_limit | (kind == "PQ")) & (abs(stored - wanted) > 1e-4) & is_solved
    every_unit = Generators(
        ids=ids,
        names=tuple(case.described(unit, "generator").get("name", "") for unit in records),
        bus=bus,
        p_min=_limit(records, "pmin") / base,
        p_max=_limit(records, "pmax") / base,
        q_min=q_min / base,
        q_max=q_max / base,
        p_set=column(records, "pg") / base,
        v_set=np.where(let_go, stored, wanted),
        ramp=np.full(len(ids), np.inf),
        weight=np.full(len(ids), np.nan),
        locked=np.zeros(len(ids), dtype=bool),
    )
    assumptions = (
        (unlimited, "Q limits of 0 and 0 mean no limit for", "it is at the swing bus"),
        (holds & (kind == "PQ"), "Voltage control is assumed for", "it has a reactive range"),
        (let_go, "The stored voltage is the setpoint of", "it does not reach its scheduled one"),
    )
    notes = [
        note for marked, *words in assumptions for note in note_on("generator", ids, marked, *words)
    ]
    return take_rows(every_unit, np.flatnonzero(live)), chosen(ids, ~live), notes


def read_curves(case: ParsedCase, units: Generators) -> list[Capability]:
    base, row_of = case.tables["base_mva"], {unit: row for row, unit in enumerate(units.ids)}
    curves = []
    for entry in case.details("equipment_reactive_limits"):
        unit, curve = entry["equipment"]["local_id"], entry["limits"]["limits"]
        if unit in row_of and entry["limits"]["kind"] == "capability_curve":
            points = np.transpose([column(curve["points"], key) for key in _POINT]) / base
            low, high = units.q_min[row_of[unit]], units.q_max[row_of[unit]]
            # powerio's own limits are the curve's at the present P. Only a fixed Q must stay.
            limits = (low, high) if low == high else (-np.inf, np.inf)
            is_stepped = curve["curve_style"] == "constant_y_value"
            curves.append(curve_through(unit, points, limits, is_stepped))
    for record in case.tables["generators"]:
        stated = case.described(record, "generator")
        if stated.get("psse_wmod") in ("2", "3") and _id(case, record) in row_of:
            curves.append(_power_factor(_id(case, record), stated))
    return curves


def _power_factor(unit: str, stated: Record) -> Capability:
    """PSS/E's wind machines: mode 2 stays within the power factor WPF, and mode 3 at it."""
    ratio = float(np.tan(np.arccos(float(stated.get("psse_wpf", 1)))))
    ratios = (-abs(ratio), abs(ratio)) if stated["psse_wmod"] == "2" else (ratio, ratio)
    low, high = (np.array([0.0, each]) for each in ratios)
    return Capability(unit, np.array([0.0, 1.0]), low, high, -np.inf, np.inf, extends=True)


def _id(case: ParsedCase, record: Record) -> str:
    if case.is_cgmes:
        return str(record["uid"])
    return (
        f"gen:{record['bus']}:{case.described(record, 'generator').get('psse_eqid', '1').strip()}"
    )


def _limit(records: list[Record], key: str) -> FloatArray:
    values = column(records, key)
    is_none = np.isin(np.floor(abs(values)), _NINES) | (abs(values) >= _HUGE)
    return np.where(is_none, np.copysign(np.inf, values), values)
