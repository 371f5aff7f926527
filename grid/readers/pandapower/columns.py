"""Reading pandapower's tables, whose optional columns may be absent, None or NaN."""

from typing import Any

import numpy as np
import pandas as pd

from gridsteer.grid.arrays import BoolArray, FloatArray


def numbers(table: Any, column: str, missing: float = np.nan) -> FloatArray:
    if column not in table:
        return np.full(len(table), missing)
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), missing, values)


def flags(table: Any, column: str, missing: bool = False) -> BoolArray:
    return np.asarray(numbers(table, column, float(missing)) != 0)


def ids(kind: str, table: Any) -> list[str]:
    return [f"{kind}:{index}" for index in table.index]


def names(table: Any) -> list[str]:
    given = table["name"] if "name" in table else [None] * len(table)
    return ["" if pd.isna(name) is True else str(name) for name in given]


def in_service(net: Any, kind: str) -> Any:
    """The rows of a table of one-bus elements that are switched on, at a bus that is too."""
    table = net[kind]
    return table[table.in_service & table.bus.isin(net.bus.index[net.bus.in_service])]
