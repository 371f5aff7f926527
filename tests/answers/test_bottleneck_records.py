"""What a move says of its bottlenecks, in the tables, the summary, the report and the console."""

import json
import re

import pandas as pd
import pytest

from gridsteer import RunResult
from gridsteer.grid.limits import Kind, Limits
from gridsteer.records.wording import why_no_prices
from gridsteer.reports.run import write_report
from gridsteer.scenarios.translate import bottleneck_of
from support.browser import open_page
from support.commands import printed
from support.console import live_console
from support.four_bus import WITHOUT_COSTS, scenario_in
from support.journals import HOSTILE
from support.priced import AFTER, GAP, LINE, UNIT, naming, run_into, worth
from support.simulation import play, tiny

PRICED = naming(
    [worth(UNIT, 6), worth(LINE, 24)], [worth(LINE, 36), worth(AFTER, 12, 2.5)], [], cost_gap=GAP
)


@pytest.fixture
def folder(tmp_path):
    return run_into(tmp_path / "run", tiny(steps=4), PRICED)


def result_of(scenario, decide):
    return RunResult.from_messages(play(scenario, decide).messages)


def test_the_table_has_each_step_and_the_summary_ranks_them(folder):
    header, *rows = (folder / "bottlenecks.csv").read_text().splitlines()
    assert header == "step,kind,id,outage,unit,price_per_h,nearer_mw"
    assert rows[1::2] == ["0,flow,line:2,,MVA,24.0,", "1,v_min,4,line:7,0.01 p.u.,12.0,2.5"]
    result = RunResult.from_folder(folder)
    assert result.bottlenecks.price_per_h.equals(
        pd.read_csv(folder / "bottlenecks.csv").price_per_h
    )
    summary = json.loads((folder / "summary.json").read_text())
    ranked = [
        (k["id"], k["steps"], k["saving"], k["mean_price_per_h"]) for k in summary["bottlenecks"]
    ]
    assert ranked == [("line:2", 2, 5, 30), (4, 1, 1, 12), ("gen:0", 1, 0.5, 6)]
    assert summary["priced_steps"] == 3
    split = {"steps": 4, "opf": 1600, "limits": 40, "margins": 8, "ramps": 4}
    assert summary["cost_split"] == pytest.approx(split)
    assert "line 2 rating, in 2 of 4 steps: another MVA would save about 30.00" in str(result)
    assert "1,600 for an OPF; 40.00 for limits that the OPF lacks, such as N-1; 8.00" in str(result)


@pytest.mark.parametrize("estimated_steps", [3, 2])
def test_the_parts_of_the_cost_line_add_up_to_its_total(estimated_steps):
    def decide(state):
        return naming(cost_gap=GAP if state.step < estimated_steps else None)(state)

    result = result_of(tiny(steps=3), decide)
    (line,) = (each for each in str(result).splitlines() if each.startswith("Cost:"))
    parts = [float(k.replace(",", "")) for k in re.findall(r"(-?[\d,.]+) for ", line)]
    assert sum(parts) == pytest.approx(result.summary.cost, abs=1.5)
    assert ("1 step with no estimate" in line) == (estimated_steps == 2)


def test_a_units_range_does_not_hide_the_grids_bottleneck():
    words = str(result_of(tiny(), naming([worth(UNIT, 50), worth(LINE, 3)])))
    assert "The main bottleneck is p_max limit of gen:0" in words
    assert "Apart from the units' ranges, it is line 2 rating" in words


def test_the_audit_holds_the_table_against_the_journal(folder):
    printed("audit", folder, "--strict")
    table = folder / "bottlenecks.csv"
    table.write_text(table.read_text().replace("36.0", "3.6"))
    assert "price_per_h is 3.6, but 36.0" in printed("audit", folder, "--strict", status=3)
    table.unlink()
    assert "bottlenecks.csv is missing" in printed("audit", folder, "--strict", status=3)


def test_a_folder_from_before_the_table_opens_and_is_audited(tmp_path):
    folder = run_into(tmp_path / "run", tiny(), naming())
    (folder / "bottlenecks.csv").unlink()
    summary = json.loads((folder / "summary.json").read_text())
    del summary["bottlenecks"], summary["priced_steps"], summary["cost_split"]
    (folder / "summary.json").write_text(json.dumps(summary))
    printed("audit", folder, "--strict")
    assert RunResult.from_folder(folder).bottlenecks.empty
    printed("report", folder)
    assert "do not say which limits held them back" in (folder / "report.html").read_text("utf-8")


def test_a_run_without_prices_says_why(tmp_path):
    free = scenario_in(tmp_path, "[time]\nsteps = 1\n[target]\ndispatch = 'case'", WITHOUT_COSTS)
    toward = naming([worth(LINE, nearer_mw=1.5)])
    result = result_of(free, toward)
    assert "another MVA would bring the target about 1.50 MW nearer" in str(result)
    assert "no costs" in why_no_prices(result.summary)
    assert "aimed at a target" in why_no_prices(result_of(tiny(), toward).summary)
    assert "No limit would hold" in why_no_prices(result_of(tiny(), naming([])).summary)


@pytest.mark.parametrize(
    ("kind", "unit", "price"),
    [(Kind.FLOW, "MVA", 10), (Kind.V_MAX, "0.01 p.u.", 10), (Kind.ANGLE_MAX, "degree", 17.4533)],
)
def test_a_price_is_for_one_unit_of_the_operators(kind, unit, price):
    limits = Limits(tiny().network)
    limit = limits[limits.block[kind].start]
    found = bottleneck_of(limit, 1000.0, None)
    assert (found.name, found.unit, found.nearer_mw) == (limit.name, unit, None)
    assert found.price_per_h == pytest.approx(price, rel=1e-5)


def test_the_report_and_the_console_show_them_as_text(tmp_path):
    hostile = worth(LINE, 24).model_copy(update={"limit": HOSTILE})
    decide = naming([worth(UNIT, 6), hostile], cost_gap=GAP)
    with open_page() as page:
        page.goto(write_report(run_into(tmp_path / "run", tiny(), decide)).as_uri())
        section = page.locator(".card", has_text="What holds it back")
        first = section.locator("tbody tr").first.locator("td").all_inner_texts()
        assert first == [HOSTILE, "1 of 3", "MVA", "2.00", "24.00"]
        assert "Margins\t6.00\t0.50%" in section.inner_text()
        costs = [row.split("\t")[1] for row in section.locator("tr").all_inner_texts()[-6:]]
        *parts, whole = (float(cost.replace(",", "")) for cost in costs)
        assert sum(parts) == pytest.approx(whole, abs=1.5)
        assert HOSTILE in section.locator(".legendtext").first.text_content()
        with live_console(tiny(), decide) as (url, _):
            page.goto(url)
            page.click("#show-bottlenecks")
            row = page.locator("#bottlenecks li").first
            assert row.text_content() == f"{HOSTILE}24.00 an hour per MVA"
            row.locator("button").click()
            assert "line 2" in page.locator("#inspector h3").inner_text().lower()
