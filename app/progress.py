"""Long work within one step says how far it is. A program hears it through `logging`."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")
_LOG = logging.getLogger("gridsteer.progress")
EVERY_S = 5.0


def counted(items: Iterable[_Item], total: int, what: str) -> Iterator[_Item]:
    """Nothing is said of work that is quick."""
    due = time.monotonic() + EVERY_S
    for done, item in enumerate(items, 1):
        if time.monotonic() >= due:
            _LOG.info("%s: %s of %s", what, f"{done:,}", f"{total:,}")
            due = time.monotonic() + EVERY_S
        yield item


def show_progress() -> None:
    """On stderr, for a process of our own."""
    _LOG.setLevel(logging.INFO)
    _LOG.handlers, _LOG.propagate = [logging.StreamHandler()], False
