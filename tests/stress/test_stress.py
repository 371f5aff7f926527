import json
import pickle
import shlex

import pandas as pd
import pytest

import gridsteer
from gridsteer import load_scenario
from gridsteer.agent.live import Agent
from gridsteer.errors import InputError
from gridsteer.scenarios.dispatches import resolve_dispatch
from gridsteer.sim.simulation import simulate
from gridsteer.stress import stress_test, trial
from gridsteer.stress.study import Trial
from support.browser import open_page
from support.commands import printed
from support.variability import nine_bus_scenario, write_nine_bus, write_series


def here(scenario, runs, **options):
    return stress_test(scenario, runs, **{"workers": 0, "policies": ["straight"]} | options)


def saved_lines(folder):
    return (folder / "runs.jsonl").read_bytes().splitlines(keepends=True)


@pytest.fixture
def scenario(tmp_path):
    return nine_bus_scenario(tmp_path, time={"steps": 2})


def test_the_worst_run_is_the_run_that_its_command_makes(tmp_path):
    path = write_nine_bus(tmp_path, "it's $nine.toml")
    sweep = {"uncertainty.scale": [0.01]}
    result = here(path, 2, policies=["certified"], sweep=sweep, out=tmp_path / "stress")
    words = shlex.split(result.worst_command)
    printed(*words[1:], "--out", tmp_path / "one")
    alone = json.loads((tmp_path / "one" / "summary.json").read_text())
    runs = pd.read_csv(tmp_path / "stress" / "runs.csv", float_precision="round_trip")
    assert list(runs.columns[:5]) == [
        "policy",
        "seed",
        "violating_steps",
        "certified_steps",
        "cost",
    ]
    assert list(runs.seed) == [5, 6]
    row = runs.set_index("seed").loc[alone["seed"]]
    for name in ("cost", "violating_steps", "certified_steps", "steps_outside_set"):
        assert row[name] == alone[name]


def test_the_adversary_breaks_the_straight_line_and_no_certificate(tmp_path):
    scenario = nine_bus_scenario(tmp_path, load={"adversary": True})
    result = here(scenario, 1, policies=["certified", "straight"], out=tmp_path / "out")
    certified, straight = result.runs.itertuples()
    assert (certified.certified_steps, certified.violating_steps) == (4, 0)
    assert straight.violations_without_certificate == straight.violating_steps > 0
    assert result.runs.steps_outside_set.sum() == result.broken_certificates == 0
    assert set(result.violations.policy) == {"straight"}
    assert "--policy straight" in result.worst_command
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["groups"][0]["violating_run_rate"] == {"value": 0, "low": 0, "high": 0.975}


def test_a_sweep_shows_where_violations_outside_the_set_begin(tmp_path):
    scenario = nine_bus_scenario(tmp_path, uncertainty={"each_load_percent": 0.5})
    result = here(scenario, 2, policies=["certified"], sweep={"load.each_load_percent": [0.5, 30]})
    calm, wild = result.rates.to_dict("records")
    assert (calm["load.each_load_percent"], calm["violating_steps"]) == (0.5, 0)
    assert wild["violations_outside_set"] == wild["violating_steps"] > 0
    assert result.broken_certificates == 0
    assert "limits are violated at load.each_load_percent = 30" in str(result)


def test_a_false_certificate_is_reported_loudly(tmp_path, monkeypatch):
    def simulate_with_a_liar(scenario, emit, controller):
        agent = Agent(scenario)
        claim = {"status": "certified", "covers": 1.0}
        return simulate(scenario, lambda s: agent.decide(s).model_copy(update=claim), emit, run="r")

    monkeypatch.setattr(trial, "simulate_directly", simulate_with_a_liar)
    result = here(nine_bus_scenario(tmp_path, load={"adversary": True}), 1, out=tmp_path / "out")
    assert result.broken_certificates == result.runs.violating_steps[0] > 0
    assert "BROKEN CERTIFICATE" in str(result)
    assert "A certificate was broken" in (tmp_path / "out" / "report.html").read_text()


def test_a_collapse_is_counted(tmp_path):
    write_series(tmp_path / "surge.csv", {"total": [1, 1, 9, 9, 9]})
    result = here(nine_bus_scenario(tmp_path, load={"profile": "surge.csv"}), 2)
    assert list(result.runs.outcome) == ["diverged"] * 2
    rates = result.rates.iloc[0]
    assert (rates.violating_runs, rates.ended_early_runs) == (2, 2)
    assert rates.violating_step_rate >= 0.75


