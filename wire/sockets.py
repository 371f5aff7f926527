"""Binding and connecting, with the rules on who may be let in."""

import errno
import ipaddress
import os
import re
import socket as system
import stat
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq
from zmq.auth.thread import ThreadAuthenticator

from gridsteer.errors import InputError
from gridsteer.wire.codec import MAX_MESSAGE_BYTES, Refusal, decode, encode, too_large, type_of
from gridsteer.wire.keys import allowed_clients, client_pair, server_pair, server_public_key
from gridsteer.wire.messages import Message

Socket = zmq.Socket[bytes]

# Up to here an oversized message is answered. Past it, ZeroMQ drops the connection unread.
MAX_FRAME_BYTES = 16 * MAX_MESSAGE_BYTES
_QUEUED_REQUESTS = 8  # for each peer; TCP makes a faster sender wait
_MAX_ENVELOPE_BYTES = 4096
_KEPT_FRAMES = 64  # of one message: room for the addresses of any chain of proxies
_SUBSCRIBER_BYTES = 1024  # of one frame to the feed; a CURVE handshake needs a third of it
_LINGER_MS = 1000  # long enough for a last `end` to leave, short enough never to hang
_TCP = re.compile(r"tcp://(?P<host>\[[^\]]+\]|[^:/\s]+):(?P<port>[0-9]{1,5}|\*)")


@dataclass(frozen=True)
class Security:
    """`keys` is a folder that `gridsteer keys` made. `insecure` lets any address be bound."""

    keys: Path | None = None
    insecure: bool = False


def check_endpoint(endpoint: str, binding: Security | None = None) -> None:
    """Refuse a malformed endpoint, or one that `binding` does not allow, before it is used."""
    if endpoint.startswith("ipc://"):
        if binding is not None:
            _check_path_is_free(endpoint)
        return
    match = _TCP.fullmatch(endpoint)
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise InputError(f"{endpoint}: not an endpoint. Write it like tcp://127.0.0.1:5555")
    if binding is None:
        if "*" in (match["host"], match["port"]):
            raise InputError(f"{endpoint}: to connect, name the host and the port")
    elif not (_is_loopback(match["host"]) or binding.keys or binding.insecure):
        raise InputError(
            f"{endpoint}: not loopback, so other machines could reach it. Bind 127.0.0.1, or make "
            "CURVE keys with `gridsteer keys DIR` and pass --keys DIR, or pass --insecure"
        )


def _check_path_is_free(endpoint: str) -> None:
    """ZeroMQ deletes whatever is at the path. Only a socket that nobody listens on may go."""
    path = endpoint.removeprefix("ipc://")
    try:
        mode = os.lstat(path).st_mode
    except (OSError, ValueError):
        return  # nothing is there, or binding will say what is wrong
    if not stat.S_ISSOCK(mode):
        raise InputError(f"{endpoint}: {path} exists and is not a socket. Choose another path")
    with system.socket(system.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) != errno.ECONNREFUSED:
            raise InputError(f"{endpoint}: cannot bind ({os.strerror(errno.EADDRINUSE)})")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


class Sockets:
    """The sockets of one party, which close together. Use it from one thread."""

    def __init__(self, security: Security) -> None:
        self._security = security
        self._context: zmq.Context[Socket] = zmq.Context()
        self._sockets: list[Socket] = []
        self._doorkeeper: ThreadAuthenticator | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def bind(self, kind: zmq.SocketType, endpoint: str) -> Socket:
        check_endpoint(endpoint, self._security)
        socket = self._open(kind, endpoint)
        socket.linger = _LINGER_MS
        socket.rcvhwm = _QUEUED_REQUESTS
        if kind == zmq.ROUTER:
            socket.maxmsgsize = MAX_FRAME_BYTES
            socket.router_handover = True  # a restarted client may keep its identity
        else:
            socket.maxmsgsize = socket.rcvbuf = _SUBSCRIBER_BYTES
        if (keys := self._security.keys) is not None:
            socket.curve_secretkey = server_pair(keys).secret
            socket.curve_server = True
            self._admit_only(allowed_clients(keys))
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(f"{endpoint}: cannot bind ({os.strerror(error.errno or 0)})") from None
        return socket

    def connect(self, kind: zmq.SocketType, endpoint: str) -> Socket:
        """Succeeds whether or not the peer is there yet. A SUB socket still has to subscribe."""
        check_endpoint(endpoint)
        return self._dial(self._open(kind, endpoint), endpoint)

    def connect_watched(
        self, kind: zmq.SocketType, endpoint: str, events: int
    ) -> tuple[Socket, Socket]:
        """As `connect`, with a second socket that tells of these events of the first."""
        check_endpoint(endpoint)
        socket, address = self._open(kind, endpoint), f"inproc://{uuid.uuid4()}"
        socket.monitor(address, events)
        monitor = self._open(zmq.PAIR, address)
        monitor.rcvhwm = 0  # a full queue would stall all of this party's sockets
        monitor.connect(address)
        return self._dial(socket, endpoint), monitor

    def _dial(self, socket: Socket, endpoint: str) -> Socket:
        socket.linger = 0
        socket.maxmsgsize = MAX_FRAME_BYTES
        if (keys := self._security.keys) is not None:
            socket.curve_serverkey = server_public_key(keys)
            pair = client_pair(keys)
            socket.curve_publickey, socket.curve_secretkey = pair.public, pair.secret
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"{endpoint}: cannot connect ({os.strerror(error.errno or 0)})"
            ) from None
        return socket

    def close(self) -> None:
        for socket in self._sockets:
            close_socket(socket)
        if self._doorkeeper is not None:
            self._doorkeeper.stop()
            self._doorkeeper = None
        self._context.term()

    def _open(self, kind: zmq.SocketType, endpoint: str) -> Socket:
        socket = self._context.socket(kind)
        socket.ipv6 = "[" in endpoint
        self._sockets = [*(each for each in self._sockets if not each.closed), socket]
        return socket

    def _admit_only(self, clients: set[bytes]) -> None:
        """CURVE alone would admit anyone who knows the server's public key."""
        if self._doorkeeper is None:
            self._doorkeeper = ThreadAuthenticator(self._context)
            self._doorkeeper.configure_curve_callback("*", _GuestList(clients))
            self._doorkeeper.start()


