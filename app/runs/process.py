"""What a run asks of its process: one BLAS thread, and interrupts that wait for a clean stop.

The order of a sum depends on the thread count, and so would a run's numbers.
"""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType
from typing import Any

_AGAIN_AFTER_S = 0.05
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def pin_process() -> None:
    """For a whole process and its children. Call it before numpy is imported."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))


@contextmanager
def one_thread() -> Iterator[None]:
    """For a while, in a process that is somebody else's."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ.get(name) for name in _VARIABLES}
    pin_process()  # for a BLAS that is only loaded meanwhile, as Ipopt's is
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def collect_seldom() -> None:
    """At Python's own pace, a quarter of the start goes on searching the libraries for garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def tolerate_any_character() -> None:
    """On Windows, output to a file or a pipe is in a code page, which lacks most characters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class _Signalled(KeyboardInterrupt):
    """If a plain one ever left an `exec`, as imports make, Python dies by SIGINT when it exits."""


class Interrupts:
    """Raises KeyboardInterrupt at once, except for the first signal after `defer`."""

    def __init__(self) -> None:
        self.requested = False
        self._deferring = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)
        sys.unraisablehook = partial(_repeat_lost_interrupt, sys.unraisablehook)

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
            raise _Signalled


def _repeat_lost_interrupt(report: Callable[[Any], object], lost: Any) -> None:
    """Python prints and drops an interrupt that falls in a finaliser, and imports run many."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        again = threading.Timer(_AGAIN_AFTER_S, signal.raise_signal, [signal.SIGINT])
        again.daemon = True
        with suppress(RuntimeError):  # Python is exiting already
            again.start()
    else:
        report(lost)
