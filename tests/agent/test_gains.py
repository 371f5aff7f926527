"""The compressed |K| against the whole one, and the fast solves against plain ones."""

from functools import cache

import numpy as np
import pytest

import gridsteer
from gridsteer.agent.proof import gains
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow

CASES = [("case1354pegase", "slack"), ("case1354pegase", "distributed"), ("mv_oberrhein", "slack")]


@cache
def solved(name, balancing):
    keys = {"grid.balancing": balancing, "target.dispatch": "case"}
    network = gridsteer.scenario_for_case(f"pandapower:{name}", keys).network
    return solve_power_flow(network, network.dispatch)


@pytest.fixture(scope="module")
def always_compressed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gains, "_WHOLE", 100)
        yield


@pytest.fixture(scope="module", params=CASES, ids=str)
def posed(request, always_compressed):
    """A model whose K is compressed, and K itself by a dense solve."""
    point, random = solved(*request.param), np.random.default_rng(0)
    load = point.load / 100
    each = load * random.normal(size=(2, len(point.load), 2)).view(complex)[..., 0]
    model = Linearisation(point, loads=LoadSet(each, load[None], load))
    jacobian = model.equations[:, : model.layout.changes.state_size].toarray()
    return model, model.layout.watch_state @ np.linalg.inv(jacobian)


def test_no_error_is_underestimated_and_most_are_close(posed):
    (model, exact), random = posed, np.random.default_rng(1)
    size = exact.shape[1]
    spread, single = random.random((4, size)) ** 4, np.eye(size)[random.choice(size, 200)]
    radius = np.vstack((spread, single))
    found, true = model.errors(Interval(-radius, radius)).high, radius @ np.abs(exact).T
    assert (found >= true - 1e-9).all()  # the dense solve has its own rounding
    matters = true[:4] > 1e-6
    assert np.median(found[:4][matters] / true[:4][matters]) < 1.3


def test_the_load_s_reach_is_that_of_the_set(posed):
    model, exact = posed
    by_p, by_q = np.split(exact[:, : 2 * model.network.bus_count], 2, axis=1)
    true = model.loads.support(by_p + 1j * by_q)
    assert (model.load_reach >= true - 1e-9).all()
    assert model.load_reach == pytest.approx(true, rel=1e-3, abs=1e-6)


def test_the_effects_of_the_controls_are_those_of_a_dense_solve(posed):
    model, exact = posed
    controls = model.layout.changes.controls
    true = model.layout.watch[:, controls] - exact @ model.equations[:, controls]
    assert np.abs(model.by_control - true).max() < 1e-9 * np.abs(true).max()


def test_the_bounds_do_not_depend_on_the_number_of_cores(monkeypatch):
    def bounds():
        model = Linearisation(solved(*CASES[0]))
        radius = np.ones(model.layout.changes.state_size)
        return model.errors(Interval(-radius, radius)).high

    on_every_core = bounds()
    monkeypatch.setattr("gridsteer.cores._WORTH_THREADS", np.inf)
    assert np.array_equal(bounds(), on_every_core)