@dataclass(frozen=True)
class _GuestList:
    keys: set[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self.keys


def close_socket(socket: Socket) -> None:
    if not socket.closed:
        socket.disable_monitor()  # an event that nobody is left to take would block ZeroMQ
        socket.close()


def hang_up(socket: Socket, frame: zmq.Frame) -> None:
    """End the connection that `frame` came by. ZeroMQ has no call for that, so the system does."""
    with suppress(OSError, zmq.ZMQError):  # the peer may have gone
        connection = system.socket(fileno=frame.get(zmq.SRCFD))
        try:
            # If it has, its descriptor may be another socket's by now.
            here = connection.getsockname()
            place = f":{here[1]}" if isinstance(here, tuple) else os.fsdecode(here).lstrip("\0")
            if place and address_of(socket).endswith(place):
                connection.shutdown(system.SHUT_RDWR)
        finally:
            connection.detach()


def address_of(socket: Socket) -> str:
    """Where a socket is bound, with the port that `*` stood for."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def publish(feed: Socket, message: Message) -> bytes:
    frame = encode(message)
    feed.send_multipart([type_of(message).encode(), frame])
    return frame


def waiting_frames(socket: Socket, limit: int) -> Iterator[list[bytes]]:
    """What has already arrived. The limit keeps a flood from holding up everything else."""
    for _ in range(limit):
        if not socket.poll(0):
            return
        yield [frame.bytes for frame in _receive(socket)[0]]


def _receive(socket: Socket) -> tuple[list[zmq.Frame], int]:
    """The first frames of a message, and how many more it had. Those are dropped one by one."""
    frames, dropped = [socket.recv(copy=False)], 0
    while socket.rcvmore:
        frame = socket.recv(copy=False)
        if len(frames) < _KEPT_FRAMES:
            frames.append(frame)
        else:
            dropped += 1
    return frames, dropped


@dataclass(frozen=True)
class Caller:
    """The way back to whoever sent a request to a ROUTER socket."""

    router: Socket
    envelope: list[bytes]

    @property
    def peer(self) -> bytes:
        return self.envelope[0]

    def reply(self, message: Message) -> None:
        self.router.send_multipart([*self.envelope, encode(message)])

    def reply_tracked(self, message: Message) -> zmq.MessageTracker:
        """The tracker is done once the reply has left this process, or its peer has gone."""
        frames = [*self.envelope, encode(message)]
        tracker = self.router.send_multipart(frames, copy=False, track=True)
        assert tracker is not None
        return tracker


def receive_request(router: Socket) -> tuple[Caller, Message] | None:
    """The next request, or None if it was malformed and has been answered with an error."""
    frames, dropped = _receive(router)
    # REQ sockets and proxies put routing frames before the empty one. Some DEALERs send neither.
    body_at = next((at + 1 for at, frame in enumerate(frames[:-1]) if not len(frame)), 1)
    if sum(map(len, frames[:body_at])) > _MAX_ENVELOPE_BYTES:
        body_at = 1  # not an address, and every reply would have to carry it
    caller = Caller(router, [frame.bytes for frame in frames[:body_at]])
    body = frames[body_at:]
    try:
        if (count := len(body) + dropped) != 1:
            raise Refusal(f"message: must be one frame of JSON, not {count} frames")
        if len(body[0]) > MAX_MESSAGE_BYTES:
            raise too_large(len(body[0]))
        return caller, decode(body[0].bytes)
    except Refusal as refusal:
        caller.reply(refusal.reply())
        return None
