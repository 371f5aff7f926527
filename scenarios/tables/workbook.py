"""Rows of text from an Excel workbook.

openpyxl's public rows are padded up to the last cell and the last row, however far off those are.
Its parser gives only the cells that the file has, so that the work is bounded by the file.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from gridsteer.archives import ZIP_MARK, open_archive
from gridsteer.errors import InputError
from gridsteer.scenarios.tables.cells import FileRow, as_text
from gridsteer.scenarios.tables.table import MAX_CELLS, quoted, too_large

MAX_UNPACKED_BYTES = 10**9
_LAST_ROW, _LAST_COLUMN, _LONGEST_CELL = 1_048_576, 16_384, 32_767  # Excel's own limits
_WIDEST_GAP = 256  # empty columns before a cell

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # the parts of a number format that scale nothing
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, _OLD_EXCEL))


def workbook_sheets(data: bytes, name: str) -> dict[str, Iterator[FileRow]]:
    """The rows of each sheet, read only when they are asked for."""
    import openpyxl  # slow to import

    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or as CSV")
    if zipfile.is_zipfile(io.BytesIO(data)):
        open_archive(data, name, MAX_UNPACKED_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{name} is not a readable .xlsx file. Save it as .xlsx or CSV") from None
    cells_left = MAX_CELLS  # for all sheets together

    def rows(sheet: Any) -> Iterator[FileRow]:
        nonlocal cells_left
        place = f"{name}, sheet {quoted(sheet.title)}"
        for line, shown, stored in _filled_cells(sheet, place):
            cells = _in_a_row(shown, f"{place}, row {line:,}") if shown else []
            if line > _LAST_ROW and cells:
                raise InputError(f"{place}: row {line:,} is past Excel's last, {_LAST_ROW:,}")
            if (cells_left := cells_left - max(len(cells), stored, 1)) < 0:
                raise too_large(name)
            if cells:
                yield line, cells

    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _filled_cells(sheet: Any, place: str) -> Iterator[tuple[int, dict[int, str], int]]:
    """Each row's number, its text by column, and how many cells the file stores for it."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    try:
        with sheet._get_source() as source:
            parser = WorkSheetParser(source, sheet._shared_strings, True, book.epoch, **formats)
            for line, stored in parser.parse():
                cells = (
                    ReadOnlyCell(sheet, **cell) for cell in stored if cell["value"] is not None
                )
                shown = {cell.column: _as_shown(cell.value, cell.number_format) for cell in cells}
                yield line, {column: text for column, text in shown.items() if text}, len(stored)
    except Exception:
        raise InputError(f"{place} is damaged") from None


def _in_a_row(shown: dict[int, str], place: str) -> list[str]:
    cells: list[str] = []
    for column, text in sorted(shown.items()):
        if column > min(len(cells) + _WIDEST_GAP + 1, _LAST_COLUMN):
            raise InputError(
                f"{place}: {quoted(text)} is in column {column:,}, far from any table. Delete it"
            )
        if len(text) > _LONGEST_CELL:
            raise InputError(f"{place}: a cell is longer than Excel allows")
        cells += [""] * (column - 1 - len(cells)) + [text]
    return cells


def _as_shown(value: object, number_format: str | None) -> str:
    """A cell that shows 95% holds 0.95, which under a heading in percent would be 0.95%."""
    if type(value) in (int, float) and "%" in _LITERAL.sub("", number_format or ""):
        return f"{as_text(float(Decimal(repr(value)).scaleb(2)))}%"
    return as_text(value)
