from itertools import product

import numpy as np
import pytest

from gridsteer.grid.limits import Limits
from gridsteer.grid.load_gauge import contains, gauge
from gridsteer.grid.loadset import LoadSet
from gridsteer.scenarios.dispatches import resolve_dispatch
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.loads.adversary import aim, excess_gradients
from gridsteer.sim.plant import Plant
from support.variability import nine_bus_scenario


@pytest.mark.parametrize("balancing", ["distributed", "slack"])
def test_gradients_match_differences_of_the_plant(balancing):
    network = scenario_for_case("pandapower:case14", {"grid.balancing": balancing}).network
    plant, limits = Plant(network), Limits(network)
    point = plant.solve(network.dispatch, network.load)
    change = 1e-4 * np.random.default_rng(0).normal(size=(network.bus_count, 2)) @ [1, 1j]
    up, down = (
        limits.excess(plant.solve(network.dispatch, network.load + way))
        for way in (change, -change)
    )
    finite = np.isfinite(up)
    predicted = (excess_gradients(point)[0].conj() @ change).real
    assert np.abs(predicted[finite]).max() > 1e-4
    assert predicted[finite] == pytest.approx((up[finite] - down[finite]) / 2, abs=2e-7)


def test_the_adversary_finds_the_worst_corner_at_a_dispatch_on_its_limits(tmp_path):
    steered = {"generator": [{"id": "ext_grid:0", "fixed_voltage": False}]}
    network = nine_bus_scenario(tmp_path).with_overrides(steered).network
    plant, limits, optimum = Plant(network), Limits(network), resolve_dispatch("opf", network)
    changes = LoadSet.proportional(network.load, 0.01, 0.005)
    point = plant.solve(optimum, network.load)
    aimed, _ = aim(point, changes, np.random.default_rng(0))
    excess = limits.excess(plant.solve(optimum, network.load + aimed))
    directions = np.vstack((np.diag(changes.each[0])[[4, 6, 8]], changes.together))
    corners = np.array(list(product((-1, 1), repeat=4))) @ directions
    worst = np.max([limits.excess(plant.solve(optimum, network.load + c)) for c in corners], axis=0)
    assert np.abs(corners - aimed).sum(axis=1).min() < 1e-12
    assert excess.max() > 1e-5
    assert excess.max() == pytest.approx(worst[excess.argmax()])


@pytest.mark.parametrize(
    "uncertainty",
    [{}, {"shape": "ellipsoid"}, {"each_q_percent": 2, "bus": [{"id": 3, "p_mw": 2}]}],
)
def test_every_step_of_the_adversary_ends_on_the_edge_of_the_set(tmp_path, uncertainty):
    scenario = nine_bus_scenario(tmp_path, load={"adversary": True}, uncertainty=uncertainty)
    plant, model = Plant(scenario.network), LoadModel(scenario)
    for step in range(4):
        forecast = model.forecast()
        load = model.advance(lambda load: plant.solve(scenario.network.dispatch, load))
        changes = scenario.uncertainty.about(forecast, 300.0 * step)
        assert contains(changes, load - forecast)
        assert gauge(changes, load - forecast) == pytest.approx(1, abs=1e-6)
