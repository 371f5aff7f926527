"""A table of text cells under named columns, and what it cannot always say about itself."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from gridsteer.errors import InputError
from gridsteer.scenarios.section import Settings

DateOrder = Literal["day-first", "month-first", "year-first"]

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000


class TableSettings(Settings):
    """Each is worked out from the table where that leaves no doubt."""

    date_order: DateOrder | None = None
    time_zone: str | None = None  # of times that carry no offset
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    max_gap_s: float | None = Field(None, gt=0)  # the longest stretch to fill in between rows
    period_s: float | None = Field(None, ge=1, le=86400)  # of periods that are numbered in a day
    columns: dict[str, str] = Field(default_factory=dict)  # our names, by heading; "" skips one

    @field_validator("date_order", mode="before")
    @classmethod
    def _accept_initials(cls, order: object) -> object:
        initials = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
        return initials.get(order.lower(), order) if isinstance(order, str) else order

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f'"{name}" is not a time zone. Use a name like "Europe/Berlin"'
            ) from None
        return name


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: dict[str, tuple[str, ...]]  # by key: the heading in lower case, as in "p_mw"
    headings: dict[str, str]  # each key as the file spells it
    lines: tuple[int, ...]  # of each row, in the file
    separator: str  # "" in a workbook
    settings: TableSettings
    notes: tuple[str, ...] = ()
    beside_time: tuple[str, ...] = ()  # the other keys, while its times are being read

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {cause}")


def column_key(heading: str) -> str:
    """The headings "P (MW)" and "V [p.u.]" have the keys `p_mw` and `v_pu`."""
    text = unicodedata.normalize("NFKC", heading).lower().replace("p.u", "pu")
    return re.sub(r"[\W_]+", "_", text.replace("%", " percent")).strip("_")


def too_large(name: str) -> InputError:
    return InputError(f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def quoted(cell: str) -> str:
    """A user's text for a message: on one line, and of a length that can be read."""
    shown = "".join(char if char.isprintable() else " " for char in cell[:60])
    return f'"{shown}{"..." if len(cell) > 60 else ""}"'
