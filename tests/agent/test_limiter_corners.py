"""Grids at the edge of what limiters can do, where a false certificate is easy to give."""

from dataclasses import replace

import numpy as np
import pytest

from gridsteer.agent.judging.reasons import explained
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.rules import REAL, PlantRules
from gridsteer.sim.plant import Plant
from support.cases import saved

SWITCHING = PlantRules(q_limiters=True)


def small_grid(folder, buses, generators, branches):
    """Buses are (MW, MVAr, shunt MVAr), generators (MW, Pmax, Qmin, Qmax) at the first buses."""
    rows = {
        "bus": [
            f"{k} {3 if k == 1 else 1 + (k <= len(generators))} {p} {q} 0 {b} 1 1 0 110 1 1.1 0.9"
            for k, (p, q, b) in enumerate(buses, 1)
        ],
        "gen": [
            f"{k} {p} 0 {q_max} {q_min} 1 100 1 {p_max} 0"
            for k, (p, p_max, q_min, q_max) in enumerate(generators, 1)
        ],
        "branch": [f"{a} {b} {r} {x} 0 0 0 0 0 0 1 -30 30" for a, b, r, x in branches],
    }
    tables = "".join(f"mpc.{name} = [{'; '.join(each)}];\n" for name, each in rows.items())
    network = load_case(saved(folder, f"function mpc = small\nmpc.baseMVA = 100;\n{tables}"))
    return solve_power_flow(network, network.dispatch)


def changed(point, part, **columns):
    table = replace(getattr(point.network, part), **columns)
    return solve_power_flow(replace(point.network, **{part: table}), point.dispatch)


def worst_excess(start, rules, setpoints, load=None):
    reached = Plant(start.network, rules).solve(setpoints, start.load if load is None else load)
    return Limits(start.network).excess(reached).max()


@pytest.mark.parametrize("rules", [REAL, SWITCHING])
def test_the_only_bus_that_holds_a_voltage_has_no_limiter(tmp_path, rules):
    start = small_grid(
        tmp_path, [(0, 0, -30), (50, 10, 0)], [(50, 200, -100, 100)], [(1, 2, 0.01, 0.05)]
    )
    start = changed(start, "generators", q_max=start.q[:1])
    higher = Dispatch(start.p, np.array([1.08]))
    assert worst_excess(start, rules, higher) > 0.04
    verdict = explained(Problem.at(start, rules=rules), higher)
    assert verdict.status == "uncertified"
    assert "Qmax" in verdict.reason


@pytest.fixture
def rivals(tmp_path):
    """Two buses whose voltages are tied closely, and whose Q ranges are narrow."""
    return small_grid(
        tmp_path,
        [(0, 0, 0), (0, 0, 0), (80, 20, 0)],
        [(40, 200, -10, 30), (40, 200, 8, 100)],
        [(1, 2, 0.002, 0.02), (1, 3, 0.005, 0.05), (2, 3, 0.005, 0.05)],
    )


@pytest.mark.parametrize("rules", [REAL, SWITCHING])
@pytest.mark.parametrize("voltage", [0.995, 0.98])
def test_the_plant_finds_the_solution_that_was_proven(rivals, rules, voltage):
    lower, loads = (
        Dispatch(rivals.p, np.array([1, voltage])),
        LoadSet.proportional(rivals.load, 0.005, 0.003),
    )
    assert judge(Problem.at(rivals, loads=loads, rules=rules), lower).status == "certified"
    assert worst_excess(rivals, rules, lower) <= VIOLATION


def test_no_proof_is_given_where_every_bus_may_reach_a_limit(rivals):
    problem = Problem.at(rivals, np.array([0, 0, 1.2j]), rules=REAL)
    assert certify(problem, np.zeros(len(problem.controls))) is None


@pytest.mark.parametrize("voltage", [0.5, 0.0, -1.0])
def test_an_absurd_order_is_not_certified_because_a_limiter_would_absorb_it(rivals, voltage):
    verdict = explained(Problem.at(rivals, rules=REAL), Dispatch(rivals.p, np.array([1, voltage])))
    assert (verdict.status, verdict.reason) == (
        "uncertified",
        "a voltage setpoint is outside its bus's limits",
    )


def test_no_bound_is_given_past_a_limiter_that_is_too_weak_to_model(tmp_path):
    units = [(90, 90, -100, 100), (10, 100, -100, 100)]
    start = small_grid(tmp_path, [(100, 0, 0), (0, 0, 0)], units, [(1, 2, 0, 0.05)])
    start = changed(start, "generators", weight=np.array([1, 5e-5]))
    problem = Problem.at(start, np.array([0.1, 0j]), rules=REAL)
    assert certify(problem, np.zeros(len(problem.controls))) is None
