"""CSV files that keep every digit, and that a spreadsheet opens without running anything."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from gridsteer.records.folder import cannot_write

Row = Sequence[object]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class CsvWriter:
    """Each `write` reaches the file in one piece, so a killed process leaves whole rows."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self._path = path
        self._last_start = 0
        try:
            self._file = path.open("wb")
        except OSError as error:
            raise cannot_write(path, error) from error
        self.write([header])

    def write(self, rows: Iterable[Row], *, replace_last: bool = False) -> None:
        """Add `rows`, after those of the previous call or in their place."""
        text = io.StringIO()
        csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
        try:
            if replace_last:
                self._file.truncate(self._file.seek(self._last_start))
            self._last_start = self._file.tell()
            self._file.write(text.getvalue().encode())
            self._file.flush()
        except OSError as error:
            raise cannot_write(self._path, error) from error

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Row]) -> None:
    with CsvWriter(path, header) as writer:
        writer.write(rows)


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
