"""The console, the report and the terminal give one account of a run, and it is true."""

import html
import random
import re
from functools import cache

import pytest

import gridsteer
from gridsteer.console.documents import view_document
from gridsteer.console.run_view import RunView
from gridsteer.records.recorder import rebuild_tables
from gridsteer.records.wording import conclusion, describe
from gridsteer.reports.run import write_report
from gridsteer.runs.direct import comparisons, record_comparison
from gridsteer.runs.result import RunResult
from support.feeders import played
from support.journals import recorded
from support.simulation import move_to, play, stay, tiny

STOP, HOLD = {"clock": "stop"}, {"hold": True}
SURGE = {"step_load": {"bus": 4, "p_mw": 0, "q_mvar": 200}}


@cache
def bundled(name):
    return gridsteer.load_scenario(name)


def scenario(name, steps, *events, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return bundled(name).with_overrides({"time.steps": steps, "event": list(events)} | keys)


def result_of(journal):
    return RunResult.from_messages(journal.messages)


def board(messages):
    view = RunView(messages[0])
    for message in messages[1:]:
        view.add(message)
    return view_document(view, view.account.now)


def answers(journal):
    """The top row, just before the run was ended."""
    messages = journal.messages[:-1]
    return {k: f"{v['headline']} | {v['detail']}" for k, v in board(messages)["answers"].items()}


def report_of(journal, folder):
    page = write_report(recorded(folder, journal.messages)).read_text("utf-8")
    return re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)


def assert_totals_are_the_sums_of_their_tables(result):
    summary, hours = result.summary, result.summary.step_s / 3600
    for key in result.energy.columns.drop("step"):
        assert (getattr(summary, key) or 0) == pytest.approx(result.energy[key].sum()), key
    ends = result.generators.query("step > 0")
    assert summary.produced_mwh == pytest.approx(ends.p_mw.sum() * hours)
    served = result.loads.query("step > 0").p_mw.sum() * hours
    assert summary.losses_mwh == pytest.approx(summary.produced_mwh - served)
    unused = (ends.p_available_mw - ends.p_mw).clip(lower=0).sum() * hours
    assert (summary.curtailed_mwh or 0) == pytest.approx(unused, abs=1e-4)
    if summary.goal == "schedule" and summary.steps:
        off_schedule = (ends.p_mw - ends.p_target_mw).abs().sum() * hours
        assert summary.redispatch_mwh == pytest.approx(off_schedule)
    assert sum(summary.outage_mwh_by_unit.values()) == pytest.approx(summary.outage_mwh)
    assert sum(summary.curtailed_mwh_by_unit.values()) == pytest.approx(summary.curtailed_mwh or 0)
    assert summary.cost == pytest.approx(result.steps.cost_per_h.sum() * hours)
    assert summary.violating_steps == result.steps.violated.sum()
    assert summary.certified_steps == (result.steps.status == "certified").sum()


def any_action(draw, journal):
    header, state = journal.messages[0], journal.last("state")
    outputs, out = state.generators, state.out_of_service
    row = draw.randrange(len(outputs.gen))
    unit, spares = outputs.gen[row], header.open_branches.branch if header.open_branches else []
    edit = {"gen": [unit], "p_mw": [outputs.p_mw[row] * draw.uniform(0.9, 1.1)]}
    choices = [
        {"trip_branch": draw.choice(header.branches.branch)},
        {"trip_branch": draw.choice(header.branches.branch)},
        {"step_load": {"percent": draw.choice([-60, -30, -1, 5, 20, 60])}},
        {draw.choice(["trip_generator", "lock", "unlock", "stick"]): unit},
        {draw.choice(["trip_generator", "lock"]): unit},
        {draw.choice(["move", "target"]): edit},
        draw.choice([{"force": True}, {"hold": True}, {"hold": False}, {"target": "cheapest"}]),
        *({"restore_branch": k} for k in (out.branches if out else [])),
        *({"restore_generator": k} for k in (out.generators if out else [])),
        *({"close": k} for k in spares[:1]),
    ]
    return draw.choice(choices)


