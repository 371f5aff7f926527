"""Nothing here opens a socket beyond loopback: other addresses are only ever refused."""

import shutil
import stat

import pytest
import zmq

from gridsteer.errors import GridsteerError, InputError
from gridsteer.wire.client import Requester
from gridsteer.wire.keys import create_keys
from gridsteer.wire.requests import CatchUp
from gridsteer.wire.sockets import Security, Sockets, address_of, check_endpoint
from support.commands import command
from support.cosim import PATIENCE_S, free_endpoints


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_binding_beyond_loopback_needs_keys_or_the_flag(host, tmp_path):
    endpoint = f"tcp://{host}:5555"
    with pytest.raises(InputError, match=r"not loopback.*--keys.*--insecure"):
        check_endpoint(endpoint, Security())
    check_endpoint(endpoint, Security(keys=tmp_path))
    check_endpoint(endpoint, Security(insecure=True))


@pytest.mark.parametrize(
    "endpoint", ["5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://a:1"]
)
def test_a_malformed_endpoint_is_named(endpoint):
    with pytest.raises(InputError, match="not an endpoint"):
        check_endpoint(endpoint, Security())


def test_a_taken_port_is_named():
    with Sockets(Security()) as sockets:
        taken = address_of(sockets.bind(zmq.ROUTER, "tcp://localhost:*"))
        with pytest.raises(InputError, match=f"{taken}: cannot bind .*in use"):
            sockets.bind(zmq.ROUTER, taken)


def test_keys_are_private_and_never_replaced(tmp_path):
    assert command("keys", tmp_path / "keys").returncode == 0
    secret = tmp_path / "keys" / "server.key_secret"
    before = secret.read_bytes()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    added = create_keys(tmp_path / "keys", ["client", "desk"])
    assert [path.name for path in added] == ["desk.key", "desk.key_secret"]
    assert secret.read_bytes() == before


def test_a_missing_or_damaged_key_is_named(tmp_path):
    with pytest.raises(InputError, match=r"server\.key: No such file"):
        Requester("tcp://127.0.0.1:1", tmp_path)
    (tmp_path / "server.key").write_text('curve\n  public-key = "short"\n')
    with pytest.raises(InputError, match="no valid public-key"):
        Requester("tcp://127.0.0.1:1", tmp_path)


def test_only_a_listed_key_can_command_or_listen(tmp_path):
    ours, strangers = tmp_path / "ours", tmp_path / "strangers"
    create_keys(ours, ["client"])
    create_keys(strangers, ["client"])
    shutil.copy(ours / "server.key", strangers)  # a public key is no secret
    with (
        Sockets(Security(ours)) as server,
        Sockets(Security()) as keyless,
        Sockets(Security(strangers)) as stranger,
        Sockets(Security(ours)) as member,
    ):
        feed = server.bind(zmq.XPUB, "tcp://127.0.0.1:*")
        commands = server.bind(zmq.ROUTER, "tcp://127.0.0.1:*")
        listeners = []
        for name, party in (("keyless", keyless), ("stranger", stranger), ("member", member)):
            listeners.append(party.connect(zmq.SUB, address_of(feed)))
            listeners[-1].subscribe(name)
            party.connect(zmq.DEALER, address_of(commands)).send_string(name)
        assert feed.poll(PATIENCE_S * 1000) and feed.recv() == b"\x01member"
        assert commands.poll(PATIENCE_S * 1000) and commands.recv_multipart()[-1] == b"member"
        assert not commands.poll(500) and not feed.poll(0)
        for name in ("keyless", "stranger", "member"):
            feed.send_string(name)
        assert listeners[2].poll(PATIENCE_S * 1000)
        assert not listeners[0].poll(100) and not listeners[1].poll(0)


def test_a_requester_gives_up_and_can_ask_again():
    (endpoint,) = free_endpoints(1)
    with Requester(endpoint) as requester:
        for _ in range(2):
            with pytest.raises(GridsteerError, match=f"no reply from {endpoint} within 0.05 s"):
                requester.request(CatchUp(), 0.05)
