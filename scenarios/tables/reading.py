"""Find the table in a file: its sheet, its separator, its header and its rows."""

import re
from collections.abc import Iterator
from itertools import chain, islice, repeat

from gridsteer.errors import InputError
from gridsteer.files import decode_text
from gridsteer.scenarios.tables.cells import (
    SEPARATORS,
    FileRow,
    text_rows,
)
from gridsteer.scenarios.tables.table import (
    MAX_CELLS,
    MAX_ROWS,
    Table,
    TableSettings,
    column_key,
    quoted,
    too_large,
)
from gridsteer.scenarios.tables.workbook import is_workbook, workbook_sheets
from gridsteer.text import listed

_HEADER_WITHIN = 100  # rows
_HEADER_WITHIN_CHARACTERS = 4_000_000

_USUAL_KEY = re.compile(
    r"time\w*|date\w*|gen|generator|p_mw|v_pu|(total|(area|bus|load|sgen|storage)_?\d+)(_\w+)?"
)
_COMMENT = re.compile(r"#(?!#*$|[A-Z/0]+[!?]?$)|```")  # but not Excel's #### or #REF!
_UNITS = {"pu", "mw", "mvar", "kw", "kvar", "gw", "kv", "percent", "s", "min", "h"}
_DEFAULTS = TableSettings()


def read_table(
    data: bytes,
    name: str,
    settings: TableSettings = _DEFAULTS,
    separators: tuple[str, ...] = SEPARATORS,
) -> Table:
    """The header is the row near the top with the most column names that gridsteer knows, or the
    first with the most of those that `settings.columns` gives."""
    mapped = {column_key(heading) for heading in settings.columns}
    if is_workbook(data):
        separator, rows = "", _sheet_rows(data, name, settings.sheet, mapped)
    else:
        text = decode_text(data, name)
        if text.count("\n") > MAX_ROWS + _HEADER_WITHIN:
            raise too_large(name)
        top = "\n".join(text[:_HEADER_WITHIN_CHARACTERS].split("\n", 1000)[:1000])
        separator = max(separators, key=lambda candidate: _fitness(top, candidate, name, mapped))
        rows = text_rows(text, separator, name)
    first = list(islice(rows, _HEADER_WITHIN))
    if not first:
        raise InputError(f"{name} is empty")
    at = _header_index(first, mapped)
    (line, headings), below = first[at], first[at + 1 :]
    ours = _our_names(name, headings, settings.columns)
    if below and _is_units_row(below[0][1]):
        headings = list(map(_with_unit, headings, chain(below.pop(0)[1], repeat(""))))
    return _table(name, (line, headings), ours, chain(below, rows), separator, settings)


def _our_names(name: str, headings: list[str], given: dict[str, str]) -> list[str | None]:
    """What the scenario calls each column, or None."""
    keys = [column_key(heading) for heading in headings]
    for heading in given:
        if column_key(heading) not in keys:
            found = listed("", map(quoted, filter(None, headings)), 12)
            raise InputError(f"{name} has no column {quoted(heading)} to rename, only {found}")
    ours = {column_key(heading): own for heading, own in given.items()}
    return [ours.get(key) for key in keys]


def _mapped_names(cells: list[str], mapped: set[str]) -> int:
    """A title that is one of the headings does not count."""
    if not mapped or sum(map(bool, cells)) < 2:
        return 0
    return len(mapped.intersection(map(column_key, cells)))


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


def _header_index(rows: list[FileRow], mapped: set[str]) -> int:
    """Of equally good rows, the last before the figures begin: a title may look like a header."""
    if any(scores := [_mapped_names(cells, mapped) for _, cells in rows]):
        return scores.index(max(scores))
    scores = [_known_names(cells) for _, cells in rows]
    if not any(scores):
        return next((k for k, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), 0)
    at = scores.index(max(scores))
    while scores[at + 1 : at + 2] == [scores[at]] and rows[at + 1][1] != rows[at][1]:
        at += 1
    return at


def _fitness(text: str, separator: str, name: str, mapped: set[str]) -> tuple[bool, int, bool]:
    """How well `separator` splits the text into a known header over rows of its width."""
    try:
        rows = list(islice(text_rows(text, separator, name), _HEADER_WITHIN))
    except InputError:
        rows = []
    if not rows:
        return False, 0, False
    at = _header_index(rows, mapped)
    header, below = rows[at][1], rows[at + 1 :]
    splits = len(header) > 1 and any(len(cells) > 1 for _, cells in below)
    is_space = separator == " "  # also found inside titles and dates, so it is the last resort
    known = _known_names(header) + _mapped_names(header, mapped)
    return splits and not is_space and known > 0, known, splits


def _sheet_rows(data: bytes, name: str, wanted: str | None, mapped: set[str]) -> Iterator[FileRow]:
    sheets = workbook_sheets(data, name)
    if wanted is not None:
        for title, rows in sheets.items():
            if title.casefold() == wanted.casefold():
                return rows
        raise InputError(f"{name} has no sheet {quoted(wanted)}, only {', '.join(sheets)}")
    tops = {title: list(islice(rows, _HEADER_WITHIN)) for title, rows in sheets.items()}
    is_header = (lambda row: _mapped_names(row, mapped)) if mapped else _known_names
    tables = [title for title, top in tops.items() if any(is_header(row) for _, row in top)]
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on several sheets: {', '.join(tables)}. "
            "Set `sheet` beside the file's name in the scenario, or save one sheet alone"
        )
    for title in tables or [title for title, top in tops.items() if top]:
        return chain(tops[title], sheets[title])
    return iter(())


def _table(
    name: str,
    header: FileRow,
    ours: list[str | None],
    rows: Iterator[FileRow],
    separator: str,
    settings: TableSettings,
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
            raise too_large(name)
        lines.append(line)
        kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    if not kept:
        raise InputError(f"{name} has no rows under its header ({word} {header_line})")
    columns: dict[str, tuple[str, ...]] = {}
    spelt: dict[str, str] = {}
    for heading, own, column in zip(headings, ours, zip(*kept, strict=True), strict=True):
        key = column_key(heading if own is None else own)
        if own == "" or (not key and not any(column)):
            continue
        if not key and columns:
            row = next(k for k, cell in enumerate(column) if cell)
            raise InputError(
                f"{name}, {word} {lines[row]}: {quoted(column[row])} is in a column with no heading"
            )
        if key in columns:
            raise InputError(
                f"{name}, {word} {header_line}: two columns are named {quoted(own or heading)}"
            )
        columns[key], spelt[key] = column, heading
    if not columns:
        raise InputError(f"{name}: every column is skipped")
    return Table(name, columns, spelt, tuple(lines), separator, settings)