SHIFTS = {
    "trip": {},
    "market": {"time__start": "15:50", "agent__horizon_steps": 2},
    "feeder": {"time__start": "12:00", "agent__horizon_steps": 2},
    "secure": {"security__outages": ["line:2", "line:17", "line:26"]},
}


def random_shift(name, seed, most_steps=4):
    draw = random.Random(f"{name} {seed}")
    last = draw.randint(1, most_steps)
    script = {k: [lambda j: any_action(draw, j)] * draw.randint(0, 3) for k in range(last + 1)}
    script[last].append(STOP)
    return played(scenario(name, most_steps + 1, **SHIFTS[name]), script)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SHIFTS)
def test_any_shift_has_one_account(name, seed, tmp_path):
    journal = random_shift(name, seed)
    assert journal.end.cause == "stopped", journal.end.reason
    result = result_of(journal)
    assert_totals_are_the_sums_of_their_tables(result)

    terminal = describe(rebuild_tables(recorded(tmp_path, journal.messages))).splitlines()
    page = write_report(tmp_path).read_text("utf-8")
    tone, banner = re.search(r'<section class="verdict (\w+)"(.*?)</section>', page, re.S).groups()
    report = [html.unescape(text) for text in re.findall(r"<(?:h2|p)>(.*?)</", banner)]
    verdict = board(journal.messages)["answers"]["safety"]
    assert [verdict["headline"], *verdict["detail"].splitlines()] == report == terminal
    assert verdict["tone"] == tone
    assert not re.search(r"[^.]\.\.(?!\.)", " ".join((*terminal, journal.log)))


def test_an_outage_neither_shrinks_the_weather_nor_hides_curtailment():
    noon = scenario("feeder", 4, **SHIFTS["feeder"])
    script = {1: [{"trip_branch": "line:2"}], 3: [{"restore_branch": "line:2"}]}
    result, calm = result_of(play(noon, stay, script)), result_of(play(noon)).summary
    assert_totals_are_the_sums_of_their_tables(result)
    summary, units = (
        result.summary,
        result.generators.query("step > 0").dropna(subset="p_available_mw"),
    )
    assert summary.available_mwh == pytest.approx(calm.available_mwh)
    unused = summary.curtailed_mwh, summary.outage_mwh
    assert min(unused) > 0.1
    assert units.p_mw.sum() / 4 + sum(unused) == pytest.approx(summary.available_mwh, abs=1e-3)
    assert list(result.energy.lost_load_mwh > 0) == [False, True, True, False]
    assert "Lost to outages: " in describe(summary)


def test_a_unit_that_trips_keeps_its_schedule_and_is_not_said_to_stop(tmp_path):
    def row(journal, name, folder):
        cells = re.search(
            rf"<tr><td[^>]*>generator \d \({name}\)</td>(.*?)</tr>", report_of(journal, folder)
        )
        return re.findall(r">([^<]*)</td>", cells[1])

    keys = {"time__start": "12:00", "agent__horizon_steps": 2}
    calm = played(scenario("market", 2, **keys))
    tripped = played(scenario("market", 2, {"at_s": 0, "trip_generator": "solar"}, **keys))
    produced, scheduled, *_, outage = row(tripped, "solar", tmp_path / "a")
    assert (produced, scheduled) == ("", row(calm, "solar", tmp_path / "b")[1]) and outage
    summary = result_of(calm).summary
    assert 0 < summary.redispatch_losses_mwh <= min(summary.losses_mwh, summary.redispatch_mwh)
    assert "made up for losses" in describe(summary)

    evening = scenario("market", 4, {"at_s": 300, "trip_generator": "peaker"}, time__start="21:45")
    report = report_of(journal := play(evening), tmp_path / "c")
    assert "has tripped</td>" in report and "has stopped" not in report
    assert result_of(journal).summary.stops == 0


