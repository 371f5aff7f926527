"""The keys in which the scenarios of some runs differ. A default counts as if it were stated."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridsteer.comparison.variants import Variant
from gridsteer.errors import GridsteerError
from gridsteer.records.wording import WITHOUT_SECURITY
from gridsteer.scenarios.overrides import Document
from gridsteer.scenarios.sources import SCENARIO_FILE
from gridsteer.scenarios.validation import validate
from gridsteer.upgrade.folder import is_earlier, upgrade

NOT_SET = "not set"
_WITHOUT_EFFECT = {"format", "name", "description", "report"}


@dataclass(frozen=True)
class _NamedFile:
    """A file is what it holds, whatever it is called."""

    digest: str
    name: str = field(compare=False)


@dataclass(frozen=True)
class Differences:
    by_key: dict[str, list[str]]  # each run's value, in words
    unknown: list[str]  # the runs whose scenario cannot be read


def differences_of(variants: Sequence[Variant]) -> Differences:
    stated = [_settings(each) for each in variants]
    known = [each for each in stated if each is not None]
    by_key = {}
    for key in dict.fromkeys(key for each in known for key in each):
        values = [each.get(key) for each in known]
        if any(value != values[0] for value in values):
            shown = iter(_in_words(values))
            by_key[key] = ["not known" if each is None else next(shown) for each in stated]
    unknown = [k.name for k, settings in zip(variants, stated, strict=True) if settings is None]
    return Differences(by_key | _ratings(variants, by_key), unknown)


def _settings(variant: Variant) -> dict[str, object] | None:
    """The header has the last word: a controller, or a compared policy, is not the scenario's."""
    header = variant.history.header
    try:
        document = _document(variant)
        if header.policy == WITHOUT_SECURITY:
            document.pop("security", None)
        spec = validate(document)
    except (GridsteerError, KeyError, ValueError):
        return None
    keys = spec.model_dump(mode="json", exclude=_WITHOUT_EFFECT)
    stated = spec.model_dump(mode="json", exclude_defaults=True)
    keys |= {name: entries for name, entries in stated.items() if isinstance(entries, list)}
    keys["time"]["steps"], keys["agent"]["shield"] = header.steps, header.shield
    if header.policy != WITHOUT_SECURITY:
        keys["agent"]["policy"] = header.policy
    return {key: _with_files(value, variant.files) for key, value in _flattened(keys)}


def _document(variant: Variant) -> Document:
    document = tomllib.loads(variant.files[SCENARIO_FILE].decode("utf-8-sig"))
    if variant.home and is_earlier(variant.home):
        return upgrade(variant.home).document
    return document


def _flattened(
    table: Mapping[str, Any], prefix: str = "", tail: str = ""
) -> Iterator[tuple[str, Any]]:
    """Entries of a list are matched by their ids, or else by their places."""
    for name, value in table.items():
        key = prefix + name
        if isinstance(value, dict):
            yield from _flattened(value, f"{key}.", tail)
        elif isinstance(value, list) and value and all(isinstance(k, dict) for k in value):
            for place, entry in enumerate(value, 1):
                which = f"id {entry.pop('id')}" if "id" in entry else f"entry {place}"
                yield from _flattened(entry, f"{key}.", f" ({which})")
        elif value is not None and value != []:
            yield key + tail, value


def _with_files(value: object, files: Mapping[str, bytes]) -> object:
    if isinstance(value, list):
        return [_with_files(each, files) for each in value]
    if isinstance(value, str) and value in files:
        return _NamedFile(hashlib.sha256(files[value]).hexdigest(), value)
    return value


def _in_words(values: Sequence[object], *, with_digests: bool = False) -> list[str]:
    def shown(value: object) -> str:
        if isinstance(value, _NamedFile):
            return value.name + f" (content {value.digest[:6]})" * with_digests
        if isinstance(value, list):
            return ", ".join(map(shown, value))
        if isinstance(value, float):
            return repr(value).removesuffix(".0")
        return NOT_SET if value is None else value if isinstance(value, str) else json.dumps(value)

    words = [*map(shown, values)]
    hides = any(a != b and shown(a) == shown(b) for a in values for b in values)
    return _in_words(values, with_digests=True) if hides and not with_digests else words


def _ratings(variants: Sequence[Variant], by_key: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """A rating that a scenario leaves alone is the case's, which the reader wants beside it."""
    found: dict[str, list[str]] = {}
    for place, variant in enumerate(variants):
        table = variant.history.header.branches
        for branch, rating in zip(table.branch, table.rating_mva, strict=True):
            key = f"branch.rating_mva (id {branch})"
            if rating is not None and key in by_key and by_key[key][place] == NOT_SET:
                found.setdefault(key, [*by_key[key]])[place] = f"{rating:.6g} (the case's)"
    return found
