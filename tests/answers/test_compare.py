"""`gridsteer compare`, sweeps of several keys, and results in a notebook."""

import json
from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.errors import InputError
from gridsteer.stress.sweep import SweptKeys
from support.browser import launched, open_page
from support.commands import printed
from support.four_bus import WITHOUT_COSTS, scenario_in
from support.journals import HOSTILE
from support.priced import GAP, LINE, UNIT, naming, run_into, worth
from support.simulation import tiny

EARLIER = Path(__file__).parents[1] / "formats"
SHORT = "[time]\nsteps = 2\n[start]\ndispatch = 'opf'\n"
TIGHT = {"branch.0.id": 1, "branch.0.rating_mva": 50}


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return scenario_in(tmp_path_factory.mktemp("square"), SHORT)


@pytest.fixture(scope="module")
def study(square, tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    gridsteer.run(square, home / "tight", overrides=TIGHT)
    gridsteer.run(square, home / "free", overrides={"name": "another", "agent.reserve": 1.5})
    return home


@pytest.fixture(scope="module")
def browser():
    with launched() as shared:
        yield shared


def test_the_command_names_the_cheaper_run_and_the_one_key_that_differs(study, tmp_path):
    words = printed("compare", "tight", "free", "--out", tmp_path / "out", cwd=study)
    costs = [
        json.loads((study / k / "summary.json").read_text())["cost"] for k in ("tight", "free")
    ]
    assert f"The run free is the cheapest: it costs {costs[0] - costs[1]:.2f}" in words
    runs = pd.read_csv(tmp_path / "out" / "runs.csv", index_col="run")
    assert runs.cost.tolist() == pytest.approx(costs) and runs.safe.all()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["best"] == "free"
    assert summary["differences"] == {"branch.rating_mva (id 1)": ["50", "120 (the case's)"]}


def test_results_in_memory_compare_as_their_folders_do(square, study):
    runs = {"tight": gridsteer.run(square, overrides=TIGHT), "free": gridsteer.run(square)}
    assert str(gridsteer.compare(runs)) == str(gridsteer.compare(study / "tight", study / "free"))
    alike = gridsteer.compare([runs["free"], study / "free"])
    assert "cost the same" in str(alike) and alike.differences.empty and alike.best is None


def test_a_run_that_violates_a_limit_is_not_the_best(square, study):
    keys = {"branch.0.id": 1, "branch.0.rating_mva": 50, "start.dispatch": "case"}
    reckless = gridsteer.run(square, overrides=keys | {"event": [{"at_s": 0, "hold": True}]})
    result = gridsteer.compare({"held": reckless, "tight": study / "tight"})
    assert result.best == "tight" and result.runs.safe.tolist() == [False, True]
    assert str(result).startswith("Only tight was safe")
    assert result.differences.loc["event.hold (entry 1)"].tolist() == ["true", "not set"]
    assert str(gridsteer.compare(reckless, reckless)).startswith("No run was safe")


@pytest.mark.parametrize(
    ("keys", "why"),
    [({"time.steps": 1}, "cover different times"), ({"load.scale": 0.9}, "serve different loads")],
)
def test_costs_of_different_tasks_are_not_ranked(square, study, keys, why):
    result = gridsteer.compare(study / "free", gridsteer.run(square, overrides=keys))
    assert result.best is None and why in str(result).splitlines()[0]
    assert "below free" not in str(result)


def test_runs_that_were_ended_early_are_not_called_unsafe(square):
    ended = gridsteer.run(square, overrides={"event": [{"at_s": 300, "clock": "stop"}]})
    told = str(gridsteer.compare({"a": ended, "b": ended}))
    assert told.startswith("No run is ranked: a and b ended early.")


def test_a_case_without_costs_is_told_from_its_namesake(study, tmp_path):
    free = scenario_in(tmp_path, "[time]\nsteps = 2\n[target]\ndispatch = 'case'", WITHOUT_COSTS)
    result = gridsteer.compare({"priced": study / "free", "bare": gridsteer.run(free)})
    assert "the case of bare has no costs" in str(result)
    one, other = result.differences.loc["grid.case"]
    assert one != other and one.startswith("square.m (content ")


def test_folders_of_the_last_release_compare_with_the_defaults_that_they_had():
    secure = EARLIER / "1.3" / "secure"
    result = gridsteer.compare(secure, secure / "compare" / "without-n-1")
    assert all(key.startswith("security.") for key in result.differences.index)
    assert result.runs.safe.all() and "No N-1 rule steers without-n-1" in str(result)
    plants = gridsteer.compare(EARLIER / "1" / "run", secure).differences.loc["plant.kind"]
    assert plants.tolist() == ["ideal", "real"]


def test_a_journal_alone_is_compared_without_its_scenario(study, tmp_path):
    (tmp_path / "free").mkdir()
    (tmp_path / "free/journal.jsonl").write_bytes((study / "free/journal.jsonl").read_bytes())
    result = gridsteer.compare(study / "free", tmp_path / "free")
    assert result.runs.index.tolist() == [f"{study.name}/free", f"{tmp_path.name}/free"]
    assert f"The scenario of {tmp_path.name}/free is missing" in str(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["free"], "needs at least two runs"),
        (["free", "./free/journal.jsonl"], "given twice"),
        (["free", "nowhere"], "nowhere is no folder"),
        (["free", EARLIER / "1" / "plan"], "holds a plan"),
        (["free", "tight", "--out", "tight", "--overwrite"], "holds one of the runs"),
    ],
)
def test_what_cannot_be_compared_is_refused_and_nothing_is_written(study, arguments, message):
    before = sorted(study.rglob("*"))
    assert message in printed("compare", *arguments, cwd=study, status=2)
    assert sorted(study.rglob("*")) == before


