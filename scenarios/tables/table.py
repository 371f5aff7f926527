"""A table of text cells under named columns."""

from dataclasses import dataclass

from gridsteer.errors import InputError
from gridsteer.scenarios.tables.settings import TableSettings


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: dict[str, tuple[str, ...]]  # by key: the heading in lower case, as in "p_mw"
    headings: dict[str, str]  # each key as the file spells it
    lines: tuple[int, ...]  # of each row, in the file
    separator: str  # "" in a workbook
    settings: TableSettings

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {cause}")


def quoted(cell: str) -> str:
    """A user's text for a message: on one line, and of a length that can be read."""
    shown = "".join(char if char.isprintable() else " " for char in cell[:60])
    return f'"{shown}{"..." if len(cell) > 60 else ""}"'
