"""An induction machine is a load: its equivalent circuit, at the slip that gives its power."""

import numpy as np
from scipy.optimize import brentq

from gridsteer.grid.readers.exchange.equipment import Load
from gridsteer.grid.readers.exchange.psse.case import PsseCase
from gridsteer.grid.readers.exchange.psse.records import Record

_FITTED_AT = np.array([0.92, 1.0, 1.08])  # times the stored voltage
_SLIPS = np.geomspace(1e-9, 1, 200)
_MECHANICAL = 1  # PCODE


def induction_load(case: PsseCase, record: Record) -> Load:
    """The parabola through what it draws at three voltages."""
    bus = case.bus(record)
    if not {"xm", "r1", "x1"} <= record.cells.keys() or record.pair("se1", "se2"):
        raise record.refusal(
            f"the induction machine at bus {bus} can be modelled only by an equivalent circuit "
            "without saturation. Give it one, or put a load in its place"
        )
    base, rated_kv = record.positive("mbase", case.base), record.number("ratekv")
    to_own = case.kv[bus] / rated_kv if rated_kv and case.kv[bus] else 1.0
    voltages = _FITTED_AT * (case.magnitude(bus) or 1.0)
    drawn = [
        base * _drawn(record, v * to_own, record.number("pset", None) / base) for v in voltages
    ]
    return Load(bus, *map(complex, np.linalg.solve(np.vander(voltages, increasing=True), drawn)))


def _drawn(record: Record, voltage: float, power: float) -> complex:
    stator, core = record.pair("ra", "xa"), 1 / (1j * record.positive("xm"))
    cages = [(record.positive(f"r{k}", 999), record.number(f"x{k}", 999)) for k in (1, 2)]

    def at(slip: float) -> tuple[complex, float]:
        """What is drawn, and the power that PSET sets."""
        rotor = 1 / (1j * record.number("x3") + 1 / sum(1 / (r / slip + 1j * x) for r, x in cages))
        current = voltage / (stator + 1 / (core + rotor))
        drawn = voltage * current.conjugate()
        shaft = abs(voltage - stator * current) ** 2 * rotor.real * (1 - slip)
        return drawn, shaft if record.whole("pcode", _MECHANICAL) == _MECHANICAL else drawn.real

    sign = 1 if power > at(_SLIPS[0])[1] else -1
    beyond = next((slip for slip in sign * _SLIPS if sign * (at(slip)[1] - power) > 0), None)
    if beyond is None:
        raise record.refusal("the induction machine stalls: its circuit cannot carry PSET")
    return at(brentq(lambda slip: at(slip)[1] - power, -sign * _SLIPS[0], beyond))[0]
