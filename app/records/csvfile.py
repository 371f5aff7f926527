"""CSV files that keep every digit, and that a spreadsheet opens without running anything."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from gridsteer.records.disk import GrowingFile, drafts

Row = Sequence[object]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class CsvWriter:
    """Each `write` reaches the file in one piece, so a killed process leaves whole rows."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self._file = GrowingFile(path, "wb")
        self._last_start = 0
        try:
            self.write([header])
        except BaseException:
            self.close()
            raise

    def write(self, rows: Iterable[Row], *, replace_last: bool = False) -> None:
        """Add `rows`, after those of the previous call or in their place."""
        if replace_last:
            self._file.cut(self._last_start)
        self._last_start = self._file.add(encoded_rows(rows))

    def close(self) -> None:
        self._file.close()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Row]) -> None:
    """A reader finds the old table or the new one, never a part."""
    with drafts() as beside, GrowingFile(beside(path), "wb") as file:
        file.add(encoded_rows([header, *rows]))


def append_csv(path: Path, rows: Iterable[Row]) -> None:
    with GrowingFile(path, "ab") as file:
        file.add(encoded_rows(rows))


def encoded_rows(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, str):
        runs = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if runs else value
    if isinstance(value, bool):
        return int(value)
    if hasattr(value, "item"):  # a NumPy scalar
        return _cell(value.item())
    return value
