"""An operator at the page. The run has its own processes only where they are the subject."""

import json
import re
import signal
import socket
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

from gridsteer import load_scenario, scenario_for_case
from support.browser import launched, open_page
from support.console import live_console
from support.feeders import feeder_net
from support.forks import ForkedCommand
from support.journals import HOSTILE
from support.nine_bus import nine_bus_net

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

SCENARIO = """
[grid]
case = "net.json"
[time]
steps = 500
[start]
dispatch = "opf"
[target]
dispatch = "opf"
[report]
compare = ["straight"]
"""


@pytest.fixture
def scenario(tmp_path):
    import pandapower

    net = nine_bus_net(hole=False)
    for table in net.bus, net.line, net.gen:
        table["name"] = HOSTILE
    net.gen["max_p_mw"] = 400.0  # more than its line can carry away
    pandapower.to_json(net, tmp_path / "net.json")
    (tmp_path / "nine.toml").write_text(SCENARIO)
    return tmp_path / "nine.toml"


@pytest.fixture(scope="module")
def browser():
    with launched() as shared:
        yield shared


@pytest.fixture
def page(browser):
    with open_page(browser) as opened:
        yield opened


@pytest.fixture
def console(page):
    """Opens the page on a paused run in this process, and returns its growing journal."""
    with ExitStack() as stack:

        def attach(scenario, overrides=None):
            url, messages = stack.enter_context(live_console(load_scenario(scenario, overrides)))
            page.goto(url)
            at_step(page, 0)
            return messages

        yield attach


@contextmanager
def gridsteer(*arguments):
    with ForkedCommand(arguments) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=120)


def console_url(process):
    return next(line.split()[-1] for line in process.stdout if line.startswith("Console:"))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def at_step(page, step):
    expect(page.locator("#step")).to_contain_text(f"Step {step} of")
    expect(page.locator("#move-title")).to_have_text("Next move")


def find(page, text):
    page.locator("#find-text").fill(text)
    page.locator("#find-text").press("Enter")


