"""Rows of text from the bytes of a CSV file or an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from gridsteer.errors import InputError

MAX_UNPACKED_BYTES = 2**30
SEPARATORS = (",", ";", "\t", "|", " ")

FileRow = tuple[int, list[str]]  # the line that it ends on, and its cells

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # the parts of a number format that scale nothing
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_EXCEL))


def text_rows(text: str, separator: str, name: str) -> Iterator[FileRow]:
    """The rows that have something in them."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{name}, line {reader.line_num}: a cell is too long. Is a quote left open?"
        ) from None


def workbook_sheets(data: bytes, name: str) -> dict[str, Iterator[FileRow]]:
    """The rows of each sheet, read only when they are asked for."""
    import openpyxl  # slow to import

    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or as CSV")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{name} is not a readable .xlsx file. Save it as .xlsx or CSV") from None

    def rows(title: str) -> Iterator[FileRow]:
        sheet = book[title]
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        try:
            for line, row in enumerate(sheet.iter_rows(), 1):
                cells = [_as_shown(cell.value, cell.number_format) for cell in row]
                if any(cells):
                    yield line, cells
        except Exception:
            raise InputError(f'{name}: sheet "{title}" is damaged') from None

    return {sheet.title: rows(sheet.title) for sheet in book.worksheets}


def frame_as_csv(frame: Any) -> bytes:
    """A DataFrame or Series as the file that would hold it. An index with meaning comes first."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.names != [None]:
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    elif frame.index.inferred_type in ("datetime64", "datetime", "timedelta64", "time", "date"):
        frame = frame.reset_index(names="time", allow_duplicates=True)
    cells, text = frame.astype(object).where(frame.notna(), None), io.StringIO()
    rows = [frame.columns, *cells.itertuples(index=False, name=None)]
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def _as_shown(value: object, number_format: str | None) -> str:
    """A cell that shows 95% holds 0.95, which under a heading in percent would be 0.95%."""
    if type(value) in (int, float) and "%" in _LITERAL.sub("", number_format or ""):
        return f"{_as_text(float(Decimal(repr(value)).scaleb(2)))}%"
    return _as_text(value)


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # Four decimals or an exponent: neither can be taken for a group of thousands.
        text = repr(float(value))
        return text + "0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day past 24:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).strip()
