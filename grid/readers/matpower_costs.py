"""MATPOWER's `gencost` table."""

import numpy as np

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Costs
from gridsteer.grid.readers.cost_curves import (
    Curve,
    UnusableCost,
    in_per_unit,
    piecewise,
    polynomial,
)
from gridsteer.grid.readers.matpower_tables import CaseTable

_PIECEWISE, _POLYNOMIAL = 1, 2


def read_costs(table: CaseTable, in_service: BoolArray, base_mva: float) -> tuple[Costs, list[str]]:
    """The costs of the generators in service, and notes. Raises `UnusableCost` with the reason."""
    count = len(in_service)
    if not len(table):
        raise UnusableCost("it gives no generator costs (mpc.gencost)")
    if len(table) not in (count, 2 * count):
        raise UnusableCost(f"mpc.gencost has {len(table)} rows for the {count} rows of mpc.gen")
    curves = []
    for row in np.flatnonzero(in_service).tolist():
        try:
            curves.append(_curve(table, row))
        except UnusableCost as cause:
            line = "" if table.line(row) is None else f" (line {table.line(row)})"
            raise UnusableCost(f"the cost of generator {row + 1}{line} {cause}") from None
    notes = []
    if len(table) == 2 * count:
        notes.append("The reactive cost rows of mpc.gencost are ignored: only P has a cost.")
    return in_per_unit(curves, base_mva), notes


def _curve(table: CaseTable, row: int) -> Curve:
    model, _, _, terms = table.values[row, :4].tolist()
    data = table.values[row, 4:]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise table.refusal(row, f"has cost model {model:g}: 1 is piecewise linear, 2 polynomial")
    needed = terms * (2 if model == _PIECEWISE else 1)
    if not (0 <= needed <= len(data) and terms.is_integer()):
        raise table.refusal(
            row, f"has n = {terms:g}, which does not fit the {len(data)} numbers after it"
        )
    data = data[: int(needed)]
    return piecewise(data[0::2], data[1::2]) if model == _PIECEWISE else polynomial(data)