def upload(page, text):
    page.set_input_files(
        "#file", {"name": "t.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )


def check_own_move(page, megawatts):
    press(page, "Try my own move…")
    page.get_by_label("Generator 0 MW").fill(str(megawatts))
    press(page, "Check it")


def test_an_operators_shift(page, scenario, tmp_path):
    out = tmp_path / "out"
    with gridsteer("run", scenario, "--console", "--out", out) as run:
        page.goto(console_url(run))
        log, verdict = page.get_by_role("log"), page.locator("#verdict")
        expect(page.locator("#safety")).to_contain_text("Safe: inside all limits")

        run.send_signal(signal.SIGSTOP)
        try:
            expect(page.locator("#link")).to_contain_text("No word from the simulator")
            expect(page).to_have_title(re.compile("No contact"))
            expect(page.locator("#safety")).not_to_contain_text("Safe:")
        finally:
            run.send_signal(signal.SIGCONT)
        expect(page).to_have_title(re.compile("^Safe: inside all limits"))

        press(page, "Approve each move")
        press(page, "Approve")
        at_step(page, 1)
        press(page, "Reject")
        at_step(page, 2)

        press(page, "Set target…")
        upload(page, "gen,p_mw,v_pu\ngen:7,1,1\n")
        expect(verdict).to_contain_text('t.csv, line 2: the run has no generator "gen:7"')
        upload(page, "Gen;P_MW;V_pu\ngen:1;77,5;1,05\n")
        expect(page.get_by_label("Generator 1 MW")).to_have_value("77.50")
        page.get_by_label("Generator 0 MW").fill("150")
        press(page, "Set this target")
        expect(page.locator("#generators tbody")).to_contain_text("150.0")

        check_own_move(page, 390)
        expect(verdict).to_contain_text("Refused")
        expect(verdict).to_contain_text("above its rating of 250 MVA")
        expect(page.get_by_role("button", name="Make this move")).to_be_hidden()
        page.get_by_role("button", name="% of it").click()
        at_step(page, 3)

        check_own_move(page, 390)
        press(page, "Force…")
        press(page, "Cancel")
        expect(page.locator("#step")).to_contain_text("Step 3 of")
        press(page, "Force…")
        press(page, "Force it, without a proof")
        at_step(page, 4)
        expect(page.locator("#safety")).to_contain_text("Not safe")
        expect(page.locator("#move-status")).to_have_text("Recovering")
        press(page, "Hold")
        expect(page.locator("#move-status")).to_have_text("Not safe")
        press(page, "Resume")
        expect(page.locator("#move-status")).to_have_text("Recovering")

        page.reload()
        expect(log).to_contain_text("forced")
        expect(page.get_by_role("button", name="Approve each move")).to_have_attribute(
            "aria-pressed", "true"
        )
        press(page, "Automatic")
        press(page, "Run")
        expect(page.locator("#safety")).to_contain_text("Safe: inside all limits")
        press(page, "Pause")
        expect(page.locator("#clock-state")).to_have_text("Paused")

        page.keyboard.press("/")  # a line is tripped by keyboard alone
        page.keyboard.type("line 2\n")
        expect(page.locator("#inspector")).to_contain_text(HOSTILE)
        for key in ("Tab", "Tab", "Enter", "Tab", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#inspector")).to_contain_text("Out of service")
        page.keyboard.press("h")
        expect(page.locator("#move-title")).to_have_text("Holding")
        assert page.locator("img").count() == 0

        press(page, "End run…")
        press(page, "End it")
        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Open the report").click()
        headline = opened.value.locator(".verdict h2").inner_text()
        assert headline.startswith("Limits were violated")
        expect(page.locator("#safety.bad .headline")).to_have_text(headline)
        expect(page).to_have_title(f"{headline} · nine")
        expect(page.locator("#safety .detail")).to_contain_text("the straight policy")
        shown = page.locator("#safety .detail").inner_text()
        expect(opened.value.locator(".main-svg").first).to_be_visible()
        assert page.request.get(page.url.partition("?")[0] + "report").status == 403
        press(page, "Close console")
        assert run.wait(timeout=180) == 0
        assert f"{headline}\n{shown}\n" in run.stdout.read()

    steps = pd.read_csv(out / "steps.csv")
    assert list(steps.origin[:4]) == ["approved", "rejected", "operator", "forced"]
    assert list(steps.violated[:4]) == [0, 0, 0, 1]
    assert steps.status[2] == "certified"
    targets = pd.read_csv(out / "generators.csv").set_index(["step", "gen"]).p_target_mw
    assert (targets[2, "gen:0"], targets[2, "gen:1"]) == pytest.approx((150, 77.5))
    journal = map(json.loads, (out / "journal.jsonl").read_text().splitlines())
    actions = [line["action"] for line in journal if line["type"] == "outcome" and line["applied"]]
    assert {"trip_branch": "line:2"} in actions


def test_attaching_to_a_simulator_and_losing_it(page, tmp_path):
    with free_endpoints() as (feed, commands):
        wire = "--feed", feed, "--commands", commands
    with (
        gridsteer("console", *wire) as console,
        gridsteer("agent", "tiny", *wire, "--timeout", 600),
    ):
        page.goto(console_url(console))
        expect(page.locator("#link")).to_contain_text("Waiting for a simulator")
        with gridsteer(
            "sim", "tiny", *wire, "--paused", "--timeout", 600, "--out", tmp_path / "out"
        ) as simulator:
            at_step(page, 0)
            press(page, "Generator 0")
            press(page, "Lock")
            expect(page.locator("#generators tbody")).to_contain_text("locked")
            press(page, "Step a load…")
            page.get_by_label("Change").fill("10")
            press(page, "Step the load")
            expect(page.locator("#load-now")).to_have_text("347 MW")  # 315 MW and a tenth
            simulator.send_signal(signal.SIGSTOP)
            expect(page.locator("#link")).to_contain_text("No word from the simulator")
            simulator.send_signal(signal.SIGCONT)
            expect(page.locator("#link")).to_be_hidden()
            simulator.kill()
        expect(page.locator("#link")).to_contain_text("No word from the simulator")
        expect(page.locator("body")).to_have_class("stale")


@contextmanager
def free_endpoints():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        yield [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (a, b)]


def test_the_plant_its_limiters_and_a_stuck_unit_are_shown(page, console):
    console("demo")
    expect(page.locator("#plant")).to_contain_text("Proofs are for a real plant")
    page.keyboard.press("/")
    page.keyboard.type("generator gen:0\n")
    press(page, "Make it stick")
    expect(page.locator("#generators tbody")).to_contain_text("stuck")
    press(page, "Run")
    expect(page.get_by_role("log")).to_contain_text("Generator 0 does not follow")
    expect(page.locator("#generators tbody")).to_contain_text("at Pmax")
    expect(page.locator("#generators th", has_text="V target")).to_be_in_viewport(ratio=1)
    table = page.locator("#generators .scroll")
    assert table.evaluate("(node) => node.scrollWidth <= node.clientWidth")


def test_outages_are_listed_worst_first_and_shown_on_the_diagram(page, console):
    console("secure")
    expect(page.locator("#safety .headline")).to_have_text("Inside limits, not secure")
    expect(page.locator("#course .detail")).to_contain_text("MW of redispatch")
    worst = page.locator("#outages li").first
    expect(worst).to_have_class("bad")
    words = r"If (line \d+ \(\d+-\d+\)) trips, line .* goes to 1\d\d% .* \((\d+) of \d+ MVA\)\."
    lost, flow = re.fullmatch(words, worst.inner_text()).groups()

    page.evaluate(_RECORD_LABELS)
    worst.get_by_role("button").click()
    expect(page.locator("#inspector h3")).to_have_text(lost.capitalize())
    expect(page.locator("#inspector")).to_contain_text(worst.inner_text())
    page.wait_for_function("() => labels.has('if this trips')")
    assert f"then {flow} MVA" in page.evaluate("[...labels]")

    press(page, "Tightest limits")
    expect(page.locator("#outages")).to_be_hidden()
    press(page, "Outages")
    press(page, "Run")
    expect(page.locator("#limits .hint")).to_have_text("all proven, 1 would cut load off")
    expect(page.locator("#safety .detail")).to_contain_text("survive every listed outage")


_RECORD_LABELS = """() => {
  window.labels = new Set();
  const { prototype } = CanvasRenderingContext2D;
  const { fillText } = prototype;
  prototype.fillText = function (text, ...place) {
    labels.add(text);
    fillText.call(this, text, ...place);
  };
}"""


def test_the_next_hour_of_a_market_day_and_a_dc_line_of_ones_own(page, console):
    page.add_init_script(f"({_RECORD_LABELS})()")
    console("market")
    expect(page.locator("#upcoming")).to_contain_text("The power that the weather allows rises")
    expect(page.locator("#generators tbody tr", has_text="peaker")).to_contain_text("off")
    expect(page.locator("#course .headline")).to_contain_text("the schedule")
    press(page, "Try my own move…")
    page.get_by_label("DC line 1 MW").fill("2")
    press(page, "Check it")
    press(page, "Make this move")
    at_step(page, 1)
    expect(page.locator("#move-facts")).to_contain_text("DC line 1 carries 2.0 MW")
    page.wait_for_function("() => labels.has('DC')")
    find(page, "DC line 1")
    expect(page.locator("#inspector")).to_contain_text("Set to 2.0 MW")
    press(page, "Trip…")
    press(page, "Trip it")
    expect(page.locator("#inspector")).to_contain_text("Out of service")


def test_nothing_at_the_console_surprises(page, console):
    console("tiny")
    log, verdict = page.get_by_role("log"), page.locator("#verdict")

    page.locator("#speed").focus()
    page.keyboard.press("h")
    expect(page.locator("#move-title")).to_have_text("Holding")
    page.keyboard.press("h")
    press(page, "Approve each move")
    expect(page.locator("#clock-state")).to_have_text("Waiting for your approval")
    press(page, "Step")
    expect(page.locator("#toast")).to_contain_text("Approve or reject")

    press(page, "Step a load…")
    refusal, change = page.locator("#load-dialog .refusal"), page.get_by_label("Change")
    change.fill("500")
    press(page, "Step the load")
    expect(refusal).to_contain_text("That would end the run")
    change.fill("1,250")
    assert change.evaluate("(input) => input.validationMessage") == "Write 1250 or 1.250."
    change.fill("2,5")
    page.get_by_label("Bus", exact=True).fill("99")
    press(page, "Step the load")
    expect(refusal).to_have_text(re.compile("^The case has no bus 99"))
    page.get_by_label("Bus", exact=True).fill("")
    press(page, "Step the load")
    expect(log).to_contain_text("steps by +7.875 MW")

    page.keyboard.press("/")
    page.keyboard.type("generator 0\n\n")
    press(page, "Lock")  # the second Enter has not
    expect(page.locator("#generators tbody")).to_contain_text("locked")
    check_own_move(page, 100)
    expect(verdict).to_contain_text("Refused")
    expect(page.get_by_role("button", name="Force…")).to_be_hidden()
    press(page, "Close")

    press(page, "Unlock")
    press(page, "Trip…")
    press(page, "Trip it")
    expect(page.locator("#inspector")).to_contain_text("Out of service")
    press(page, "Set target…")
    upload(page, "gen,p_mw,v_pu\ngen:0,90,1\ngen:1,90,1\n")
    expect(verdict).to_contain_text("Read 1 of 2 generators")
    expect(verdict).to_contain_text("left out: generator 0")


def test_the_editor_shows_safe_ranges_before_anything_is_typed(page, console):
    console("tiny", {"branch": [{"id": "line:7", "rating_mva": 60}], "start.dispatch": "opf"})
    expect(page.locator("#move-facts")).to_contain_text(re.compile(r"Up to [\d.]+ MW of load"))
    press(page, "Try my own move…")
    expect(page.locator("#editor td.safe")).to_have_text(3 * [re.compile(r"[\d.]+ to [\d.]+")])
    page.get_by_label("Generator 0 MW").focus()
    expect(page.locator("#safe-note")).to_contain_text(re.compile("ramps.*ends at: .*line 7"))
    press(page, "Close")

    press(page, "Step a load…")
    page.get_by_label("Change").fill("30")
    press(page, "Step the load")
    expect(page.get_by_role("log")).to_contain_text("steps by")
    press(page, "Try my own move…")
    expect(page.locator("#safe-note")).to_contain_text("not even a hold is proven")
    expect(page.locator("#editor td.safe")).to_have_text(3 * ["none"])


def test_a_shift_on_a_feeder(page, console):
    console("feeder", {"time.steps": 4})
    press(page, "Devices")
    press(page, "Try my own move…")
    expect(page.get_by_label("Sgen 0 p.u.")).to_have_count(0)
    page.get_by_label("tap of trafos 0 and 1").fill("1")
    press(page, "Check it")
    press(page, "Make this move")
    at_step(page, 1)
    expect(page.locator("#devices li").first.locator("span").nth(1)).to_contain_text("1")

    find(page, "line 9")
    press(page, "Trip…")
    expect(page.locator("dialog[open]")).to_contain_text("it splits the grid")
    expect(page.locator("dialog[open]")).to_contain_text(re.compile(r"go dark, with [\d.]+ MW"))
    press(page, "Trip it")
    expect(page.locator("#safety .headline")).to_contain_text("MW of load is lost")
    expect(page.locator("#safety .detail")).to_be_in_viewport(ratio=1)

    find(page, "6-12")
    press(page, "Check closing")
    expect(page.locator("#inspector p")).to_contain_text("closed, the state is certified")
    expect(page.locator("#safety .headline")).to_contain_text("MW of load is lost")
    press(page, "Step")
    at_step(page, 2)
    expect(page.locator("#inspector p")).to_be_empty()
    press(page, "Close if certified")
    expect(page.locator("#safety .headline")).to_contain_text("Safe")
    press(page, "Run")
    expect(page.locator("#safety.bad .headline")).to_contain_text("Load was lost")
    expect(page.locator("#safety .detail")).to_contain_text("Cause, step 1: Line 9")


_RECORD_PLACES = """() => {
  window.places = {};
  const { prototype } = CanvasRenderingContext2D;
  const { fillText } = prototype;
  prototype.fillText = function (text, x, y) {
    places[text] = [x, y];
    fillText.call(this, text, x, y);
  };
}"""


def test_an_alarm_s_cause_is_in_view_and_zoom_keeps_the_selection_in_place(page, console):
    def place_after(name):
        page.evaluate("places = {}")
        press(page, name)
        return page.wait_for_function("() => places['28']").json_value()

    console("trip", {"event.0.at_s": 300})
    page.evaluate(_RECORD_PLACES)
    page.keyboard.press("/")
    page.keyboard.type("28\n")
    before = place_after("Fit")
    for _ in range(3):
        after = place_after("Zoom in")
    assert after == pytest.approx(before, abs=25)

    press(page, "Run until alarm")
    cause = page.locator("#safety .detail")
    expect(cause).to_contain_text("Step 1: Line 17 (12-13) has tripped.")
    assert cause.evaluate("(node) => node.scrollHeight <= node.clientHeight")
    bounds = page.locator("#move-facts dt:text('May end over') + dd")
    expect(bounds).to_be_in_viewport(ratio=1)
    press(page, "End run…")
    page.locator("dialog[open] button").last.click()
    expect(page.locator("#move-title")).to_have_text("The move that was not made")


def test_an_upload_takes_the_pages_names_and_replaces_the_one_before(page, console):
    console("tiny")
    press(page, "Set target…")
    first, second = (page.get_by_label(f"Generator {k} MW") for k in (0, 1))
    before, verdict = first.input_value(), page.locator("#verdict")
    with page.expect_download() as download:
        press(page, "Download a template")
    template = download.value.path().read_text("utf-8")

    upload(page, "Generator,New MW\ngenerator 0,111\nExternal grid 0,99\n")
    expect(first).to_have_value("111.00")
    expect(verdict).not_to_contain_text("missing")
    upload(page, "gen,p_mw\ngen:1,77\n")
    expect(second).to_have_value("77.00")
    expect(first).to_have_value(before)
    upload(page, template)
    expect(verdict).to_contain_text("Read 3 of 3 generators")
    expect(page.locator("#editor input.edited")).to_have_count(0)


def test_a_share_of_a_move_is_offered_with_what_it_lacks(page, console):
    console("feeder", {"grid.ramp_percent_per_minute": 1})
    press(page, "Try my own move…")
    page.get_by_label("tap of trafos 0 and 1").fill("1")
    page.get_by_label("Storage 0 MW").fill("0.9")
    press(page, "Check it")
    expect(page.locator("#make-share")).to_contain_text("of it, without the step of the tap")


def test_find_knows_every_element_by_what_an_operator_calls_it(page, console):
    import pandapower

    net = feeder_net()
    start, end = net.line.loc[3, ["from_bus", "to_bus"]]
    switch = pandapower.create_switch(net, start, 3, "l", name="Breaker A")
    net.line.loc[4, "parallel"] = 2
    messages = console(scenario_for_case(net, {"grid.balancing": "slack"}))
    line = f"Line 3 ({start}-{end})"
    for words, heading in (
        ("branch 3", line),
        (f"switch {switch}", f"Switch {switch}"),
        (f"line {start}-{end}", line),
        ("shunt 0", "Shunt 0"),
        (f"Branch {end} {start}", line),
        ("breaker a", f"Switch {switch}"),
        ("transformer 1", re.compile("^Trafo 1")),
    ):
        find(page, words)
        expect(page.locator("#inspector h3")).to_have_text(heading)
    find(page, "branch 3 9")
    expect(page.locator("#toast")).to_contain_text('Nothing is called "branch 3 9"')

    find(page, "line 4")
    press(page, "Line 4:1")
    press(page, "Trip…")
    press(page, "Trip it")
    expect(page.locator("#inspector")).to_contain_text("Out of service")
    assert [k for k in messages if k.type == "state"][-1].out_of_service.branches == ["line:4:1"]


def test_a_rating_of_the_current_is_told_from_one_of_power(page, console):
    console("tiny", {"branch": [{"id": "line:7", "rating_mva": 60}], "start.dispatch": "opf"})
    page.fill("#find-text", "line 7")
    page.press("#find-text", "Enter")
    expect(page.locator("#inspector")).to_contain_text("That rates its current", timeout=20_000)
