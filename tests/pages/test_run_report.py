import numpy as np

from gridsteer.records.folder import compare_folder
from gridsteer.reports.charts import _extremes
from gridsteer.reports.run import write_report
from support.browser import open_page
from support.journals import HOSTILE, holding, recorded, simulated

OVERLOAD = {"event": [{"at_s": 600, "step_load": {"bus": 4, "p_mw": 0, "q_mvar": 170}}]}


def test_the_report_draws_offline_and_names_stay_text(tmp_path):
    header, *rest = simulated(holding("certified"))
    generators = header.generators.model_copy(update={"name": [HOSTILE] * 3})
    names = {"scenario": HOSTILE, "notes": [HOSTILE], "generators": generators}
    recorded(tmp_path, [header.model_copy(update=names), *rest])
    other = simulated(holding(), OVERLOAD | {"agent.policy": "straight"})
    recorded(compare_folder(tmp_path, "straight"), other)

    with open_page() as page:
        page.goto(write_report(tmp_path).as_uri())
        assert page.locator("h1").inner_text() == HOSTILE
        assert page.locator("h2").first.inner_text() == "No limit was violated in 6 steps (30 min)."
        assert "straight policy violated limits in 4 of 6" in page.locator(".verdict").inner_text()
        page.get_by_text("Voltage setpoints", exact=True).click()
        for figure in page.locator(".figure").all():
            figure.locator(".cartesianlayer .xtick").first.wait_for(state="attached")
        assert HOSTILE in "".join(page.locator(".legendtext").all_text_contents())
        assert "bus 4 Vmin" in page.locator(".ytick").all_text_contents()
        assert page.locator("main img").count() == 0


def test_a_run_that_never_finished_a_step_has_a_report(tmp_path):
    recorded(tmp_path, simulated(holding())[:3])
    assert "The record ends after 0 of 6 steps." in write_report(tmp_path).read_text("utf-8")


def test_thinning_a_long_series_keeps_a_single_spike():
    values = np.random.default_rng(0).normal(size=50_000)
    values[[777, 31_337]] = 50, -50
    kept = _extremes(values)
    assert {0, 777, 31_337, 49_999} <= set(kept)
    assert len(kept) < 4000
