"""What a move says of its meters, in the summary, the report and the console."""

import pytest

from gridsteer.records.recorder import Recorder
from gridsteer.records.wording import conclusion
from gridsteer.reports.run import write_report
from gridsteer.sim.simulation import simulate
from gridsteer.wire.messages import LimitId, MeterReading, Move, Remark
from support.browser import open_page
from support.console import live_console
from support.simulation import tiny

SUSPECT = "The meter of <b>line 1</b> reads too much"
TRUST = "No reading would show that line 5 is open"
MISSING = "A meter on line 6 would free 9 MVA"


@pytest.fixture
def scenario():
    events = (
        {"at_s": 300, "break_meter": {"branch": "line:1", "percent": 30}},
        {"at_s": 900, "mend_meter": {"branch": "line:1"}},
    )
    return tiny(*events, steps=5, meters__power_percent=1)


def doubting(state):
    """Holds, and reads line 0 as it is told."""
    flow = abs(complex(state.flows.p_from_mw[0], state.flows.q_from_mvar[0]))
    rating = LimitId(kind="flow", element="branch", id="line:0")
    figures = {"value": flow, "error": 2.5, "bound": 250, "metered": True}
    return Move(
        run=state.run,
        step=state.step,
        status="certified",
        generators=state.setpoints,
        readings=[MeterReading(limit="line 0 (0-3) rating", id=rating, unit="MVA", **figures)],
        suspects=[Remark(element="branch", id="line:1", text=SUSPECT)] * (state.step == 2) or None,
        on_trust=TRUST,
        missing_meter=Remark(element="branch", id="line:6", text=MISSING),
    )


def test_the_summary_and_the_report_tell_of_suspects_trust_and_missing_meters(scenario, tmp_path):
    with Recorder(tmp_path) as recorder:
        simulate(scenario, doubting, recorder.write, run="run")
    (alarm,) = recorder.summary.alarms
    assert (alarm.kind, alarm.step, alarm.until_step) == ("suspect", 2, 3)
    assert alarm.causes == ["Step 1: The meter of line 1 reads 30% too high from now on."]
    assert recorder.summary.steps_beyond_errors == 1  # until it was named
    tone, _, details = conclusion(recorder.summary)
    assert tone == "warn"
    for told in (SUSPECT, TRUST, MISSING, "power readings within 1%"):
        assert told in " ".join(details)
    report = write_report(tmp_path).read_text("utf-8")
    assert "± 2.5 MVA" in report
    assert "<b>line 1" not in report


def test_the_console_shows_them_at_each_step(scenario):
    expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect
    with live_console(scenario, doubting) as (url, _), open_page() as page:
        page.goto(url)
        expect(page.locator("#readings")).to_contain_text("± 2.5 MVA, limit 250.0 MVA")
        expect(page.locator("#readings")).to_contain_text(MISSING)
        expect(page.locator("#move-facts")).to_contain_text(TRUST)
        page.click("#advance")
        expect(page.locator("#safety")).to_contain_text("further off than the proof allows")
        page.click("#advance")
        expect(page.locator("#safety")).to_contain_text("readings at odds")
        expect(page.locator("#readings .bad")).to_contain_text(SUSPECT)
