"""The limits in MATPOWER's optional columns, and in the tables that PowerModels adds."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.elements import Capability
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.capability_curves import with_curves
from gridsteer.grid.readers.matlab.workspace import Struct
from gridsteer.grid.readers.matpower_tables import CaseTable, place_of, table_of
from gridsteer.grid.readers.ratings import with_current_ratings
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on
from gridsteer.text import listed

_CURRENT, _EMERGENCY_CURRENT = "c_rating_a", "c_rating_c"
_HEADED = re.compile(
    r"^[^\S\n]*+%++[^\S\n]*+column_names%(.*+)(?:\s++|%(?!.*column_names%).*+)*+"
    r"\w++\.(\w++)[^\S\n]*+=",
    re.MULTILINE,
)
_RAMP_MINUTES = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}  # the first that is given counts
_PGLIB = re.compile(r"^function\s++\w++\s*+=\s*+pglib_opf_", re.MULTILINE)


@dataclass(frozen=True)
class Dialect:
    """What a .m file says outside its data. A .mat file has lost it."""

    headings: dict[str, list[str]] = field(default_factory=dict)  # of PowerModels' own tables
    is_pglib: bool = False  # that library's model bounds P and Q apart, also where P is negative

    @classmethod
    def of(cls, text: str) -> "Dialect":
        headings = {table: names.lower().split() for names, table in _HEADED.findall(text)}
        return cls(headings, bool(_PGLIB.search(text)))


def current_table(struct: Struct, dialect: Dialect) -> tuple[str, list[str]]:
    """The name and columns of the table that rates currents."""
    for name, columns in ({"branch_currents": [_CURRENT]} | dialect.headings).items():
        if name.startswith("branch") and _CURRENT in columns and len(struct.fields.get(name, "")):
            return name, columns
    return "", []


def is_dispatchable_load(gen: CaseTable, dialect: Dialect) -> BoolArray:
    """MATPOWER takes the power factor from Pmin and the one Q limit that is not 0."""
    consumes = (gen["Pmin"] < 0) & np.isfinite(gen["Pmin"]) & (gen["Pmax"] == 0)
    has_factor = (gen["Qmin"] * gen["Qmax"] == 0) & np.isfinite(gen["Qmin"] + gen["Qmax"])
    return np.asarray(consumes & has_factor & (not dialect.is_pglib))


def with_stated_limits(
    network: Network, struct: Struct, dialect: Dialect, origin: CaseOrigin
) -> Network:
    gen, branch = (table_of(struct, name, origin.name) for name in ("gen", "branch"))
    units = np.array(network.generators.ids, dtype=np.intp) - 1
    rows = np.array(network.branches.ids, dtype=np.intp) - 1
    notes = _notes_on_what_is_not_used(network, gen, branch, units, rows)
    network = replace(
        network,
        stated_ramps=_ramps(gen, units, network.base_mva),
        stated_shares={
            row + 1: float(gen["apf"][row])
            for row in units.tolist()
            if 0 < gen["apf"][row] < np.inf
        },
        notes=(*network.notes, *notes),
    )
    name, columns = current_table(struct, dialect)
    if name:
        normal, emergency = (
            np.tile(_currents(struct, name, columns, key, len(branch), origin.name)[rows], (2, 1))
            / network.base_mva
            for key in (_CURRENT, _EMERGENCY_CURRENT)
        )
        emergency[np.isinf(emergency)] = np.nan
        network = with_current_ratings(network, normal, origin, emergency)
        if others := [column for column in columns if not column.startswith("c_rating_")]:
            unused = Caveat(f"Not used: {listed('column', others)} of mpc.{name}.")
            network = replace(network, notes=(*network.notes, unused))
    return _with_capabilities(network, gen, units, dialect, origin)


def _with_capabilities(
    network: Network, gen: CaseTable, units: IntArray, dialect: Dialect, origin: CaseOrigin
) -> Network:
    live = np.isin(np.arange(len(gen)), units)
    curved = live & ((gen["Pc1"] != 0) | (gen["Pc2"] != 0))
    gen.require_finite("Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max", curved)
    points = {
        name: np.column_stack([gen[column] for column in columns]) / network.base_mva
        for name, columns in {
            "p": ("Pc1", "Pc2"),
            "low": ("Qc1min", "Qc2min"),
            "high": ("Qc1max", "Qc2max"),
        }.items()
    }
    curved &= (points["low"] != 0).any(axis=1) | (points["high"] != 0).any(axis=1)
    cause = "has a capability curve with Pc1 = {}, which must be below Pc2"
    gen.refuse_any(curved & (gen["Pc1"] >= gen["Pc2"]), "Pc1", cause)
    generators, curves = network.generators, []
    loads = is_dispatchable_load(gen, dialect)[units] & (generators.q_min != generators.q_max)
    for position in np.flatnonzero(loads | curved[units]).tolist():
        row, limits = int(units[position]), (generators.q_min[position], generators.q_max[position])
        if loads[position]:
            p, q = np.array([generators.p_min[position], 0]), np.array([sum(limits), 0])
            curves.append(Capability(row + 1, p, q, q, *limits, extends=True))
        else:
            p, low, high = (columns[row] for columns in points.values())
            curves.append(Capability(row + 1, p, low, high, *limits, extends=True))
    meaning = "it keeps its power factor and holds no voltage. Its setpoint is its full load, Pmin"
    notes = note_on("generator", generators.ids, loads, "Dispatchable load in", meaning)
    served = replace(generators, p_set=np.where(loads, generators.p_min, generators.p_set))
    network = replace(network, generators=served, notes=(*network.notes, *notes))
    return with_curves(network, curves, origin)


def _ramps(gen: CaseTable, units: IntArray, base_mva: float) -> dict[int | str, float]:
    live, ramps = np.isin(np.arange(len(gen)), units), np.zeros(len(gen))
    for column, minutes in reversed(_RAMP_MINUTES.items()):
        gen.refuse_any(live & (gen[column] < 0), column, f"has a negative {column}, {{}}")
        ramps = np.where(gen[column] > 0, gen[column] / (minutes * 60 * base_mva), ramps)
    stated = np.flatnonzero(live & (ramps > 0) & np.isfinite(ramps))
    return {row + 1: float(ramps[row]) for row in stated.tolist()}


def _currents(
    struct: Struct, name: str, columns: list[str], key: str, count: int, origin: str
) -> FloatArray:
    """In MVA at 1 p.u. As with rateA, 0 is no limit."""
    if key not in columns:
        return np.full(count, np.inf)
    try:
        cells = [np.array(row[columns.index(key)], float).item() for row in struct.fields[name]]
        current = np.array(cells, dtype=float).reshape(count)
    except (ValueError, TypeError, IndexError):
        current = np.full(count, np.nan)
    if not (current >= 0).all():
        raise InputError(
            f"{place_of(struct, name, origin)}: mpc.{name} needs a {key} of 0 or more for "
            f"each of the {count} rows of mpc.branch"
        )
    return np.where(current == 0, np.inf, current)


def _notes_on_what_is_not_used(
    network: Network, gen: CaseTable, branch: CaseTable, units: IntArray, rows: IntArray
) -> list[str]:
    ramp_q = gen["ramp_q"][units]
    only_emergency = (branch["rateA"] == 0) & ((branch["rateB"] > 0) | (branch["rateC"] > 0))
    return [
        *note_on(
            "generator",
            network.generators.ids,
            (ramp_q > 0) & np.isfinite(ramp_q),
            "RAMP_Q is not used for",
            "the speed at which Q changes is not limited",
        ),
        *note_on(
            "branch",
            network.branches.ids,
            only_emergency[rows],
            "rateB and rateC do not limit the normal flow on",
            "they are short-term ratings, and its rateA is 0",
        ),
    ]
