"""pandapower's `poly_cost` and `pwl_cost` tables."""

from typing import Any

import numpy as np

from gridsteer.grid.elements import Costs, Id
from gridsteer.grid.readers.cost_curves import (
    Curve,
    UnusableCost,
    in_per_unit,
    piecewise,
    polynomial,
)
from gridsteer.grid.readers.pandapower.columns import numbers
from gridsteer.grid.readers.wording import note_on
from gridsteer.text import listed

_FREE = Curve(0.0, [0.0], [0.0])


def read_costs(net: Any, generators: tuple[Id, ...]) -> tuple[Costs, list[str]]:
    """The costs of these generators, and notes. Raises `UnusableCost` with the reason."""
    poly, pwl = net.poly_cost, net.pwl_cost
    active = pwl[pwl.power_type != "q"]
    terms = [numbers(poly, name, 0.0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
    entries = [
        *(
            (unit, _polynomial, row)
            for unit, row in zip(_units(poly), np.transpose(terms), strict=True)
        ),
        *((unit, _piecewise, row) for unit, row in zip(_units(active), active.points, strict=True)),
    ]
    steered, curves, unused = set(generators), {}, []
    for unit, read, data in entries:
        if unit not in steered:
            unused.append(unit)
            continue
        try:
            if unit in curves:
                raise UnusableCost("is given twice")
            # Storage counts power as a load does.
            curves[unit] = read(data, -1 if unit.startswith("storage") else 1)
        except UnusableCost as cause:
            raise UnusableCost(f"the cost of {unit} {cause}") from None
    if not curves:
        raise UnusableCost("it gives no generator costs (poly_cost or pwl_cost)")
    free = np.array(
        [
            unit not in curves and not str(unit).startswith(("xward", "dcline"))
            for unit in generators
        ]
    )
    notes = note_on("generator", generators, free, "No cost for", "its power is free", minor=True)
    if unused:
        notes.append(f"Ignored the cost of {listed('', unused)}: not steered, or out of service.")
    reactive = [numbers(poly, name, 0.0) for name in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")]
    if np.any(reactive) or len(active) < len(pwl):
        notes.append("The reactive costs are ignored: only P has a cost.")
    return in_per_unit([curves.get(str(unit), _FREE) for unit in generators], net.sn_mva), notes


def _units(table: Any) -> list[str]:
    return [
        f"{kind}:{index:.0f}"
        for kind, index in zip(table.et, numbers(table, "element"), strict=True)
    ]


def _polynomial(coefficients: Any, sign: int) -> Curve:
    return polynomial(coefficients * [1, sign, 1])


def _piecewise(pieces: Any, sign: int) -> Curve:
    """Each piece is (from MW, to MW, cost per MW), and the first lies on a line through zero."""
    try:
        start, end, slope = np.array(pieces, dtype=float).reshape(len(pieces), 3).T
    except (TypeError, ValueError):
        raise UnusableCost("is not a list of [from MW, to MW, cost per MW]") from None
    if not len(start) or (start[1:] != end[:-1]).any():
        raise UnusableCost("has pieces that do not follow one another")
    cost = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    return piecewise(sign * np.append(start[0], end)[::sign], cost[::sign])
