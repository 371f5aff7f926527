"""Revision 1 of format 1 had names and sentences where later ones have ids and codes.

This is the only place that reads English, and it reads only the English of that release.
"""

import re

from gridsteer.grid.rules import IDEAL
from gridsteer.wire.messages import LimitId, Message, Move, State
from gridsteer.wire.records import Header, LimitReading, Note, Reading, StepResult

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


class Upgrade:
    """Give `add` a run's messages in order. It returns them in today's revision."""

    def __init__(self) -> None:
        self._old: Header | None = None
        self._reading: Reading | None = None  # its shares follow from the state after it

    def add(self, message: Message) -> list[Message]:
        if isinstance(message, Header):
            self._old, self._reading = message if message.revision == 1 else None, None
        if self._old is None:
            return [message]
        if isinstance(message, Reading):
            self._reading = message
            return []
        if isinstance(message, State) and (reading := self._reading):
            self._reading = None
            added = {"tightest": _with_ids(reading.tightest), "shares": _shares(self._old, message)}
            return [reading.model_copy(update=added), message]
        return [message.model_copy(update=_additions(message))]


def _additions(message: Message) -> dict[str, object]:
    added: dict[str, object] = {}
    if isinstance(message, Header):
        added["plant"] = IDEAL.describe()
    if isinstance(message, Note):
        codes = (code for words, code in _NOTE_CODES.items() if message.text.startswith(words))
        added["code"] = next(codes, "")
    if isinstance(message, Move | StepResult):
        ids = [_limit_id(name) for name in message.binding]
        added["binding_ids"] = ids if ids and all(ids) else None
    if isinstance(message, StepResult):
        added["violations"] = _with_ids(message.violations)
    return added


def _with_ids(readings: list[LimitReading]) -> list[LimitReading]:
    return [each.model_copy(update={"id": _limit_id(each.limit)}) for each in readings]


def _limit_id(name: str) -> LimitId | None:
    if (found := _LIMIT.fullmatch(name)) is None:
        return None
    element, given, kind = found.groups()
    number = int(given) if re.fullmatch(r"-?[0-9]{1,15}", given) else given
    return LimitId(kind=_KINDS[kind], element=element, id=number)


def _shares(header: Header, state: State) -> list[float]:
    """The case's shares, spread over the generators that are free to balance."""
    shares, outputs = (
        dict(zip(header.generators.gen, header.generators.share, strict=True)),
        state.generators,
    )
    locked = outputs.locked or [False] * len(outputs.gen)
    free = [0.0 if held else shares[gen] for gen, held in zip(outputs.gen, locked, strict=True)]
    total = sum(free) or 1.0
    return [share / total for share in free]
