"""Messages to JSON and back. Whatever is wrong with a message, the error names the field."""

import json
import math
from codecs import BOM_UTF8
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gridsteer.errors import InputError
from gridsteer.wire import actions, headroom, messages, records, requests
from gridsteer.wire.messages import MAX_NAME_LENGTH, ColumnError, Message
from gridsteer.wire.requests import Error, ErrorCode

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_DEPTH = 32
_MAX_REASON_LENGTH = 1000


class Refusal(InputError):
    """A message that cannot be taken, with as much of its address as could be read."""

    def __init__(
        self,
        reason: str,
        code: ErrorCode = "invalid",
        run: str | None = None,
        step: int | None = None,
    ) -> None:
        # A reason may quote the sender, so it is cut short and kept encodable.
        super().__init__(reason[:_MAX_REASON_LENGTH].encode(errors="replace").decode())
        self.code, self.run, self.step = code, run, step

    def reply(self, to: Message | None = None) -> Error:
        run, step = getattr(to, "run", self.run), getattr(to, "step", self.step)
        return Error(run=run, step=step, code=self.code, reason=str(self))


@cache
def message_types() -> Mapping[str, type[Message]]:
    """Every message class, by its `type`."""
    return {
        model.model_fields["type"].default: model
        for module in (messages, actions, records, requests, headroom)
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, Message) and "type" in model.model_fields
    }


def type_of(message: Message) -> str:
    return str(type(message).model_fields["type"].default)


def encode(message: Message) -> bytes:
    """One line of UTF-8 JSON. Floats survive exactly, and fields that are None are left out."""
    return message.model_dump_json(exclude_none=True).encode()


def decode(
    frame: bytes | str, *, max_bytes: int | None = MAX_MESSAGE_BYTES, lenient: bool = False
) -> Message:
    """The message in `frame`, or a Refusal. A client is `lenient`: it ignores unknown fields."""
    if max_bytes is not None and len(frame) > max_bytes:
        raise too_large(len(frame), max_bytes)
    if isinstance(frame, bytes):
        frame = frame.removeprefix(BOM_UTF8)  # some languages' UTF-8 writers add one
    fields = _parse(frame)
    try:
        model = _model_for(fields)
        _check_meta(fields.get("meta"))
        try:
            return model.model_validate_json(
                frame, strict=True, extra="ignore" if lenient else None
            )
        except ValidationError as error:
            raise Refusal(_explain(error, model)) from None
    except Refusal as refusal:
        refusal.run, refusal.step = _address(fields)
        raise


def too_large(size: int, limit: int = MAX_MESSAGE_BYTES) -> Refusal:
    return Refusal(f"message: too large at {size:,} bytes; the size limit is {limit:,}")


def _parse(frame: bytes | str) -> dict[str, Any]:
    try:
        text = frame if isinstance(frame, str) else frame.decode()
        fields = json.loads(text, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise Refusal(f"message: not UTF-8 JSON (byte {error.start})") from None
    except RecursionError:
        raise Refusal(f"message: nested more than {MAX_DEPTH} deep") from None
    except ValueError as error:
        raise Refusal(f"message: not JSON ({error})") from None
    if not isinstance(fields, dict):
        raise Refusal("message: must be a JSON object")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise Refusal(f"{_short(name)}: the field is given twice")
        fields[name] = value
    return fields


def _model_for(fields: dict[str, Any]) -> type[Message]:
    if "protocol" not in fields:
        raise Refusal('protocol: missing; add "protocol": 1')
    version = fields["protocol"]
    if isinstance(version, bool) or version != 1:
        raise Refusal(f"protocol: version {_quoted(version)} is not spoken here, only 1")
    name = fields.get("type")
    if not isinstance(name, str) or name not in message_types():
        cause = f"{_quoted(name)} is unknown" if "type" in fields else "missing"
        raise Refusal(f"type: {cause}; the types are {', '.join(sorted(message_types()))}")
    return message_types()[name]


def _check_meta(value: object, depth: int = 1) -> None:
    """`meta` is free, but it must be possible to write it to a journal."""
    if depth > MAX_DEPTH:
        raise Refusal(f"meta: nested more than {MAX_DEPTH} deep")
    if isinstance(value, float) and not math.isfinite(value):
        raise Refusal("meta: NaN and Infinity are not JSON")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_meta(item, depth + 1)


def _address(fields: dict[str, Any]) -> tuple[str | None, int | None]:
    run, step = fields.get("run"), fields.get("step")
    has_run = isinstance(run, str) and len(run) <= MAX_NAME_LENGTH and run.isprintable()
    has_step = type(step) is int and 0 <= step < 2**53
    return (run if has_run else None), (step if has_step else None)


def _explain(error: ValidationError, model: type[Message]) -> str:
    faults = error.errors(include_url=False, include_input=False)
    # A misspelt field is both unknown and missing, and the first is the better clue.
    fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
    path, cause = list(fault["loc"]), fault["msg"].removeprefix("Value error, ")
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, ColumnError):
        path, cause = [*path, inner.column], inner.cause
    elif fault["type"] == "extra_forbidden":
        near = get_close_matches(_short(str(path[-1])), _fields_at(model, path[:-1]), n=1)
        hint = f"did you mean {near[0]}?" if near else "use meta for your own"
        cause = f"unknown field; {hint}"
    elif fault["type"] == "missing":
        cause = "missing"
    elif fault["type"] == "finite_number":
        cause = "must be a finite number, not NaN or Infinity"
    cause = cause.replace("Input should", "must", 1)
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{_short(part)}" for part in path)
    return f"{place.removeprefix('.') or 'message'}: {cause}"


def _fields_at(annotation: Any, path: list[int | str]) -> list[str]:
    """The fields that the object at `path` may have."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [name for inner in get_args(annotation) for name in _fields_at(inner, path)]
    fields = annotation.model_fields
    # A path also holds positions in lists, and the names of a union's members.
    known = [at for at, part in enumerate(path) if part in fields]
    if not known:
        return list(fields)
    return _fields_at(fields[str(path[known[0]])].annotation, path[known[0] + 1 :])


def _quoted(value: object) -> str:
    return "of that kind" if isinstance(value, dict | list) else _short(json.dumps(value))


def _short(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:60]}..."
