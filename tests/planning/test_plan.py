import json
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.planning.plan import Task
from gridsteer.agent.planning.planner import make_plan
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.sim.plant import Plant
from support.cases import SQUARE, saved
from support.commands import command
from support.data import REFERENCE, needs_reference
from support.nine_bus import START, TARGET, nine_bus


def planned(start=START, target=TARGET, network=None, **options):
    return make_plan(Task(solve_power_flow(network or nine_bus(), start), target, **options))


def at(p2, p3):
    return Dispatch(np.array([3.2 - p2 - p3, p2, p3]), np.ones(3))


def worst_excess(plan, changes=(0,)):
    """Along the certified moves, by pandapower."""
    network = plan.task.start.network
    plant, limits = Plant(network), Limits(network)
    return max(
        limits.excess(plant.solve(a.dispatch.toward(b.dispatch, share), a.load + change)).max()
        for move, (a, b) in zip(plan.moves, pairwise(plan.points), strict=True)
        if move.status == "certified"
        for share in np.linspace(0, 1, 9)
        for change in changes
    )


@pytest.mark.parametrize("method", ["sparse", "paper"])
def test_both_methods_get_round_the_hole(method):
    plan = planned(method=method)
    assert plan.outcome == "reached"
    assert "leaves the limits" in plan.straight_line
    assert "bus 2 Qmin" in plan.straight_line
    assert {move.status for move in plan.moves} == {"certified"}
    assert plan.points[-1].p[1:] == pytest.approx(TARGET.p[1:], abs=1e-3)
    assert worst_excess(plan) <= VIOLATION
    assert len(plan.moves) <= 5 if method == "sparse" else len(plan.moves) == plan.restrictions


def test_a_certified_straight_line_is_the_plan():
    plan = planned(network=nine_bus(hole=False))
    assert (plan.outcome, len(plan.moves), plan.restrictions) == ("reached", 1, 0)
    assert worst_excess(plan) <= VIOLATION


def test_the_cheapest_is_reached_in_joined_moves_that_each_lower_the_cost():
    network = nine_bus(hole=False)
    plan = planned(target=None, network=network)
    costs = [network.costs.per_hour(point.p) for point in plan.points]
    assert plan.outcome == "reached"
    assert len(plan.moves) < len(plan.visited) - 1
    assert costs == sorted(costs, reverse=True)
    optimum = network.costs.per_hour(OptimalPowerFlow(network).solve().p)
    assert costs[-1] == pytest.approx(optimum, rel=5e-4)
    assert worst_excess(plan) <= VIOLATION


def test_the_move_limit_counts_restrictions():
    plan = planned(max_moves=1)
    assert (plan.outcome, plan.restrictions) == ("move-limit", 1)


def test_an_infeasible_target_gives_the_nearest_point_and_what_it_breaks():
    plan = planned(target=at(1.0, 0.85))
    assert plan.outcome == "stalled"
    assert "Qmin" in plan.target_breaks[0]
    assert plan.blockers[0] == "bus 2 Qmin"
    assert Limits(nine_bus()).excess(plan.points[-1]).max() == pytest.approx(0, abs=1e-5)
    assert worst_excess(plan) <= VIOLATION


def test_an_infeasible_start_is_first_steered_inside():
    plan = planned(start=at(1.0, 0.85))
    statuses = [move.status for move in plan.moves]
    assert plan.outcome == "reached"
    assert (statuses[0], statuses[-1]) == ("recovering", "certified")
    assert statuses == sorted(statuses, reverse=True)
    assert "start is outside the limits" in plan.notes[0]


def test_a_plan_with_a_load_set_holds_while_load_wanders():
    network = nine_bus()
    loads = LoadSet.proportional(network.load, 0.005, 0.003)
    plan = planned(loads=loads)
    assert plan.outcome == "reached"
    assert {move.status for move in plan.moves} == {"certified"}
    corners = [-0.008 * network.load, 0.008 * network.load]
    assert worst_excess(plan, corners) <= VIOLATION < worst_excess(planned(), corners)


