"""A live action does what its answer says, once, and never ends the run."""

import re
from functools import cache

import pytest

import gridsteer
from support.feeders import feeder, played
from support.simulation import play, tiny

APPROVE_MODE = {"at_s": 0, "mode": "approve"}
PEAKER = 3


@cache
def bundled(name):
    return gridsteer.load_scenario(name)


def market(start, steps, *events):
    keys = {"time.start": start, "time.steps": steps, "agent.horizon_steps": 2}
    return bundled("market").with_overrides(keys | {"event": list(events)})


def notes(journal, code):
    return [note.text for note in journal.of("note") if note.code == code]


def first_offer(journal):
    return journal.of("proposal")[0].number


@pytest.mark.parametrize(
    ("sizes", "made"),
    [((-30, -30), [True, False]), ((-50,), [False]), ((-70,), [False]), ((-40,), [True])],
)
def test_a_load_step_is_made_or_refused_and_the_run_goes_on(sizes, made):
    scenario = bundled("demo").with_overrides({"time.steps": 1})
    journal = played(scenario, {0: [{"step_load": {"percent": size}} for size in sizes]})
    assert [reply.applied for reply in journal.port.replies] == made
    assert journal.end.cause == "finished"


def test_a_trial_leaves_no_trace_in_the_run():
    scenario = tiny(steps=2, plant__kind="real", load__each_load_percent=1)
    tried = play(scenario, script={0: [{"check_trip_branch": "line:4"}]})
    assert tried.port.replies[0].applied
    assert tried.last("state") == play(scenario).last("state")


def test_a_move_that_would_collapse_the_grid_cannot_be_forced():
    scenario = tiny(steps=1, grid__voltage_ramp_pu_per_minute=None, load__scale=1.6)
    sag = {"move": {"gen": ["gen:0", "gen:1"], "v_pu": [0.5, 0.5]}}
    journal = played(scenario, {0: [sag, {"force": True}]})
    assert "would end the run" in journal.port.replies[-1].text
    assert journal.end.cause == "finished"


def test_a_lock_that_leaves_a_later_hour_without_balancing_is_refused():
    units = bundled("market").network.generators
    others = [
        k for k, weight in zip(units.ids, units.weight, strict=True) if weight and k != PEAKER
    ]
    journal = play(
        market("19:00", 60), script={0: [*({"lock": k} for k in others), {"clock": "stop"}]}
    )
    assert re.match(r"That would end the run: .* is locked, in \d", journal.port.replies[-2].text)


@pytest.mark.parametrize("answer", ["approve", "reject"])
@pytest.mark.parametrize("second_comes_in", [0, 1])
def test_two_operators_who_answer_at_once_answer_one_step(answer, second_comes_in):
    script = {0: [lambda j: {answer: first_offer(j)}], 1: []}
    script[second_comes_in].append(script[0][0])
    journal = played(tiny(APPROVE_MODE, steps=2), script)
    assert [reply.applied for reply in journal.port.replies] == [True, False]
    assert journal.results[1].origin == "held"


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        ([], "Move 1 was not approved in time, so this step holds."),
        ([{"approve": 1}, {"hold": True}], "Move 1 will not be made: the outputs are to hold."),
        ([{"approve": 1}, {"move": {"gen": ["gen:0"], "p_mw": [162]}}], "2 takes its place"),
        ([{"reject": 1}, {"step_load": {"percent": 1}}], "The rejection lapses"),
        ([{"clock": "step"}, {"mode": "automatic"}], "The step that waited for an approval"),
    ],
)
def test_what_lapses_leaves_an_event(actions, words):
    assert words in notes(played(tiny(APPROVE_MODE, steps=1), {0: actions}), "lapsed")[0]


def test_the_log_says_what_a_move_moves():
    edit = {"gen": ["ext_grid:0", "gen:0"], "p_mw": [76.955, 158.0]}
    journal = played(tiny(APPROVE_MODE, steps=2), {0: [{"move": edit}], 1: [{"approve": True}]})
    own, approved = journal.port.replies
    assert "generator 0 by -5 MW" in own.text
    assert re.search(r"is approved\. It moves .* by [+-][\d.]+ MW", approved.text)


def test_a_share_of_a_move_says_which_step_it_lacks():
    def too_much(journal):
        outputs = journal.last("state").generators
        tap = {"device": ["trafo:0"], "position": [outputs.positions.position[0] + 1]}
        store = outputs.storage
        return {"check": {"gen": store.gen, "p_mw": store.p_max_mw, "positions": tap}}

    scenario = feeder(time__steps=1, grid__ramp_percent_per_minute=1)
    [reply] = played(scenario, {0: [too_much]}).port.replies
    assert reply.proposal.left_out == "the step of the tap of trafos 0 and 1"
    assert "of it is certified, without the step of the tap" in reply.text


def peaker_mw(journal):
    outputs = (state.generators for state in journal.of("state"))
    return [each.p_mw[each.gen.index(PEAKER)] for each in outputs]


def test_a_locked_unit_neither_starts_nor_is_said_to_until_it_is_unlocked():
    events = {"at_s": 0, "lock": PEAKER}, {"at_s": 1200, "unlock": PEAKER}
    journal = played(market("15:50", 5, *events))
    assert peaker_mw(journal)[:4] == [0] * 4 and peaker_mw(journal)[-1] > 0
    assert not [k for k in journal.last("reading", 0).upcoming if k.kind == "start"]
    assert [note.step for note in journal.of("note") if note.code == "starting"] == [4]
    assert not any(result.violated for result in journal.results)


def test_a_locked_unit_does_not_stop():
    outputs = peaker_mw(played(market("20:50", 4, {"at_s": 0, "lock": PEAKER})))
    assert outputs == pytest.approx([outputs[0]] * 5) and outputs[0] > 0


def test_the_next_hour_leaves_out_a_unit_that_is_out():
    def weather(*units):
        trips = [{"at_s": 0, "trip_generator": unit} for unit in units]
        journal = play(market("08:00", 12, *trips), script={0: [{"clock": "stop"}]})
        return [k.text for k in journal.last("reading").upcoming if k.kind == "availability"]

    assert weather() and not weather("wind", "solar")


def test_a_trip_can_be_previewed():
    actions = [{"check_trip_branch": "line:9"}, {"trip_branch": "line:9"}]
    journal = play(feeder(time__steps=1), script={0: actions})
    dark, lost_mw = (
        journal.last("state", 0).out_of_service.buses,
        journal.last("reading", 0).lost_load_mw,
    )
    preview = journal.port.replies[0].text
    assert all(str(bus) in preview for bus in dark)
    assert f"dark, with {lost_mw:.4g} MW of load" in preview


def test_the_log_has_no_field_names_and_no_doubled_stops():
    actions = [
        {"target": {"gen": ["gen:0"], "p_mw": [9000]}},
        {"step_load": {"bus": 99, "percent": 1}},
        {"check": {"gen": ["ext_grid:0"], "v_pu": [1.02]}},
        {"check": {"gen": ["gen:0"], "v_pu": [1.001]}},
        {"check": {"positions": {"device": ["trafo:0"], "position": [1]}}},
    ]
    journal = played(tiny(steps=1), {0: actions})
    assert journal.port.replies[0].text.startswith("9000 MW is out of range for generator 0")
    assert not re.search(r"\.\.|p_mw|step_load|positions:", journal.log, re.IGNORECASE)
