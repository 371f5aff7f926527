"""Ctrl-C in a command that has no finished part to keep."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridsteer.errors import GridsteerError


@contextmanager
def interruptible(unfinished: str) -> Iterator[None]:
    """End as any job that could not finish does: with a message and exit status 1."""
    try:
        yield
    except KeyboardInterrupt:
        raise GridsteerError(f"interrupted; {unfinished}") from None