def test_with_ramps_each_move_has_its_duration(tmp_path):
    case = saved(tmp_path, SQUARE)
    result = gridsteer.plan(case, overrides={"grid.ramp_percent_per_minute": 2})
    p_mw = result.path.pivot(index="move", columns="gen", values="p_mw")
    minutes = (p_mw.diff().abs() / [2.4, 1.6]).max(axis=1)[1:]
    assert list(result.moves.duration_s) == pytest.approx(list(60 * minutes), rel=1e-4)


def test_a_case_without_costs_plans_to_a_target_but_not_to_the_cheapest(tmp_path):
    case = saved(tmp_path, SQUARE[: SQUARE.index("mpc.gencost")])
    result = gridsteer.plan(case, target="least-generation")
    assert (result.summary["outcome"], result.summary["cost_per_h"]) == ("reached", None)
    with pytest.raises(gridsteer.InputError, match="cannot be dispatched on cost"):
        gridsteer.plan(case)


def test_piecewise_costs_lead_to_their_kink(tmp_path):
    costs = "mpc.gencost = [1 0 0 3 0 0 60 1200 120 2400; 1 0 0 3 0 0 50 500 80 1400];"
    case = saved(tmp_path, SQUARE[: SQUARE.index("mpc.gencost")] + costs)
    assert gridsteer.plan(case).path.p_mw.iloc[-1] == pytest.approx(50, abs=0.01)


def test_the_command_writes_its_folder_once_and_strict_reports_a_shortfall(tmp_path):
    case, target, out = saved(tmp_path, SQUARE), tmp_path / "to.csv", tmp_path / "out"
    target.write_text("gen,p_mw,v_pu\n1,0,1.03\n2,95,1.02\n")
    done = command("plan", case, "--to", target, "--out", out, "--strict")
    assert done.returncode == 3
    assert "generator 2 is 15 MW above its Pmax" in done.stdout
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["outcome"]) == (2, "stalled")
    assert summary["distance_left_mw"] == pytest.approx(15, abs=0.1)
    path = pd.read_csv(out / "path.csv")
    assert list(path.columns) == ["move", "gen", "p_mw", "v_pu"]
    assert path.move.max() == summary["moves"]
    again = command("plan", case, "--out", out)
    assert again.returncode == 2
    assert "--overwrite" in again.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--from", "absent.csv"], "absent.csv"),
        (["--method", "best"], "no method 'best'"),
        (["--max-moves", "0"], "--max-moves"),
        (["--method", "paper", "--load-set"], "one load only"),
    ],
)
def test_bad_usage_is_refused_before_any_output(tmp_path, arguments, cause):
    done = command("plan", saved(tmp_path, SQUARE), *arguments, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


@needs_reference
@pytest.mark.parametrize("name", ["case5_pjm", "case39_epri", "case57_ieee", "case118_ieee"])
@pytest.mark.parametrize("goal", ["cheapest", "optimum"])
def test_the_papers_cases_arrive_by_the_reference_power_flow(tmp_path, name, goal):
    stem = REFERENCE / "cases" / "table" / name
    target = goal if goal == "cheapest" else f"{stem}.optimum.csv"
    found = gridsteer.plan(f"{stem}.m", f"{stem}.start.csv", target, out=tmp_path).summary
    optimum = pd.read_csv(stem.parent / "table.csv", index_col="case").optimum_cost[name]
    assert found["outcome"] == "reached"
    assert found["moves"] <= 5
    assert found["cost_per_h"] == pytest.approx(optimum, rel=5e-4)
    referee = [
        sys.executable,
        "-B",
        REFERENCE / "referee" / "check.py",
        "plan",
        f"{stem}.m",
        tmp_path,
    ]
    assert subprocess.run(referee, capture_output=True).returncode == 0
