from itertools import pairwise, product

import numpy as np
import pytest

import gridsteer
from gridsteer.agent.planning.plan import Task
from gridsteer.agent.planning.planner import make_plan
from gridsteer.audits.folder import audit_folder
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import IDEAL, REAL
from gridsteer.sim.plant import Plant
from support.nine_bus import START, nine_bus


def worst_in_any_order(plan):
    """Over every set of units that may have been phoned so far, by pandapower."""
    network = plan.task.start.network
    plant, limits, worst = Plant(network, REAL), Limits(network), -np.inf
    for (a, b), made in product(pairwise(plan.points), product([False, True], repeat=6)):
        setpoints = np.where(made, [*b.p, *b.dispatch.v], [*a.p, *a.dispatch.v])
        worst = max(
            worst, limits.excess(plant.solve(Dispatch(*setpoints.reshape(2, -1)), a.load)).max()
        )
    return worst


def test_the_units_may_be_phoned_in_any_order():
    network = nine_bus(hole=False, balancing="distributed")
    start = solve_power_flow(network, START)
    target = solve_power_flow(
        network, Dispatch(np.array([0.4, 1.6, 1.2]), np.array([1, 1.05, 1.05]))
    ).dispatch
    together, apart = (make_plan(Task(start, target, rules=rules)) for rules in (IDEAL, REAL))
    assert (together.outcome, apart.outcome) == ("reached", "reached")
    assert {move.status for move in apart.moves} == {"certified"}
    assert len(apart.moves) > len(together.moves)
    assert worst_in_any_order(apart) <= VIOLATION


def test_a_plan_says_its_plant_and_passes_its_audit(tmp_path):
    plan = gridsteer.plan("demo", out=tmp_path / "plan", overrides={"load.scale": 1})
    assert plan.summary.outcome == "reached"
    assert "keeps up to 5% of each range clear" in " ".join(plan.summary.notes)
    assert "Proofs are for a real plant" in str(plan)
    assert not audit_folder(tmp_path / "plan")[tmp_path / "plan"].faults


def test_the_paper_s_method_is_refused_with_the_key_to_set():
    with pytest.raises(gridsteer.InputError, match=r"uncertainty\.timing=lockstep"):
        gridsteer.plan("tiny", method="paper")