def test_a_swept_value_without_a_start_does_not_stop_the_others(scenario):
    runs = here(scenario, 1, sweep={"load.scale": [9, 1]}).runs
    assert list(runs.outcome) == ["failed", "finished"]


def test_a_crash_is_counted_and_tried_again(scenario, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(trial, "simulate_directly", lambda *_, **__: 1 / 0)
        assert "1 run crashed (ZeroDivisionError" in str(here(scenario, 1, out=tmp_path / "out"))
    assert list(here(scenario, 1, out=tmp_path / "out").runs.outcome) == ["finished"]


def test_cost_is_set_against_the_opf_whatever_the_target(tmp_path):
    quiet = {"each_load_percent": 0, "all_loads_percent": 0}
    scenario = nine_bus_scenario(tmp_path, load=quiet, target={"dispatch": "case"})
    network = scenario.network
    per_hour = network.costs.per_hour(resolve_dispatch("opf", network).p)
    assert here(scenario, 1).runs.opf_cost[0] == pytest.approx(per_hour * 4 / 12)


def test_resuming_keeps_saved_runs_and_drops_a_torn_one(scenario, tmp_path):
    out = tmp_path / "out"
    here(scenario, 2, out=out)
    first, second = saved_lines(out)
    marked = first.replace(b'"reason":""', b'"reason":"kept"')
    (out / "runs.jsonl").write_bytes(marked + second[:100])
    assert list(here(scenario, 3, out=out).runs.reason) == ["kept", "", ""]
    assert saved_lines(out)[:2] == [marked, second]


def test_runs_of_another_scenario_are_neither_mixed_in_nor_lost(scenario, tmp_path):
    out = tmp_path / "out"
    here(scenario, 1, out=out)
    before, changed = saved_lines(out), scenario.with_overrides({"load.scale": 0.9})
    with pytest.raises(InputError, match="another scenario"):
        here(changed, 1, out=out)
    assert saved_lines(out) == before
    here(changed, 1, out=out, overwrite=True)
    assert len(saved_lines(out)) == 1
    assert saved_lines(out) != before


def test_a_worker_needs_no_file(tmp_path):
    profile = write_series(tmp_path / "day.csv", {"total": [1, 1.01, 1, 1, 1]})
    packed = pickle.dumps(nine_bus_scenario(tmp_path, load={"profile": "day.csv"}))
    profile.unlink()
    (tmp_path / "nine.toml").unlink()
    assert trial.run_packed(packed, Trial("straight", 3, ""), None).row.steps == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"policies": ["certifed"]}, 'no policy "certifed"'),
        ({"sweep": {"load.scael": [1]}}, "scale"),
        ({"sweep": {"load.scale": [1, -1]}}, "load.scale"),
        ({"sweep": {"seed": [1]}}, "cannot be swept"),
        ({"workers": None, "scheduler": "tcp://127.0.0.1:port"}, "not the address"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(scenario, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        here(scenario, 1, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_report_draws_its_charts_and_keeps_a_name_as_text(scenario, tmp_path):
    name = "<img src=x onerror=throw(1)>"
    sweep = {"load.gaussian.sigma_percent": [0.1, 2]}
    named = scenario.with_overrides({"name": name})
    here(named, 2, policies=["certified", "straight"], sweep=sweep, out=tmp_path / "out")
    with open_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        assert page.locator("h1").inner_text() == f"Stress test of {name}"
        for axis in ("certified steps (%)", "cost above the OPF (%)"):
            page.locator(".ytitle", has_text=axis).wait_for(state="attached")
        page.get_by_text("The runs over time at load.gaussian.sigma_percent = 2").click()
        page.locator(".ytitle", has_text="tightest limit").first.wait_for(state="attached")


def test_the_opf_baseline_keeps_a_locked_generator_where_it_is():
    keys = {"event": [{"at_s": 0, "lock": "gen:1"}], "start.dispatch": "least-generation"}
    keys |= {"load.each_load_percent": 0, "load.all_loads_percent": 0, "time.steps": 3}
    dispatchers, own = (
        stress_test(load_scenario("tiny", keys | {"target.dispatch": goal}), 1, workers=0).runs
        for goal in ("opf", "cheapest")
    )
    locked_at_start = gridsteer.run("tiny", overrides=keys).summary.target_cost
    assert own.opf_cost[0] == pytest.approx(locked_at_start, rel=1e-4)
    assert dispatchers.opf_cost[0] == pytest.approx(locked_at_start, rel=1e-4)
