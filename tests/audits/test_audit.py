import csv
import json
import shutil
import sys

import pytest

from gridsteer.audits.folder import audit_folder
from gridsteer.cli import main
from gridsteer.errors import InputError
from gridsteer.plans.api import plan
from gridsteer.records.recorder import Recorder, rebuild_tables
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.loading import load_scenario
from support.nine_bus import nine_bus_net


def write_dispatch(path, *power_mw):
    ids = "ext_grid:0", "gen:0", "gen:1"
    rows = (f"{gen},{p},1" for gen, p in zip(ids, power_mw, strict=True))
    path.write_text("\n".join(["gen,p_mw,v_pu", *rows]))
    return path


def make_plan(folder, start=(218, 50, 50), target=(42, 150, 130), **options):
    ends = write_dispatch(folder / "from.csv", *start), write_dispatch(folder / "to.csv", *target)
    plan(nine_bus_net(), *ends, out=folder / "plan", **options)
    return folder / "plan"


def make_run(folder, overrides):
    scenario = load_scenario("tiny", overrides)
    scenario.save(folder / "scenario")
    with Recorder(folder) as recorder:
        simulate_directly(scenario, recorder.write)
    return folder


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    ramps = {"grid.ramp_percent_per_minute": 2}
    return {
        "plan": make_plan(tmp_path_factory.mktemp("plan"), overrides=ramps),
        "run": make_run(tmp_path_factory.mktemp("run"), {}),
    }


@pytest.fixture
def a_plan(originals, tmp_path):
    return shutil.copytree(originals["plan"], tmp_path / "plan")


@pytest.fixture
def a_run(originals, tmp_path):
    return shutil.copytree(originals["run"], tmp_path / "run")


def audit(folder):
    return audit_folder(folder)[folder]


def faults(folder):
    return "\n".join(audit(folder).faults)


def edit_cell(path, row, column, change):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    rows[row][column] = change(rows[row][column])
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def edit_journal(folder, change):
    path = folder / "journal.jsonl"
    messages = [json.loads(line) for line in path.read_text().splitlines()]
    for message in messages:
        change(message)
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))


@pytest.mark.parametrize("kind", ["plan", "run"])
def test_an_untouched_folder_passes_with_every_solver_taken_away(originals, kind, monkeypatch):
    monkeypatch.delattr("clarabel.DefaultSolver")
    monkeypatch.setitem(sys.modules, "casadi", None)
    found = audit(originals[kind])
    assert found.faults == []
    assert found.confirmed_proofs == found.claimed_proofs > 1
    assert found.power_flows > 20
    assert not found.violating


@pytest.mark.parametrize(("column", "by"), [("p_mw", 1e-4), ("v_pu", 1e-7)])
def test_the_smallest_edit_of_the_path_is_named(a_plan, column, by):
    edit_cell(a_plan / "path.csv", 4, column, lambda cell: float(cell) + by)
    assert f"path.csv, line 6 (move 1, gen gen:0): {column} is" in faults(a_plan)


def test_a_move_left_out_of_the_proof_breaks_certificates_and_limits(a_plan):
    edit_json(a_plan / "proof.json", lambda proof: proof.update(moves=proof["moves"][-1:]))
    found = faults(a_plan)
    assert "move 1 is called certified, but its certificates prove only" in found
    assert "on its way bus 2 is 2.79 MVAr below its Qmin" in found


def test_a_setpoint_edited_in_path_and_proof_alike_is_caught_by_the_plant(a_plan):
    def lower(proof):
        proof["moves"][-1]["setpoints"]["p_mw"][2] -= 0.01

    edit_json(a_plan / "proof.json", lower)
    edit_cell(a_plan / "path.csv", -1, "p_mw", lambda cell: float(cell) - 0.01)
    found = faults(a_plan)
    assert "path.csv" not in found
    assert "external grid 0 is recorded at" in found


def test_a_plan_that_claims_to_arrive_must_do_so(tmp_path):
    folder = make_plan(tmp_path, max_moves=1)
    assert not faults(folder)
    edit_json(folder / "summary.json", lambda summary: summary.update(outcome="reached", moves=7))
    assert "short of the target" in faults(folder)
    assert "moves is 7" in faults(folder)


def test_a_recovery_is_a_violation_but_no_fault(tmp_path):
    found = audit(make_plan(tmp_path, start=(100, 120, 110)))
    assert found.faults == []
    assert found.violating
    assert "below its Qmin" in str(found)


def test_a_proof_for_one_load_does_not_pass_for_a_load_set(a_plan, tmp_path):
    edit_json(a_plan / "proof.json", lambda proof: proof.update(load_set=True))
    assert "its certificates prove only" in faults(a_plan)
    (tmp_path / "set").mkdir()
    found = audit(make_plan(tmp_path / "set", (60, 200, 60), (50, 195, 75), load_set=True))
    assert found.faults == []
    assert found.confirmed_proofs >= 1


@pytest.mark.parametrize(
    ("name", "column"),
    [("generators.csv", "p_set_mw"), ("loads.csv", "p_mw"), ("steps.csv", "cost_per_h")],
)
def test_an_edited_table_of_a_run_is_named(a_run, name, column):
    edit_cell(a_run / name, 4, column, lambda cell: float(cell) + 1e-3)
    (fault,) = audit(a_run).faults
    assert fault.startswith(f"{name}, line 6 (step ")
    assert f"{column} is" in fault


