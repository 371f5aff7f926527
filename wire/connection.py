"""A client's socket that outlives a refusal.

ZeroMQ connects again by itself when a peer goes away, but never after a failed handshake.
"""

import time
from collections.abc import Sequence

import zmq
from zmq.utils.monitor import parse_monitor_message

from gridsteer.wire.sockets import Sockets, close_socket, waiting_frames

_RETRY_AFTER_S = 0.5
_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Connection:
    """Call `mend` now and then. It may put a new socket in the place of `socket`."""

    def __init__(
        self, sockets: Sockets, kind: zmq.SocketType, endpoint: str, topics: Sequence[str] = ()
    ) -> None:
        self.endpoint = endpoint
        self._sockets, self._kind, self._topics = sockets, kind, topics
        self._has_failed = False  # the last handshake, on this socket or an earlier one
        self._open()

    @property
    def trouble(self) -> str:
        """For whoever waits in vain: what is known about why, if anything."""
        self._read_events()
        if not self._has_failed:
            return ""
        return f"The handshake with {self.endpoint} failed. Check that --keys match on both sides"

    def mend(self) -> None:
        self._read_events()
        if self._is_dead and time.monotonic() >= self._opened_at + _RETRY_AFTER_S:
            self.renew()

    def renew(self) -> None:
        """Whatever is under way on the old socket is dropped."""
        close_socket(self.socket)
        close_socket(self._monitor)
        self._open()

    def _open(self) -> None:
        self.socket, self._monitor = self._sockets.connect_watched(
            self._kind, self.endpoint, _HANDSHAKES
        )
        for topic in self._topics:
            self.socket.subscribe(topic)
        self._opened_at = time.monotonic()
        self._is_dead = False

    def _read_events(self) -> None:
        for frames in waiting_frames(self._monitor, limit=10_000):
            event = parse_monitor_message(frames)["event"]
            self._is_dead = self._has_failed = event != zmq.EVENT_HANDSHAKE_SUCCEEDED
