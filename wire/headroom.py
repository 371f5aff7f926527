"""How far can I go? The question, and its answer in MW. Neither is part of a journal."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from pydantic import Field

from gridsteer.text import counted, listed
from gridsteer.wire.messages import Column, Count, Message, Model, RunName, State, WireId, WireTable

HeadroomPart = Literal["alone", "together", "load", "weather"]
Units = Annotated[Column[WireId], Field(min_length=1)]
_NO_END = "-"


class Transfer(Model):
    """Each side lists units by id or name, or areas as in area_2."""

    source: Units = Field(description="These give more, each in proportion to its room.")
    sink: Units = Field(description="These give as much less.")


class HeadroomQuery(Message):
    """Asks for certified ranges. The answer is a `headroom`; nothing is applied."""

    type: Literal["headroom_query"] = "headroom_query"
    run: RunName | None = None
    step: Count | None = None
    parts: Column[HeadroomPart] = Field(list(get_args(HeadroomPart)), description="To work out.")
    gen: Units | None = Field(None, description="For `alone` and `together`. By default, all.")
    weights: dict[str, Annotated[float, Field(ge=0)]] | None = Field(
        None, description="By unit or area, in place of sizes. One that is left out gets no band."
    )
    transfer: Transfer | None = None
    state: State | None = Field(None, description="By default, the run's latest state.")


class UnitIntervals(WireTable):
    """Of the setpoints of P."""

    gen: Column[WireId]
    name: Column[str] = Field(description="For people.")
    now_mw: Column[float] = Field(description="The setpoint in force.")
    min_mw: Column[float]
    max_mw: Column[float]


class RangesAlone(UnitIntervals):
    """The setpoints that each unit may be given while the others keep theirs."""

    min_limit: Column[str] = Field(description="What ends the range there.")
    max_limit: Column[str]


class Bands(UnitIntervals):
    """All units may be anywhere in these at once, in any combination."""

    limit: str = Field(description="What keeps them all from growing.")


class PowerRange(Model):
    now_mw: float
    min_mw: float
    max_mw: float
    min_limit: str
    max_limit: str


class HeadroomResult(Message):
    """Certified ranges in MW, which take no account of ramps. Printing it gives them as a table.

    `alone` and `together` have a column each for `gen`, `name`, `now_mw`, `min_mw` and `max_mw`.
    `load`, `weather` and `transfer` are one range each. A part that was not asked for, or
    that the grid lacks, is None. `scope` says what the ranges are proven for.
    """

    type: Literal["headroom"] = "headroom"
    run: RunName
    step: Count
    scope: str = Field(description="What every range is proven for, in words.")
    secure: bool | None = Field(None, description="That includes every outage that is listed.")
    unproven_outages: Column[str] | None = Field(None, description="Those that it does not.")
    alone: RangesAlone | None = None
    together: Bands | None = None
    load: PowerRange | None = Field(
        None, description="The total during a hold, every load in proportion to its forecast."
    )
    weather: PowerRange | None = Field(
        None, description="The change of what steered wind and sun can give, from their output."
    )
    transfer: PowerRange | None = Field(None, description="Shifted from the source to the sink.")

    def __str__(self) -> str:
        return "\n\n".join((f"Headroom at step {self.step}. {self.scope}", *self._tables()))

    def _tables(self) -> Iterator[str]:
        heading, ended = ("Now", "From", "To"), ("Ended below by", "Ended above by")
        if alone := self.alone:
            rows = [
                (name, *amounts, below, above)
                for name, amounts, below, above in zip(
                    alone.name, _amounts(alone), alone.min_limit, alone.max_limit, strict=True
                )
                if amounts[1] != _NO_END or (below, above) != (f"{name} Pmin", f"{name} Pmax")
            ]
            title = "Each unit alone, in MW of setpoint, while the others keep theirs:"
            rest = _left_out(len(alone.gen) - len(rows), "no range of power")
            yield _table(title, [("Unit", *heading, *ended), *rows]) + rest
        if bands := self.together:
            named = zip(bands.name, _amounts(bands), strict=True)
            wide = [(name, *amounts) for name, amounts in named if amounts[1] != _NO_END]
            title = f"All units at once, in any combination. Ended by: {bands.limit}."
            rest = _left_out(len(bands.gen) - len(wide), "no band")
            table = _table(title, [("Unit", *heading), *wide]) + rest
            yield table if wide else "All units at once: none has a band."
        whole = {
            "Total load, by its forecast": self.load,
            "Change of wind and sun": self.weather,
            "Transfer": self.transfer,
        }
        if lines := [
            (name, *_amounts(each)[0], each.min_limit, each.max_limit)
            for name, each in whole.items()
            if each
        ]:
            yield _table("Each of these alone, in MW:", [("", *heading, *ended), *lines])


def scope_of(listed_outages: int, unproven: list[str], enforces: bool | None) -> str:
    """`enforces` is None without an N-1 rule."""
    text = "It is proven for the whole uncertainty set"
    if enforces is False:
        text += ", but after no outage, since security.enforce is false"
    elif unproven:
        text += (
            f", and after {listed_outages - len(unproven):,} of "
            f"{counted(listed_outages, 'outage')}. It is NOT secure: not even a hold is proven "
            f"after {listed('', unproven, 5)}"
        )
    elif listed_outages:
        text += f", and after every listed outage ({listed_outages:,})"
    elif enforces:
        text += ", but after no outage, since none is left to judge"
    return f"{text}. It takes no account of ramps."


def _amounts(ranges: UnitIntervals | PowerRange) -> list[tuple[str, str, str]]:
    """Rounded inward. A range that is too narrow for that shows no ends."""
    columns = ranges.now_mw, ranges.min_mw, ranges.max_mw
    rows = list(zip(*(k if isinstance(k, list) else [k] for k in columns), strict=True))
    size = max(abs(value) for row in rows for value in row)
    digits = 1 if size >= 100 or not size else 3 if size >= 0.1 else 5
    shown = []
    for now, least, most in rows:
        low, high = inward(least, most, digits)
        ends = [f"{end:,.{digits}f}" if low < high else _NO_END for end in (low, high)]
        now = min(max(now, low), high) if low < high else now
        shown.append((f"{now:z,.{digits}f}", ends[0], ends[1]))
    return shown


def inward(low: float, high: float, digits: int) -> tuple[float, float]:
    """The last bits of a float are noise, so 99.99999999999999 counts as 100."""
    scale = 10**digits
    return math.ceil(round(low * scale, 4)) / scale, math.floor(round(high * scale, 4)) / scale


def _left_out(count: int, what: str) -> str:
    return f"\nLeft out, with {what}: {counted(count, 'unit')}." if count else ""


def _table(title: str, rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.rjust(width) if 1 <= place <= 3 else cell.ljust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
    return "\n".join((title, *lines))
