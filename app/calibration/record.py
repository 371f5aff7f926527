"""The states of a record: a file with one message a line, a journal, or a run's folder."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gridsteer.errors import InputError
from gridsteer.files import decode_text, read_file
from gridsteer.records.journal import read_journal
from gridsteer.wire.codec import decode
from gridsteer.wire.messages import Message, State

_MOST_STATES = 400
_JSON = re.compile(rb'[\xef\xbb\xbf\xff\xfe\s\[]*\{\s*"')
_HEADER = re.compile(rb'"type":\s*"header"')


def is_record(path: Path) -> bool:
    """And not a table. A pipe can be read only once, so it is taken for a table."""
    is_named = path.suffix.lower() in (".json", ".jsonl", ".ndjson")
    return is_named or path.is_dir() or bool(_JSON.match(_beginning(path).replace(b"\0", b"")))


def messages_in(path: Path) -> Iterator[Message]:
    """A last line that was cut short is skipped, as in a journal."""
    if path.is_dir() or _HEADER.search(_beginning(path).partition(b"\n")[0]):
        yield from read_journal(path)
        return
    lines = decode_text(read_file(path), str(path)).split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                yield decode(line, max_bytes=None)
        except InputError as error:
            if not 1 < number == len(lines) or line.rstrip().endswith("}"):
                hint = ". Give one whole message on each line" * ("not JSON" in str(error))
                raise InputError(f"{path}, line {number}: {error}{hint}") from None


def sample_of(messages: Iterable[Message]) -> tuple[list[State], int]:
    """States from all over the record, evenly spaced, and how many it has."""
    kept, count, stride = list[State](), 0, 1
    for message in messages:
        if isinstance(message, State) and not message.what_if:
            kept += [message] * (count % stride == 0)
            count += 1
            if len(kept) > _MOST_STATES:
                kept, stride = kept[::2], 2 * stride
    return kept, count


def _beginning(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(1000)
    except OSError:
        return b""  # reading it will say what is wrong
