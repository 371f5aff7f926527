"""Headroom as users ask for it. tests/agent/test_ranges.py holds its proofs against the plant."""

import json
import pickle
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.ranges.questions import query_for
from gridsteer.errors import GridsteerError, InputError
from gridsteer.wire.actions import SetpointEdit
from gridsteer.wire.headroom import HeadroomResult, inward
from gridsteer.wire.messages import Positions
from gridsteer.wire.requests import Check
from support.commands import command, printed

LINE = {"branch": [{"id": "line:7", "rating_mva": 60}], "start.dispatch": "opf", "time.steps": 3}
NO_RAMPS = {"grid.ramp_percent_per_minute": 1e4}
STORED = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def congested(tmp_path_factory):
    return gridsteer.run("tiny", tmp_path_factory.mktemp("run"), overrides=LINE | NO_RAMPS)


@cache
def feeder():
    return gridsteer.run("feeder", steps=2)


@cache
def at_an_opf():
    return gridsteer.run("tiny", steps=2, overrides={"start.dispatch": "opf"}).state(1)


def test_the_command_python_and_the_agent_give_one_answer(congested):
    arguments = "headroom", congested.folder, "--step", 1, "--transfer", "gen:0:gen:1"
    found = congested.headroom(1, transfer=("gen:0", ["gen:1"]))
    assert json.loads(command(*arguments, "--json").stdout) == found.model_dump(exclude_none=True)
    assert printed(*arguments) == f"{found}\n"
    agent = gridsteer.Agent(gridsteer.load_scenario("tiny", LINE))
    assert agent.headroom(congested.state(1), transfer="gen:0:gen:1") == found
    assert found.transfer.min_mw < 0 < found.transfer.max_mw
    assert found.load.min_mw < found.load.now_mw == pytest.approx(315, rel=0.02)
    assert "line 7" in " ".join(found.alone.min_limit + found.alone.max_limit)
    assert found.secure is found.weather is None


def test_check_certifies_each_end_and_refuses_what_is_well_beyond_a_rating(congested):
    alone, refused = congested.headroom(1, parts="alone").alone, 0
    ends = [*zip(alone.min_mw, alone.min_limit, strict=True)]
    ends += zip(alone.max_mw, alone.max_limit, strict=True)
    for gen, now, (end, limit) in zip(2 * alone.gen, 2 * alone.now_mw, ends, strict=True):
        assert congested.check(1, {"gen": [gen], "p_mw": [end]}).status == "certified"
        if "rating" in limit:
            move = congested.check(1, pd.DataFrame({"gen": [gen], "p_mw": [2 * end - now]}))
            refused += move.status != "certified" and 0.4 < move.safe_share < 0.7
    assert refused


def test_a_check_leaves_the_setpoints_in_force_and_takes_every_device():
    state = feeder().state(1)
    tap = Positions(device=state.generators.positions.device[:1], position=[1])
    edit = SetpointEdit(gen=["sgen:2"], q_mvar=[0.1], positions=tap)
    proposal = Check(generators=edit).question(state).proposal
    assert proposal.p_mw == state.setpoints.p_mw != state.generators.p_mw
    assert proposal.positions == tap and [*filter(None, proposal.q_mvar)] == [0.1]


def test_weights_share_the_bands_and_leave_the_others_none(congested):
    def widths(**question):
        bands = congested.headroom(1, parts="together", **question).together
        rows = zip(bands.gen, bands.min_mw, bands.max_mw, strict=True)
        return {gen: high - low for gen, low, high in rows}

    even, uneven = (widths(weights={"area_1": 1, "gen:1": own}) for own in (1, 0.1))
    assert 0 < uneven["gen:1"] < even["gen:1"] / 2
    assert [gen for gen, width in widths(weights={"gen:0": 1}).items() if width] == ["gen:0"]
    assert list(widths(gen="gen:0")) == ["gen:0"]


@pytest.mark.parametrize(
    ("rule", "secure", "words"),
    [
        ({"exclude": ["splits"], "rating_percent": 150}, True, "after every listed outage (6)"),
        ({"rating_percent": 30}, False, "NOT secure"),
        ({"enforce": False}, False, "after no outage"),
    ],
)
def test_the_answer_says_which_outages_it_is_proven_for(rule, secure, words):
    scenario = gridsteer.load_scenario("tiny", {"security": {"outages": "branches"} | rule})
    found = gridsteer.Agent(scenario).headroom(at_an_opf(), parts="load")
    assert found.secure is secure and words in str(found)
    assert bool(found.unproven_outages) == ("NOT" in words)


