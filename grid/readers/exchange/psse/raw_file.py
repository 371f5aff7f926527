"""From the text of a .raw file to its records.

Commas or blanks part the fields, and any field may be omitted. PSS/E knows a section by its place.
"""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain

from gridsteer.errors import InputError
from gridsteer.grid.readers.exchange.psse.layouts import layouts, sections
from gridsteer.grid.readers.exchange.psse.records import Record, Tables, tables_under
from gridsteer.grid.readers.sizes import check_bus_count

# A quote inside a name, as in 'O'BRIEN', is one that no separator follows.
_CELL = re.compile(
    r"""\s*+(?:(['"])((?:(?!\1(?:[\s,/]|$)).)*+)(\1?)|([^\s,/]++)|(?=,)|/.*+)\s*+,?"""
)
_END = re.compile(r"\s*+0[\s,]*+(/.*+)?")
_QUIT = re.compile(r"\s*+[Qq][\s,]*+(/.*+)?")
_COMMENTED_VERSION = re.compile(r"PSS.{0,4}E[- ]*(\d\d)\b", re.IGNORECASE)
_LONGEST_LINE = 10_000


def raw_tables(text: str, origin: str) -> Tables:
    return _RawFile(text, origin).read()


class _RawFile:
    def __init__(self, text: str, origin: str) -> None:
        self._origin, self._line, self._text = origin, 0, ""
        numbered = enumerate(text.rstrip().split("\n"), 1)
        self._lines = deque((row, line) for row, line in numbered if not line.startswith("@!"))
        self._advance(past_blanks=True)
        version = _COMMENTED_VERSION.search(self._text[:500].partition("/")[2])
        header = self._record(["ic", "sbase", "rev", "xfrrat", "nxfrat"])
        self._tables = tables_under(header, int(version[1]) if version else 0)
        self._layouts = layouts(self._tables.version)

    def read(self) -> Tables:
        for _ in ("title", "subtitle"):
            self._advance()
        names = sections(self._tables.version)
        left = list(names)
        usual = {"swshunt", "owner"}  # the last that all writers give
        while left and self._advance(past_blanks=True, may_end=usual.isdisjoint(left)):
            if left[0] == "general" and self._text.lstrip()[0] in "123456789":
                del left[0]
            name = self._name_of_section(left, names)
            left = left[left.index(name) + 1 :]
            if not self._read_section(name):
                break
        return self._tables

    def _name_of_section(self, left: list[str], names: dict[str, str]) -> str:
        """Some writers leave a section out, so the comment that ends one is believed."""
        ahead = chain([self._text], (line for _, line in self._lines))
        last = next(filter(_END.fullmatch, ahead), "")
        said = " ".join(last[:200].upper().split()).partition("END OF ")[2]
        return next((name for name in left if re.match(names[name], said)), left[0])

    def _read_section(self, name: str) -> bool:
        """From its first line to the one that ends it. False if that ends the file too."""
        records = self._tables[name]
        while not _END.fullmatch(self._text):
            if _QUIT.fullmatch(self._text):
                return False
            if name == "impcor":
                records += self._correction_table()
            elif name == "sub":
                self._read_substation()
            elif name == "gne":
                records.append(self._gne_device())
            elif name in self._layouts:
                records.append(self._whole_record(name))
            self._advance(past_blanks=True)
        check_bus_count(len(self._tables["bus"]), self._origin)
        return True

    def _whole_record(self, table: str) -> Record:
        first, *further = self._layouts[table]
        record = self._record(first)
        if table == "transformer" and not record.whole("kbus"):
            del further[-1]
        if table == "ntermdc":
            for _ in range(sum(record.whole(count) for count in ("nconv", "ndcbs", "ndcln"))):
                self._advance()
        for fields in further:
            self._advance()
            record.cells |= self._record(fields).cells
            record.lines = (record.lines or {}) | dict.fromkeys(fields, self._line)
        return record

    def _correction_table(self) -> Iterator[Record]:
        """A record for each point. From version 34 they are complex, and go on until zeros."""
        table, *cells = self._cells()
        fields = ("tap", "refact", "imfact")[: 3 if self._tables.version > 33 else 2]
        while True:
            for start in range(0, len(cells), len(fields)):
                named = zip(("itable", *fields), (table, *cells[start:]), strict=False)
                point = Record({k: v for k, v in named if v}, self._origin, self._line)
                if not point.pair("refact", "imfact"):
                    return
                yield point
            if len(cells) != 18 or len(fields) == 2:
                return
            self._advance()
            cells = self._cells()

    def _gne_device(self) -> Record:
        """Its status is on its second line, and then come its values, ten to a line."""
        terminals = self._record(["-", "-", "nterm"]).whole("nterm", 1)
        counts = ["nreal", "nintg", "nchar"]
        record = self._record(["name", *["-"] * (2 + min(terminals, 9)), *counts])
        self._advance()
        record.cells |= self._record(["stat"]).cells
        for _ in range(sum(-(-record.whole(count) // 10) for count in counts)):
            self._advance()
        return record

    def _read_substation(self) -> None:
        """Its nodes, switches and terminals are three sections of its own."""
        station = self._record(["isub"]).cells
        for table in ("subnode", "subswd", "subterm"):
            while self._advance(past_blanks=True) and not _END.fullmatch(self._text):
                others = ["jbus", "kbus"][: max(len(self._cells()) - 4, 0)]
                terminal = ["ibus", "inode", "type", *others, "eqid"]
                record = self._record(self._layouts.get(table, [terminal])[0])
                record.cells |= station
                self._tables[table].append(record)

    def _advance(self, *, past_blanks: bool = False, may_end: bool = False) -> bool:
        while self._lines:
            self._line, self._text = self._lines.popleft()
            if not past_blanks or self._text.lstrip()[:1] not in ("", "/"):
                return True
        if may_end:
            return False
        raise InputError(
            f"{self._origin}, line {self._line}: the file is cut short. It ends before its last "
            "section does, and without the closing Q"
        )

    def _record(self, fields: list[str]) -> Record:
        cells = {name: cell for name, cell in zip(fields, self._cells(), strict=False) if cell}
        return Record(cells, self._origin, self._line)

    def _cells(self) -> list[str]:
        place = f"{self._origin}, line {self._line}"
        if len(text := self._text.rstrip()) > _LONGEST_LINE:
            raise InputError(
                f"{place}: it is longer than the limit of {_LONGEST_LINE:,} characters"
            )
        found = _CELL.findall(text)
        if found and found[-1][0] != found[-1][2]:
            raise InputError(f"{place}: a quote is not closed")
        cells = [quoted or bare for _, quoted, _, bare in found]
        while cells and not cells[-1]:
            cells.pop()
        return cells
