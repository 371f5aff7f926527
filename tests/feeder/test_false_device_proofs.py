"""Cases where a sound proof could be given the wrong grid, order or set."""

import pandapower as pp
import pandas as pd
import pytest

from support.feeders import QUIET, TIE, cables, feeder, on, played
from support.simulation import play


def test_a_coupler_does_not_change_a_fixed_voltage():
    net = cables((2, 1, 4, 0.3), (1, 0, 4, 0.3), v_pu=1.03)
    net.ext_grid["bus"], net.bus.loc[1, "max_vm_pu"] = 2, 1.02
    pp.create_loads(net, [0, 1], [3, 2], [1.5, 0.5])
    pp.create_switch(net, 0, 2, "b", closed=False)
    journal = played(on(net, steps=1, **QUIET), {0: [{"close": "switch:0"}]})
    assert "not certified: bus 1" in journal.port.replies[0].text


@pytest.mark.parametrize("are_parallel", [True, False])
def test_taps_that_share_a_table_are_steered_only_if_they_move_together(are_parallel):
    net = cables((1, 2, 2, 0.3))
    net.bus.loc[0, "vn_kv"] = 110
    pp.create_load(net, 2, 3, 1)
    steps = pd.DataFrame({"id_characteristic": 0, "step": range(-2, 3), "angle_deg": 0.0})
    net["trafo_characteristic_table"] = steps.assign(
        voltage_ratio=1 + steps.step / 80, vk_percent=11.0, vkr_percent=0.5
    )
    for bus in (1, 1 if are_parallel else 2):
        pp.create_transformer_from_parameters(
            net, 0, bus, 10, 110, 20, 0.5, 11, 8, 0.1, tap_side="hv", tap_neutral=0, tap_min=-2,
            tap_max=2, tap_pos=0, tap_changer_type="Tabular", tap_dependency_table=True,
            id_characteristic_table=0,
        )  # fmt: skip
    notes = " ".join(on(net, controls__taps=True).notes)
    assert ("move together" in notes, "Give it its own" in notes) == (
        are_parallel,
        not are_parallel,
    )


def test_an_inverter_at_the_top_of_its_circle_has_no_q_to_give():
    net = cables((0, 1, 2, 1.0), sn_mva=100)
    ranges = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -3, "max_q_mvar": 3}
    pp.create_sgen(net, 1, 4, sn_mva=5, controllable=True, **ranges)
    orders = [{"move": {"gen": ["sgen:0"], "p_mw": [5], "q_mvar": [q]}} for q in (0.02, 0)]
    journal = played(on(net, steps=1, controls__inverters="reactive-power", **QUIET), {0: orders})
    assert [reply.applied for reply in journal.port.replies] == [False, True]


@pytest.mark.parametrize("exclude", [[], ["line:4"]])
def test_a_line_that_is_closed_during_the_run_is_an_outage_too(exclude):
    net = cables(*2 * [(0, 1, 2, 0.1), (1, 2, 1, 0.5)], (0, 2, 0.3, 0.5))
    net.line.loc[4, "in_service"] = False
    pp.create_load(net, 2, 3, 0.3)
    scenario = on(net, steps=2, security={"outages": "branches", "exclude": exclude}, **QUIET)
    journal = played(
        scenario, {0: [{"close": "line:4"}], 1: [{"step_load": {"bus": 2, "p_mw": 6}}]}
    )
    assert [each.secure for each in journal.results] == [True, bool(exclude)]


def test_the_last_unit_balances_after_a_proven_outage_whatever_its_share():
    net = cables((0, 1, 2, 0.3))
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -10, 10
    pp.create_load(net, 0, 2, 0.3)
    pp.create_gen(net, 1, 1, min_p_mw=0, max_p_mw=5, controllable=True)
    scenario = on(net, security__outages="generators", grid__balancing="case", **QUIET)
    journal = played(scenario, {1: [{"trip_generator": "ext_grid:0"}]})
    assert (journal.results[0].secure, journal.end.cause) == (True, "finished")


@pytest.mark.parametrize("shape", ["box", "ellipsoid"])
def test_loads_that_a_coupler_joins_keep_their_own_uncertainty(shape):
    net = cables((0, 1, 4, 0.3), (0, 2, 4, 0.3))
    pp.create_load(net, 1, 3, 0.1)
    pp.create_sgen(net, 2, 2.9, 0.1)
    pp.create_switch(net, 1, 2, "b", closed=False)
    noise = {"each_load_percent": 3, "all_loads_percent": 0}
    scenario = on(net, steps=6, load=noise, uncertainty={"shape": shape})
    assert all(each.load_in_set for each in played(scenario, {0: [{"close": "switch:0"}]}).results)


def test_an_event_does_not_bring_back_an_order_that_a_store_s_limiter_held():
    net = cables((0, 1, 4, 0.3))
    pp.create_load(net, 1, 3, 0.5)
    ranges = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    pp.create_storage(net, 1, -1, 0.4, soc_percent=60, controllable=True, **ranges)
    keys = {"controls": {"storage": True, "inverters": "reactive-power"}, "time.step_s": 300}
    journal = play(on(net, steps=4, **keys, **QUIET), script={2: [{"step_load": {"percent": 0.1}}]})
    before, after = (state.generators.p_mw[1] for state in journal.of("state", 2))
    assert after == pytest.approx(before)
    assert before < 0.9


def test_a_switch_on_a_line_stands_for_that_line():
    actions = [{"close": TIE}, {"close": "switch:0"}, {"trip_branch": "switch:0"}]
    journal = played(feeder(time__steps=1), {0: actions})
    assert [reply.applied for reply in journal.port.replies] == [True, False, True]
    assert journal.last("state").closed is None
