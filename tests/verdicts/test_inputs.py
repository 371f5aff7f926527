"""Small scenarios whose defaults decide the verdict. Each folder says what is right, and why."""

import tomllib
from pathlib import Path

import pytest

import gridsteer
from support.commands import printed

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize("name", sorted(folder.name for folder in INPUTS.iterdir()))
def test_the_run_gives_the_right_values_and_passes_its_audit(tmp_path, name):
    keys = {"report.compare": []}
    result = gridsteer.run(INPUTS / name / "scenario.toml", overrides=keys, out=tmp_path / "out")
    for cell in tomllib.loads((INPUTS / name / "expected.toml").read_text())["cell"]:
        table = getattr(result, cell["table"])
        rows = table[(table.step == cell["step"]) & (table.iloc[:, 1].astype(str) == cell["id"])]
        assert cell["low"] - 1e-6 <= float(rows[cell["column"]].item()) <= cell["high"] + 1e-6
    assert not (result.steps.violated & (result.steps.status == "certified")).any()
    assert "The audit passed" in printed("audit", result.folder)
