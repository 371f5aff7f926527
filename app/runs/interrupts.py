"""Ctrl-C and SIGTERM, put off until the run is at a point where it can stop cleanly."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType


class Interrupts:
    """Raises KeyboardInterrupt at once, except for the first signal after `defer`."""

    def __init__(self) -> None:
        self.requested = False
        self._deferring = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def defer(self) -> None:
        self._deferring = True

    @contextmanager
    def as_goodbye(self) -> Iterator[None]:
        """For a wait that an interrupt is meant to end."""
        self._deferring = False
        with suppress(KeyboardInterrupt):
            yield
        self.requested = False

    def _handle(self, _number: int, _frame: FrameType | None) -> None:
        may_wait, self.requested = self._deferring and not self.requested, True
        if not may_wait:
            raise KeyboardInterrupt
