"""PSS/E's loads, shunts and machines."""

from math import acos, copysign, inf, tan

import numpy as np

from gridsteer.grid.elements import Capability
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.exchange.equipment import Load, Shunt, Unit, compensator
from gridsteer.grid.readers.exchange.psse.case import LOAD_BUS, SWING_BUS, PsseCase
from gridsteer.grid.readers.exchange.psse.induction import induction_load
from gridsteer.grid.readers.exchange.psse.records import Record
from gridsteer.text import all_named

_NINES, _HUGE = (9999, 99999), 1e9  # what writers put for no limit
_CONTINUOUS = 2  # a switched shunt's MODSW


def add_injections(case: PsseCase) -> None:
    tables, equipment = case.tables, case.equipment
    equipment.loads += (_load(case, record) for record in tables["load"] if record.is_on)
    motors = (each for each in tables["indmach"] if each.is_on and case.is_live(each, "ibus"))
    equipment.loads += (induction_load(case, each) for each in motors)
    for record in (*tables["bus"], *tables["fixshunt"]):  # version 30 has them in the former
        if record.is_on and (admittance := record.pair("gl", "bl") / case.base):
            equipment.shunts.append(Shunt(case.bus(record), admittance))
    _add_machines(case)
    for record in tables["swshunt"]:
        if record.is_on:
            _add_switched_shunt(case, record)


def _load(case: PsseCase, record: Record) -> Load:
    behind_meter = record.pair("dgenp", "dgenq") if record.whole("dgenm") else 0
    power, admittance = record.pair("pl", "ql") - behind_meter, record.pair("yp", "yq")
    return Load(case.bus(record), power, record.pair("ip", "iq"), admittance.conjugate())


def _add_machines(case: PsseCase) -> None:
    equipment = case.equipment
    equipment.units += (_machine(case, record) for record in case.tables["generator"])
    if unused := [u for u in equipment.units if u.is_live and case.kind[int(u.bus)] == LOAD_BUS]:
        which = all_named("generator", (unit.id for unit in unused))
        equipment.notes.append(Caveat(f"Left out {which}: as in PSS/E, a bus of type 1 has none."))
    for unit in unused:
        unit.is_live = False
    if not equipment.units:
        for bus in (bus for bus, kind in case.kind.items() if kind == SWING_BUS):
            equipment.units.append(Unit(f"gen:{bus}:swing", bus, 0, 0, voltage=case.magnitude(bus)))
            equipment.notes.append(
                Caveat(f"The case has no machine, so swing bus {bus} is a source without limits.")
            )


def _machine(case: PsseCase, record: Record) -> Unit:
    bus, mode = case.bus(record), record.whole("wmod")
    unit = Unit(
        id=case.new_id("gen", bus, record.text("machid", "1")),
        bus=bus,
        p=record.number("pg"),
        q=record.number("qg"),
        is_live=record.is_on,
        p_min=_limit(record, "pb", -inf),
        p_max=_limit(record, "pt", inf),
        q_min=_limit(record, "qb", -inf),
        q_max=_limit(record, "qt", inf),
        voltage=record.number("vs", 1),
    )
    if unit.is_live and case.kind[bus] != SWING_BUS:
        unit.regulated_bus = case.regulated(record, "ireg")
    if unit.is_live and mode in (2, 3):
        unit.curve, unit.q_min, unit.q_max = _power_factor(unit.id, record), -inf, inf
    if mode == 4:  # an infeed machine
        unit.voltage, unit.q_min, unit.q_max = None, unit.q, unit.q
    return unit


def _limit(record: Record, name: str, none: float) -> float:
    value = record.number(name, none)
    return copysign(inf, value) if abs(value) >= _HUGE or int(abs(value)) in _NINES else value


def _power_factor(unit: str, record: Record) -> Capability:
    """Mode 2 stays within the power factor WPF, and mode 3 at it."""
    if not 0 < abs(factor := record.number("wpf", 1)) <= 1:
        raise record.refusal(f"WPF is {factor:g}, which is no power factor")
    ratio = copysign(tan(acos(abs(factor))), factor)
    ratios = (-abs(ratio), abs(ratio)) if record.whole("wmod") == 2 else (ratio, ratio)
    low, high = (np.array([0.0, each]) for each in ratios)
    return Capability(unit, np.array([0.0, 1.0]), low, high, -inf, inf, extends=True)


def _add_switched_shunt(case: PsseCase, record: Record) -> None:
    """One that holds its bus at one voltage, with no steps, is an SVC."""
    bus, mode, present = case.bus(record), record.whole("modsw", 1), record.number("binit")
    target = record.number("vswhi", 1)
    blocks = [
        record.whole(f"n{k}") * record.number(f"b{k}") * (record.whole(f"s{k}", 1) != 0)
        for k in range(1, 9)
    ]
    low, high = sum(min(block, 0) for block in blocks), sum(max(block, 0) for block in blocks)
    if mode == _CONTINUOUS and target == record.number("vswlo", 1) and low < high:
        name, square = case.new_id("svc", bus, record.text("shntid", "1")), target**2
        q = present * case.magnitude(bus) ** 2
        unit = compensator(name, bus, target, (low * square, high * square), q)
        unit.regulated_bus = case.regulated(record, "swreg")
        case.equipment.units.append(unit)
    else:
        case.equipment.shunts.append(Shunt(bus, 1j * present / case.base, is_regulating=mode != 0))
