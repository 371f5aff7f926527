"""What a script or a console needs to watch a run and to send commands."""

import json
import math
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Self

import zmq

from gridsteer.errors import GridsteerError
from gridsteer.wire.codec import Refusal, decode, encode
from gridsteer.wire.connection import Connection
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import End
from gridsteer.wire.requests import CatchUp, Clock, History
from gridsteer.wire.sockets import Security, Sockets, waiting_frames

_MEND_EVERY_MS = 200


class Requester:
    """Sends to a simulator's commands socket, or to an agent's service. For one thread."""

    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        self._sockets = Sockets(Security(keys))
        try:
            self._peer = Connection(self._sockets, zmq.REQ, endpoint)
        except GridsteerError:
            self._sockets.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def request(self, message: Message, timeout_s: float = 10.0) -> Message:
        """The reply, which is an `Error` if the message was refused."""
        deadline = time.monotonic() + timeout_s
        if self._peer.trouble:
            self._peer.renew()
        socket = self._peer.socket
        socket.sndtimeo = _ms_until(deadline)
        with suppress(zmq.Again):
            socket.send(encode(message))
            if socket.poll(_ms_until(deadline)):
                return decode(socket.recv(), max_bytes=None, lenient=True)
        silence = f"no reply from {self._peer.endpoint} within {timeout_s:g} s"
        trouble = self._peer.trouble
        self._peer.renew()  # so that neither the request nor its reply can turn up later
        raise GridsteerError(f"{silence}. {trouble}" if trouble else silence)

    def close(self) -> None:
        self._sockets.close()


class Observer:
    """Follows a simulator's feed, and drops the repeats of a state or an end. For one thread.

    Given `commands`, it first fetches the header and the recent past of each run that it meets.
    """

    def __init__(self, feed: str, commands: str | None = None, keys: Path | None = None) -> None:
        self._sockets = Sockets(Security(keys))
        try:
            self._feed = Connection(self._sockets, zmq.SUB, feed, [""])
            self._simulator = Requester(commands, keys) if commands else None
        except GridsteerError:
            self._sockets.close()
            raise
        self._run: str | None = None
        self._ready: deque[Message] = deque()
        self._fetched: set[bytes] = set()
        self._fetched_count = 0
        self._last_repeatable: Message | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def receive(self, timeout_s: float) -> Message | None:
        """The next message, or None if there was none in time."""
        deadline = time.monotonic() + timeout_s
        while not self._ready:
            self._feed.mend()
            if self._feed.socket.poll(min(_ms_until(deadline), _MEND_EVERY_MS)):
                for frames in waiting_frames(self._feed.socket, limit=1):
                    self._take(frames[-1])
            elif time.monotonic() >= deadline:
                return None
        return self._ready.popleft()

    def close(self) -> None:
        self._sockets.close()
        if self._simulator is not None:
            self._simulator.close()

    def _take(self, frame: bytes) -> None:
        if (message := _understood(frame)) is None:
            return
        run = getattr(message, "run", self._run)
        if run != self._run:
            # The subscription is live by now, so history and feed overlap and leave no gap.
            self._run, self._last_repeatable = run, None
            self._catch_up()
        if isinstance(message, Clock):
            if message.published >= self._fetched_count:
                self._fetched.clear()  # the feed has overtaken the history
            self._ready.append(message)
        elif not self._fetched or encode(message) not in self._fetched:
            self._deliver(message)

    def _catch_up(self) -> None:
        self._fetched.clear()
        try:
            history = self._simulator.request(CatchUp(), 30.0) if self._simulator else None
        except GridsteerError:
            return  # the run has ended meanwhile; the feed has the rest
        if isinstance(history, History):
            self._fetched_count = history.published
            for message in filter(None, map(_understood, map(json.dumps, history.messages))):
                self._fetched.add(encode(message))
                self._deliver(message)

    def _deliver(self, message: Message) -> None:
        if isinstance(message, State | End):
            if message == self._last_repeatable:
                return
            self._last_repeatable = message
        self._ready.append(message)


def _ms_until(deadline: float) -> int:
    return max(0, math.ceil((deadline - time.monotonic()) * 1000))


def _understood(frame: bytes | str) -> Message | None:
    try:
        return decode(frame, max_bytes=None, lenient=True)
    except Refusal:
        return None  # a type that a later version added
