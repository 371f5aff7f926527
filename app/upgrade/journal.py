"""A journal of format 1, line for line, as one of today's format.

Revision 1 of that format had names and sentences where later ones have ids and codes. This is the
only place that reads English, and it reads only the English of that release.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

from gridsteer.grid.rules import IDEAL

Fields = dict[str, Any]
Line = tuple[int, bytes]  # with its number

_NOTE = (
    "gridsteer 0.1 made this run, and its statuses are claims under the rules of that release. "
    "`gridsteer audit` checks them under today's."
)
_NO_FLOWS = "It recorded no flows, so branches.csv has no rows."
_NOTE_CODES = {
    "The last target stands, because": "opf_failed",
    "The OPF solves again": "opf_solved",
    "The run ends:": "run_ends",
}
_KINDS = {
    "Vmax": "v_max", "Vmin": "v_min", "Pmax": "p_max", "Pmin": "p_min", "Qmax": "q_max",
    "Qmin": "q_min", "angle max": "angle_max", "angle min": "angle_min", "rating": "flow",
    "voltage ramp": "v_ramp", "ramp": "p_ramp",
}  # fmt: skip
_LIMIT = re.compile(rf"(bus|branch|generator) (.+?)(?: \(.*\))? ({'|'.join(_KINDS)})")
_DAMAGE = (AttributeError, LookupError, RecursionError, TypeError, ValueError)


def upgraded_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """A line that makes no sense goes on as it is, and decoding it will say what is wrong."""
    first: Fields = {}
    for (number, line), (_, following) in pairwise(chain(lines, [(0, b"")])):
        try:
            fields = json.loads(line)
            first = first or fields
            fields = _upgraded(fields, first, following)
        except _DAMAGE:
            yield number, line
        else:
            yield number, json.dumps(fields).encode() + b"\n"


def _upgraded(fields: Fields, header: Fields, following: bytes) -> Fields:
    is_first_revision = header.get("revision", 1) == 1
    if is_first_revision:
        fields = fields | _with_ids_and_codes(fields, header, following)
    if fields["type"] == "header":
        note = f"{_NOTE} {_NO_FLOWS}" if is_first_revision else _NOTE
        kept = {key: value for key, value in fields.items() if key != "revision"}
        return kept | {"format": 2, "notes": [note, *fields["notes"]]}
    if fields["type"] == "state" and "ordered" in fields:  # a step started from the outputs
        return fields | {"setpoints": {k: fields["generators"][k] for k in ("gen", "p_mw", "v_pu")}}
    return fields


def _with_ids_and_codes(fields: Fields, header: Fields, following: bytes) -> Fields:
    match fields["type"]:
        case "header":
            return {"plant": IDEAL.describe()}
        case "note":
            codes = (
                code for words, code in _NOTE_CODES.items() if fields["text"].startswith(words)
            )
            return {"code": next(codes, "")}
        case "reading":
            shares = _shares(header["generators"], json.loads(following)["generators"])
            return {"tightest": _with_ids(fields["tightest"]), "shares": shares}
        case "move":
            return _binding_ids(fields)
        case "result":
            return _binding_ids(fields) | {"violations": _with_ids(fields["violations"])}
    return {}


def _binding_ids(fields: Fields) -> Fields:
    ids = [_limit_id(name) for name in fields["binding"]]
    return {"binding_ids": ids} if ids and all(ids) else {}


def _with_ids(readings: list[Fields]) -> list[Fields]:
    return [each | {"id": _limit_id(each["limit"])} for each in readings]


def _limit_id(name: str) -> Fields | None:
    if (found := _LIMIT.fullmatch(name)) is None:
        return None
    element, given, kind = found.groups()
    number = int(given) if re.fullmatch(r"-?[0-9]{1,15}", given) else given
    return {"kind": _KINDS[kind], "element": element, "id": number}


def _shares(units: Fields, outputs: Fields) -> list[float]:
    """The case's shares, spread over the generators that are free to balance."""
    shares = dict(zip(units["gen"], units["share"], strict=True))
    locked = outputs.get("locked") or [False] * len(outputs["gen"])
    free = [0.0 if held else shares[gen] for gen, held in zip(outputs["gen"], locked, strict=True)]
    total = sum(free) or 1.0
    return [share / total for share in free]