def test_a_run_that_ends_at_a_trip_has_not_reached_its_new_target():
    journal = played(scenario("trip", 4, {"at_s": 900, "trip_branch": "line:17"}), {3: [STOP]})
    summary = result_of(journal).summary
    assert summary.first_reached_s is not None and not summary.reached
    assert summary.target_gap_mw > 50 and "but not kept" in describe(summary)


def test_a_run_that_is_never_secure_has_not_arrived():
    security = {"outages": ["line:2"], "rating_percent": 30}
    summary = result_of(played(tiny(steps=8, security=security))).summary
    assert (summary.secure_steps, summary.reached, summary.first_reached_s) == (0, False, None)


@pytest.mark.parametrize("step", [0, 1])
def test_a_run_that_ends_with_load_lost_says_so_first(step):
    journal = play(scenario("feeder", 2), script={step: [{"trip_branch": "line:9"}, STOP]})
    summary = result_of(journal).summary
    tone, headline, details = conclusion(summary)
    assert tone == "bad" and "Load was lost" in headline and summary.fails_strict
    assert f"with {summary.lost_load_mw:.4g} MW of load" in " ".join(details)
    assert f"Cause, step {step}: Line 9" in " ".join(details)
    assert "not served" not in " ".join(details)


def test_a_step_that_begins_outside_a_limit_is_not_marked_kept(tmp_path):
    def to_and_fro(state):
        return move_to(state, v_pu=[1.0, 1.0, 1.101 if state.step == 0 else 1.0])

    journal = play(tiny(grid__voltage_ramp_pu_per_minute=None), to_and_fro)
    assert [result.violated for result in journal.results] == [True, False, False]
    marks = re.findall(r">(kept|violated[^<]*)</td>", report_of(journal, tmp_path))
    assert marks == ["violated: bus 2 Vmax", "violated at its start: bus 2 Vmax", "kept"]
    assert "Outside the limits from step 0 to step 1." in describe(result_of(journal).summary)


def test_every_violated_limit_is_shown(tmp_path):
    journal = play(scenario("demo", 2), script={1: [{"step_load": {"percent": -30}}, STOP]})
    count = journal.last("reading").violated_limits
    shown = [limit["limit"] for limit in board(journal.messages)["limits"] if limit["violated"]]
    report = report_of(journal, tmp_path)
    assert len(shown) == count > 12 and all(f">{name}</td>" in report for name in shown)
    assert f"and {count - 3} more" in report


def test_a_secure_run_that_is_ended_early_has_its_cost_of_security(tmp_path):
    secure = scenario("secure", 6, **SHIFTS["secure"])
    summary = rebuild_tables(recorded(tmp_path, played(secure, {2: [STOP]}).messages))
    [(name, other)] = comparisons(secure, has_controller=False).items()
    words = describe(summary, [record_comparison(name, other, tmp_path)])
    assert "that of the same run without N-1" in words
    assert re.search(r"Cost: [\d,.]+ over 10 min", words)


def test_a_console_that_has_missed_steps_gives_no_verdict_on_them():
    header, *rest = play(tiny()).messages
    late = [header, *(each for each in rest if getattr(each, "step", 9) >= 2)]
    verdict = board(late)["answers"]["safety"]
    assert verdict["tone"] == "warn" and "saw only 1 of them" in verdict["detail"]


HELP = {"step_load": {"percent": -1}}
CALM = {"step_load": {"bus": 4, "p_mw": 0, "q_mvar": -200}}
SAG, MORE = ({"step_load": {"bus": 4, "p_mw": 0, "q_mvar": q_mvar}} for q_mvar in (140, 30))
TRIP, RESTORE = {"trip_branch": "line:1"}, {"restore_branch": "line:1"}