def test_the_page_sets_bottlenecks_side_by_side_and_names_stay_text(browser, tmp_path):
    before = run_into(
        tmp_path / "a", tiny(), naming([worth(LINE, 24), worth(UNIT, 6)], cost_gap=GAP)
    )
    after = run_into(tmp_path / "b", tiny(steps=6, time__step_s=150), naming([worth(UNIT, 9)]))
    result = gridsteer.compare({HOSTILE: before, "=b": after}, out=tmp_path / "out")
    assert result.bottlenecks.saving.tolist() == [2, 0.5, 0.375]
    assert "'=b" in (tmp_path / "out" / "runs.csv").read_text()
    with open_page(browser) as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        row = page.locator("tr", has_text="line 2 rating").locator("td").all_inner_texts()
        assert row == ["line 2 rating", "MVA", "24.00 an hour, 1 step", "0 steps"]
        assert "6.00" in page.locator("tr", has_text="for the margins").inner_text()
        assert HOSTILE in page.locator(".legendtext").all_text_contents()
        assert page.locator("main img").count() == 0
        lines = page.locator(".figure").first.evaluate(
            "plot => plot._fullData.map(k => k.x.at(-1))"
        )
        assert lines == [15, 15]


def test_results_show_themselves_in_a_notebook(browser, square, study):
    run = gridsteer.run(square, overrides={"name": HOSTILE})
    with open_page(browser) as page:
        page.set_content(run._repr_html_())
        assert str(run).splitlines()[0] in page.locator("body").inner_text()
        frame = page.frame_locator("iframe")
        frame.locator(".figure .scatterlayer .js-line").first.wait_for(state="attached")
        page.wait_for_function("document.querySelector('iframe').offsetHeight > 1000")
        assert page.locator("img").count() == frame.locator("main img").count() == 0
    assert (
        "free is the cheapest" in gridsteer.compare(study / "tight", study / "free")._repr_html_()
    )
    assert "certified move" in gridsteer.plan(square, "case", "cheapest")._repr_html_()


def test_two_keys_are_swept_in_every_combination_and_drawn_as_a_map(browser, square, tmp_path):
    def stress(ratings):
        sweep = {"branch.0.rating_mva": ratings, "load.scale": [0.9, 1]}
        scenario = square.with_overrides({"branch.0.id": 1, "time.steps": 1})
        return gridsteer.stress_test(scenario, 1, sweep=sweep, workers=0, out=tmp_path)

    stress([50])
    result = stress([50, 52, 120])
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 6  # two were kept
    costs = result.runs.pivot(index="load.scale", columns="branch.0.rating_mva", values="cost")
    alone = gridsteer.run(square, steps=1, overrides=TIGHT)
    assert (
        costs.loc[1, 50] == pytest.approx(alone.summary.cost)
        and costs.loc[1, 120] < costs.loc[1, 50]
    )
    assert "--set branch.0.rating_mva=" in result.worst_command
    assert "--set load.scale=" in result.worst_command and "<iframe" in result._repr_html_()
    with open_page(browser) as page:
        page.goto((tmp_path / "report.html").as_uri())
        drawn = page.locator(".figure", has_text="mean cost").evaluate("plot => plot.data[0]")
    assert (drawn["x"], drawn["y"]) == (["50", "52", "120"], ["0.9", "1"])
    assert drawn["text"] == costs.map("{:.2f}".format).to_numpy().tolist()


def test_a_region_of_a_sweep_is_told_in_few_words():
    sweep = SweptKeys.of({"a": [1, 2, 3], "b": [10, 20]})
    every = list(sweep.typed)
    assert sweep.region(every) == "every combination"
    assert sweep.region(every[2:]) == "a = 2, 3"
    assert sweep.region(every[3::2]) == "a = 2, 3 with b = 20"
    assert sweep.region([every[0], every[-1]]) == "(a, b) = (1, 10), (3, 20)"


def test_a_sweep_that_cannot_be_made_is_refused(square):
    twice = "--sweep", "load.scale=1", "--sweep", "load.scale=2"
    assert "load.scale twice" in printed("stress", "tiny", *twice, status=2)
    with pytest.raises(InputError, match="1,000,000 combinations"):
        gridsteer.stress_test(
            square, 1, sweep={"load.scale": range(1000), "time.steps": range(1000)}
        )
