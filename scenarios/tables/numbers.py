"""Numbers with either decimal mark, groups of thousands, and a unit after them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.scenarios.tables.table import Table, quoted

_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_SPELLING = {
    decimal: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|\d{{1,3}}([ ']\d{{3}})+)"
        rf"(\{decimal}\d*)?([eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_UNIT = re.compile(r"(?<=[\d\s])(%|mw|mvar|p\.?u\.?|s)$", re.IGNORECASE)
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "n/e", "nan", "null", "none", "--", "\u2013", "\u2014"}


def read_numbers(
    table: Table, key: str, *, near_one: bool = False, may_be_empty: bool = False
) -> FloatArray:
    """A column of finite numbers, with NaN for an empty cell if it `may_be_empty`.

    "1,020" has two readings. Other numbers in the table settle which is meant, as does a column
    whose values are `near_one`; failing that it is an error.
    """
    cells = table.columns[key]
    if table.settings.decimal != "," and (near_one or table.separator == ","):
        try:
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    mark: str = table.settings.decimal or ""
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if cell.lower() in _NO_VALUE:
            if not may_be_empty:
                raise table.error(row, f"there is a gap: {table.headings[key]} has no value")
            values[row] = np.nan
            continue
        text, factor = _without_unit(cell, key, near_one)
        readings = _readings(text)
        if table.settings.decimal:
            readings = {mark: readings[mark]} if mark in readings else {}
        if not readings:
            raise table.error(row, f"{quoted(cell)} under {table.headings[key]} is not a number")
        if len(set(readings.values())) == 1:
            values[row] = factor * next(iter(readings.values()))
        elif near_one:
            values[row] = factor * min(readings.values(), key=abs)
        else:
            mark = mark or _decimal_mark(table, key, row)
            values[row] = factor * readings[mark]
    return values


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def is_quantity(cell: str) -> bool:
    """A number, with or without a unit after it."""
    return is_number(_UNIT.sub("", cell).strip())


def is_blank(table: Table, row: int) -> bool:
    """A download may keep a row, with no figures, for an hour that the day does not have."""
    cells = [table.columns[key][row] for key in table.beside_time]
    return bool(cells) and not any(map(is_quantity, cells))


def _without_unit(cell: str, key: str, near_one: bool) -> tuple[str, float]:
    """A unit may follow a number only if it is the column's own, or "%" on a factor."""
    if cell[-1].isdigit() or not (found := _UNIT.search(cell)):
        return cell, 1.0
    text = cell[: found.start()].strip()
    unit = found[1].lower().replace(".", "").replace("%", "percent")
    if key.endswith(f"_{unit}"):
        return text, 1.0
    return (text, 0.01) if unit == "percent" and near_one else (cell, 1.0)


def _readings(cell: str) -> dict[str, float]:
    """The value under each decimal mark that can spell `cell`."""
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    readings = {}
    for decimal, group in (".,", ",."):
        if len(text) < 100 and _SPELLING[decimal].fullmatch(text):
            digits = text.replace(group, "").replace(" ", "").replace("'", "")
            try:
                value = float(digits.replace(decimal, "."))
            except ValueError:
                continue
            if math.isfinite(value):
                readings[decimal] = value
    return readings


def _decimal_mark(table: Table, key: str, row: int) -> str:
    cell = table.columns[key][row]
    marks = _marks_shown(table.columns[key])
    for other, cells in table.columns.items():
        marks = marks or _marks_shown(cells, near_one=other.endswith("_pu"))
    if len(marks) == 1:
        return marks.pop()
    if not marks and "." in cell and table.separator != ";":
        return "."
    small, large = sorted(_readings(_without_unit(cell, key, False)[0]).values(), key=abs)
    raise table.error(
        row,
        f"{quoted(cell)} under {table.headings[key]} could be {small:g} or {large:g}. "
        "Set `decimal` beside the file's name in the scenario, or write it with four decimals",
    )


def _marks_shown(cells: Iterable[str], near_one: bool = False) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    marks: set[str] = set()
    for cell in cells:
        readings = _readings(cell) if "." in cell or "," in cell else {}
        if len(readings) == 1 or (readings and near_one):
            marks.add(min((abs(value), mark) for mark, value in readings.items())[1])
    return marks
