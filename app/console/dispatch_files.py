"""The dispatch file that an operator uploads, and the template for it."""

import math
from collections import defaultdict

from gridsteer.errors import InputError
from gridsteer.grid.elements import Id
from gridsteer.grid.readers.wording import plain_id
from gridsteer.records.csvfile import encoded_rows
from gridsteer.records.snapshot import Snapshot, by_generator
from gridsteer.scenarios.dispatch_tables import SPELLINGS
from gridsteer.scenarios.tables.numbers import read_numbers
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import Table, quoted
from gridsteer.text import listed, named
from gridsteer.wire.records import GeneratorTable

_ON_THE_PAGE = {"gen": ("id", "name"), "p_mw": ("new_mw",), "v_pu": ("new_pu",)}


def template(now: Snapshot, *, of_target: bool) -> bytes:
    """The values that the page's table begins with. The mark is for Excel, which guesses."""
    units = now.header.generators
    names = dict(zip(units.gen, units.name, strict=True))
    values = by_generator((now.state.target or now.state.generators) if of_target else now.in_force)
    rows = [(unit, names[unit], *pair) for unit, pair in values.items()]
    return "\ufeff".encode() + encoded_rows([("gen", "name", "p_mw", "v_pu"), *rows])


def read_setpoints(data: bytes, name: str, units: GeneratorTable) -> dict[str, list[object]]:
    """A generator, a cell or one of the two columns of values that is left out stays as it is."""
    table = read_table(data, name)
    gen, p_mw, v_pu = (
        next((key for key in (*SPELLINGS[own], *others) if key in table.columns), None)
        for own, others in _ON_THE_PAGE.items()
    )
    if gen is None or not (p_mw or v_pu):
        found = listed("", map(quoted, table.headings.values()))
        raise InputError(f"{name} needs the column gen, and p_mw, v_pu or both. It has {found}")
    rows: dict[Id, int] = {}
    ways = _ways_to_name(units)
    for row, cell in enumerate(table.columns[gen]):
        meant = next((way[plain_id(cell)] for way in ways if plain_id(cell) in way), [])
        if not meant:
            raise table.error(row, f"the run has no generator {quoted(cell)}")
        if meant[1:]:
            raise table.error(row, f"{quoted(cell)} may be {listed('', meant)}. Give one of these")
        if (unit := meant[0]) in rows:
            earlier = table.place(rows[unit])
            raise table.error(row, f"{named('generator', unit)} is repeated from {earlier}")
        rows[unit] = row
    return {"gen": list(rows), "p_mw": _values(table, p_mw), "v_pu": _values(table, v_pu, True)}


def _ways_to_name(units: GeneratorTable) -> list[dict[str, list[Id]]]:
    """By id, as the page shows each in its several places, and by the case's name alone."""
    ways: list[dict[str, list[Id]]] = [defaultdict(list) for _ in range(3)]
    for unit, name in zip(units.gen, units.name, strict=True):
        label = named("generator", unit)
        shown = (
            f"{own} {part}" for own in (unit, label) for part in (name, name[:24], f"({name})")
        )
        for way, texts in zip(ways, ([str(unit)], [label, *shown], [name]), strict=True):
            for text in set(map(plain_id, texts)) - {""}:
                way[text].append(unit)
    return ways


def _values(table: Table, key: str | None, near_one: bool = False) -> list[object]:
    if key is None:
        return [None] * len(table.lines)
    found = read_numbers(table, key, near_one=near_one, may_be_empty=True)
    return [value if math.isfinite(value) else None for value in found.tolist()]
