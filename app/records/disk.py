"""Writing so that a full disk or a killed process costs nothing that was there, and file locks."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal, Self

from filelock import lock_descriptor

from gridsteer.errors import GridsteerError

_DRAFT = ".part"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's error into one that names the file, and not its draft."""
    try:
        yield
    except OSError as error:
        if path.suffix == _DRAFT:
            path = path.with_name(path.stem.removeprefix("."))
        raise GridsteerError(f"{path}: cannot write it: {error.strerror}") from error


@contextmanager
def drafts() -> Iterator[Callable[[Path], Path]]:
    """Gives a place beside each file to write to. No file is replaced until all are written."""
    beside: dict[Path, Path] = {}
    try:
        yield lambda path: beside.setdefault(path, path.with_name(f".{path.name}{_DRAFT}"))
        for path, draft in beside.items():
            with writing(path):
                draft.replace(path)
    finally:
        for draft in beside.values():
            with suppress(OSError):
                draft.unlink()


class GrowingFile:
    """Each piece is handed to the system at once. One that does not fit is taken back."""

    def __init__(self, path: Path, mode: Literal["wb", "xb", "ab"]) -> None:
        self._path = path
        with writing(path):
            self._file = path.open(mode, buffering=0)

    def add(self, piece: bytes) -> int:
        """Returns where the piece begins."""
        with writing(self._path):
            start, rest = self._file.seek(0, os.SEEK_END), memoryview(piece)
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError:
                with suppress(OSError):
                    self._file.truncate(start)
                raise
        return start

    def cut(self, length: int) -> None:
        with writing(self._path):
            self._file.truncate(length)

    def try_lock(self) -> bool:
        return _try_lock(self._file)

    def close(self) -> None:
        with writing(self._path):
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def is_locked(path: Path) -> bool:
    try:
        with path.open("rb", buffering=0) as file:
            return not _try_lock(file)
    except OSError:
        return False


def _try_lock(file: BinaryIO) -> bool:
    """False if another has the lock. It ends with the file or the process, however that dies.

    A file system that has no locks must still take results, so there the answer is True.
    """
    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        return True
