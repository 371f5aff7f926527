import csv
from dataclasses import replace

import numpy as np
import pytest

from gridsteer.agent.paper.restriction import require_size
from gridsteer.agent.paper.step import EPSILON, paper_move, step_length
from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.elements import Costs, Dispatch
from gridsteer.grid.limits import VIOLATION, Kind, Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.scenarios.dispatches import read_dispatch, resolve_dispatch
from support.data import REFERENCE, needs_reference
from support.nine_bus import START, TARGET, nine_bus


def worst_excess(point, end):
    start, limits = point.dispatch, Limits(point.network)
    along = (
        Dispatch(start.p + t * (end.p - start.p), start.v + t * (end.v - start.v))
        for t in np.linspace(0, 1, 9)
    )
    return max(limits.excess(solve_power_flow(point.network, d)).max() for d in along)


def iterate(network, start, target=None, most=30, weight=1.0, **options):
    """Algorithm 1, with every move checked. Returns its last point."""
    point = solve_power_flow(network, start)
    for _ in range(most):
        end = paper_move(point, target, weight=weight, solver="clarabel", **options)
        assert worst_excess(point, end) <= VIOLATION
        before, point = point.dispatch, solve_power_flow(network, end)
        if step_length(network, before, end) <= EPSILON:
            break
    return point


def changed(network, table, **columns):
    columns = {name: np.array(values) for name, values in columns.items()}
    return replace(network, **{table: replace(getattr(network, table), **columns)})


@pytest.mark.parametrize("balancing", ["slack", "distributed"])
def test_it_gets_round_a_hole_that_the_straight_line_crosses(balancing):
    network = nine_bus(balancing=balancing)
    assert worst_excess(solve_power_flow(network, START), TARGET) > 1e-3
    end = iterate(network, START, TARGET, count_slack=True)
    assert end.p == pytest.approx(TARGET.p, abs=1e-3)


def test_the_distance_without_the_slack_has_a_local_minimum_on_the_edge_of_the_hole():
    stalled = iterate(nine_bus(), Dispatch(np.array([1.75, 1.2, 0.23]), START.v), TARGET)
    assert stalled.p[2] < 0.25
    end = iterate(nine_bus(), stalled.dispatch, TARGET, count_slack=True)
    assert end.p == pytest.approx(TARGET.p, abs=1e-3)


@pytest.mark.parametrize("balancing", ["slack", "distributed"])
def test_it_lowers_the_cost_to_the_optimum(balancing):
    network = nine_bus(balancing=balancing)
    network = changed(network, "generators", q_min=[-1.0] * 3)
    optimum = solve_power_flow(network, resolve_dispatch("opf", network))
    cost = network.costs.per_hour
    assert cost(iterate(network, START).p) == pytest.approx(cost(optimum.p), rel=1e-4)


def test_it_stops_at_the_bend_of_a_piecewise_linear_cost():
    slopes = np.array([[20.0, 20], [10, 30], [25, 25]])
    costs = Costs(np.zeros(3), slopes, np.array([[0.0, 0], [0, -24], [0, 0]]))
    end = iterate(replace(nine_bus(hole=False), costs=costs), START)
    assert end.p[1:] == pytest.approx([1.2, 0.1], abs=1e-4)


def test_a_larger_weight_favours_power_over_voltage():
    network, target = nine_bus(hole=False), Dispatch(TARGET.p, np.array([1.1, 0.95, 1.1]))
    light, heavy = (iterate(network, START, target, 1, weight).dispatch for weight in (1e-4, 1e2))
    assert abs(heavy.p - target.p)[1:].sum() < abs(light.p - target.p)[1:].sum()
    assert abs(light.v - target.v).sum() < abs(heavy.v - target.v).sum()


@pytest.mark.parametrize("balancing", ["slack", "distributed"])
def test_ramps_bound_the_setpoints(balancing):
    network = changed(nine_bus(False, balancing), "generators", ramp=[1e-3, 1e-3, 5e-4])
    point = solve_power_flow(replace(network, voltage_ramp=1e-5), START)
    end = paper_move(
        point, replace(TARGET, v=TARGET.v + 0.05), weight=1e-3, solver="clarabel", ramp_s=100
    )
    assert (abs(end.p - point.p) <= np.array([0.1, 0.1, 0.05]) + 1e-12).all()
    assert end.p[0] - point.p[0] == pytest.approx(-0.1, abs=1e-6)
    assert abs(end.v - 1).max() == pytest.approx(1e-3, abs=1e-6)