def test_a_result_in_memory_has_envelopes_and_a_range_for_the_weather():
    bands = feeder().bands(gen=["wind", "solar farm"])
    assert list(bands.step) == [0, 0, 1, 1] and set(bands.gen) == {"sgen:0", "sgen:2"}
    assert (bands.min_mw <= bands.now_mw).all() and (bands.now_mw <= bands.max_mw).all()
    weather = pickle.loads(pickle.dumps(feeder())).headroom(1, parts="weather").weather
    assert weather.min_mw < 0 < weather.max_mw


def test_bands_of_a_run_say_why_a_step_has_none_and_spare_a_users_file(tmp_path):
    events = [{"at_s": 300, "trip_generator": "gen:1"}, {"at_s": 600, "step_load": {"percent": 30}}]
    gridsteer.run("tiny", tmp_path, overrides=LINE | {"event": events})
    (tmp_path / "bands.csv").write_text("step,mine")
    assert "Move it away" in printed("headroom", tmp_path, "--bands", status=2)
    (tmp_path / "bands.csv").unlink()
    assert "not even a hold is proven" in printed("headroom", tmp_path, "--bands")
    table = pd.read_csv(tmp_path / "bands.csv")
    assert table[table.step == 0].max_mw.notna().sum() == 3
    assert table[table.step == 2].why_none.str.contains("not even a hold").tolist() == [True]
    assert "not even a hold" in printed("headroom", tmp_path, status=1)
    gridsteer.run("tiny", tmp_path, steps=1, overwrite=True)
    assert not (tmp_path / "bands.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--step 3", "no step 3. Its steps are 0 to 2"),
        ("--step -1", "no step -1"),
        ("--transfer gen:0", "should be FROM:TO"),
        ("--transfer gen:0:gen:9", "no generator gen:9"),
        ("--transfer gen:0:area_1", "on both sides"),
        ("--transfer area_7:gen:0", "no unit in area 7, only in area 1"),
        ("--weight gen:0", "UNIT=W"),
        ("--weight gen:0=-1", "weights: must be greater than or equal to 0"),
        ("--weight gen:0=inf", "weights: must be a finite number"),
        ("--weight gen:0=0", "none of the units has a weight"),
        ("--only wind", "parts: must be 'alone'"),
        ("--bands --step 1", "every step"),
    ],
)
def test_a_question_that_cannot_be_answered(congested, arguments, words):
    assert words in printed("headroom", congested.folder, *arguments.split(), status=2)


def test_other_folders():
    assert "none is left to judge" in printed("headroom", STORED / "1.3/vacuous-secure")
    assert "holds a plan" in printed("headroom", STORED / "1.3/plan", status=2)
    for folder in ("1/run", "1.3/secure/compare/without-n-1"):
        found = json.loads(command("headroom", STORED / folder, "--json", "--step", 0).stdout)
        assert found["load"]["min_mw"] < found["load"]["max_mw"] and "secure" not in found


def test_a_transfer_is_split_where_both_sides_are_known():
    case = gridsteer.load_scenario("feeder").network
    transfer = query_for(case, transfer="solar farm, sgen:1:area:1").transfer
    assert (transfer.source, transfer.sink) == (["solar farm", "sgen:1"], ["area:1"])
    with pytest.raises(InputError, match="a pair"):
        query_for(case, transfer=["wind"])


def test_a_unit_that_is_out_has_no_range():
    result = gridsteer.run(
        "tiny", steps=1, overrides={"event": [{"at_s": 0, "trip_generator": "gen:1"}]}
    )
    assert "gen:1" not in result.headroom(0, parts="together").together.gen
    with pytest.raises(GridsteerError, match="out of service: generator 1"):
        result.headroom(0, gen="gen:1")


def test_rounding_is_inward():
    assert inward(-1.26, 1.29, 1) == (-1.2, 1.2) and inward(0.1 + 0.2, 0.7 + 0.1, 1) == (0.3, 0.8)


def test_a_move_says_how_many_mw_it_absorbs(congested):
    bounds = gridsteer.load_scenario("tiny").spec.load
    share = (bounds.each_load_percent + bounds.all_loads_percent) / 100
    steps = congested.steps
    assert list(steps.absorbs_mw) == pytest.approx(list(315 * share * steps.absorbs), rel=0.02)


def test_no_empty_table_stands_for_bands_that_no_unit_has():
    fixed = {"now_mw": [2], "min_mw": [2], "max_mw": [2]}
    bands = {"gen": [1], "name": ["grid"], "limit": "the units' own ranges", **fixed}
    answer = HeadroomResult(run="run", step=0, scope="", together=bands)
    assert str(answer).endswith("All units at once: none has a band.")
