"""Change a scenario's keys by their dotted names, before it is validated."""

import hashlib
import tomllib
from collections.abc import Mapping
from datetime import date, time
from os import PathLike
from pathlib import Path
from typing import Any

from gridsteer.errors import InputError
from gridsteer.grid.network import Network
from gridsteer.grid.readers import load_case
from gridsteer.scenarios import stored_network
from gridsteer.scenarios.files import HeldFile, base_name
from gridsteer.scenarios.tables.cells import frame_as_csv

Document = dict[str, Any]  # a scenario as TOML gives it
Overrides = Mapping[str, object]

MAX_NESTING = 16


def parse_value(text: str) -> object:
    """A value from a command line: TOML where it is that, and otherwise the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def overridden(document: Document, overrides: Overrides) -> Document:
    """A changed copy. None removes a key, and a number in a key is a position in a list."""
    for key, value in overrides.items():
        parts = key.split(".")
        if len(parts) > MAX_NESTING or not all(parts):
            raise InputError(f'"{key[:80]}" is not a key. Write one like load.scale')
        document = _with(document, parts, _plain(value, key), key)
    return document


def _with(holder: Any, parts: list[str], value: object, key: str) -> Any:
    part, rest = parts[0], parts[1:]
    if isinstance(holder, list):
        if not part.isdecimal():  # "generator.locked" is that key in every [[generator]]
            return [_with(member, parts, value, key) for member in holder]
        if int(part) == len(holder) and rest and value is not None:
            return [*holder, _with({}, rest, value, key)]
        if int(part) >= len(holder):
            raise InputError(
                f"{key}: there are {len(holder)} entries here, counted from 0"
                + f". The number is a position, not an id, and {len(holder)} adds one" * bool(rest)
            )
        new = _with(holder[int(part)], rest, value, key) if rest else value
        return [*holder[: int(part)], *([] if new is None else [new]), *holder[int(part) + 1 :]]
    if not isinstance(holder, dict):
        raise InputError(f'{key}: the key before "{part}" holds a value, not a table')
    if value is None and part not in holder:
        return holder
    empty: object = [] if rest and rest[0].isdecimal() else {}
    new = _with(holder.get(part, empty), rest, value, key) if rest else value
    return {name: kept for name, kept in {**holder, part: new}.items() if kept is not None}


def _plain(value: Any, key: str, depth: int = 0) -> object:
    """The value in TOML's own types, so that the scenario can be written out again."""
    if depth > MAX_NESTING:
        raise InputError(f"{key}: the value is nested more than {MAX_NESTING} deep")
    if hasattr(value, "to_csv"):
        content = frame_as_csv(value)  # named by content, so that another frame is another file
        return HeldFile(f"DataFrame-{hashlib.sha256(content).hexdigest()[:8]}.csv", content)
    if key in ("grid.case", "plant.case") and not isinstance(value, str | PathLike | None):
        # The scenario runs on what it would save, so that a replay starts from the same bits.
        network = value if isinstance(value, Network) else load_case(value)
        stem = "true-" * (key == "plant.case") + network.name.replace("/", "_")
        name = base_name(stem + stored_network.SUFFIX)
        return HeldFile(name, stored_network.encode_network(network))
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        value = value.tolist()
    if isinstance(value, PathLike):
        return str(Path(value).expanduser().absolute())
    if isinstance(value, Mapping):
        given = {name: member for name, member in value.items() if member is not None}
        return {str(name): _plain(member, key, depth + 1) for name, member in given.items()}
    if isinstance(value, list | tuple):
        return [_plain(member, key, depth + 1) for member in value]
    if value is None or isinstance(value, bool | int | float | date | time):
        return value
    if isinstance(value, str):
        return str(value)
    raise InputError(f"{key}: a scenario cannot hold a {type(value).__name__}")
