"""What users stored with format 1 must open in every release. Never write `1/` again."""

import json
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.records.journal import read_journal
from gridsteer.runs.replay import replay
from gridsteer.scenarios import stored_network
from gridsteer.scenarios.stored_network import decode_network, encode_network


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "1", tmp_path / "1"))


def gridsteer_in(folder, *arguments):
    line = [sys.executable, "-m", "gridsteer", *arguments]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_scenario_loads(stored):
    scenario = gridsteer.load_scenario(stored / "square.toml")
    assert (scenario.steps, scenario.seed) == (3, 2)


RUNS = ["run", "events", "net", "network"]


@pytest.mark.parametrize("folder", RUNS)
def test_a_journal_gives_its_tables_and_report_again(stored, folder):
    run = stored / folder
    summary = json.loads((run / "summary.json").read_text())
    tables = {
        name: pd.read_csv(run / name) for name in ("steps.csv", "generators.csv", "loads.csv")
    }
    for name in tables:
        (run / name).unlink()
    gridsteer_in(stored, "report", folder)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(run / name)[table.columns], table)
    del summary["remaining_violations"]  # they were those from before the last move
    assert json.loads((run / "summary.json").read_text()).items() >= summary.items()
    assert ("straight policy" in (run / "report.html").read_text("utf-8")) == (folder == "run")


@pytest.mark.parametrize("folder", [*RUNS, "plan"])
def test_an_output_folder_passes_its_audit(stored, folder):
    strict = ["--strict"] * (folder != "events")  # that run admits to violations
    printed = gridsteer_in(stored, "audit", folder, *strict)
    assert "The audit passed" in printed
    assert "FAILED" not in printed


@pytest.mark.parametrize("folder", RUNS)
def test_a_run_is_replayed(stored, folder):
    gridsteer_in(stored, "replay", folder, "--strict", "--tolerance", "1e-3")


@pytest.mark.parametrize("folder", ["net", "network"])
def test_a_stored_network_is_written_again_as_it_was(stored, folder):
    (path,) = (stored / folder / "scenario").glob("*.network.json")
    again = json.loads(encode_network(decode_network(path.read_bytes(), path.name)))
    before = json.loads(path.read_bytes())
    if folder == "net":  # pandapower's own text follows pandapower's version
        for document in (before, again):
            del document["network"]["fields"]["source"]["fields"]["net"]
    assert json.dumps(again, sort_keys=True) == json.dumps(before, sort_keys=True)


def test_a_stress_test_resumes_with_its_runs(stored):
    before = pd.read_csv(stored / "stress/runs.csv")
    gridsteer_in(stored, "stress", "square.toml", "--runs", "2", "--out", "stress")
    after = pd.read_csv(stored / "stress/runs.csv")
    pd.testing.assert_frame_equal(after[before.columns], before)


def test_the_stored_format_has_every_field_of_a_network():
    set_by_a_scenario = {
        "steered_lines",
        "coming",
        "closed",
        "inverters",
        "storage",
        "steppers",
        "steps",
    }
    for table, keys in stored_network._TABLES.values():
        attributes = {stored_network._ATTRIBUTES.get(key, key) for key in keys.split()}
        assert attributes == {field.name for field in fields(table)} - set_by_a_scenario


def test_an_old_journal_gets_the_ids_and_codes_of_a_new_one(stored):
    def added(messages):
        for message in messages:
            yield from (limit.id for limit in getattr(message, "tightest", ()))
            yield from (round(share, 9) for share in getattr(message, "shares", ()))
            if getattr(message, "code", "").startswith("opf"):
                yield message.code

    def binding(folder):
        moves = (each for each in read_journal(folder) if getattr(each, "binding", None))
        return {k: v for move in moves for k, v in zip(move.binding, move.binding_ids, strict=True)}

    replayed = []
    replay(stored / "events", watch=replayed.append)
    assert list(added(read_journal(stored / "events"))) == list(added(replayed))
    # Today's search may be cut short by other limits, but a name still has the same id.
    again = gridsteer.run(stored / "events.toml", stored / "again")
    old, new = binding(stored / "events"), binding(again.folder)
    assert len(shared := old.keys() & new.keys()) > 1
    assert [old[name] for name in shared] == [new[name] for name in shared]


def test_an_old_folder_says_that_it_has_no_buses_or_branches(stored):
    (stored / "run/buses.csv").write_text("the user's own")
    assert "no buses.csv or branches.csv" in gridsteer_in(stored, "report", "run")
    assert (stored / "run/buses.csv").read_text() == "the user's own"
    result = gridsteer.RunResult.from_folder(stored / "run")
    assert (len(result.buses), len(result.branches)) == (16, 0)
