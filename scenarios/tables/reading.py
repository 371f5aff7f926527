"""Find the table in a file: its sheet, its separator, its header and its rows."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice, repeat

from gridsteer.errors import InputError
from gridsteer.files import decode_text
from gridsteer.scenarios.tables.cells import (
    SEPARATORS,
    FileRow,
    is_workbook,
    text_rows,
    workbook_sheets,
)
from gridsteer.scenarios.tables.table import Table, TableSettings, quoted

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
_HEADER_WITHIN = 100  # rows
_HEADER_WITHIN_CHARACTERS = 4_000_000

_USUAL_KEY = re.compile(
    r"time\w*|date\w*|gen|generator|p_mw|v_pu|(total|(area|bus|load|sgen|storage)_?\d+)(_\w+)?"
)
_COMMENT = re.compile(r"#(?!#*$|[A-Z/0]+[!?]?$)|```")  # but not Excel's #### or #REF!
_UNITS = {"pu", "mw", "mvar", "kw", "kvar", "gw", "kv", "percent", "s", "min", "h"}
_DEFAULTS = TableSettings()


def read_table(data: bytes, name: str, settings: TableSettings = _DEFAULTS) -> Table:
    """The header is the row near the top with the most column names that gridsteer knows."""
    if is_workbook(data):
        separator, rows = "", _sheet_rows(data, name, settings.sheet)
    else:
        text = decode_text(data, name)
        if text.count("\n") > MAX_ROWS + _HEADER_WITHIN:
            raise _too_large(name)
        top = "\n".join(text[:_HEADER_WITHIN_CHARACTERS].split("\n", 1000)[:1000])
        separator = max(SEPARATORS, key=lambda candidate: _fitness(top, candidate, name))
        rows = text_rows(text, separator, name)
    first = list(islice(rows, _HEADER_WITHIN))
    if not first:
        raise InputError(f"{name} is empty")
    at = _header_index(first)
    (line, headings), below = first[at], first[at + 1 :]
    if below and _is_units_row(below[0][1]):
        headings = list(map(_with_unit, headings, chain(below.pop(0)[1], repeat(""))))
    return _table(name, (line, headings), chain(below, rows), separator, settings)


def column_key(heading: str) -> str:
    """The headings "P (MW)" and "V [p.u.]" have the keys `p_mw` and `v_pu`."""
    text = unicodedata.normalize("NFKC", heading).lower().replace("p.u", "pu")
    return re.sub(r"[\W_]+", "_", text.replace("%", " percent")).strip("_")


def _is_units_row(cells: list[str]) -> bool:
    return not cells[0].startswith("#") and all(column_key(cell) in {*_UNITS, ""} for cell in cells)


def _with_unit(heading: str, cell: str) -> str:
    """A unit that contradicts the heading makes a name that no reader knows, such as p_mw_kw."""
    key, unit = column_key(heading), column_key(cell)
    return heading if not unit or key.endswith(f"_{unit}") else f"{heading} {cell}"


def _known_names(cells: list[str]) -> int:
    if sum(map(bool, cells[:50])) < 2 and not (len(cells) > 1 and not cells[0]):
        return 0  # a title, whatever it says
    return sum(bool(_USUAL_KEY.fullmatch(column_key(cell))) for cell in cells[:50])


def _header_index(rows: list[FileRow]) -> int:
    """Of equally good rows, the last before the figures begin: a title may look like a header."""
    scores = [_known_names(cells) for _, cells in rows]
    if not any(scores):
        return next((k for k, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), 0)
    at = scores.index(max(scores))
    while scores[at + 1 : at + 2] == [scores[at]] and rows[at + 1][1] != rows[at][1]:
        at += 1
    return at


def _fitness(text: str, separator: str, name: str) -> tuple[bool, int, bool]:
    """How well `separator` splits the text into a known header over rows of its width."""
    try:
        rows = list(islice(text_rows(text, separator, name), _HEADER_WITHIN))
    except InputError:
        rows = []
    if not rows:
        return False, 0, False
    at = _header_index(rows)
    header, below = rows[at][1], rows[at + 1 :]
    splits = len(header) > 1 and any(len(cells) > 1 for _, cells in below)
    is_space = separator == " "  # also found inside titles and dates, so it is the last resort
    known = _known_names(header)
    return splits and not is_space and known > 0, known, splits


def _sheet_rows(data: bytes, name: str, wanted: str | None) -> Iterator[FileRow]:
    sheets = workbook_sheets(data, name)
    if wanted is not None:
        for title, rows in sheets.items():
            if title.casefold() == wanted.casefold():
                return rows
        raise InputError(f"{name} has no sheet {quoted(wanted)}, only {', '.join(sheets)}")
    tops = {title: list(islice(rows, _HEADER_WITHIN)) for title, rows in sheets.items()}
    tables = [title for title, top in tops.items() if any(_known_names(row) for _, row in top)]
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on several sheets: {', '.join(tables)}. "
            "Set `sheet` beside the file's name in the scenario, or save one sheet alone"
        )
    for title in tables or [title for title, top in tops.items() if top]:
        return chain(tops[title], sheets[title])
    return iter(())


def _table(
    name: str, header: FileRow, rows: Iterator[FileRow], separator: str, settings: TableSettings
) -> Table:
    word = "line" if separator else "row"
    header_line, headings = header
    width, lines = len(headings), []
    kept: list[list[str]] = []
    most = min(MAX_ROWS, MAX_CELLS // width)
    for line, cells in rows:
        if cells == headings or _COMMENT.match(cells[0]):
            continue
        if any(cells[width:]):
            hint = ". Put quotes round numbers that hold a comma" if separator == "," else ""
            raise InputError(
                f"{name}, {word} {line}: {len(cells)} cells, but the header has {width}{hint}"
            )
        if len(kept) == most:
            raise _too_large(name)
        lines.append(line)
        kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    if not kept:
        raise InputError(f"{name} has no rows under its header ({word} {header_line})")
    columns: dict[str, tuple[str, ...]] = {}
    spelt: dict[str, str] = {}
    for heading, column in zip(headings, zip(*kept, strict=True), strict=True):
        key = column_key(heading)
        if not key and not any(column):
            continue
        if not key and columns:
            row = next(k for k, cell in enumerate(column) if cell)
            raise InputError(
                f"{name}, {word} {lines[row]}: {quoted(column[row])} is in a column with no heading"
            )
        if key in columns:
            raise InputError(
                f"{name}, {word} {header_line}: two columns are named {quoted(heading)}"
            )
        columns[key], spelt[key] = column, heading
    return Table(name, columns, spelt, tuple(lines), separator, settings)


def _too_large(name: str) -> InputError:
    return InputError(f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
