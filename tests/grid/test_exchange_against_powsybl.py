"""Every sample that pypowsybl reads too must give its admittances, injections and limits."""

import re

import numpy as np
import pytest

from gridsteer.grid.readers.exchange.branches import Wiring
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.cgmes.reading import read_cgmes
from gridsteer.grid.readers.exchange.psse.reading import read_raw, read_rawx
from gridsteer.grid.readers.validation import CaseOrigin
from support.data import REFERENCE, needs_reference

powsybl = pytest.importorskip("pypowsybl.network", reason="needs the oracles extra")
pytestmark = [needs_reference, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

READERS = {".raw": read_raw, ".rawx": read_rawx, ".zip": read_cgmes}
FOLDER = REFERENCE / "exchange"
NOT_READ_BY_BOTH = {
    "ejemplo_facts_v33.raw",  # we refuse its series FACTS device, among others
    "no-windv1.raw",  # pypowsybl fails on the omitted field
    "case5.raw",  # and on CW = 0
}
SAMPLES = [
    path
    for path in sorted(FOLDER.rglob("*"))
    if path.suffix.lower() in READERS and path.name not in NOT_READ_BY_BOTH
]
# By sample: what differs, and why.
EXPLAINED = {
    "condenser.zip": {"P limits": "they keep the unit's range in condenser mode"},
    "two-machines.zip": {"P limits": "they give each machine its unit's whole range"},
    "cg3-micro.zip": {"P limits": "they let a machine in generator mode pump"},
    "ssh-voltage-limit.zip": {"voltage limits": "they drop this VoltageLimit"},
    "phase-shifter.zip": {"admittance": "they drop this phase tap changer"},
    "tap-on-end-2.zip": {"admittance": "they drop this transformer"},
    "tap-table.zip": {"admittance": "they drop this transformer"},
    "wmod4.raw": dict.fromkeys(("Q limits", "voltage"), "they ignore WMOD"),
    "ieee39.raw": {"Q limits": "they ignore WMOD"},
    "ZIP_load_example.raw": {"load": "they have YQ inductive; the stored solution has it as we do"},
    "IEEE_57_bus.RAW": {"admittance": "of two records with one id, they keep the last"},
    "IEEE_118_Bus.RAW": {"admittance": "of two records with one id, they keep the last"},
}


def our_id(theirs):
    """Theirs are such as "L-1-2-1 " and "B1-G1 "."""
    name = theirs.replace(" ", "")
    if found := re.fullmatch(r"B(\d+)-G(.*)", name):
        return f"gen:{found[1]}:{found[2]}"
    if found := re.fullmatch(r"([LT])((?:-\d+){2,3})-(.*)", name):
        kind = "line" if found[1] == "L" else "trafo" + "3w" * (found[2].count("-") > 2)
        return f"{kind}{found[2].replace('-', ':')}:{found[3]}"
    return theirs


def two_port(z, near, far=0, turns=1):
    """PowSyBl has the ideal transformer first, and both shunts behind it."""
    return [(1 / z + near) * abs(turns) ** 2, -np.conj(turns) / z, -turns / z, 1 / z + far]


def their_admittances(network, is_cgmes):
    """CIM's transformer is a pi section, which is an option of their load flow."""
    for name, line in network.get_lines().iterrows():
        ends = line.g1 + 1j * line.b1, line.g2 + 1j * line.b2
        yield our_id(name), two_port(line.r + 1j * line.x, *ends)
    for count, windings in ((2, [""]), (3, "123")):
        table = getattr(network, f"get_{count}_windings_transformers")(all_attributes=True)
        for name, row in table.iterrows():
            for k in windings:
                r, x, g, b = (row[f"{part}{k}_at_current_tap"] for part in "rxgb")
                turns = row[f"rho{k}"] * np.exp(1j * row[f"alpha{k}"])
                far = (g + 1j * b) / 2 * (is_cgmes and count == 2)
                own = two_port(r + 1j * x, g + 1j * b - far, far, turns)
                yield our_id(name) + (k and f":{k}"), own


def their_ratings(network):
    """By branch, end and whether it is temporary."""
    least, limits = {}, network.get_operational_limits(show_inactive_sets=True)
    for (name, side, _, seconds, _), limit in limits.iterrows():
        name, end = our_id(name), {"TWO": 1, "THREE": 2}.get(side, 0)
        if limit.element_type.startswith("THREE"):
            name, end = f"{name}:{end + 1}", 0
        if limit.value < 1e30:
            least[name, end, seconds > 0] = min(
                least.get((name, end, seconds > 0), 1e30), limit.value
            )
    return least


def branch_values(case, network, is_cgmes):
    """Their boundary lines hold the far side's injection, so those are left out."""
    branches, scale = Wiring(case, BusPlaces(case), CaseOrigin("")).branches, case.base_mva / 100
    ours = np.array([branches.y_ff, branches.y_ft, branches.y_tf, branches.y_tt]).T * scale
    admittances, ratings = dict(their_admittances(network, is_cgmes)), their_ratings(network)
    boundary, stated = network.get_boundary_lines().index, {b.id: b.ratings for b in case.branches}
    for name, own in zip(branches.ids, ours, strict=True):
        if name in boundary:
            continue
        yield "admittance", name, own, admittances.get(name, np.nan)
        for end, rating in enumerate(stated[name]):
            yield "rating", name, min(rating[:2]) / 100, ratings.get((name, end, False), np.inf)
            if is_cgmes:
                emergency = np.fmin(*rating[2:]) / 100
                yield "emergency", name, emergency, ratings.get((name, end, True), np.nan)


def injection_values(case, network):
    units, places = {unit.id: unit for unit in case.units}, BusPlaces(case)
    levels = network.get_voltage_levels()
    for name, theirs in network.get_generators(all_attributes=True).query("connected").iterrows():
        if (unit := units.get(our_id(name))) is None or not unit.is_live:
            yield "unit", name, np.nan, theirs.target_p
            continue
        limits = np.array([theirs.min_p, theirs.max_p, theirs.min_q, theirs.max_q]) * 100
        limits = np.where(abs(limits) >= 9999, np.copysign(np.inf, limits), limits)
        ours = np.array([unit.p_min, unit.p_max, unit.q_min, unit.q_max])
        ours = np.where(abs(ours) >= 9999, np.copysign(np.inf, ours), ours)
        yield "output", name, unit.p, theirs.target_p * 100
        yield "P limits", name, ours[:2], limits[:2]
        if theirs.reactive_limits_kind == "MIN_MAX":
            yield "Q limits", name, ours[2:], limits[2:]
        if theirs.voltage_regulator_on and unit.regulated_bus in (None, unit.bus):
            yield "voltage", name, unit.voltage or np.nan, theirs.target_v
        level, bus = levels.loc[theirs.voltage_level_id], case.buses[unit.bus]
        if np.isfinite(level.high_voltage_limit + level.low_voltage_limit):
            stated = level.low_voltage_limit, level.high_voltage_limit
            yield "voltage limits", name, (bus.v_min, bus.v_max), stated
    loads = network.get_loads().query("connected")
    unpaired = network.get_boundary_lines(all_attributes=True).query("connected and not paired")
    drawn = sum(table.p0.sum() + 1j * table.q0.sum() for table in (loads, unpaired)) * 100
    own = sum(sum(load[1:]) for load in case.loads if places.position(load.bus) >= 0)
    yield "load", "", own, drawn
    shunts = network.get_shunt_compensators().query("connected")
    own = sum(shunt.admittance for shunt in case.shunts) * case.base_mva
    yield "shunts", "", own, (shunts.g.sum() + 1j * shunts.b.sum()) * 100


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_each_difference_from_pypowsybl_is_explained(path):
    case = READERS[path.suffix.lower()](path.read_bytes(), path.name)
    network = powsybl.load(path)
    network.per_unit = True
    values = *branch_values(case, network, path.suffix == ".zip"), *injection_values(case, network)
    differing = [v for v in values if not np.allclose(*v[2:], 1e-5, 1e-8, equal_nan=True)]
    assert {kind for kind, *_ in differing} == set(EXPLAINED.get(path.name, ())), differing[:5]
