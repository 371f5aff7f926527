"""One of Grid2Op's chronics folders, as a profile of its loads."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from gridsteer.archives import ZIP_MARK, from_bz2, packed_folder, unpacked
from gridsteer.errors import InputError
from gridsteer.files import MAX_TABLE_BYTES, decode_text
from gridsteer.grid.elements import PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.tables.dates import clock_seconds, date_readings
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import Table, TableSettings, column_key, quoted

_UNITS = {"load_p": "mw", "load_q": "mvar"}
_START, _INTERVAL = "start_datetime.info", "time_interval.info"
_FILES = (
    *(f"{stem}.csv{packing}" for stem in _UNITS for packing in ("", ".bz2")),
    _START,
    _INTERVAL,
)
_USUAL_INTERVAL = "00:05"  # Grid2Op's default


def packed_chronics(folder: Path) -> bytes:
    """The files that are read, as one archive."""
    if not any(folder.glob("load_p.csv*")):
        inner = min(folder.glob("*/load_p.csv*"), default=None)
        fix = f". Name one of its folders, such as {inner.parent}" if inner else ""
        raise InputError(f"{folder} is a folder without the load_p.csv of Grid2Op's chronics{fix}")
    return packed_folder(folder, _FILES, MAX_TABLE_BYTES)


def is_chronics(data: bytes) -> bool:
    """An archive that has a member of that name. Its directory is not compressed."""
    return data.startswith(ZIP_MARK) and b"load_p.csv" in data


def read_chronics(data: bytes, name: str, settings: TableSettings, network: Network) -> Table:
    name = name.removesuffix(".zip")
    files = unpacked(data, name, _FILES, MAX_TABLE_BYTES)
    ours = _load_names(network) | {
        column_key(heading): re.sub("_mw$", "", column_key(key))
        for heading, key in settings.columns.items()
    }
    tables = {stem: _table(files, stem, name, settings) for stem in _UNITS}
    if (active := tables["load_p"]) is None:
        raise InputError(f"{name} has no load_p.csv or load_p.csv.bz2")
    columns, headings = {"time": _times(files, name, len(active.lines))}, {"time": "time"}
    for stem, table in ((stem, table) for stem, table in tables.items() if table):
        if len(table.lines) != len(active.lines):
            counts = f"{len(table.lines):,} rows, and load_p has {len(active.lines):,}"
            raise InputError(f"{table.name} has {counts}")
        for key, cells in table.columns.items():
            heading = table.headings[key]
            if key not in ours:
                raise InputError(
                    f"{table.name}: the case has no load named {quoted(heading)}. Use the "
                    f'environment\'s grid.json, or say where it is in [load.columns]: "bus_3"'
                )
            if ours[key] and (own := f"{ours[key]}_{_UNITS[stem]}") in columns:
                raise InputError(f"{table.name}: two columns stand for {ours[key]}")
            if ours[key]:
                columns[own], headings[own] = cells, f"{heading} of {stem}"
    note = Caveat(
        f"Only the loads of {name} are read, and none of its generation, forecasts or outages."
    )
    return replace(active, name=name, columns=columns, headings=headings, notes=(note,))


def _table(files: dict[str, bytes], stem: str, name: str, settings: TableSettings) -> Table | None:
    place, content = f"{name}/{stem}.csv", files.get(f"{stem}.csv")
    if content is None and f"{stem}.csv.bz2" in files:
        place += ".bz2"
        content = from_bz2(files[f"{stem}.csv.bz2"], place, MAX_TABLE_BYTES)
    if content is None:
        return None
    own = settings.model_copy(update={"columns": {}, "decimal": settings.decimal or "."})
    return read_table(content, place, own, separators=(";",))


def _load_names(network: Network) -> dict[str, str]:
    """Grid2Op knows a load by its name, or else by its bus and its place in the table."""
    if not isinstance(network.source, PandapowerSource):
        return {}
    loads, names = network.source.net.load, {}
    for place, (index, bus) in enumerate(loads.bus.items()):
        names[f"load_{bus}_{place}"] = f"load_{index}"
    for index, own in loads.get("name", {}).items():
        if isinstance(own, str):
            names[column_key(own)] = f"load_{index}"
    return names


def _times(files: dict[str, bytes], name: str, count: int) -> tuple[str, ...]:
    """As in Grid2Op, the first row is one interval after the start."""
    stated = {
        key: decode_text(files[key], key).strip() for key in (_START, _INTERVAL) if key in files
    }
    if not (step_s := clock_seconds(stated.get(_INTERVAL, _USUAL_INTERVAL))) or step_s > 86400:
        raise InputError(f'{name}/{_INTERVAL} must hold an interval such as "00:05"')
    if _START not in stated:
        return tuple(
            f"{row * step_s // 3600:.0f}:{row * step_s % 3600 // 60:02.0f}" for row in range(count)
        )
    starts = set(date_readings(stated[_START]).values())
    if len(starts) != 1 or min(starts) > datetime(3000, 1, 1, tzinfo=min(starts).tzinfo):
        raise InputError(f'{name}/{_START} must hold a date such as "2019-01-05 23:55"')
    start = starts.pop()
    return tuple(str(start + timedelta(seconds=step_s * (row + 1))) for row in range(count))