def test_a_locked_generator_keeps_both_setpoints():
    network = changed(nine_bus(False, "distributed"), "generators", locked=[False, False, True])
    end = iterate(network, START, most=2).dispatch
    assert (end.p[2], end.v[2]) == pytest.approx((0.5, 1.0), abs=1e-12)
    assert end.p[1] > 1


def test_a_generator_without_a_reactive_range_is_still_dispatched():
    network = changed(nine_bus(hole=False), "generators", q_min=[-3, -3, 0.1], q_max=[3, 3, 0.1])
    end = iterate(network, START, most=3)
    assert end.q[2] == pytest.approx(0.1)
    assert end.p[2] > 0.8


@pytest.mark.parametrize("current", [False, True])
def test_it_ends_on_a_rating_of_either_kind(current):
    network = nine_bus(hole=False)
    rating = np.where(network.branches.to_bus == 1, 0.9, np.inf)  # generator 2's only branch
    network = changed(
        network, "branches", rating_from=rating, rating_to=rating, rates_current=[current] * 9
    )
    start = Dispatch(START.p, START.v + 0.05)
    end, limits = iterate(network, start, replace(start, p=TARGET.p)), Limits(network)
    assert limits.excess(end)[limits.block[Kind.FLOW]].max() > -0.01
    assert (end.p[1] > 0.92) == current  # a raised voltage carries more power on the same current


def test_open_limits_are_left_out():
    none = np.full(9, np.inf)
    network = changed(nine_bus(hole=False), "branches", rating_from=none, rating_to=none)
    network = changed(network, "buses", v_min=np.zeros(9), v_max=none)
    network = changed(
        network, "generators", p_min=-none[:3], p_max=none[:3], q_min=-none[:3], q_max=none[:3]
    )
    assert iterate(network, START, TARGET).p == pytest.approx(TARGET.p, abs=1e-3)


def test_from_outside_it_comes_back_in_or_makes_nothing_worse():
    network = changed(nine_bus(hole=False), "generators", p_max=[2.0, 3, 2.7], ramp=[1e-3] * 3)
    point, limits = solve_power_flow(network, START), Limits(network)
    free, slow = (
        limits.excess(
            solve_power_flow(
                network, paper_move(point, START, weight=1, solver="clarabel", ramp_s=s)
            )
        ).max()
        for s in (None, 10)
    )
    assert free <= VIOLATION
    assert 0.1 < slow <= limits.excess(point).max() + VIOLATION


def test_another_solver_gives_the_same_move():
    point = solve_power_flow(nine_bus(hole=False), START)
    near = Dispatch(START.p + 0.1, START.v + 0.01)
    ends = [paper_move(point, near, weight=1, solver=name) for name in ("clarabel", "scs")]
    assert ends[1].p[1:] == pytest.approx(ends[0].p[1:], abs=1e-3)
    with pytest.raises(GridsteerError, match="the solver nonesuch is not installed"):
        paper_move(point, near, weight=1, solver="nonesuch")


def test_a_grid_too_large_for_a_dense_program_is_refused():
    network = nine_bus()
    large = replace(network, buses=replace(network.buses, ids=tuple(range(701))))
    with pytest.raises(InputError, match=r"701 buses.*at most 700"):
        require_size(large)


@needs_reference
@pytest.mark.parametrize(
    "case",
    ["case3_lmbd", "case5_pjm", "case24_ieee_rts", "case39_epri", "case57_ieee", "case118_ieee"],
)
def test_the_first_move_is_within_one_point_of_the_published_gap(case):
    folder = REFERENCE / "cases" / "table"
    rows = csv.DictReader((folder / "table.csv").read_text().splitlines())
    row = next(row for row in rows if row["case"] == case)
    network = replace(load_case(folder / f"{case}.m"), balancing="slack")
    end = iterate(network, read_dispatch(folder / f"{case}.start.csv", network), most=1)
    gap = 100 * (network.costs.per_hour(end.p) / float(row["optimum_cost"]) - 1)
    assert gap == pytest.approx(float(row["paper_first_gap_percent"]), abs=1)
