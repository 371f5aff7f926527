"""Makes a network of the equipment of a PSS/E or CGMES case."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, complex_sum_at
from gridsteer.grid.elements import NO_DC_LINES, Buses, DcLines, Id, Loads
from gridsteer.grid.network import Network
from gridsteer.grid.notes import FIXED_TRANSFER, Caveat
from gridsteer.grid.readers.capability_curves import with_curves
from gridsteer.grid.readers.exchange.branches import Wiring
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.equipment import Equipment
from gridsteer.grid.readers.exchange.generators import UnitsInService
from gridsteer.grid.readers.exchange.stored_solution import stored_solution_notes
from gridsteer.grid.readers.ratings import with_current_ratings
from gridsteer.grid.readers.validation import CaseOrigin, validated
from gridsteer.grid.readers.wording import note_on
from gridsteer.text import listed


def read_exchange(
    read: Callable[[bytes, str], Equipment], data: bytes, name: str, origin: str
) -> Network:
    try:
        with np.errstate(all="ignore"):  # validation names whatever overflows
            case = read(data, origin)
            network, fits = network_of(case, name, CaseOrigin(origin))
            if case.regulated and not fits:
                regulated, fits = network_of(case.regulated, name, CaseOrigin(origin))
                return regulated if fits else network
            return network
    except ArithmeticError:
        raise InputError(f"{origin}: it has a number too large or small to compute with") from None


def network_of(case: Equipment, name: str, origin: CaseOrigin) -> tuple[Network, bool]:
    """And whether it fits the stored solution."""
    if not any(bus.is_live for bus in case.buses.values()):
        raise InputError(f"{origin.name}: it has no buses")
    places = BusPlaces(case)
    wiring, fleet = Wiring(case, places, origin), UnitsInService(case, places, origin)
    buses, loads = _with_loads(case, places, origin)
    shunt = _per_bus(places, [(each.bus, each.admittance) for each in case.shunts]) + wiring.shunt
    units, lines = fleet.generators, _dc_lines(case, places)
    meaning = "its power and its converters' Q stay as the case has them"
    network = Network(
        name=name,
        base_mva=case.base_mva,
        buses=replace(buses, shunt=shunt, transfer=lines.injection(lines.flow, len(shunt))),
        branches=wiring.branches,
        generators=units,
        loads=loads,
        # The first swing bus, or else the bus of the largest generator.
        reference=int(next(iter([*places.references, *units.bus[np.argsort(-units.p_max)]]), 0)),
        other_references=tuple(buses.ids[row] for row in places.references[1:]),
        costs=None,
        source=wiring.source,
        notes=(
            *case.notes,
            *places.notes(),
            *wiring.notes,
            *fleet.notes,
            *note_on("DC line", lines.ids, np.ones(len(lines.ids), bool), FIXED_TRANSFER, meaning),
            *_unserved(case, places),
            *_automatic_controls(case, places, wiring),
        ),
        merged_buses=places.merged,
        idle_buses=places.idle,
        idle_branches=wiring.idle,
        idle_generators=fleet.idle,
        fixed_voltages=fleet.fixed_voltages,
        regulates=fleet.regulates,
        dc_lines=lines,
    )
    network = with_current_ratings(network, wiring.current, origin, wiring.emergency_current)
    # A curve may hold a unit to less Q than it gives in the stored solution.
    notes, fits = stored_solution_notes(validated(network, origin), places)
    network = replace(network, notes=(*network.notes, *notes))
    return validated(with_curves(network, fleet.curves, origin), origin), fits


def _per_bus(places: BusPlaces, values: list[tuple[Id, complex]]) -> ComplexArray:
    at = places.positions(bus for bus, _ in values)
    each = np.array([value for _, value in values], dtype=complex)
    return complex_sum_at(at[at >= 0], each[at >= 0], len(places.kept))


def _with_loads(case: Equipment, places: BusPlaces, origin: CaseOrigin) -> tuple[Buses, Loads]:
    """One load a bus, with the shares of it that depend on the voltage."""
    buses = places.buses()
    power, current, impedance = (
        _per_bus(places, [(load.bus, complex(load[part])) for load in case.loads]) / case.base_mva
        for part in (1, 2, 3)
    )
    total = power + current + impedance
    if current.any() or impedance.any():
        const_i, const_z = _share(current, total), _share(impedance, total)
        buses = replace(buses, const_i=const_i, const_z=const_z)
        cancels = ~np.isfinite(const_i + const_z)
        cause = "has loads that depend on the voltage and cancel at 1 p.u. Make them one load"
        origin.refuse_any("bus", buses.ids, cancels, cause)
    loaded = np.flatnonzero(total)
    return buses, Loads(tuple(f"bus:{buses.ids[row]}" for row in loaded), loaded, total[loaded])


def _share(part: ComplexArray, total: ComplexArray) -> ComplexArray:
    p, q = (np.where(of(part) == 0, 0, of(part) / of(total)) for of in (np.real, np.imag))
    return np.asarray(p + 1j * q)


def _dc_lines(case: Equipment, places: BusPlaces) -> DcLines:
    """Neither format gives a range of power, and the converters' Q would change with it."""
    if not case.dc_lines:
        return NO_DC_LINES
    drawn = np.array([line.drawn for line in case.dc_lines], dtype=complex) / case.base_mva
    flow = drawn[:, 0].real
    return DcLines(
        ids=tuple(line.id for line in case.dc_lines),
        from_bus=places.positions(line.ends[0] for line in case.dc_lines),
        to_bus=places.positions(line.ends[1] for line in case.dc_lines),
        flow=flow,
        p_min=flow,
        p_max=flow,
        delivered=np.ones(len(flow)),
        returned=np.ones(len(flow)),
        fixed=np.outer(flow, [1, -1]) - drawn,
    )


def _unserved(case: Equipment, places: BusPlaces) -> list[str]:
    if not (lost := [load for load in case.loads if places.position(load.bus) < 0]):
        return []
    where = listed("bus", dict.fromkeys(load.bus for load in lost))
    total = sum((load.power + load.current + load.impedance).real for load in lost)
    return [Caveat(f"Left out {total:g} MW of load at the isolated {where}.")]


def _automatic_controls(case: Equipment, places: BusPlaces, wiring: Wiring) -> list[str]:
    """The taps and shunts that the file's own power flow may move."""
    shunts = dict.fromkeys(
        each.bus for each in case.shunts if each.is_regulating and places.position(each.bus) >= 0
    )
    parts = [f"the switched shunts at {listed('bus', shunts, 4)}"] if shunts else []
    if wiring.regulating:
        parts.append(f"the regulating taps of {listed('branch', wiring.regulating, 4)}")
    return [Caveat(f"These stay where the file has them: {', and '.join(parts)}.")] if parts else []
