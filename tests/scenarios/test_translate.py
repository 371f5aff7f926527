from dataclasses import replace

import numpy as np
import pytest

from gridsteer.errors import InputError
from gridsteer.scenarios.translate import (
    dispatch_from,
    dispatch_to,
    loads_from,
    loads_to,
    network_for,
    voltages_from,
    voltages_to,
)
from gridsteer.wire.messages import BusLoads, Setpoints, State
from support.four_bus import scenario_in


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return scenario_in(tmp_path_factory.mktemp("case")).network


def state(network, generators=None, **fields):
    outputs = dispatch_to(network.dispatch, network).model_dump() | (generators or {})
    loads = loads_to(network.load, network)
    return State(run="a", step=0, time_s=0, step_s=300, loads=loads, generators=outputs, **fields)


def test_tables_carry_the_case_s_ids_and_units_both_ways(network):
    loads = loads_to(network.load, network)
    assert (loads.bus, loads.p_mw, loads.q_mvar) == ([2, 3], [60, 40], [12, 20])
    assert np.array_equal(loads_from(loads, network), network.load)
    assert dispatch_to(network.dispatch, network).p_mw == [50, 30, 20]
    voltage = np.array([1, 1.05j, 0.9, 1])
    _, magnitude, angle = voltages_from(voltages_to(voltage, network), network)
    assert magnitude * np.exp(1j * angle) == pytest.approx(voltage)


def test_ids_come_in_any_order_as_numbers_or_text(network):
    table = Setpoints(gen=["3", 4, 1, "2"], p_mw=[3, 4, 1, 2], v_pu=[1, 0, 1.05, 1])
    dispatch = dispatch_from(table, network)
    assert (dispatch.p.tolist(), dispatch.v.tolist()) == ([0.01, 0.02, 0.03], [1.05, 1, 1])


def test_fused_buses_add_up(network):
    table = BusLoads(bus=[2, 22], p_mw=[10, 15], q_mvar=[0, 50])
    assert loads_from(table, replace(network, merged_buses={22: 1}))[1] == 0.25 + 0.5j


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ([2, 400], "forecast.bus: the case has no bus 400"),
        ([2, 7], "forecast.bus: bus 7 is out of service"),
    ],
)
def test_bad_loads_name_their_field(network, buses, message):
    table = BusLoads(bus=buses, p_mw=[1, 1], q_mvar=[0, 0])
    with pytest.raises(InputError, match=message):
        loads_from(table, replace(network, idle_buses=(7,)), "forecast")


def test_bad_setpoints_name_their_field(network):
    with pytest.raises(InputError, match=r"target\.gen: generator 3 is in service but not listed"):
        dispatch_from(Setpoints(gen=[1, 2], p_mw=[1, 1], v_pu=[1, 1]), network, "target")
    with pytest.raises(InputError, match=r"generators\.v_pu: generators 2 and 3 both hold bus 4"):
        dispatch_from(Setpoints(gen=[1, 2, 3], p_mw=[1, 1, 1], v_pu=[1, 1, 1.01]), network)


def test_a_state_that_changes_nothing_keeps_the_network(network):
    same = state(
        network,
        {"locked": [False] * 3, "p_min_mw": [0, 20, -60], "p_max_mw": [200, 100, 60]},
        out_of_service={"branches": [5], "generators": ["4"]},
        branches={"branch": [1], "rating_mva": [120]},
    )
    assert network_for(network, same) is network


def test_outages_locks_and_ratings(network):
    changes = state(
        network,
        {"locked": [False, True, False]},
        out_of_service={"branches": ["2"], "generators": [3]},
        branches={"branch": [4], "rating_mva": [50]},
    )
    changed = network_for(network, changes)
    assert (changed.branches.ids, changed.generators.ids) == ((1, 3, 4), (1, 2))
    assert changed.branches.rating_to.tolist() == [1.2, 1.2, 0.5]
    assert changed.shares.tolist() == [1, 0]
    assert network_for(network, changes) is changed


def test_a_derating_leaves_the_shares_alone(network):
    derated = network_for(network, state(network, {"p_max_mw": [80, 100, 60]}))
    assert derated.generators.p_max.tolist() == [0.8, 1, 0.6]
    assert derated.shares == pytest.approx([0.5, 0.2, 0.3])


def test_changes_that_do_not_fit_the_case_are_refused(network):
    with pytest.raises(InputError, match=r"out_of_service\.branches: the case has no branch 77"):
        network_for(network, state(network, out_of_service={"branches": [77]}))
    with pytest.raises(InputError, match="generator 2 has a minimum of 20 MW, above its maximum"):
        network_for(network, state(network, {"p_max_mw": [200, 10, 60]}))
