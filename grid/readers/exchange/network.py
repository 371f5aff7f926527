"""Makes a network of a parsed PSS/E or CGMES case."""

from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, IntArray, complex_sum_at
from gridsteer.grid.elements import Buses, Generators, Id, Loads
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.capability_curves import with_curves
from gridsteer.grid.readers.exchange.branches import Wiring
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.generators import read_curves, read_units
from gridsteer.grid.readers.exchange.parsing import ParsedCase, Record, column
from gridsteer.grid.readers.exchange.stored_solution import stored_solution_notes
from gridsteer.grid.readers.ratings import with_current_ratings
from gridsteer.grid.readers.validation import CaseOrigin, validated
from gridsteer.text import listed

_STAR_RANGE = 0.5, 1.5
_NOT_MODELLED = {
    "hvdc": "DC line",
    "static_var_compensators": "static var compensator",
    "storage": "storage unit",
}
_DEPENDENT = "constant_current", "constant_impedance", "gamma"


def read_exchange(case: ParsedCase, name: str, origin_name: str) -> Network:
    origin = CaseOrigin(origin_name)
    if not case.tables["buses"]:
        raise InputError(f"{origin_name}: it has no buses")
    if case.is_cgmes and not (
        column(case.tables["loads"], "p").any() or column(case.tables["generators"], "pg").any()
    ):
        raise InputError(f"{origin_name}: it has no powers. Is its SSH profile missing?")
    with np.errstate(all="ignore"):  # validation names whatever overflows
        places = BusPlaces(case)
        _refuse_what_is_not_modelled(case, places, origin)
        wiring = Wiring(case, places, origin)
        units, idle_units, unit_notes = read_units(case, places, origin)
        buses = _with_stars(places.buses(), wiring.stars)
        shunt = _per_bus(case, places, "shunts", ("g", "b"), len(buses.ids))
        load = _per_bus(case, places, "loads", ("p", "q"), len(buses.ids))
        loaded, automatic = np.flatnonzero(load), _automatic_controls(case, places, wiring)
        notes = [*case.notes, *places.notes(), *wiring.notes, *unit_notes]
        notes += _unserved(case, places)
        if automatic:
            notes.append(Caveat(f"These stay where the file has them: {automatic}."))
        network = Network(
            name=name,
            base_mva=float(case.tables["base_mva"]),
            buses=replace(buses, shunt=shunt),
            branches=wiring.branches,
            generators=units,
            loads=Loads(tuple(f"bus:{buses.ids[row]}" for row in loaded), loaded, load[loaded]),
            reference=_reference(places, units),
            other_references=tuple(buses.ids[row] for row in _swing_buses(places)[1:]),
            costs=None,
            source=wiring.source,
            notes=tuple(notes),
            merged_buses=places.merged,
            idle_buses=places.idle,
            idle_branches=wiring.idle,
            idle_generators=idle_units,
        )
        network = with_current_ratings(network, wiring.current, origin)
        # A curve may hold a unit to less Q than it gives in the stored solution.
        notes = stored_solution_notes(validated(network, origin), places, automatic, origin)
        network = replace(network, notes=(*network.notes, *notes))
        return validated(with_curves(network, read_curves(case, units), origin), origin)


def _in_service(case: ParsedCase, table: str) -> list[Record]:
    return [record for record in case.tables.get(table, ()) if record["in_service"]]


def _refuse_what_is_not_modelled(case: ParsedCase, places: BusPlaces, origin: CaseOrigin) -> None:
    for table, what in _NOT_MODELLED.items():
        for record in _in_service(case, table):
            bus = places.id_of(record["bus" if "bus" in record else "from"])
            raise InputError(
                f"{origin.name}: the {what} at bus {bus} cannot be modelled. Take it out of "
                "service, or put a fixed injection in its place"
            )
    for record in _in_service(case, "loads"):
        model = record.get("voltage_model") or {}
        if any(model[key] for key in model if any(part in key for part in _DEPENDENT)):
            raise InputError(
                f"{origin.name}: a load at bus {places.id_of(record['bus'])} depends on the "
                "voltage, and only constant-power loads can be modelled. Convert it to one"
            )


def _per_bus(
    case: ParsedCase, places: BusPlaces, table: str, parts: tuple[str, str], count: int
) -> ComplexArray:
    records = _in_service(case, table)
    at = places.positions(record["bus"] for record in records)
    values = (column(records, parts[0]) + 1j * column(records, parts[1])) / case.tables["base_mva"]
    return complex_sum_at(at[at >= 0], values[at >= 0], count)


def _unserved(case: ParsedCase, places: BusPlaces) -> list[str]:
    loads = _in_service(case, "loads")
    at = places.positions(load["bus"] for load in loads)
    if not (lost := [loads[row] for row in np.flatnonzero(at < 0)]):
        return []
    where = listed("bus", dict.fromkeys(places.id_of(load["bus"]) for load in lost))
    return [Caveat(f"Left out {column(lost, 'p').sum():g} MW of load at the isolated {where}.")]


def _with_stars(buses: Buses, stars: list[Id]) -> Buses:
    """A star point is inside a transformer, and has no voltage limit of its own."""
    count, total = len(stars), len(buses.ids) + len(stars)
    return Buses(
        ids=(*buses.ids, *stars),
        names=buses.names + ("",) * count,
        area=np.append(buses.area, buses.area[:1].repeat(count)),
        v_min=np.append(buses.v_min, np.full(count, _STAR_RANGE[0])),
        v_max=np.append(buses.v_max, np.full(count, _STAR_RANGE[1])),
        shunt=np.zeros(total, dtype=complex),
        transfer=np.zeros(total, dtype=complex),
        coordinates=np.full((total, 2), np.nan),
    )


def _reference(places: BusPlaces, units: Generators) -> int:
    """The first swing bus, or else the bus of the largest generator."""
    return int(next(iter([*_swing_buses(places), *units.bus[np.argsort(-units.p_max)]]), 0))


def _swing_buses(places: BusPlaces) -> IntArray:
    return places.positions(bus["id"] for bus in places.records if bus["kind"] == "REF")


def _automatic_controls(case: ParsedCase, places: BusPlaces, wiring: Wiring) -> str:
    """The taps and shunts that the file's own power flow may move, in words."""
    shunts = dict.fromkeys(
        places.id_of(shunt["bus"])
        for shunt in _in_service(case, "shunts")
        if (shunt.get("control") or {}).get("mode", "locked") != "locked"
    )
    parts = [f"the switched shunts at {listed('bus', shunts, 4)}"] if shunts else []
    if wiring.regulating:
        parts.append(f"the regulating taps of {listed('branch', wiring.regulating, 4)}")
    return ", and ".join(parts)
