"""`[[branch]]`: a rating of the scenario's own holds wherever the case's would."""

import pytest

import gridsteer
from gridsteer.errors import InputError
from gridsteer.grid.closing import with_closed
from support.cases import substation
from support.commands import printed
from support.four_bus import CASE, scenario_in

WITH_EMERGENCY = CASE.replace("1 2 0.01 0.1 0 120 0 0", "1 2 0.01 0.1 0 120 0 150")
TIGHT = "[[branch]]\nid = 1\nrating_mva = 50\n[time]\nsteps = 3\n[start]\ndispatch = 'opf'"


def rating_mva(network, branch, column="rating_from"):
    row = network.branch_position[str(branch)]
    return getattr(network.branches, column)[row] * network.base_mva


def on_the_substation(*tables):
    keys = {"grid.balancing": "slack", "target.dispatch": "case", "branch": list(tables)}
    return gridsteer.scenario_for_case(substation(), keys)


def test_the_emergency_rating_follows_and_a_note_says_what_changed(tmp_path):
    scenario = scenario_in(tmp_path, "[[branch]]\nid = 1\nrating_mva = 60", WITH_EMERGENCY)
    columns = "rating_from", "rating_to", "emergency_from", "emergency_to"
    assert [rating_mva(scenario.network, 1, k) for k in columns] == pytest.approx([60, 60, 75, 75])
    assert rating_mva(scenario.network, 2) == 120
    assert "rates branch 1 (1-2) at 60 MVA, where the case gives 120 MVA" in scenario.notes[-1]


def test_a_run_keeps_the_rating_and_its_folder_stands_alone(tmp_path):
    scenario = scenario_in(tmp_path, TIGHT)
    free = gridsteer.run(scenario, overrides={"branch": None})
    result = gridsteer.run(scenario, tmp_path / "out")
    flows = [each.branches.query("branch == 1").iloc[-1] for each in (result, free)]
    assert flows[0].p_from_mw < 50 < flows[1].p_from_mw
    assert 90 < flows[0].loading_percent <= 100
    assert result.summary.cost > free.summary.cost
    (tmp_path / "study.toml").unlink()
    assert "The audit passed" in printed("audit", tmp_path / "out", "--strict")


def test_a_plan_keeps_the_rating(tmp_path):
    scenario = scenario_in(tmp_path, TIGHT)
    tight, free = (gridsteer.plan(k) for k in (scenario, scenario.with_overrides({"branch": None})))
    assert tight.moves.cost_per_h.iloc[-1] > free.moves.cost_per_h.iloc[-1] + 10


def test_overrides_add_an_entry_and_change_one(tmp_path):
    added = scenario_in(tmp_path).with_overrides({"branch.0.id": 2, "branch.0.rating_mva": 70})
    changed = added.with_overrides({"branch.0.rating_mva": 80})
    assert [rating_mva(each.network, 2) for each in (added, changed)] == pytest.approx([70, 80])
    with pytest.raises(InputError, match="a position, not an id, and 1 adds one"):
        added.with_overrides({"branch.106.rating_mva": 80})


def test_ratings_hold_when_a_branch_is_closed(tmp_path):
    spare = scenario_in(tmp_path, "[[branch]]\nid = 5\nrating_mva = 33").network
    assert rating_mva(with_closed(spare, (5,)), 5) == pytest.approx(33)
    tables = {"id": "line:2", "rating_mva": 9}, {"id": "line:5", "rating_mva": 7}
    closed = with_closed(on_the_substation(*tables).network, ("line:5",))
    assert [rating_mva(closed, each["id"]) for each in tables] == pytest.approx([9, 7])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([{"id": 3}], "has no branch 3. Did you mean line:3"),
        ([{"id": "line:99"}], "has no branch line:99. Those in service are"),
        ([{"id": "trafo3w:0"}], "no rating of its own. Rate trafo3w:0:hv"),
        ([{"id": "line:0:1"}], "no rating of its own. Rate line:0"),
        ([{"id": "line:1"}, {"id": "line:1"}], "has two tables"),
        ([{"id": "line:1", "rating_mva": 0}], "must be more than 0"),
    ],
)
def test_a_mistake_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        on_the_substation(*tables)
