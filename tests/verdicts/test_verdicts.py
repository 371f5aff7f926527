"""What `plan`, `audit` and the summary say of stores and outages."""

from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.planning import plan as planning
from support.commands import printed

SCENARIOS = Path(__file__).parent / "scenarios"
BATTERY = SCENARIOS / "plan-drains-battery" / "scenario.toml"
FULL_POWER = pd.DataFrame(
    {"gen": ["ext_grid:0", "storage:0"], "p_mw": [2, 1], "v_pu": [1.02, 1.016]}
)


def energy_taken_mwh(plan):
    p_mw = plan.path[plan.path.gen == "storage:0"].p_mw.rolling(2).max().dropna()
    return (p_mw.to_numpy() * plan.moves.duration_s.to_numpy(float)).sum() / 3600


@pytest.mark.parametrize("plant", ["real", "ideal"])
def test_a_plan_uses_a_store_but_no_more_than_it_holds(plant):
    plan = gridsteer.plan(BATTERY, overrides={"plant.kind": plant})
    assert plan.summary.outcome == "reached" and energy_taken_mwh(plan) <= 0.5
    assert plan.path.p_mw.iloc[-1] > 0.15


def test_a_target_that_would_empty_a_store_is_not_reached():
    plan = gridsteer.plan(BATTERY, target=FULL_POWER, overrides={"plant.kind": "ideal"})
    assert plan.summary.outcome == "stalled" and energy_taken_mwh(plan) <= 0.5
    assert "storage 0 would give" in plan.summary.straight_line


def test_an_audit_fails_a_plan_that_overdraws_a_store(tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "overdrawn", lambda *_: None)
    gridsteer.plan(BATTERY, target=FULL_POWER, overrides={"plant.kind": "ideal"}, out=tmp_path)
    assert "MWh more than its energy allows" in printed("audit", tmp_path, "--strict", status=3)


@pytest.mark.parametrize("plant", ["real", "ideal"])
def test_a_plan_that_starts_at_its_target_still_cures_an_outage(plant):
    scenario = SCENARIOS / "plan-no-cure" / "scenario.toml"
    plan = gridsteer.plan(scenario, overrides={"plant.kind": plant}, max_moves=4)
    assert plan.summary.moves and plan.summary.unproven_outages == []


def test_a_plan_starts_where_limiters_leave_the_plant(tmp_path):
    plan = gridsteer.plan(SCENARIOS / "vacuous-secure" / "scenario.toml", out=tmp_path)
    assert "Reached the cheapest dispatch" in str(plan)
    assert plan.path.p_mw.min() > -1e-6 and "The audit passed" in printed("audit", tmp_path)


def test_an_audit_passes_a_hold_while_a_store_runs_down(tmp_path):
    result = gridsteer.run(SCENARIOS / "audit-honest-store" / "scenario.toml", out=tmp_path)
    assert set(result.steps.origin) == {"held"}
    assert "The audit passed" in printed("audit", tmp_path)


def test_the_summary_says_when_any_loss_cuts_off_the_load():
    scenario = SCENARIOS / "vacuous-secure" / "scenario.toml"
    told = str(gridsteer.run(scenario, overrides={"report.compare": []}))
    assert "Any further loss splits the grid and cuts off" in told.partition("From step 1")[2]
    assert "would cut off is 50 MW of load, by branch:3" in told


def test_a_step_with_no_outage_left_to_judge_is_not_secure(tmp_path):
    scenario = SCENARIOS / "vacuous-secure" / "scenario.toml"
    keys = {"report.compare": [], "security.exclude": ["splits"]}
    result = gridsteer.run(scenario, overrides=keys, out=tmp_path)
    assert result.steps.secure.tolist() == [True, False, False, False]
    assert "any further loss splits the grid and cuts off" in str(result)
    assert "Every step was secure" not in str(result) and result.summary.fails_strict
    assert "The audit passed" in printed("audit", tmp_path)


def test_a_plan_with_no_outage_to_judge_is_not_secure():
    off = pd.DataFrame({"time_s": [0, 1200], "2": [0, 0]})
    keys = {"security.outages": ["generator:2"], "commitment.file": off, "plant.kind": "ideal"}
    plan = gridsteer.plan(SCENARIOS / "vacuous-secure" / "scenario.toml", overrides=keys)
    assert plan.summary.secure_moves == 0 and "So nothing is secure" in str(plan)


@pytest.mark.parametrize(("start_mw", "keeps_its_ramp"), [(0.1, True), (1.0, False)])
def test_a_store_is_not_excused_from_its_ramp(start_mw, keeps_its_ramp):
    start = FULL_POWER.assign(p_mw=[3 - start_mw, start_mw])
    result = gridsteer.run(BATTERY, overrides={"start.dispatch": start, "time.steps": 16})
    changes = result.generators[result.generators.gen == "storage:0"].p_mw.diff().abs().dropna()
    is_kept = (changes <= 0.025 + 1e-4).to_numpy()
    assert is_kept.all() == keeps_its_ramp and (result.steps.violated != is_kept).all()
    assert ((result.steps.status == "certified") <= is_kept).all()
