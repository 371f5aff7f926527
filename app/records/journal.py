"""The journal: every message of a run in order, one line of JSON each."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterator
from pathlib import Path

from gridsteer.errors import InputError
from gridsteer.records.disk import GrowingFile
from gridsteer.records.folder import FORMAT, JOURNAL, require_format
from gridsteer.upgrade.journal import upgraded_lines
from gridsteer.wire.codec import decode, encode
from gridsteer.wire.messages import Message
from gridsteer.wire.records import Header


class JournalWriter:
    """Each message is handed to the system at once, so that it outlives a killed process."""

    def __init__(self, folder: Path) -> None:
        self._file = GrowingFile(folder / JOURNAL, "xb")

    def write(self, message: Message) -> None:
        self._file.add(encode(message) + b"\n")

    def close(self) -> None:
        self._file.close()


def read_journal(source: Path | str) -> Iterator[Message]:
    """The messages of a journal, or of the one in a folder. The first is the header.

    A last line that was cut short is skipped. Damage anywhere else is an InputError.
    """
    path = Path(source) / JOURNAL if Path(source).is_dir() else Path(source)
    lines = _lines(path)
    if journal_format(path) != FORMAT:
        lines = upgraded_lines(lines)
    begun = False
    for number, line in lines:
        try:
            message = decode(line, max_bytes=None)
        except InputError as error:
            if not line.endswith(b"\n"):
                break
            raise InputError(f"{path}, line {number}: {error}") from None
        if isinstance(message, Header) == begun:
            cause = "a second run begins here" if begun else "a journal begins with a header"
            raise InputError(f"{path}, line {number}: {cause}")
        begun = True
        yield message
    if not begun:
        raise InputError(f"{path} holds no whole message: the run stopped before it began")


def read_header(source: Path | str) -> Header:
    header = next(read_journal(source))
    assert isinstance(header, Header)
    return header


def journal_format(path: Path) -> int:
    """Another format may differ in any field, so it is read before anything else."""
    _, line = next(_lines(path), (0, b""))
    try:
        found = json.loads(line).get("format", FORMAT)
    except (AttributeError, ValueError, RecursionError):
        return FORMAT  # decoding it will say what is wrong
    require_format(found, path)
    return int(found)


def _lines(path: Path) -> Iterator[tuple[int, bytes]]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Give the output folder of a run") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        for number, raw in enumerate(file, start=1):
            if (line := raw.removeprefix(BOM_UTF8)).strip():
                yield number, line
