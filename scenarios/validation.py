"""Validate a scenario's keys, and put each mistake in words that name the key and the fix."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache
from itertools import islice
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gridsteer.errors import InputError
from gridsteer.scenarios.files import KeyPath
from gridsteer.scenarios.schema import FORMAT, ScenarioSpec
from gridsteer.scenarios.tables.table import quoted

_MOST_SHOWN = 5
_EXPECTED = {
    "float_parsing": "a number, without quotes or a unit",
    "float_type": "a number",
    "finite_number": "a finite number (leave the key out for no limit)",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text in quotes",
    "string_too_short": "some text",
    "greater_than": "more than {gt:,.10g}",
    "greater_than_equal": "at least {ge:,.10g}",
    "less_than": "less than {lt:,.10g}",
    "less_than_equal": "at most {le:,.10g}",
    "literal_error": "{expected}",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
}


def validate(document: Mapping[str, Any]) -> ScenarioSpec:
    stated = document.get("format", FORMAT)
    if isinstance(stated, int) and stated > FORMAT:
        raise InputError(
            f"format: this scenario is in format {stated}, and this gridsteer reads format "
            f"{FORMAT}. Upgrade gridsteer"
        )
    try:
        spec = ScenarioSpec.model_validate({"grid": {}, **document})
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, so unknown keys come first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        by_key: dict[KeyPath, str] = {}
        for fault in faults:
            key = _key_of(fault["loc"], document, keep_last=fault["type"] == "missing")
            # Of a key with two forms, report the form that the user was evidently writing.
            inside = any(known[: len(key)] == key for known in islice(by_key, _MOST_SHOWN))
            if not (inside and fault["type"].endswith("_type")):
                by_key.setdefault(key, _explain(key, fault))
        shown = list(by_key.values())[:_MOST_SHOWN]
        more = [f"and {len(by_key) - len(shown)} more"] if len(by_key) > len(shown) else []
        raise InputError("\n  ".join(shown + more)) from None
    for key in _flags_as_numbers(document, spec):
        raise InputError(f"{key_name(key)}: must be a number, not true or false")
    return spec


@contextmanager
def under(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def key_name(key: KeyPath) -> str:
    """`event.at_s (entry 2)`: people count a file's [[event]] tables from one."""
    counted = [f" (entry {part + 1})" for part in key if isinstance(part, int)]
    return ".".join(part for part in key if isinstance(part, str)) + "".join(counted[:1])


def _key_of(location: KeyPath, document: object, keep_last: bool) -> KeyPath:
    """Pydantic's location, without the names that it adds for the members of a union."""
    key: list[str | int] = []
    for depth, part in enumerate(location):
        if (isinstance(document, dict) and part in document) or (
            isinstance(document, list) and isinstance(part, int)
        ):
            document = document[part]  # type: ignore[index]
            key.append(part)
        elif keep_last and (depth == len(location) - 1 or depth == 0):
            key.append(part)
    return tuple(key)


def _explain(key: KeyPath, fault: Mapping[str, Any]) -> str:
    kind, given, name = fault["type"], fault["input"], key_name(key)
    dotted = ".".join(part for part in key if isinstance(part, str))
    if kind == "extra_forbidden":
        return f"{name}: unknown key. {_nearest_key(dotted)}"
    if kind == "missing":
        example = '. For example: case = "pandapower:case39"' if dotted == "grid.case" else ""
        return f"{name}: this key is required{example}"
    if kind == "value_error":
        return f"{name}: {fault['ctx']['error']}"
    if kind == "tuple_type" and _children(dotted):
        return f"{name}: there can be several, so write [[{dotted}]] with double brackets"
    if kind == "model_type":
        keys = ", ".join(_children(dotted))
        return f"{name}: must be a table, [{dotted}], with keys from: {keys}"
    if kind not in _EXPECTED:
        return f"{name}: {fault['msg'][0].lower()}{fault['msg'][1:]}"
    expected = _EXPECTED[kind].format(**fault.get("ctx", {})).replace("'", '"')
    return f"{name}: must be {expected}, not {_shown(given)}"


def _shown(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return str(value).lower()[:60]


def _nearest_key(dotted: str) -> str:
    table, _, name = dotted.rpartition(".")
    name, siblings, prefix = name.lower(), _children(table), f"{table}." if table else ""
    close = get_close_matches(name, siblings, 1, 0.8)
    if close:
        return f"Did you mean {prefix}{close[0]}?"
    if moved := [key for key in _known_keys() if key.rpartition(".")[2] == name]:
        if name in moved and not _children(name):
            return f"Did you mean {name}? Move it to the top of the file, above the first [table]"
        return f"Did you mean {' or '.join(moved[:3])}?"
    close = [key for key in siblings if len(name) > 2 and key.startswith(name)]
    if close := close or get_close_matches(name, siblings, 1, 0.55):
        return f"Did you mean {prefix}{close[0]}?"
    if close := get_close_matches(dotted, _known_keys(), 1, 0.75):
        return f"Did you mean {close[0]}?"
    return f"The keys here are {', '.join(siblings)}"


def _children(table: str) -> list[str]:
    parts = (key.rpartition(".") for key in _known_keys())
    return [name for parent, _, name in parts if parent == table]


@cache
def _known_keys() -> tuple[str, ...]:
    def keys(annotation: Any, prefix: str) -> Iterator[str]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            for name, field in annotation.model_fields.items():
                yield prefix + name
                yield from keys(field.annotation, f"{prefix}{name}.")
        for member in get_args(annotation):
            yield from keys(member, prefix)

    return tuple(keys(ScenarioSpec, ""))


def _flags_as_numbers(given: object, validated: object, key: KeyPath = ()) -> Iterator[KeyPath]:
    """Pydantic takes `true` for 1, which would make `scale = true` a silent misreading."""
    if isinstance(given, bool) and not isinstance(validated, bool):
        yield key
    elif isinstance(given, dict) and isinstance(validated, BaseModel):
        for name, value in given.items():
            yield from _flags_as_numbers(value, getattr(validated, name, value), (*key, name))
    elif isinstance(given, list) and isinstance(validated, list | tuple):
        for index, pair in enumerate(zip(given, validated, strict=False)):
            yield from _flags_as_numbers(*pair, (*key, index))
