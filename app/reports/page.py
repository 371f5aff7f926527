"""The parts that every report is made of. All text given to them stays text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Literal, TypeAlias

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from gridsteer.records.folder import write_atomically

Tone = Literal["good", "warn", "bad"]
_OPEN_IN_A_NOTEBOOK = 3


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

    @property
    def has_figure(self) -> bool:
        return any(isinstance(block, Figure) for block in self.blocks)


@dataclass(frozen=True)
class Page:
    title: str
    banner: Banner
    sections: Sequence[Section]
    subtitle: str = ""

    def write(self, path: Path) -> None:
        write_atomically(path, self._html(self.sections, is_framed=False))

    def in_a_notebook(self) -> str:
        """The verdict, which any viewer shows, and the rest in a frame that works offline.

        A cell should be short, so all is folded but a few sections, with charts if any have one.
        """
        unfolded = sorted(
            (k for k in self.sections if not k.folded), key=lambda k: not k.has_figure
        )
        del unfolded[_OPEN_IN_A_NOTEBOOK:]
        sections = [replace(k, folded=not any(k is own for own in unfolded)) for k in self.sections]
        return _render("notebook.html", page=self, frame=self._html(sections, is_framed=True))

    def _html(self, sections: Sequence[Section], *, is_framed: bool) -> str:
        plots = any(section.has_figure for section in sections)
        return _render(
            "page.html",
            title=self.title,
            subtitle=self.subtitle,
            verdict=self.banner,
            sections=sections,
            is_framed=is_framed,
            style=Markup(_asset("page.css")),
            scripts=[Markup(get_plotlyjs()), Markup(_asset("page.js"))] if plots else [],
        )


def _render(template: str, **values: object) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["figure_json"] = _figure_json
    return environment.from_string(_asset(template)).render(values)


def _asset(name: str) -> str:
    return (files("gridsteer.reports") / "assets" / name).read_text(encoding="utf-8")


def _figure_json(figure: Figure) -> Markup:
    return Markup(figure.to_json().replace("<", "\\u003c"))


def _looks_numeric(cell: object) -> bool:
    text = "" if cell is None else str(cell)
    return len(text) < 28 and (text.lstrip("+-\u2212<>\u2264\u2265 ")[:1] or "0").isdigit()
