"""The feed, with enough of its past for an observer that joins late."""

import json
from collections import deque
from collections.abc import Callable

import zmq

from gridsteer.wire.codec import Refusal, type_of
from gridsteer.wire.messages import Message
from gridsteer.wire.requests import History
from gridsteer.wire.sockets import Caller, Socket, hang_up, publish

_KEPT_MESSAGES = 2000
_KEPT_BYTES = 6 * 2**20
_ALWAYS_KEPT_MESSAGES = 8  # the open step, however large the grid
_TOPIC_BYTES = 4096  # of all distinct topics. ZeroMQ keeps some 50 bytes for each byte of them
_SUBSCRIPTIONS_A_TURN = 1000
_STANDING_TYPES = ("header", "control")  # they hold until the next one, so they outlive the rest


class Feed:
    """Wraps an XPUB socket, which is a PUB socket that also tells when someone subscribes."""

    def __init__(self, socket: Socket) -> None:
        socket.xpub_verbose = True
        self.socket = socket
        self.published = 0
        self._recent: deque[tuple[str, bytes]] = deque()
        self._recent_bytes = 0
        self._standing: dict[str, bytes] = {}
        self._topics: set[bytes] = set()

    def record(self, message: Message) -> None:
        """Publish one of the journal's messages."""
        frame = publish(self.socket, message)
        self.published += 1
        self._recent.append((type_of(message), frame))
        self._recent_bytes += len(frame)
        while len(self._recent) > _KEPT_MESSAGES or (
            self._recent_bytes > _KEPT_BYTES and len(self._recent) > _ALWAYS_KEPT_MESSAGES
        ):
            kind, frame = self._recent.popleft()
            self._recent_bytes -= len(frame)
            if kind in _STANDING_TYPES:
                self._standing[kind] = frame

    def announce(self, message: Message) -> None:
        """Publish a heartbeat or a repeat."""
        publish(self.socket, message)

    def has_new_subscriber(self) -> bool:
        found = False
        for _ in range(_SUBSCRIPTIONS_A_TURN):
            if not self.socket.poll(0):
                break
            frame = self.socket.recv(copy=False)
            if frame.bytes.startswith(b"\x01"):
                found |= self._admit(frame)
        return found

    def _admit(self, subscription: zmq.Frame) -> bool:
        """ZeroMQ stores any number of topics, and lets go of them only with their connection."""
        self._topics.add(subscription.bytes)
        if sum(map(len, self._topics)) <= _TOPIC_BYTES:
            return True
        hang_up(self.socket, subscription)
        self._topics.clear()
        return False

    def history(self, run: str) -> History:
        frames = [*self._standing.values(), *(frame for _, frame in self._recent)]
        return History(run=run, published=self.published, messages=list(map(json.loads, frames)))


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
