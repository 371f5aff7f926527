"""Rows of text from the bytes of a CSV file, and values as such text."""

import csv
import io
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from gridsteer.errors import InputError

SEPARATORS = (",", ";", "\t", "|", " ")

FileRow = tuple[int, list[str]]  # the line that it ends on, and its cells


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


def frame_as_csv(frame: Any) -> bytes:
    """A DataFrame or Series as the file that would hold it. An index with meaning comes first."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.names != [None]:
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    elif frame.index.inferred_type in ("datetime64", "datetime", "timedelta64", "time", "date"):
        frame = frame.reset_index(names="time", allow_duplicates=True)
    cells, text = frame.astype(object).where(frame.notna(), None), io.StringIO()
    rows = [frame.columns, *cells.itertuples(index=False, name=None)]
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode()


def as_text(value: object) -> str:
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
