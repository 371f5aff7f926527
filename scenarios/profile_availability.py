"""A profile's columns for generators that are steered. They are no load, but what is available."""

from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.network import Network
from gridsteer.scenarios.load_columns import LoadColumn, is_steered, parse_column
from gridsteer.scenarios.profiles import column_values
from gridsteer.scenarios.tables.blanks import full_rows
from gridsteer.scenarios.tables.table import Table
from gridsteer.scenarios.tables.times import read_times
from gridsteer.scenarios.unit_tables import UnitTable

_STANDBY = 0.01  # of its largest value: a plant at rest may draw this much, which counts as nothing


def availability_in(table: Table, case: Network) -> UnitTable | None:
    parsed = (parse_column(key) for key in table.columns)
    columns = [each for each in parsed if each and is_steered(each, case)]
    if not columns:
        return None
    for column in columns:
        _require_availability(column, table)
    units, base = case.rows_of(column.subject for column in columns), case.base_mva
    scale = [
        -base if column.unit == "mw" else case.generators.p_set[row] * base
        for column, row in zip(columns, units, strict=True)
    ]
    times = read_times(table)
    values = np.column_stack([column_values(table, each, base) for each in columns]) * scale
    order, holes = full_rows(table, times, [each.key for each in columns], values, [])
    headings = tuple(table.headings[column.key] for column in columns)
    found = UnitTable(table, times, order, headings, units, values[order], (), holes)
    return replace(without_standby(found, case), is_in_profile=True)


def without_standby(table: UnitTable, case: Network) -> UnitTable:
    values, own = table.values, case.generators.p_max[table.units] * case.base_mva
    size = np.maximum(values.max(axis=0), np.nan_to_num(own, posinf=0))
    return replace(table, values=np.where((values <= 0) & (values >= -_STANDBY * size), 0, values))


def _require_availability(column: LoadColumn, table: Table) -> None:
    if column.kind != "sgen":
        why = "the agent chooses its power. Remove the column, or make it not controllable"
    elif column.unit == "mvar":
        why = "its Q is not the profile's to give. Remove the column"
    else:
        return
    raise InputError(
        f"{table.name}: column {column.key} is for {column.subject}, which is steered, so {why}"
    )
