"""The records of a PSS/E case, with their fields by the names that RAWX gives them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any

from gridsteer.errors import InputError

VERSIONS = range(30, 36)
_WITH_D = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)[Dd][+-]?\d++")


@dataclass(slots=True)
class Record:
    cells: dict[str, Any]  # without the fields that are omitted
    origin: str
    line: int | str  # or the table and the row, for RAWX
    lines: dict[str, int] | None = None  # of the fields on further lines

    def refusal(self, cause: str, name: str = "") -> InputError:
        line = (self.lines or {}).get(name, self.line)
        return InputError(f"{self.origin}, {'line ' * isinstance(line, int)}{line}: {cause}")

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A `default` of None says that the format has none."""
        if (cell := self.cells.get(name)) is None:
            if default is None:
                raise self.refusal(f"{name.upper()} is missing, and has no default", name)
            return default
        try:
            value = float(cell)
        except (TypeError, ValueError, OverflowError):
            is_fortran = isinstance(cell, str) and _WITH_D.fullmatch(cell)
            value = float(cell.upper().replace("D", "E")) if is_fortran else nan
        if not isfinite(value):
            raise self.refusal(f'{name.upper()} "{cell!s:.40}" is not a finite number', name)
        return value

    def whole(self, name: str, default: int | None = 0) -> int:
        if (value := self.number(name, default)) % 1 or abs(value) > 1e15:
            raise self.refusal(f"{name.upper()} is {value:g}, where a whole number is needed", name)
        return int(value)

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.refusal(f"{name.upper()} is {value:g}, and must be above 0", name)
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def text(self, name: str, default: str = "") -> str:
        return str(self.cells.get(name, "")).strip() or default

    @property
    def is_on(self) -> bool:
        return self.whole("stat", 1) != 0


@dataclass
class Tables:
    header: Record
    version: int
    records: defaultdict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))

    def __getitem__(self, table: str) -> list[Record]:
        return self.records[table]


def tables_under(header: Record, commented_version: int = 0) -> Tables:
    """Before version 31, only the comment on the first line gives the version."""
    origin = header.origin
    try:
        change, version = header.number("ic"), header.whole("rev") or commented_version
        header.positive("sbase", 100)
    except InputError:
        cause = "it does not begin as a PSS/E case does: IC, SBASE, REV"
        raise InputError(f"{origin}: {cause}") from None
    if not version:
        fix = "Give it as the third number of the first line"
        raise InputError(f"{origin}: it states no PSS/E version. {fix}")
    if version not in VERSIONS:
        cause = f"it is PSS/E version {version}, and only 30 to 35 are read"
        raise InputError(f"{origin}: {cause}. Save it as one of those")
    if change:
        raise InputError(f"{origin}: IC is {change:g}, so it holds changes to a case, not a case")
    return Tables(header, version)