@pytest.mark.parametrize(
    ("script", "blamed"),
    [
        ({0: [SURGE, HELP]}, ["Step 0: The load at bus 4"]),
        ({0: [SURGE], 1: [HELP]}, ["Step 0: The load at bus 4"]),
        ({0: [SURGE], 1: [TRIP, RESTORE]}, ["Step 0: The load at bus 4"]),
        ({0: [TRIP], 1: [RESTORE, SURGE]}, ["Step 1: The load at bus 4"]),
        ({0: [SURGE, CALM], 1: [SURGE]}, ["Step 1: The load at bus 4"]),
        ({0: [SAG], 1: [MORE]}, ["Step 0: The load at", "Step 1: The load at"]),
    ],
)
def test_a_violation_is_blamed_on_what_began_it_and_still_stands(script, blamed):
    script = script | {2: [STOP]}
    journal = play(tiny(steps=4), stay, script)
    causes = result_of(journal).summary.alarms[-1].causes
    assert [text[: len(start)] for text, start in zip(causes, blamed, strict=True)] == blamed
    assert answers(journal)["safety"].endswith(" ".join(causes))


def test_a_collapse_is_not_blamed_on_a_violation_that_was_cured():
    events = {"at_s": 0} | SURGE, {"at_s": 300} | CALM, {"at_s": 600, "step_load": {"percent": 900}}
    lines = describe(result_of(play(tiny(*events, steps=4))).summary).splitlines()
    assert lines[0].startswith("The power flow diverged")
    assert "Cause, step 2: The whole load" in lines[1] and "bus 4" not in lines[1]


def test_a_hold_does_not_say_that_no_relief_is_in_reach():
    journal = played(scenario("trip", 2), {0: [HOLD, {"trip_branch": "line:17"}, STOP]})
    assert journal.last("move").status == "recovering"
    assert "No further relief" not in journal.log + journal.last("move").reason
    assert "on hold" in answers(journal)["obstacle"]


def wish(**columns):
    return {"target": {"gen": ["gen:0", "gen:1"], "p_mw": [143, 105]} | columns}


@pytest.mark.parametrize(
    ("script", "title", "words"),
    [
        (
            {0: [wish()], 1: [{"lock": "gen:0"}]},
            "The lock on generator 0",
            "a lock holds the output",
        ),
        ({0: [wish()], 1: [{"trip_generator": "gen:1"}]}, "The outage of generator 1", "105.0 MW"),
        ({0: [wish(p_mw=[200, 105])]}, "The target does not fit the load", "sums to 37"),
        ({0: [wish()], 1: [{"stick": "gen:0"}]}, "A stuck generator", "ignored by generator 0"),
        (
            {0: [{"target": {"gen": ["ext_grid:0"], "v_pu": [1.03]}}]},
            "The fixed voltage of external grid 0",
            "would change the fixed voltage",
        ),
    ],
)
def test_what_blocks_a_target_is_named_everywhere(script, title, words):
    slow = tiny(steps=4, target={"dispatch": "case"}, grid__ramp_percent_per_minute=0.3)
    journal = played(slow, script | {2: [STOP]})
    assert answers(journal)["obstacle"].startswith(title) and words in answers(journal)["obstacle"]
    assert not answers(journal)["course"].startswith("At ")
    assert words in describe(result_of(journal).summary)


@pytest.mark.parametrize("upset", [{"trip_generator": "solar"}, {"step_load": {"percent": 20}}])
@pytest.mark.parametrize("step", [0, 2])
def test_a_run_far_from_its_schedule_is_not_following_it(upset, step):
    noon = scenario("market", 4, time__start="12:00", agent__horizon_steps=2)
    journal = played(noon, {0: [upset], 2: [STOP]} if step == 0 else {2: [upset, STOP]})
    assert answers(journal)["course"].startswith(("Short of the schedule", "Steering back"))
    assert not result_of(journal).summary.reached


def test_the_verdict_says_once_who_stopped_the_run_and_what_n_1_covers():
    events = {"at_s": 300, "trip_branch": "line:2"}, {"at_s": 600, "restore_branch": "line:2"}
    keys = {"security.outages": ["line:2", "line:4"], "event": [*events, {"at_s": 900} | STOP]}
    told = str(result_of(play(tiny(steps=4).with_overrides(keys), stay)))
    assert told.count("stopped") == 1 and "stopped the run after 3 of 4 steps." in told
    assert told.count("N-1 covers") == 1 and "holds again from step 2." in told
