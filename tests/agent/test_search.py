"""The program, its prices, and the seams for a new limit and a new control."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from gridsteer.agent.proof import residuals
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import Requirements
from gridsteer.agent.search.objectives import lower_cost
from gridsteer.agent.search.program import Block
from gridsteer.agent.search.steering import steer
from gridsteer.agent.solvers.routes import Solver
from gridsteer.cores import repeatable
from gridsteer.grid import controls
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Kind, bus_at, limits_of
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import IDEAL, REAL
from gridsteer.sim.plant import Plant
from support.proofs import grid


def start_of(network, goal="least-generation", room=0.05):
    load = 0.9 * network.load
    return solve_power_flow(
        network, OptimalPowerFlow(network, goal).solve(load, room=room).dispatch, load
    )


@repeatable()
def cheaper(problem, solver="clarabel", blocks=(), reserve=1.0):
    goal = lower_cost(problem.model, problem.model.network.costs)
    return steer(Freedom(problem), goal, Requirements(reserve), Solver(solver), blocks).move


def test_the_cvxpy_route_finds_nearly_the_same_move():
    start = start_of(grid("case30", "distributed")[0])
    costs = start.network.costs
    direct, modelled = (cheaper(Problem.at(start), solver) for solver in ("clarabel", "scs"))
    assert modelled.certificate.keeps_limits
    saved = [costs.per_hour(start.p) - costs.per_hour(m.setpoints.p) for m in (direct, modelled)]
    assert saved[1] == pytest.approx(saved[0], rel=0.15)


def rated(network, row, rating):
    ratings = np.where(np.arange(len(network.branches.ids)) == row, rating, np.inf)
    branches = replace(network.branches, rating_from=ratings, rating_to=ratings)
    return replace(network, branches=branches)


def test_a_price_is_what_more_room_saves_in_the_goals_own_unit():
    network = grid("case9", "distributed")[0]
    row = int(np.abs(flows := start_of(network, "cost", 0).flow[:9]).argmax())
    tight, wider = (rated(network, row, 0.8 * abs(flows[row]) + more) for more in (0, 0.001))
    start, other = start_of(tight, "cost", 0), start_of(wider, "cost", 0)
    answer = cheaper(Problem.at(start)).answer
    prices = answer.prices("LimitsInLockstep")
    is_flow = limits_of(tight).of_kinds(Kind.FLOW)[prices.about]
    saved = (start.cost_per_h - other.cost_per_h) / 0.001
    assert prices.worth[is_flow].sum() == pytest.approx(saved, rel=0.1)
    assert not answer.pays_penalties

    overloaded = replace(start, network=rated(network, row, 1e-3))
    answer = cheaper(Problem.at(overloaded)).answer
    prices = answer.prices("LimitsInLockstep")
    assert answer.pays_penalties and prices.is_penalty.any()
    assert limits_of(tight).of_kinds(Kind.FLOW)[prices.about[prices.is_penalty]].all()


class JointOutput(Block):
    """Two units may rise by no more than `room` between them."""

    def __init__(self, problem, units, room):
        self.outputs, self.room = problem.model.layout.watched.p[units], room

    def write(self, draft, move):
        row = draft.at_most(np.full(1, 0.9 * self.room), (move.z[self.outputs], np.ones((1, 2))))
        self.name_rows(draft, row, row)

    def share(self, trial):
        return min(self.room / trial.certificate.reached.high[self.outputs].sum(), 1.0)


@pytest.mark.parametrize("rules", [IDEAL, REAL], ids=["ideal", "real"])
def test_a_new_limit_is_one_more_block(rules):
    start = start_of(grid("case30", "distributed")[0])
    problem = Problem.at(start, rules=rules)
    rise = cheaper(problem).setpoints.p - start.p
    units = np.argsort(rise)[-2:]
    move = cheaper(problem, blocks=[JointOutput(problem, units, room := rise[units].sum() / 2)])
    end = Plant(start.network).solve(move.setpoints, start.load)
    assert move.certificate.keeps_limits
    assert room / 2 < (end.p - start.p)[units].sum() <= room
    assert move.answer.prices("JointOutput").worth[0] > 1


@dataclass(frozen=True, eq=False)
class WithShedding(Dispatch):
    shed: float = 0.0


BUS, MOST_SHED = 7, 0.2


def shedding(network):
    return controls.ControlKind(
        read=lambda dispatch: np.full(1, getattr(dispatch, "shed", 0.0)),
        write=lambda rest, shed: WithShedding(rest.p, rest.v, rest.devices, shed[0]),
        low=np.zeros(1), high=np.full(1, MOST_SHED), rate=np.full(1, np.inf),
        generator=np.full(1, -1), fixed=np.zeros(1, dtype=bool),
        enters=((np.full(1, BUS), 1.0),),
        is_relative=False, element=lambda _: bus_at(network, BUS), ramp=Kind.P_RAMP,
        unit="MW", per_unit=network.base_mva,
    )  # fmt: skip


@pytest.mark.parametrize("rules", [IDEAL, REAL], ids=["ideal", "real"])
def test_a_new_control_says_once_how_it_enters(monkeypatch, rules):
    monkeypatch.setitem(controls.KINDS, "shedding", shedding)
    start = start_of(network := replace(grid("case30", "distributed")[0]))
    problem = Problem.at(start, loads=LoadSet.proportional(start.load, 1e-4, 1e-4), rules=rules)
    move, z = cheaper(problem), problem.model.layout.watched
    assert move.certificate.keeps_limits
    assert move.setpoints.shed > 0.02

    load = start.load - move.setpoints.shed * (np.arange(network.bus_count) == BUS)
    end = Plant(network).solve(move.setpoints, load)
    assert (limits_of(network).excess(end) <= move.certificate.at_end + VIOLATION).all()
    assert certify(problem, move.change).reached[z.p].holds(end.p - start.p)
    box = Interval(*2 * [1.0 * (np.arange(z.size) == z.of["shedding"])])
    assert residuals.generation_change(problem.model, box).low[BUS] == 1


@pytest.mark.parametrize("insists", [False, True])
def test_a_block_that_refuses_every_move_is_overruled_unless_it_insists(insists):
    methods = {"is_optional": True, "share": lambda *_: None, "insists": lambda _: insists}
    block = type("Refusing", (Block,), methods)()
    move = cheaper(Problem.at(start_of(grid("case9", "distributed")[0])), blocks=[block])
    assert (move is None) == insists