def test_missing_and_added_rows_are_faults(a_run):
    lines = (a_run / "generators.csv").read_text().splitlines(keepends=True)
    for changed, expected in (
        (lines[:-1], "ends before the row of step 6"),
        (lines[:3] + lines[4:], "line 4: the row of step 0"),
        (lines + lines[-1:], "has no such row"),
        (["Setpoints\n", *lines], "not as gridsteer wrote it"),
    ):
        (a_run / "generators.csv").write_text("".join(changed))
        assert expected in faults(a_run)


def test_a_table_saved_again_by_a_spreadsheet_still_passes(a_plan):
    edit_cell(a_plan / "path.csv", 4, "p_mw", lambda cell: f"{float(cell):.15g}")
    european = (a_plan / "path.csv").read_text().replace(",", ";").replace(".", ",")
    (a_plan / "path.csv").write_text(european, encoding="utf-8-sig")
    assert not faults(a_plan)


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("move", "generators"),
        ("result", "setpoints"),
        ("reading", "setpoints"),
        ("state", "generators"),
    ],
)
def test_an_edited_journal_is_caught_even_with_its_tables_rebuilt(a_run, kind, table):
    def change(message):
        if message["type"] == kind and message["step"] == 2:
            message[table]["p_mw"][1] += 0.01

    edit_journal(a_run, change)
    rebuild_tables(a_run)
    assert "journal.jsonl, step " in faults(a_run)


def test_a_status_that_was_never_proven_is_caught(tmp_path):
    folder = make_run(tmp_path, {"agent.policy": "straight", "uncertainty.all_loads_percent": 60})
    assert not faults(folder)

    def promote(message):
        if message["type"] in ("move", "result"):
            message.update(status="certified", covers=1.0)

    edit_journal(folder, promote)
    rebuild_tables(folder)
    assert "is called certified, but its move is" in faults(folder)


def test_trips_locks_and_load_jumps_are_no_faults(tmp_path):
    actions = {"lock": "gen:0"}, {"trip_branch": "line:2"}, {"step_load": {"percent": 5}}
    actions += {"unlock": "gen:0"}, {"trip_generator": "gen:1"}
    step_s = load_scenario("tiny").step_s
    events = [{"at_s": step_s * k, **action} for k, action in enumerate(actions, start=1)]
    found = audit(make_run(tmp_path, {"event": events}))
    assert found.faults == []
    assert found.claimed_proofs >= 4
    assert "step 2, so that step was walked to its forecast" in str(found)


def test_a_folder_that_cannot_be_audited_is_refused(a_plan, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        audit(tmp_path / "none")
    with pytest.raises(InputError, match="nothing to audit"):
        audit(tmp_path)
    edit_json(a_plan / "proof.json", lambda proof: proof["moves"][0].pop("links"))
    with pytest.raises(InputError, match=r"proof\.json: moves\.0\.links"):
        audit(a_plan)
    edit_json(a_plan / "proof.json", lambda proof: proof.update(format=3))
    with pytest.raises(InputError, match="Upgrade gridsteer"):
        audit(a_plan)


def test_the_command_reports_a_fault_and_fails_on_it_when_strict(a_plan, monkeypatch, capsys):
    def status(*flags):
        monkeypatch.setattr(sys, "argv", ["gridsteer", "audit", str(a_plan), *flags])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    assert status("--strict") == 0
    assert capsys.readouterr().out.startswith("The audit passed")
    edit_cell(a_plan / "path.csv", 4, "p_mw", lambda cell: float(cell) + 1)
    assert (status(), status("--strict")) == (0, 3)
    assert capsys.readouterr().out.startswith("The audit FAILED, with 1 fault:\n  path.csv, line 6")
    (a_plan / "proof.json").write_text("{")
    assert status() == 2
    assert "proof.json is not valid JSON" in capsys.readouterr().err


def result_with(key, edit):
    def change(message):
        if message["type"] in ("move", "result") and message["step"] == 2 and key in message:
            message[key] = edit(message[key])

    return change


def first_with(kind, edit):
    return lambda message: message["type"] == kind and not message.get("step") and edit(message)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (result_with("absorbs", lambda _: 500.0), "not proven to absorb 500 times"),
        (result_with("absorbs_mw", lambda _: 500.0), "MW, not 500"),
        (result_with("worst_excess_pu", lambda excess: excess - 0.01), "`worst_excess_pu`"),
        (result_with("load_in_set", lambda inside: not inside), "`load_in_set`"),
        (result_with("cost_per_h", lambda _: None), "`cost_per_h`"),
        (first_with("reading", lambda m: m.update(cost_per_h=1.0)), "reading's `cost_per_h`"),
        (first_with("reading", lambda m: m.update(target_cost_per_h=1.0)), "`target_cost_per_h`"),
        (first_with("header", lambda m: m.update(seed=99)), "header's `seed`"),
        (first_with("header", lambda m: m["branches"]["rating_mva"].reverse()), "`branches`"),
    ],
)
def test_an_edited_figure_in_the_journal_is_caught(a_run, change, fault):
    edit_journal(a_run, change)
    rebuild_tables(a_run)
    assert fault in faults(a_run)


@pytest.mark.parametrize("counted", [False, True])
def test_steps_cut_out_before_the_end_are_missed(a_run, counted):
    path = a_run / "journal.jsonl"
    messages = [json.loads(line) for line in path.read_text().splitlines()]
    kept = [message for message in messages if message.get("step", 0) < 2]
    kept[-1] |= {"steps": 2} if counted else {}
    path.write_text("".join(json.dumps(message) + "\n" for message in kept))
    rebuild_tables(a_run)
    assert ("finished after 2 of" if counted else "but it holds 2") in faults(a_run)
