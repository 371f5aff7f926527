"""The console's side of the wire: a thread that follows the feed, and requests."""

import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

from gridsteer.console.documents import PageData, network_document, view_document
from gridsteer.console.run_view import RunView
from gridsteer.errors import GridsteerError, InputError
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.summary import Summary
from gridsteer.wire.actions import Operator
from gridsteer.wire.client import Observer, Requester
from gridsteer.wire.headroom import HeadroomQuery
from gridsteer.wire.messages import MAX_NAME_LENGTH, Message
from gridsteer.wire.records import Header
from gridsteer.wire.requests import Clock, Error

_REPLY_TIMEOUT_S = 120.0  # an action waits its turn behind a solve, and may need one of its own


class Link:
    def __init__(self, feed: str, commands: str, keys: Path | None) -> None:
        self._feed, self._commands, self._keys = feed, commands, keys
        self._lock = threading.Lock()
        self._view: RunView | None = None
        self._clock: Clock | None = None
        self._network: PageData | None = None
        self._version = 0
        self._heard_at = time.monotonic()
        self._closing = threading.Event()
        connected: Future[None] = Future()
        self._thread = threading.Thread(target=self._follow, args=(connected,), daemon=True)
        self._thread.start()
        connected.result()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)

    def snapshot(self) -> Snapshot:
        if not (self._view and self._view.account.now):
            raise InputError("no run is under way")
        return self._view.account.now

    def compare(self, others: Sequence[Summary]) -> None:
        with self._lock:
            if self._view:
                self._view.compared, self._version = others, self._version + 1

    def network(self) -> PageData | None:
        view, network = self._view, self._network
        if view and (network is None or network["run"] != view.account.header.run):
            network = self._network = network_document(view.account.header)
        return network

    def view(self, known_version: str) -> PageData:
        """The state of the link, and the view unless the page has this version of it."""
        with self._lock:
            view, version = self._view, str(self._version)
            document: PageData = {
                "version": version,
                "feed": self._feed,
                "silent_s": time.monotonic() - self._heard_at,
                "clock": self._clock and self._clock.model_dump(),
            }
            if view and view.account.now and version != known_version:
                document["board"] = view_document(view, view.account.now)
            return document

    def send(self, action: Operator) -> PageData:
        """Whether the simulator applied `action`, and what it said."""
        if self._view is None or self._view.account.end:
            return {"applied": False, "reason": "no run is under way"}
        run = action.run or self._view.account.header.run
        address = {"run": run, "id": action.id or uuid.uuid4().hex}
        try:
            with Requester(self._commands, self._keys) as simulator:
                reply = simulator.request(action.model_copy(update=address), _REPLY_TIMEOUT_S)
        except GridsteerError as error:
            return {"applied": False, "reason": f"{error}. See the event log before you repeat it"}
        return {"applied": not isinstance(reply, Error), "reason": getattr(reply, "reason", "")}

    def headroom(self, gen: str) -> PageData:
        """That unit's range alone, from the state that the page shows."""
        if len(gen) > MAX_NAME_LENGTH:
            raise InputError(f"gen: an id has at most {MAX_NAME_LENGTH} characters")
        query = HeadroomQuery(parts=["alone"], gen=[gen], state=self.snapshot().as_read)
        with Requester(self._commands, self._keys) as simulator:
            reply = simulator.request(query, _REPLY_TIMEOUT_S)
        if isinstance(reply, Error):
            raise GridsteerError(reply.reason.removeprefix("headroom_query: "))
        return reply.model_dump()

    def _follow(self, connected: Future[None]) -> None:
        try:
            observer = Observer(self._feed, self._commands, self._keys)
        except GridsteerError as error:
            connected.set_exception(error)
            return
        connected.set_result(None)
        with observer:
            while not self._closing.is_set():
                if message := observer.receive(0.2):
                    with self._lock:
                        self._take(message)

    def _take(self, message: Message) -> None:
        self._heard_at = time.monotonic()
        if isinstance(message, Clock):
            self._clock = message
            return
        if isinstance(message, Header):
            self._view, self._clock = RunView(message), None
        elif self._view:
            self._view.add(message)
        self._version += 1
