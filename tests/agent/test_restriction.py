import numpy as np
import pytest

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.objectives import approach, lower_cost
from gridsteer.agent.search.restriction import Requirements, Restriction
from gridsteer.agent.search.rounds import Search, Solves
from gridsteer.agent.search.tube import tube
from gridsteer.agent.solvers.routes import solve_cone_program
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.powerflow import solve_power_flow
from support.proofs import grid


def problem_of(name, spread=0.0):
    network, _ = grid(name, "distributed")
    load = 0.9 * network.load
    start = OptimalPowerFlow(network, "least-generation").solve(load, room=0.01).dispatch
    loads = LoadSet.proportional(load, spread, spread)
    return Problem.at(solve_power_flow(network, start, load), loads=loads)


@pytest.mark.parametrize("spread", [0.0, 0.001])
@pytest.mark.parametrize("name", ["case30", "case39"])
def test_every_point_of_the_restriction_is_certified(name, spread):
    problem, random = problem_of(name, spread), np.random.default_rng(0)
    model, headroom, present = problem.model, problem.headroom, problem.present
    requirements = Requirements()
    for _ in range(6):
        first, second = (
            Dispatch(
                present.p * random.uniform(0, 2, len(present.p)), present.v + random.normal(0, 0.03)
            )
            for _ in range(2)
        )
        toward, astray = (
            Restriction(problem, approach(model, goal, 1.0)) for goal in (first, second)
        )
        posed = toward.pilot(requirements, np.isfinite(headroom.present), 0.1)
        shape = tube(
            headroom, toward.read(posed, solve_cone_program(posed.program, "clarabel"))[0], 0.5, 1
        )
        for restriction in (toward, astray):
            posed = restriction.walled(requirements, shape)
            move = restriction.read(posed, solve_cone_program(posed.program, "clarabel"))[0]
            assert restriction is astray or np.abs(restriction.change_in(move)).max() > 1e-4
            assert certify(problem, restriction.change_in(move)).keeps_limits


def test_the_cvxpy_route_finds_nearly_the_same_move():
    problem = problem_of("case30")
    model = problem.model
    restriction = Restriction(problem, lower_cost(model, model.network.costs))
    requirements = Requirements()
    direct, modelled = (
        Search(restriction, requirements, Solves(restriction, solver)).run()
        for solver in ("clarabel", "scs")
    )
    assert modelled.certificate.keeps_limits
    assert modelled.score == pytest.approx(direct.score, rel=0.15)
