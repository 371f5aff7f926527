"""What outages cut off, those that nothing cures, and a start that Q limits leave unsolved."""

import json
import re
import shutil

import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.audits.folder import audit_folder
from gridsteer.records.tables import LOST_COLUMNS
from support.commands import printed
from support.simulation import play, stay

CASE = """function mpc = spurs
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 120 10 0 0 1 1 0 110 1 1.1 0.9;
  3 1 30 5 0 0 1 1 0 110 1 1.1 0.9; 4 2 0 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 125 0 200 -200 1.02 100 1 300 0; 2 7 0 200 -200 1.02 100 1 300 0;
  4 20 0 50 -50 1.02 100 1 40 0];
mpc.branch = [1 2 0.01 0.1 0 100 0 0 0 0 1 0 0; 1 2 0.01 0.1 0 100 0 0 0 0 1 0 0;
  2 3 0.01 0.05 0 60 0 0 0 0 1 0 0; 1 4 0.01 0.05 0 60 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0; 2 0 0 2 5 0];
"""
KEYS = {"security.outages": "branches", "time.steps": 2, "report.compare": []}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Branch 3 is the only way to 30 MW of load, and branch 4 to a unit."""
    (path := tmp_path_factory.mktemp("case") / "spurs.m").write_text(CASE)
    return path


@pytest.fixture(scope="module")
def result(case):
    keys = KEYS | {"security.max_lost_load_mw": 25, "grid.ramp_percent_per_minute": 0.3}
    return gridsteer.run(gridsteer.scenario_for_case(case, keys), case.parent / "run")


def test_the_table_has_what_each_outage_cuts_off(result):
    table = pd.read_csv(result.folder / "outages.csv").query("step == 0").set_index("outage")
    unit = result.generators.query("step == 0 and gen == 3").p_mw.item()
    lost = table.loc[["branch:1", "branch:3", "branch:4"], list(LOST_COLUMNS)]
    assert lost.to_numpy().ravel() == pytest.approx([0, 0, 30, 0, 0, unit], abs=1e-5)
    assert result.summary.cut_off_generation_by == "branch:4"
    assert "would cut off is 30 MW of load, by branch:3, and " in str(result)
    assert "Load cut off (MW)" in (result.folder / "report.html").read_text("utf-8")


def test_an_outage_with_no_cure_is_counted_apart_and_logged_once(result):
    assert result.summary.incurable_outages == ["branch:3"]
    assert result.summary.outage_causes["branch:3"] == "loses_load"
    assert "may yet be cured: branch:" in str(result)
    assert "No cure was found for 1: branch:3 (too much load cut off)." in str(result)
    assert result.events.text.str.startswith("If branch 3 (2-3) trips").sum() == 1
    assert "too much load cut off" in (result.folder / "report.html").read_text("utf-8")


def test_the_audit_counts_what_was_never_claimed_and_checks_the_figures(result, tmp_path):
    findings = audit_folder(result.folder)[result.folder]
    assert findings.faults == []
    assert f"{(result.outages.proven == 0).sum()} never claimed" in str(findings)
    forged = shutil.copytree(result.folder, tmp_path / "forged")
    journal = forged / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"lost_load_mw":30.0', '"lost_load_mw":3.0'))
    assert "lost_load_mw of branch:3 is 3, but 30 by its state" in str(audit_folder(forged)[forged])


def test_a_controller_cannot_hide_what_is_cut_off(case):
    scenario = gridsteer.scenario_for_case(case, KEYS | {"time.steps": 1})
    journal = play(scenario, gridsteer.Agent(scenario).decide)
    honest, state = journal.of("move")[0], journal.of("state")[0]
    hidden = [each.model_copy(update=dict.fromkeys(LOST_COLUMNS)) for each in honest.outages]
    checked, _ = StatusCheck(scenario).review(honest.model_copy(update={"outages": hidden}), state)
    assert checked.outages == honest.outages != hidden


def test_a_plan_lists_proven_outages_that_cut_power_off(case, tmp_path):
    plan = gridsteer.plan(case, overrides={"security.outages": "branches"}, out=tmp_path)
    last = plan.outages.query("move == move.max()").set_index("outage")
    assert last.proven["branch:3"] and last.lost_load_mw["branch:3"] == pytest.approx(30)
    assert "30 MW of load, by branch:3" in str(plan)
    assert audit_folder(tmp_path)[tmp_path].faults == []
    table = pd.read_csv(tmp_path / "outages.csv").assign(lost_load_mw=0)
    table.to_csv(tmp_path / "outages.csv", index=False)
    assert "lost_load_mw is 0, but 30" in audit_folder(tmp_path)[tmp_path].faults[0]


def test_inspect_solves_what_stays_supplied(case):
    rows = {
        k["outage"]: k
        for k in json.loads(printed("inspect", case, "--outages", "--json"))["outages"]
    }
    load, unit = rows["branch:3"], rows["branch:4"]
    assert (load["result"], load["lost_load_mw"]) == ("safe", pytest.approx(30))
    assert unit["consequence"].endswith("MVA); it cuts off 20 MW of generation")


def test_a_start_that_q_limits_leave_unsolved_names_the_units(tmp_path):
    """The lines carry the stored dispatch only while a unit of 50 Mvar holds their far end."""
    weak = CASE.replace("0.1 0 100", "0.1 0 0").replace("120 10", "1100 10").replace("300", "1500")
    weak = weak.replace("1 125 0 200 -200", "1 1180 0 900 -900").replace("200 -200", "50 -50")
    (path := tmp_path / "weak.m").write_text(weak)
    words = r"no solution once Q limits act.* generator 2 \([\d.]+ Mvar above Qmax\)"
    with pytest.raises(gridsteer.InputError, match=words):
        play(gridsteer.scenario_for_case(path, {"start.dispatch": "case"}), stay)
    journal = play(gridsteer.scenario_for_case(path, {"time.steps": 1}), stay)
    notes = " ".join(journal.last("header").notes)
    assert re.search(f'{words}. So the start is "opf"', notes)
