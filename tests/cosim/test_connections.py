"""Peers that are refused or send too much, and paths that are taken. All on loopback."""

import shutil
import socket
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import zmq

from gridsteer.agent.service import Follower
from gridsteer.errors import GridsteerError, InputError
from gridsteer.sim.server.feed import Feed
from gridsteer.wire.client import Observer, Requester
from gridsteer.wire.keys import create_keys
from gridsteer.wire.records import End
from gridsteer.wire.requests import CatchUp
from gridsteer.wire.sockets import Security, Sockets, address_of, publish, receive_request
from support.cosim import PATIENCE_S, connected, free_endpoints, wait_until

END = End(run="a", steps=0, cause="finished")
ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def keys(tmp_path):
    """The server's folder, and that of a client whom it does not list yet."""
    server, client = tmp_path / "server", tmp_path / "client"
    create_keys(server, ["other"])
    create_keys(client, ["late"])
    shutil.copy(server / "server.key", client)
    return server, client


@pytest.fixture
def short_path():
    with TemporaryDirectory() as folder:  # a socket's path has at most 107 characters
        yield Path(folder, "feed")


def refuse_then_list(keys, kind, endpoint):
    with Sockets(Security(keys[0])) as sockets:
        refusing = sockets.bind(kind, endpoint)
        with refusing.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as monitor:
            assert monitor.poll(PATIENCE_S * 1000)
            refusing.disable_monitor()
        assert not refusing.poll(200)
    shutil.copy(keys[1] / "late.key", keys[0])


def observe(feed, keys):
    with Observer(feed, keys=keys) as observer:
        return observer.receive(20)


def follow(feed, keys):
    with Sockets(Security(keys)) as sockets:
        return Follower(sockets, feed, feed, say=print).follow(None, 20)


@pytest.mark.parametrize("listen", [observe, follow])
def test_a_refused_listener_gets_in_once_its_key_is_listed(keys, listen):
    (endpoint,) = free_endpoints(1)
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(listen, endpoint, keys[1])
        refuse_then_list(keys, zmq.XPUB, endpoint)
        with Sockets(Security(keys[0])) as sockets:
            feed = sockets.bind(zmq.XPUB, endpoint)
            wait_until(lambda: publish(feed, END) and heard.done())
    assert heard.result() == END


def test_a_refused_requester_gives_up_with_the_cause_and_gets_in_later(keys):
    (endpoint,) = free_endpoints(1)
    with ThreadPoolExecutor() as pool, Requester(endpoint, keys[1]) as requester:
        refuse_then_list(keys, zmq.ROUTER, endpoint)
        with pytest.raises(GridsteerError, match=r"no reply .* handshake .*--keys"):
            requester.request(CatchUp(), 0.05)
        with Sockets(Security(keys[0])) as sockets:
            router = sockets.bind(zmq.ROUTER, endpoint)
            reply = pool.submit(requester.request, CatchUp(), PATIENCE_S)
            assert router.poll(PATIENCE_S * 1000)
            receive_request(router)[0].reply(END)
            assert reply.result() == END


def test_a_request_of_many_frames_is_answered_without_keeping_them():
    with Sockets(Security()) as sockets:
        router = sockets.bind(zmq.ROUTER, ANY_PORT)
        with connected(zmq.DEALER, address_of(router)) as dealer:
            dealer.send_multipart([b""] * 20_001)
            assert router.poll(PATIENCE_S * 1000)
            tracemalloc.start()
            try:
                assert receive_request(router) is None
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
            assert b"not 20000 frames" in dealer.recv_multipart()[-1]
    assert peak < 200_000


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_subscriber_with_too_many_topics_is_dropped_and_others_stay(transport, short_path):
    with Sockets(Security()) as sockets:
        feed = Feed(
            sockets.bind(zmq.XPUB, ANY_PORT if transport == "tcp" else f"ipc://{short_path}")
        )
        endpoint, gone = address_of(feed.socket), zmq.EVENT_DISCONNECTED
        modest, modest_gone = sockets.connect_watched(zmq.SUB, endpoint, gone)
        modest.subscribe("end")
        wait_until(feed.has_new_subscriber)
        greedy, greedy_gone = sockets.connect_watched(zmq.SUB, endpoint, gone)
        for number in range(20):
            greedy.subscribe(f"{number:x<900}")
        wait_until(lambda: not feed.has_new_subscriber() and greedy_gone.poll(0))
        feed.announce(END)
        assert modest.poll(PATIENCE_S * 1000) and not modest_gone.poll(0)


def test_binding_never_deletes_a_file(short_path):
    short_path.write_text("mine")
    with Sockets(Security()) as sockets, pytest.raises(InputError, match="is not a socket"):
        sockets.bind(zmq.XPUB, f"ipc://{short_path}")
    assert short_path.read_text() == "mine"


def test_binding_replaces_a_dead_socket_but_not_a_live_one(short_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(short_path))
    with Sockets(Security()) as sockets:
        sockets.bind(zmq.XPUB, f"ipc://{short_path}")
        with pytest.raises(InputError, match="in use"):
            sockets.bind(zmq.ROUTER, f"ipc://{short_path}")
