"""The files that a scenario names: found by the type of their key, and held in memory."""

import re
from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BaseModel, StringConstraints

DispatchWord = Literal["case", "opf", "least-generation"]
GOAL_WORDS: tuple[str, ...] = (*get_args(DispatchWord), "cheapest")

KeyPath = tuple[str | int, ...]


class _NamesFile(str):
    """Marks a validated value as a file name, wherever in a model it ends up."""

    __slots__ = ()


class HeldFile(str):
    """The name of a file that exists only in memory, with its content."""

    content: bytes

    def __new__(cls, name: str, content: bytes = b"") -> "HeldFile":
        held = super().__new__(cls, name)
        held.content = content
        return held


def held_files(value: object) -> Iterator[HeldFile]:
    if isinstance(value, HeldFile):
        yield value
    elif isinstance(value, dict | list):
        for member in value.values() if isinstance(value, dict) else value:
            yield from held_files(member)


def _word_or_file(text: str) -> str:
    return text.lower() if text.lower() in GOAL_WORDS else _NamesFile(text)


_Text = Annotated[str, StringConstraints(min_length=1)]
FileName = Annotated[_Text, AfterValidator(lambda text: _NamesFile(text))]
DispatchName = Annotated[_Text, AfterValidator(_word_or_file)]
StartName = Annotated[
    _Text, AfterValidator(lambda text: text if text == "target" else _word_or_file(text))
]


def named_files(value: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    """Each file name in a validated model, with the key that holds it."""
    if isinstance(value, _NamesFile):
        yield key, str(value)
    elif isinstance(value, BaseModel | dict):
        for name, member in dict(value).items():
            yield from named_files(member, (*key, name))
    elif isinstance(value, list | tuple):
        for index, member in enumerate(value):
            yield from named_files(member, (*key, index))


def base_name(name: str) -> str:
    """The last part of a path, safe as a file name on any system."""
    return re.sub(r'[<>:"|?*\x00-\x1f]', "_", PureWindowsPath(name).name).lstrip("~") or "file"
