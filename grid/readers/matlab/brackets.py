"""Tables in `[ ]` and cell arrays in `{ }`: nearly all of a case file."""

import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridsteer.grid.arrays import IntArray
from gridsteer.grid.readers.matlab.operations import side_by_side
from gridsteer.grid.readers.matlab.scanner import Scanner, ScriptError
from gridsteer.grid.readers.matlab.workspace import (
    Cells,
    Formula,
    Matrix,
    Value,
    Workspace,
    as_matrix,
)
from gridsteer.grid.readers.sizes import MAX_ROWS

_NUMBER = r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+|[Ii]nf|NaN|nan)"
_PLAIN_ROW = re.compile(
    rf"{_NUMBER}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_NUMBER})*+[ \t]*+,?+[ \t]*+(?=[;\n%\]])"
)
# Plain numbers inside a row that has arithmetic elsewhere: no operator follows any of them.
_WHOLE_CELL = rf"{_NUMBER}(?=[ \t]*+[,;\n%\]]|[ \t]++[-+]?+[0-9])"
_PLAIN_CELLS = re.compile(rf"{_WHOLE_CELL}(?:[ \t]++{_WHOLE_CELL})*+")
_ONE_NAME = re.compile(r"'[^'\n]*+'(?=[ \t]*+[;\n])")
_BETWEEN_ROWS = re.compile(r"(?:[\s;]++|\.\.\..*+|[%#].*+)++")
_TIGHT_COMMA, _BARE_SPACE = re.compile(r"[0-9],[0-9]"), re.compile(r"[0-9][ \t]++[-+0-9]")
_NEW_STATEMENT = re.compile(r"[A-Za-z][\w.]*+[ \t]*+=(?!=)")


@dataclass
class Brackets:
    """A row of plain numbers is read at once, since a large case has millions of numbers."""

    cells: bool
    rows: list["array[float] | list[Formula]"] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def __call__(self, space: Workspace) -> Value:
        rows = [
            self._row(space, row, line) for row, line in zip(self.rows, self.lines, strict=True)
        ]
        if self.cells:
            return [row for row in rows if isinstance(row, list)]
        if rows and all(isinstance(row, list) and _all_text(row) for row in rows):
            texts: Cells = [["".join(map(str, row))] for row in rows]
            return texts[0][0] if len(texts) == 1 else texts
        return self._table(space, rows)

    def _row(
        self, space: Workspace, row: "array[float] | list[Formula]", line: int
    ) -> "array[float] | list[Value]":
        try:
            return [cell(space) for cell in row] if isinstance(row, list) else row
        except ScriptError as error:
            raise ScriptError(str(error), error.line or line) from None

    def _table(self, space: Workspace, rows: list["array[float] | list[Value]"]) -> Matrix:
        numbers, widths, truth_values = array("d"), array("q"), True
        for row, line in zip(rows, self.lines, strict=True):
            if isinstance(row, list):
                block = _block(space, row, line)
                numbers.frombytes(block.astype(float).tobytes())
                widths.append(block.shape[1])
                truth_values &= block.dtype == bool
            else:
                numbers.extend(row)
                widths.append(len(row))
                truth_values = False
        if not numbers:
            return np.zeros((0, 0))
        table = np.frombuffer(numbers).reshape(-1, self._width(np.array(widths)))
        return table.astype(bool) if truth_values else table

    def _width(self, widths: IntArray) -> int:
        known, first, counts = np.unique(widths[widths > 0], return_index=True, return_counts=True)
        usual = int(known[np.lexsort((first, -counts))[0]])
        if len(known) > 1:
            odd = int(((widths != usual) & (widths > 0)).argmax())
            cause = f"this row has {widths[odd]} numbers, and others in its table have {usual}"
            raise ScriptError(cause, self.lines[odd])
        return usual


def read_brackets(scanner: Scanner, read_cell: Callable[[], Formula]) -> Brackets:
    opening, line = scanner.text[scanner.position], scanner.line
    closing, brackets = "]" if opening == "[" else "}", Brackets(cells=opening == "{")
    scanner.position += 1
    while True:
        scanner.take(_BETWEEN_ROWS)
        if scanner.sees(closing):
            scanner.position += 1
            return brackets
        row_line, start = scanner.line, scanner.position
        if not brackets.cells and (plain := scanner.take(_PLAIN_ROW)):
            _refuse_decimal_commas(plain, row_line)
            brackets.rows.append(array("d", map(float, plain.replace(",", " ").split())))
        elif name := scanner.take(_ONE_NAME):
            brackets.rows.append([constant(name[1:-1])])
        elif scanner.finished or _NEW_STATEMENT.match(scanner.text, start):
            raise ScriptError(f"this {opening} is never closed. Is the file cut short?", line)
        else:
            brackets.rows.append(_read_row(scanner, closing, read_cell))
        brackets.lines.append(row_line)
        if len(brackets.rows) > MAX_ROWS:
            raise ScriptError(f"this table has more than {MAX_ROWS:,} rows", line)


def constant(value: Value) -> Formula:
    return lambda space: value


def _read_row(scanner: Scanner, closing: str, read_cell: Callable[[], Formula]) -> list[Formula]:
    cells = []
    while True:
        if closing == "]" and (plain := scanner.take(_PLAIN_CELLS)):
            scanner.count_term()
            cells.append(constant(np.array([plain.split()], dtype=float)))
        else:
            cells.append(read_cell())
        separated = scanner.skip_blanks() | scanner.accept(",")
        scanner.skip_blanks()
        if scanner.finished or scanner.sees((";", "\n", closing)):
            return cells
        if not separated:
            raise scanner.unexpected("in a table")


def _refuse_decimal_commas(row: str, line: int) -> None:
    """MATLAB would read `1 2 0,01` as four numbers, and every later column would be wrong."""
    if "," in row and _TIGHT_COMMA.search(row) and _BARE_SPACE.search(row):
        raise ScriptError(
            "this row seems to have decimal commas. Write 0.5 for 0,5, or put a space after each "
            "comma that separates two numbers",
            line,
        )


def _all_text(row: list[Value]) -> bool:
    return all(isinstance(cell, str) for cell in row)


def _block(space: Workspace, row: list[Value], line: int) -> Matrix:
    try:
        return side_by_side(space, [as_matrix(cell) for cell in row])
    except ScriptError as error:
        raise ScriptError(str(error), line) from None
