"""Replies to `catch_up`. Each can take megabytes, which stay in memory until they are read."""

from collections.abc import Callable

import zmq

from gridsteer.wire.codec import Refusal
from gridsteer.wire.requests import History
from gridsteer.wire.sockets import Caller

_UNREAD_BY_ONE = 4
_UNREAD_BY_ALL = 16


class CatchUps:
    def __init__(self, history: Callable[[], History]) -> None:
        self._history = history
        self._unread: list[tuple[bytes, zmq.MessageTracker]] = []

    def answer(self, caller: Caller) -> None:
        self._unread = [(peer, reply) for peer, reply in self._unread if not reply.done]
        own = sum(peer == caller.peer for peer, _ in self._unread)
        if own >= _UNREAD_BY_ONE or len(self._unread) >= _UNREAD_BY_ALL:
            raise Refusal("catch_up: earlier histories have not been read yet", "unavailable")
        self._unread.append((caller.peer, caller.reply_tracked(self._history())))
