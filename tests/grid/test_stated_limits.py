"""Limits and meanings that a case states beyond its plain ranges."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

import gridsteer
from gridsteer.errors import InputError
from gridsteer.grid.controls import controls_of
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.scenarios.translate import dispatch_to, loads_to, network_for
from gridsteer.wire.messages import State
from support.cases import SQUARE, edited, saved

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")


def with_unit(row):
    """The square with this row of 21 columns, or the first of them, as its second generator."""
    full = " ".join([*row.split(), *["0"] * 21][:21])
    return edited(("120 10;", f"120 10{' 0' * 11};"), ("20 35 0 50 -30 1.02 100 1 80 0", full))


def q_range_mvar(network, p_mw=0):
    """Of the second generator."""
    p = np.full(len(network.generators.ids), p_mw / network.base_mva)
    return np.array(network.reactive_ranges(p, 0.0))[:, 1] * network.base_mva


def caveats(network):
    return " ".join(note for note in network.notes if isinstance(note, Caveat))


def test_a_capability_curve_gives_the_q_range_at_each_p(tmp_path):
    path = saved(tmp_path, with_unit("20 35 0 50 -30 1.02 100 1 80 0 20 60 -40 60 -20 40"))
    assert q_range_mvar(load_case(path), 80) == pytest.approx([-10, 30])  # the lines go on
    assert q_range_mvar(load_case(path), 20) == pytest.approx([-30, 50])


def test_the_curve_holds_up_to_a_pmax_that_a_state_raises(tmp_path):
    path = saved(tmp_path, with_unit("20 35 0 50 -30 1.02 100 1 80 0 20 60 -40 60 -20 40"))
    network = scenario_for_case(path, {"generator": [{"id": 2, "p_max_mw": 20}]}).network
    outputs = dispatch_to(network.dispatch, network).model_dump()
    outputs["p_max_mw"] = [80.0 if str(unit) == "2" else 200.0 for unit in outputs["gen"]]
    loads = loads_to(network.load, network).model_dump()
    state = State(run="a", step=0, time_s=0, step_s=300, loads=loads, generators=outputs)
    assert q_range_mvar(network_for(network, state), 80) == pytest.approx([-10, 30])


@pytest.mark.parametrize(("limits", "ratio"), [("0 -5", 0.25), ("5 0", -0.25)])
def test_a_dispatchable_load_keeps_its_power_factor(tmp_path, limits, ratio):
    path = saved(tmp_path, with_unit(f"20 -10 0 {limits} 1.02 100 1 0 -20"))
    half = {"generator": [{"id": 2, "p_min_mw": -10, "p_max_mw": -10}]}
    for network, p_mw in ((load_case(path), -20), (scenario_for_case(path, half).network, -10)):
        units = network.generators
        assert units.p_min[1] == units.p_max[1] == units.p_set[1] == p_mw / 100
        assert q_range_mvar(network) == pytest.approx([ratio * p_mw] * 2)
        assert not network.holds_voltage[1]


def test_pglib_has_no_dispatchable_loads(tmp_path):
    text = with_unit("20 -10 0 5 0 1.02 100 1 0 -20").replace("= square", "= pglib_opf_square")
    assert q_range_mvar(load_case(saved(tmp_path, text))) == pytest.approx([0, 5])


def test_current_ratings_combine_with_ratings_of_power(tmp_path):
    table = "%column_names% rate_p c_rating_a\nmpc.branch_extra = [1 50; 1 0; 1 59; 1 500];\n"
    network = load_case(saved(tmp_path, SQUARE + table))
    assert network.branches.rates_current.tolist() == [True, False, True, False]
    assert network.branches.rating_to * 100 == pytest.approx([50, 80, 60 / 1.06, 60])
    assert "column rate_p of mpc.branch_extra" in caveats(network)
    with pytest.raises(InputError, match=r"line 24: mpc.branch_currents needs .* 4 rows"):
        load_case(saved(tmp_path, SQUARE + "mpc.branch_currents = [1; 2];"))


def test_a_status_of_minus_one_closes_a_branch_and_type_0_is_a_load_bus(tmp_path):
    text = edited(("100 0 0 0 0 1", "100 0 0 0 0 -1"), ("  40 1", "  40 0"))
    network = load_case(saved(tmp_path, text))
    assert (network.branches.ids, network.bus_count) == ((1, 2, 3, 4), 4)


@pytest.mark.parametrize(("columns", "per_minute"), [("2 50 60", 2), ("0 50 60", 5), ("0 0 90", 3)])
def test_the_case_s_ramps_are_used_and_named_when_a_scenario_allows_more(
    tmp_path, columns, per_minute
):
    path = saved(tmp_path, with_unit(f"20 35 0 50 -30 1.02 100 1 80 0 0 0 0 0 0 0 {columns}"))
    assert scenario_for_case(path).network.generators.ramp[1] * 6000 == pytest.approx(per_minute)
    faster = scenario_for_case(path, {"grid.ramp_percent_per_minute": 10}).network
    assert "slower ramp for generator 2" in caveats(faster)
    keys = {"grid.ramps": "case", "grid.ramp_percent_per_minute": 10}
    network = scenario_for_case(path, keys).network
    assert network.generators.ramp * 6000 == pytest.approx([12, per_minute])
    assert "ramp" not in caveats(network)
    with pytest.raises(InputError, match="states no ramp rates"):
        scenario_for_case(saved(tmp_path, SQUARE), keys)


def test_a_scenario_gives_or_replaces_costs(tmp_path):
    own = {"id": 2, "cost_per_mw2h": 0.1, "cost_per_mwh": 3, "cost_per_h": 7}
    costs = scenario_for_case(saved(tmp_path, SQUARE), {"generator": [own]}).network.costs
    assert costs.per_hour(np.array([0.1, 0.2])) == pytest.approx(282 + 107)
    with pytest.raises(InputError, match="gives none for generator 1"):
        scenario_for_case(saved(tmp_path, SQUARE.split("mpc.gencost")[0]), {"generator": [own]})


@pytest.fixture
def net():
    net = empty_net(sn_mva=10)
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=-50, max_p_mw=50)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_impedance(net, 1, 2, 0.01, 0.05, sn_mva=12)
    pp.create_gen(net, 2, 2, 1.0, min_p_mw=0, max_p_mw=8, min_q_mvar=-6, max_q_mvar=6)
    pp.create_load(net, 1, 6, 1)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def both_ways(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return load_case(net), load_case(folder / "net.json")


def test_an_ext_grid_keeps_its_voltage_unless_it_or_the_scenario_says_otherwise(net):
    result = gridsteer.run(net, steps=2)
    assert result.generators.query("gen == 'ext_grid:0'").v_set_pu.tolist() == [1.03] * 3
    freed = scenario_for_case(net, {"generator": [{"id": "ext_grid:0", "fixed_voltage": False}]})
    assert not controls_of(freed.network).locked.any()
    other = pd.DataFrame({"gen": ["ext_grid:0", "gen:0"], "p_mw": [4, 2], "v_pu": 1.0})
    with pytest.raises(InputError, match=r"line 2: .* ext_grid:0 is fixed at 1.03"):
        scenario_for_case(net, {"start.dispatch": other})
    net.ext_grid["controllable"] = True
    assert not controls_of(load_case(net)).locked.any()


def test_an_impedance_is_rated_and_a_nameplate_is_named(net):
    net.gen["sn_mva"] = 9.0
    network = load_case(net)
    assert network.branches.rating_to[network.branch_position["impedance:0"]] == 1.2
    assert "sn_mva is not a limit for generator 0" in caveats(network)


@pytest.mark.parametrize(("style", "least"), [("straightLineYValues", 3), ("constantYValue", 2)])
def test_pandapower_s_capability_curve(net, tmp_path, style, least):
    points = {"p_mw": [-4.0, 4, 12], "q_min_mvar": [-9.0] * 3, "q_max_mvar": [2.0, 4, 4]}
    net["q_capability_curve_table"] = pd.DataFrame(points).assign(id_q_capability_curve=0)
    net.gen[["id_q_capability_characteristic", "reactive_capability_curve"]] = 0, True
    net.gen["curve_style"] = style
    for network in (*both_ways(net, tmp_path), scenario_for_case(net).network):
        assert q_range_mvar(network) == pytest.approx([-6, least])
    net.gen["id_q_capability_characteristic"] = 5
    with pytest.raises(InputError, match="gen:0 follows capability curve 5"):
        load_case(net)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Characteristic, {}),
        (SplineCharacteristic, {}),
        (SplineCharacteristic, {"interpolator_kind": "Pchip"}),
    ],
)
def test_an_impedance_follows_its_tap_as_in_runpp(net, tmp_path, kind, options):
    curve = kind(net, [-9, 0, 9], [9, 12, 20], **options)
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    found = both_ways(net, tmp_path)
    pp.runpp(net, numba=False)
    for network in found:
        assert network.source.net.trafo.vk_percent[0] == pytest.approx(curve(2))
        assert network.generators.p_set[0] * 10 == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)
