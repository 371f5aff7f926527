from dataclasses import replace

import numpy as np
import pytest

from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import InputError
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.region import certified_outline, feasible_region, moved_to, parse_controls
from gridsteer.plans.region_paper import paper_outline
from support.nine_bus import START, nine_bus


def excess_at(point, plane, where):
    found = solve_power_flow(point.network, moved_to(plane, point.dispatch, where))
    return Limits(point.network).excess(found).max()


def test_the_interpolated_region_agrees_with_power_flows_between_its_nodes():
    point = solve_power_flow(nine_bus(), START)
    plane = parse_controls("p:gen:0, P:gen:1", point.network)
    across, up = np.linspace(2, 272, 91), np.linspace(2, 182, 61)
    excess, which = feasible_region(point, plane, across, up)
    samples = np.random.default_rng(0).integers(0, (61, 91), (150, 2))
    truth = [excess_at(point, plane, (across[j], up[i])) <= VIOLATION for i, j in samples]
    assert [excess[i, j] <= 0 for i, j in samples] == truth
    assert 30 < sum(truth) < 120
    assert Limits(point.network)[which[24, 40]].name == "bus 2 Qmin"


def test_where_no_power_flow_solves_no_limit_is_blamed():
    point = solve_power_flow(nine_bus(), START)
    plane = parse_controls("p:gen:0,p:gen:1", point.network)
    excess, which = feasible_region(point, plane, np.linspace(50, 900, 5), np.linspace(50, 60, 2))
    assert excess[0, 0] <= 0 < excess[0, -1]
    assert which[0, -1] == -1


@pytest.mark.parametrize("balancing", ["slack", "distributed"])
@pytest.mark.parametrize("method", ["sparse", "paper"])
def test_an_outline_is_wide_and_its_corners_are_feasible(method, balancing):
    point = solve_power_flow(nine_bus(False, balancing), START)
    plane, size = parse_controls("p:gen:0,v:gen:1", point.network), np.array([200, 0.2])
    if method == "paper":
        outline = paper_outline(point, plane, size, 8)
    else:
        outline = certified_outline(Problem.at(point), plane, size, 8)
    assert (np.ptp(outline, axis=0) > [80, 0.1]).all()
    assert max(excess_at(point, plane, corner) for corner in outline) <= VIOLATION


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p:gen:0", "should name two controls"),
        ("q:gen:0,p:gen:1", "should name two controls"),
        ("p:gen:0,p:gen:0", "the same control twice"),
        ("p:gen:0,p:9", "no generator 9 in service"),
        ("p:gen:0,p:ext_grid:0", "balances the grid"),
        ("p:gen:0,v:gen:1", "holds no voltage"),
    ],
)
def test_controls_that_cannot_be_drawn_are_refused(text, cause):
    network = nine_bus()
    fixed_q = replace(network.generators, q_max=np.array([1, 1, -0.02]))
    with pytest.raises(InputError, match=cause):
        parse_controls(text, replace(network, generators=fixed_q))
