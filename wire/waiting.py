"""Nobody waits in silence, or for ever."""

import math
import time
from collections.abc import Callable

from gridsteer.errors import GridsteerError

_REPORT_EVERY_S = 15.0


class Patience:
    """One wait, from the moment this is made. A `timeout_s` of zero sets no limit."""

    def __init__(
        self, timeout_s: float, say: Callable[[str], None], first_report_s: float = 2.0
    ) -> None:
        self._timeout_s, self._say = timeout_s or math.inf, say
        self._since = time.monotonic()
        self._next_report_s = first_report_s

    def wait_for(self, whom: str, trouble: str = "") -> None:
        """Call this while waiting. It reports now and then, and raises when the time is up."""
        waited_s = time.monotonic() - self._since
        if waited_s >= self._timeout_s:
            cause = trouble or "Check that it is running, with the same endpoints and keys"
            raise GridsteerError(
                f"gave up after {self._timeout_s:g} s (--timeout) of waiting for {whom}. {cause}"
            )
        if waited_s >= self._next_report_s:
            self._next_report_s = waited_s + _REPORT_EVERY_S
            limit = f"; giving up after {self._timeout_s:g} s" if self._timeout_s < math.inf else ""
            self._say(f"Waiting for {whom}{limit}. {trouble}".rstrip())
