"""Keeping a call of Ipopt apart from the working folder, and open to Ctrl-C."""

import io
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from functools import partial
from types import FrameType

# Without the empty name, Ipopt obeys any ipopt.opt in the working folder.
ISOLATED = {"print_level": 0, "sb": "yes", "option_file_name": ""}

_Handler = Callable[[int, FrameType | None], object]


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """CasADi turns what a signal's handler raises into a failed solve. This raises it after all."""
    raised: list[BaseException] = []
    with ExitStack() as stack:

        def relay(handler: _Handler, number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                raised.append(error)
                stack.enter_context(redirect_stderr(io.StringIO()))  # CasADi is about to warn
                raise

        if threading.current_thread() is threading.main_thread():  # no other runs handlers
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, partial(relay, handler))
        try:
            yield
        finally:
            if raised:
                raise raised[0] from None
