"""What a table cannot always say about itself."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from gridsteer.scenarios.section import Section

DateOrder = Literal["day-first", "month-first"]


class TableSettings(Section):
    """Each is worked out from the table where that leaves no doubt."""

    date_order: DateOrder | None = None
    time_zone: str | None = None  # of times that carry no offset
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    max_gap_s: float | None = Field(None, gt=0)  # the longest stretch to fill in between rows

    @field_validator("date_order", mode="before")
    @classmethod
    def _accept_initials(cls, order: object) -> object:
        initials = {"dmy": "day-first", "mdy": "month-first"}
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
