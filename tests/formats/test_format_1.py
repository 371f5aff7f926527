"""What users stored with format 1 must open in every release. Never write `1/` again."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridsteer


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "1", tmp_path / "1"))


def gridsteer_in(folder, *arguments):
    line = [sys.executable, "-m", "gridsteer", *arguments]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_scenario_loads(stored):
    scenario = gridsteer.load_scenario(stored / "square.toml")
    assert (scenario.steps, scenario.seed) == (3, 2)


def test_a_journal_gives_its_tables_and_report_again(stored):
    run = stored / "run"
    tables = {
        name: pd.read_csv(run / name) for name in ("steps.csv", "generators.csv", "loads.csv")
    }
    for name in tables:
        (run / name).unlink()
    gridsteer_in(stored, "report", "run")
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(run / name)[table.columns], table)
    assert "straight" in (run / "report.html").read_text("utf-8")


@pytest.mark.parametrize("folder", ["run", "plan"])
def test_an_output_folder_passes_its_audit(stored, folder):
    gridsteer_in(stored, "audit", folder, "--strict")


def test_a_stress_test_resumes_with_its_runs(stored):
    before = pd.read_csv(stored / "stress/runs.csv")
    gridsteer_in(stored, "stress", "square.toml", "--runs", "2", "--out", "stress")
    after = pd.read_csv(stored / "stress/runs.csv")
    pd.testing.assert_frame_equal(after[before.columns], before)
