"""The parts that every report is made of. All text given to them stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Literal, TypeAlias

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from gridsteer.records.folder import write_atomically

Tone = Literal["good", "warn", "bad"]


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Banner:
    """What a reader who stops after five seconds should know."""

    tone: Tone
    headline: str
    details: Sequence[str] = ()
    facts: Sequence[Fact] = ()


@dataclass(frozen=True)
class PageTable:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Per column: whether it is set flush right."""
        return [
            all(_looks_numeric(row[column]) for row in self.rows if column < len(row))
            for column in range(len(self.header))
        ]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


Block: TypeAlias = str | PageTable | Code | Bullets | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    intro: str = ""
    folded: bool = False


def write_page(
    path: Path, title: str, banner: Banner, sections: Sequence[Section], *, subtitle: str = ""
) -> None:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["figure_json"] = _figure_json
    plots = any(isinstance(block, Figure) for section in sections for block in section.blocks)
    page = environment.from_string(_asset("page.html")).render(
        title=title,
        subtitle=subtitle,
        verdict=banner,
        sections=sections,
        style=Markup(_asset("page.css")),
        scripts=[Markup(get_plotlyjs()), Markup(_asset("page.js"))] if plots else [],
    )
    write_atomically(path, page)


def _asset(name: str) -> str:
    return (files("gridsteer.reports") / "assets" / name).read_text(encoding="utf-8")


def _figure_json(figure: Figure) -> Markup:
    return Markup(figure.to_json().replace("<", "\\u003c"))


def _looks_numeric(cell: object) -> bool:
    text = "" if cell is None else str(cell)
    return len(text) < 28 and (text.lstrip("+-\u2212<>\u2264\u2265 ")[:1] or "0").isdigit()
