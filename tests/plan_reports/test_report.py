import json
import re
from dataclasses import replace

import numpy as np
import pytest

from gridsteer.agent.planning.plan import Task
from gridsteer.agent.planning.planner import make_plan
from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.region import parse_controls
from gridsteer.plans.report import write_report
from gridsteer.plans.result import describe, summarise
from support.nine_bus import START, TARGET, nine_bus

IN_THE_HOLE = Dispatch(np.array([1.2, 1.2, 0.8]), np.ones(3))


@pytest.fixture
def page_for(tmp_path):
    def make(network, start, target, draw=None, **options):
        plan = make_plan(Task(solve_power_flow(network, start), target, **options))
        path = write_report(plan, tmp_path, draw and parse_controls(draw, network))
        page = path.read_text(encoding="utf-8")
        figures = re.findall(r'<script type="application/json">(.*?)</script>', page, re.DOTALL)
        words = re.sub(r"<(script|style).*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL)
        return plan, " ".join(words.split()), [json.loads(figure) for figure in figures]

    return make


def test_an_operator_gets_the_verdict_then_every_setpoint_and_its_pace(page_for):
    network = nine_bus()
    generators = replace(network.generators, ramp=np.full(3, 1e-3), names=("", "<b>North", ""))
    plan, words, (figure,) = page_for(replace(network, generators=generators), START, TARGET)
    verdict = f"Reaches the target in {len(plan.moves)} certified moves"
    assert words.index(verdict) < words.index("leaves the limits") < words.index("Move 1")
    for before, after in zip(plan.points, plan.points[1:], strict=False):
        assert f"gen:0 &lt;b&gt;North 1 {100 * before.p[1]:.3f} {100 * after.p[1]:.3f}" in words
    assert re.search(r"[+-]6\.000", words)  # MW a minute, of the generator that sets the pace
    drawn = {trace["name"] for trace in figure["data"]}
    assert drawn >= {"Inside all limits", "Certificate", "Straight line", "Path"}
    assert "sliders" not in figure["layout"]


def test_a_stall_says_what_is_in_the_way(page_for):
    _, words, _ = page_for(nine_bus(), START, IN_THE_HOLE)
    assert "Stalls short of the target" in words
    assert re.search(r"The target itself is infeasible: bus 2 is \S+ MVAr below its Qmin", words)
    assert "These limits block the way: bus 2 Qmin" in words


def test_the_page_and_the_terminal_agree_on_an_infeasible_target(page_for):
    plan, words, _ = page_for(nine_bus(), START, IN_THE_HOLE)
    assert words.index("The target itself is outside the limits.") < words.index("Certified moves")
    assert f"Left to the target {summarise(plan)['distance_left_mw']:,.2f} MW" in words


def test_a_plan_that_ends_outside_the_limits_says_so_everywhere(page_for):
    network = nine_bus()
    too_small = replace(network.generators, p_max=np.full(3, 0.9))
    plan, words, _ = page_for(replace(network, generators=too_small), START, TARGET, max_moves=1)
    for text in words, describe(plan):
        assert "The plan ends outside the limits." in text


def test_an_unknown_generator_to_draw_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match=r"It has ext_grid:0, gen:0, gen:1, .* p:gen:1"):
        parse_controls("p:2,v:3", nine_bus())


def test_moves_from_outside_the_limits_are_not_called_certified(page_for):
    _, words, _ = page_for(nine_bus(), IN_THE_HOLE, TARGET)
    assert re.search(r"Not certified: moves? [\d, ]+ recovering from outside the limits", words)
    assert "Move 1: not certified" in words
    assert not re.search(r"in \d+ certified move", words)


def test_with_more_controls_the_region_is_drawn_on_request_one_view_at_a_time(page_for):
    network, options = nine_bus(hole=False), {"method": "paper", "max_moves": 2}
    _, words, figures = page_for(network, START, None, **options)
    assert "Plan again with --draw" in words
    assert not figures
    _, _, (figure,) = page_for(network, START, None, "p:gen:0,v:gen:1", **options)
    (slider,) = figure["layout"]["sliders"]
    assert [step["label"] for step in slider["steps"]] == ["move 1", "move 2"]
    shown = [trace["name"] for trace in figure["data"] if trace.get("visible", True)]
    assert shown == ["Inside all limits", "Restriction", "Base point", "Path"]


def test_a_plan_with_no_move_has_a_page_too(page_for):
    _, words, figures = page_for(nine_bus(), START, START, "p:gen:0,p:gen:1")
    assert "Already at the target" in words
    assert len(figures) == 1
