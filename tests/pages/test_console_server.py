import http.client
import json
from urllib.parse import urlsplit

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gridsteer.console import headlines
from gridsteer.console.layout import bus_positions
from gridsteer.console.run_view import RunView
from gridsteer.console.server import serve_console
from gridsteer.errors import InputError
from gridsteer.sim.operator_port import OperatorPort
from gridsteer.wire.actions import Action
from gridsteer.wire.records import Reading
from support.journals import holding, simulated

PAUSE = json.dumps({"protocol": 1, "type": "operator", "clock": "pause"})


@pytest.fixture(scope="module")
def endpoints(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    return f"ipc://{folder}/f", f"ipc://{folder}/c"


@pytest.fixture(scope="module")
def url(endpoints):
    with serve_console(*endpoints) as console:
        yield urlsplit(console.url)


def post(url, body=PAUSE, **changes):
    headers = {"Authorization": f"Bearer {url.query.removeprefix('token=')}"} | changes
    connection = http.client.HTTPConnection(url.netloc, timeout=60)
    connection.request("POST", "/api/action", body, headers)
    response = connection.getresponse()
    return response.status, json.load(response)["reason"]


def test_the_pages_own_request_is_taken(url):
    assert post(url, Origin=f"http://{url.netloc}") == (200, "no run is under way")


@pytest.mark.parametrize(
    "header",
    [
        {"Authorization": ""},
        {"Authorization": "Bearer wrong\xe9"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "elsewhere.example"},
        {"Host": "127.0.0.1.elsewhere.example", "Origin": "http://127.0.0.1.elsewhere.example"},
    ],
)
def test_any_other_is_refused(url, header):
    assert post(url, **header)[0] == 403


def test_a_bad_action_names_its_field(url):
    status, reason = post(url, PAUSE.replace("clock", "clok"))
    assert status == 400
    assert "clok" in reason


def test_a_port_in_use_is_named(url, endpoints):
    with (
        pytest.raises(InputError, match=f"port {url.port}"),
        serve_console(*endpoints, port=url.port),
    ):
        pass


def test_a_proof_is_not_shown_for_a_state_that_has_changed():
    class Operator(OperatorPort):
        def open_step(self, step):
            check = Action(check={"gen": ["gen:0"], "p_mw": [163.0]})
            self.actions = [Action(trip_branch="line:2"), check] if step == 0 else []

        def take(self, wait):
            return self.actions.pop() if self.actions else None

    header, *messages = simulated(holding("certified"), port=Operator())
    trip = [k for k, message in enumerate(messages) if isinstance(message, Reading)][1]
    board = RunView(header)
    for message in messages[:trip]:
        board.add(message)
    assert board.trial is not None
    assert headlines.safety(board, board.account.now).tone == "good"
    for message in messages[trip : trip + 2]:
        board.add(message)
    assert (board.trial, board.offer) == (None, None)
    assert headlines.safety(board, board.account.now).tone != "good"


def test_the_cases_coordinates_are_kept_and_a_gap_is_filled():
    given = np.array([[0, 0], [np.nan, np.nan], [10, 0], [10, 5]])
    positions = bus_positions(given, np.array([[0, 1], [1, 2], [2, 3]]))
    assert positions[[0, 2, 3]].tolist() == given[[0, 2, 3]].tolist()
    assert positions[1] == pytest.approx([5, 0], abs=0.5)


@pytest.mark.parametrize("side", [2, 20])
def test_a_computed_layout_keeps_neighbours_near_and_buses_apart(side):
    mesh = np.arange(side * side).reshape(side, side)
    ends = np.vstack([np.column_stack((m[:-1].ravel(), m[1:].ravel())) for m in (mesh, mesh.T)])
    positions = bus_positions(np.full((side * side, 2), np.nan), ends)
    lengths = np.linalg.norm(positions[ends[:, 0]] - positions[ends[:, 1]], axis=1)
    assert lengths.max() < 3 * pdist(positions).min()
