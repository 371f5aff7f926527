"""A folder's CSV files and summary, against the values that its record gives."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

from gridsteer.audits.findings import AuditFindings
from gridsteer.errors import InputError
from gridsteer.records.csvfile import Row
from gridsteer.records.folder import read_json

_ROUNDING = 1e-12  # a spreadsheet keeps 15 digits
_KEYS = ("step", "move", "gen", "bus", "branch", "outage")


def compare_table(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Row],
    record: str,
    findings: AuditFindings,
    tolerance: float = _ROUNDING,
) -> None:
    """Name each cell that differs from `record`. A missing or added row ends the comparison."""
    if not (compared := findings.compared(path, columns)):
        return
    try:
        for found, row in zip_longest(_read(path, compared), rows):
            expected = dict(zip(columns, row or (), strict=False))
            which = ", ".join(f"{key} {expected[key]}" for key in _KEYS if key in expected)
            if found is None:
                raise InputError(f"{path.name} ends before the row of {which}")
            line, cells = found
            place = f"{path.name}, line {line}"
            if row is None:
                raise InputError(f"{place}: {record} has no such row")
            differing = [
                name for name in compared if not _same(cells[name], expected[name], tolerance)
            ]
            if any(name in _KEYS for name in differing):
                raise InputError(f"{place}: the row of {which} belongs here")
            for name in differing:
                findings.differs(
                    path,
                    name,
                    f"{place} ({which}): {name} is {cells[name][:40] or 'empty'}, "
                    f"but {_shown(expected[name])} by {record}",
                )
    except InputError as error:
        findings.differs(path, "", str(error))


def compare_summary(
    path: Path,
    expected: Mapping[str, object],
    record: str,
    findings: AuditFindings,
    tolerance: float = _ROUNDING,
) -> Mapping[str, object]:
    """Returns the summary as it was found."""
    if not path.exists():
        findings.damage(f"{path.name} is missing")
        return {}
    found = read_json(path)
    for key in findings.compared(path, list(expected)):
        value = expected[key]
        if found.get(key) != value and not _same(str(found.get(key)), value, tolerance):
            findings.differs(
                path,
                key,
                f"{path.name}: {key} is {_shown(found.get(key))}, but {_shown(value)} by {record}",
            )
    return found


def headings(line: str) -> tuple[str, list[str]]:
    """The separator and the columns of a table, which a spreadsheet may have saved again."""
    separator = max(",;\t", key=line.count)
    return separator, [name.strip(' "').lower() for name in line.rstrip().split(separator)]


def _read(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            separator, header = headings(file.readline())
            if lacking := [name for name in columns if header.count(name) != 1]:
                raise InputError(
                    f"{path.name} is not as gridsteer wrote it: its first line should name "
                    f"the column {lacking[0]} once"
                )
            reader = csv.reader(file, delimiter=separator)
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield reader.line_num + 1, dict(zip_longest(header, cells, fillvalue=""))
    except FileNotFoundError:
        raise InputError(f"{path.name} is missing") from None
    except OSError as error:
        raise InputError(f"{path.name} cannot be read: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{path.name} is not the UTF-8 CSV file that gridsteer wrote") from None


def _same(cell: str, value: object, tolerance: float) -> bool:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return not cell
    if isinstance(value, int | float):
        try:
            return math.isclose(
                float(cell.replace(",", ".")), value, rel_tol=tolerance, abs_tol=tolerance
            )
        except ValueError:
            return False
    return cell.strip() in (
        str(value).strip(),
        f"'{value}",
    )  # the quote keeps a spreadsheet from running text


def _shown(value: object) -> str:
    return "empty" if value is None or value == "" else str(value)[:80]
