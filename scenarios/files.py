"""The files that a scenario names: found by the type of their key, and held in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BaseModel, StringConstraints

from gridsteer.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

DispatchWord = Literal["case", "opf", "least-generation"]
GOAL_WORDS: tuple[str, ...] = (*get_args(DispatchWord), "cheapest")

KeyPath = tuple[str | int, ...]


class _NamesFile(str):
    """Marks a validated value as a file name, wherever in a model it ends up."""

    __slots__ = ()


def _word_or_file(text: str) -> str:
    return text.lower() if text.lower() in GOAL_WORDS else _NamesFile(text)


_Text = Annotated[str, StringConstraints(min_length=1)]
FileName = Annotated[_Text, AfterValidator(lambda text: _NamesFile(text))]
DispatchName = Annotated[_Text, AfterValidator(_word_or_file)]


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


def read_file(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe has no size to ask for
            if len(data) <= limit:
                return data
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"there is no file {path}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name") from None
    raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB")
