import numpy as np
import pytest

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.solvers.choice import solve_cone_program
from gridsteer.agent.sparse.demands import Demands, control_bounds
from gridsteer.agent.sparse.objectives import approach, lower_cost
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.search import Search
from gridsteer.agent.sparse.shape import tube
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.powerflow import solve_power_flow
from support.proofs import grid


def model_of(name, spread=0.0):
    network, _ = grid(name, "distributed")
    load = 0.9 * network.load
    start = OptimalPowerFlow(network, "least-generation").solve(load, room=0.01).dispatch
    loads = LoadSet.proportional(load, spread, spread)
    return Linearisation(solve_power_flow(network, start, load), loads=loads)


@pytest.mark.parametrize("spread", [0.0, 0.001])
@pytest.mark.parametrize("name", ["case30", "case39"])
def test_every_point_of_the_restriction_is_certified(name, spread):
    model, random = model_of(name, spread), np.random.default_rng(0)
    headroom, present = Headroom(model), model.point.dispatch
    demands = Demands(control_bounds(model, present))
    for _ in range(6):
        first, second = (
            Dispatch(
                present.p * random.uniform(0, 2, len(present.p)), present.v + random.normal(0, 0.03)
            )
            for _ in range(2)
        )
        toward, astray = (
            Restriction(headroom, approach(model, goal, 1.0)) for goal in (first, second)
        )
        posed = toward.pilot(demands, np.isfinite(headroom.present), 0.1)
        shape = tube(
            headroom, toward.read(posed, solve_cone_program(posed.program, "clarabel"))[0], 0.5, 1
        )
        for restriction in (toward, astray):
            posed = restriction.walled(demands, shape)
            move = restriction.read(posed, solve_cone_program(posed.program, "clarabel"))[0]
            assert restriction is astray or np.abs(restriction.controls(move)).max() > 1e-4
            assert certify(headroom, restriction.controls(move)).keeps_limits


def test_the_cvxpy_route_finds_nearly_the_same_move():
    model = model_of("case30")
    restriction = Restriction(Headroom(model), lower_cost(model, model.network.costs))
    demands = Demands(control_bounds(model, model.point.dispatch))
    direct, modelled = (
        Search(restriction, demands, solver).run() for solver in ("clarabel", "scs")
    )
    assert modelled.certificate.keeps_limits
    assert modelled.score == pytest.approx(direct.score, rel=0.15)
