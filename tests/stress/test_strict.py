"""A stress test fails where a run does, and says why."""

import json
from pathlib import Path

import pytest

import gridsteer
from support.commands import printed

INSECURE = Path(__file__).parent / "insecure" / "scenario.toml"
NO_RULE = {"security": None, "time.steps": 4}
CUT_OFF = [{"at_s": 300, "trip_branch": f"line:{index}"} for index in (1, 2)]


@pytest.mark.usefixtures("forked_workers")
def test_the_command_fails_on_runs_that_end_insecure(tmp_path):
    told = printed("stress", INSECURE, "--runs", 1, "--strict", "--out", tmp_path, status=3)
    assert "Runs that ended insecure: 1 of 1" in told
    assert json.loads((tmp_path / "summary.json").read_text())["fails_strict"] is True


@pytest.mark.parametrize(
    ("source", "keys", "failure"),
    [
        (INSECURE, {}, "ended insecure"),
        (INSECURE, {"security.enforce": False}, None),
        (INSECURE, NO_RULE, None),
        ("tiny", {"time.steps": 1}, "ended short of the target"),
        ("tiny", {"time.steps": 2, "event": CUT_OFF}, "lost load"),
        ("tiny", {"time.steps": 1, "event": CUT_OFF}, "lost load"),
    ],
)
def test_it_agrees_with_the_run_of_the_same_seed(tmp_path, source, keys, failure):
    scenario = gridsteer.load_scenario(source, keys | {"report.compare": []})
    test = gridsteer.stress_test(scenario, 1, workers=0, out=tmp_path)
    assert test.fails_strict == gridsteer.run(scenario).summary.fails_strict == bool(failure)
    report = (tmp_path / "report.html").read_text("utf-8")
    if failure:
        assert f"Runs that {failure}: 1 of 1" in str(test)
        assert f"violated no limit in 1 run, but {failure} in 1" in report
        assert failure in str(test).partition("The worst run")[2]
    else:
        assert "Runs that" not in str(test) and "1 run, but" not in report
