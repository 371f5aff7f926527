"""A price is what one more unit of room saves once the dispatch has settled."""

from functools import cache

import pytest

import gridsteer
from gridsteer.runs.direct import simulate_directly

STEADY = {
    "time.steps": 6,
    "load": {},
    "uncertainty": {"each_load_percent": 0.5},
    "target": {"dispatch": "cheapest"},
    "start.dispatch": "opf",
}


def results(overrides, rating=None):
    branch = {} if rating is None else {"branch": [{"id": "line:6", "rating_mva": rating}]}
    messages = []
    simulate_directly(gridsteer.load_scenario("tiny", STEADY | overrides | branch), messages.append)
    return [each for each in messages if each.type == "result"]


@cache
def congested(rating):
    return results({}, rating)


def on_the_line(result):
    return [each for each in result.bottlenecks if each.kind == "flow"]


def test_a_price_is_what_a_second_run_saves():
    (line,), saved = on_the_line(congested(100)[-1]), congested(100)[-1].cost_per_h
    saved -= congested(102)[-1].cost_per_h
    assert (line.id, line.unit, line.outage) == ("line:6", "MVA", None)
    assert line.price_per_h == pytest.approx(saved / 2, rel=0.1)


def test_it_is_known_before_the_dispatch_has_settled_and_the_rest_is_put_down_to_ramps():
    first, last = congested(100)[0], congested(100)[-1]
    assert on_the_line(first)[0].price_per_h == pytest.approx(on_the_line(last)[0].price_per_h, 0.1)
    gap = last.cost_gap
    assert gap.ramps_per_h < 0.2 * gap.margins_per_h and gap.limits_per_h == 0
    assert sum(dict(gap).values()) == pytest.approx(last.cost_per_h, abs=0.5)


def test_a_limit_that_cannot_be_kept_has_no_price():
    steps = results({"start.dispatch": "case", "time.steps": 1}, rating=2)
    assert steps[0].status != "certified"
    assert not [each for each in steps[0].bottlenecks or () if each.id == "line:6"]


def test_an_emergency_limit_names_its_outage_and_has_its_own_part_of_the_cost():
    security = {"outages": "branches", "exclude": ["splits"], "rating_percent": 70}
    last = results({"security": security, "time.steps": 10})[-1]
    assert last.secure and last.cost_gap.limits_per_h > 1
    assert any(each.outage and each.price_per_h > 0 for each in last.bottlenecks)


def test_toward_a_target_a_limit_is_worth_power(tmp_path):
    (tmp_path / "to.csv").write_text("gen,p_mw,v_pu\next_grid:0,80,1\ngen:0,160,1\ngen:1,80,1\n")
    last = results({"target": {"dispatch": str(tmp_path / "to.csv")}}, 100)[-1]
    (line,) = on_the_line(last)
    assert line.price_per_h is None and last.cost_gap is None
    assert line.nearer_mw == pytest.approx(1, rel=0.1)  # it is that unit's only way
