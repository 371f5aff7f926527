import copy
import json
import pickle
import sys
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.networks
import pytest
from pandapower.pypower import idx_brch, idx_bus

from gridsteer.errors import InputError
from gridsteer.grid.limits import Kind, Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.readers.pandapower.internals import circuit_of
from gridsteer.scenarios.dispatches import resolve_start
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.sim.plant.circuit import switch_out
from support.cases import saved, substation

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")


def runpp_results(net, network):
    """The voltages and flows of the latest `runpp`, in the order of an operating point."""
    bus, branch = net._ppc["bus"].copy(), net._ppc["branch"].real.copy()
    circuit = circuit_of(net)
    bus = bus[[circuit.node_of[name] for name in network.buses.ids]]
    branch = branch[[circuit.branch_ids.index(name) for name in network.branches.ids]]
    p, q = branch[:, [idx_brch.PF, idx_brch.PT]], branch[:, [idx_brch.QF, idx_brch.QT]]
    voltage = bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    return voltage, (p + 1j * q).T.ravel() / net.sn_mva


@pytest.fixture(scope="module")
def original():
    return substation()


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.fixture(scope="module")
def network(original):
    return load_case(original)


def solved(network):
    return solve_power_flow(replace(network, balancing="slack"), network.dispatch)


def assert_matches_runpp(network, net):
    """Through the public result tables, so that nothing is shared with the reader."""
    pp.runpp(net, numba=False)
    live = net.res_bus.dropna(subset="vm_pu")
    theirs = live.vm_pu.to_numpy() * np.exp(1j * np.radians(live.va_degree.to_numpy()))
    ours = solved(network).voltage[[network.bus_position[str(bus)] for bus in live.index]]
    np.testing.assert_allclose(
        ours / ours[0] * abs(ours[0]), theirs / theirs[0] * abs(theirs[0]), rtol=0, atol=1e-6
    )


def test_every_kind_of_element_matches_runpp(network, net):
    assert_matches_runpp(network, net)


@pytest.mark.parametrize(
    "name",
    [
        "case9",
        "case39",
        "case24_ieee_rts",
        "example_simple",
        "create_cigre_network_mv",
        "create_cigre_network_hv",
    ],
)
def test_shipped_nets_match_runpp(name):
    net = getattr(pandapower.networks, name)()
    assert_matches_runpp(load_case(net), net)


@pytest.mark.parametrize("shift", [30, 90, 180, 210, 330])
def test_any_vector_group(shift):
    net = pandapower.networks.simple_four_bus_system()
    net.trafo["shift_degree"] = float(shift)
    assert_matches_runpp(load_case(net), net)


@pytest.mark.parametrize(
    "options",
    [
        {"trafo_model": "pi", "trafo3w_losses": "star"},
        {"calculate_voltage_angles": False},
        {"enforce_q_lims": True},
    ],
)
def test_the_nets_own_options_count(net, options):
    net.gen[["min_q_mvar", "max_q_mvar"]] = -0.1, 0.1
    pp.set_user_pf_options(net, **options)
    assert_matches_runpp(load_case(net), net)


def test_a_transformer_is_rated_by_power_if_the_net_says_so(net):
    pp.set_user_pf_options(net, trafo_loading="power")
    network = load_case(net)
    branches, at = network.branches, network.branch_position
    rows = [at["trafo:0"], at["trafo3w:0:hv"], at["line:1"]]
    assert branches.rates_current[rows].tolist() == [False, False, True]
    assert branches.rating_from[rows] == pytest.approx([2.5, 4, np.sqrt(3) * 11 * 0.47])


def test_a_rated_switch_between_buses_keeps_its_rating(net):
    net.switch.at[0, "in_ka"] = 0.1
    network = load_case(net)
    rating = network.branches.rating_from[network.branch_position["switch:0"]]
    assert rating == pytest.approx(np.sqrt(3) * 11 * 0.1)
    pp.runpp(net)
    voltage = solve_power_flow(network, network.dispatch).voltage
    assert abs(voltage[:9]) == pytest.approx(net.res_bus.vm_pu.to_numpy()[:9], abs=1e-4)


def test_an_open_cable_that_its_charging_overloads_is_refused(net):
    net.line.at[4, "max_i_ka"] = 0.005
    with pytest.raises(InputError, match=r"line:4 leads nowhere, yet may be at 2\d\d% of its"):
        load_case(net)


def test_a_tap_that_runpp_ignores_is_named(net):
    assert "tap_pos has no effect" not in " ".join(load_case(net).notes)
    net.trafo["tap_changer_type"] = None
    assert "tap_pos has no effect on trafo 0" in " ".join(load_case(net).notes)


def test_several_external_grids_start_where_runpp_does_at_another_load():
    net = empty_net()
    pp.create_buses(net, 3, 110)
    for bus, degrees in ((0, 0), (2, 1.5)):
        pp.create_ext_grid(net, bus, 1.02, degrees, min_p_mw=-200, max_p_mw=200)
        pp.create_line(net, bus, 1, 20 + 10 * bus, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, 1, 80, 10)
    keys = {"load.scale": 0.5, "target.dispatch": "case"}
    start, _ = resolve_start(scenario_for_case(net, keys), room=False)
    net.load["scaling"] = 0.5
    pp.runpp(net)
    assert start.p * net.sn_mva == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), abs=1e-4)


def test_a_gen_with_no_reactive_range_gives_a_fixed_q(net):
    net.gen[["min_q_mvar", "max_q_mvar"]] = 0.5, 0.5
    net.storage.loc[1, ["min_q_mvar", "max_q_mvar"]] = 0.7
    network = load_case(net)
    assert "vm_pu is not held by generator 0" in " ".join(network.notes)
    assert "q_mvar is not used for storage 1" in " ".join(network.notes)
    net.gen["in_service"] = False
    pp.create_sgen(net, 12, 2, 0.5)
    net.storage.loc[1, "q_mvar"] = 0.7
    assert_matches_runpp(network, net)


def test_ids_and_what_is_idle(network):
    assert network.buses.ids == (3, 5, 8, 11, 12, 13, 14, 21, "trafo3w:0:star", "xward:0:internal")
    assert network.merged_buses == {7: 1}
    assert network.generators.ids == (
        "ext_grid:0",
        "ext_grid:1",
        "gen:0",
        "sgen:1",
        "storage:1",
        "xward:0",
    )
    assert network.idle_branches == ("line:4", "line:5", "line:6")
    assert (network.idle_buses, network.idle_generators) == ((30,), ("gen:1",))
    assert network.buses.names[1] == "Süd 5"
    assert network.buses.coordinates[1].tolist() == [5, -5]


def test_loads_are_scaled_and_signed(network):
    loads = dict(zip(network.loads.ids, network.loads.power * 10, strict=True))
    expected = {"load:0": 6 + 1.5j, "load:1": 5 + 1j, "sgen:0": -1 - 0.1j, "storage:0": 0.5 + 0.1j}
    assert loads == pytest.approx(expected | {"motor:0": 1 + 0.75j})
    assert network.buses.transfer[1] * 10 == pytest.approx(-5 - 1.5j)


def test_storage_counts_as_a_generator_does(network):
    units, row = network.generators, network.generator_position["storage:1"]
    columns = units.p_set, units.p_min, units.p_max, units.q_min, units.q_max
    assert [column[row] * 10 for column in columns] == pytest.approx([-1, -3, 2, -0.3, -0.3])
    p = np.array([10, 5, 2, 1, 2, 0]) / 10
    assert network.costs.per_hour(p) == pytest.approx(517 + 60 + 60)


def test_ratings_give_pandapowers_loading_percent(network, net):
    pp.runpp(net, numba=False)
    limits = Limits(network)
    excess = limits.excess(solved(network))[limits.block[Kind.FLOW]]
    rated = np.isfinite(excess)
    loading = np.zeros(len(excess))
    loading[rated] = 100 + 100 * excess[rated] / limits.bounds[Kind.FLOW][rated]
    ours = dict(zip(network.branches.ids, loading.reshape(2, -1).max(axis=0), strict=True))
    assert ours["line:0"] * 0.8 == pytest.approx(net.res_line.loading_percent[0])
    assert ours["line:3"] == pytest.approx(net.res_line.loading_percent[3])
    assert ours["trafo:0"] == pytest.approx(net.res_trafo.loading_percent[0])
    assert ours["switch:1"] == pytest.approx(net.res_switch.loading_percent[1])
    windings = max(ours[f"trafo3w:0:{side}"] for side in ("hv", "mv", "lv"))
    assert windings == pytest.approx(net.res_trafo3w.loading_percent[0])


def test_merged_buses_and_gens_give_the_tightest_voltage_limits(net):
    net.bus.loc[[5, 7, 12], ["min_vm_pu", "max_vm_pu"]] = [[0.95, 1.1], [0.9, 1.05], [0.0, 2.0]]
    net.gen["max_vm_pu"] = 1.07
    buses = load_case(net).buses
    assert buses.v_min[[0, 1, 4]].tolist() == [0, 0.95, 0]
    assert buses.v_max[[0, 1, 4]].tolist() == [np.inf, 1.05, 1.07]


@pytest.mark.parametrize("lost", [(), ("line:2",), ("switch:1",)])
def test_the_private_results_line_up_after_an_outage(net, lost):
    net.ext_grid.loc[1, "in_service"] = False
    net.sgen["controllable"] = False
    network = load_case(net).without(branches=lost)
    plant = copy.deepcopy(network.source.net)
    switch_out(plant, network)
    pp.runpp(plant, numba=False)
    (voltage, flow), point = runpp_results(plant, network), solved(network)
    turn = np.exp(1j * np.radians(5))
    np.testing.assert_allclose(voltage, point.voltage * turn, atol=1e-7)
    np.testing.assert_allclose(flow, point.flow, atol=1e-6)


def test_the_users_net_is_untouched_and_the_network_can_be_pickled(net):
    pandapower.control.ConstControl(net, "load", "p_mw", [0])
    before = pp.to_json(net)
    network = load_case(net)
    assert pp.to_json(net) == before
    net.controller.object[0].hook = lambda: None
    net.load["p_mw"] = 0.0
    again = pickle.loads(pickle.dumps(network))
    assert again.source.net.load.p_mw[0] == 8
    assert "Controllers are not run" in " ".join(again.notes)


def test_a_net_with_no_slack_or_no_solution_is_still_read(net):
    net.ext_grid["in_service"] = False
    net.load.loc[1, "p_mw"] = 900
    network = load_case(net)
    assert network.buses.ids[network.reference] == 12
    assert "runpp does not converge" in " ".join(network.notes)


def setting(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


REFUSALS = [
    (setting("load", 1, "const_z_p_percent", 140), "load:1 has const_z_p_percent = 140"),
    (lambda net: pp.create_svc(net, 5, 1, -10, 1, 90), "svc:0 is a static var compensator"),
    (lambda net: pp.create_tcsc(net, 3, 8, 1, -10, 5, 140), "tcsc:0 is a thyristor"),
    (setting("load", 1, "bus", 77), "load:1 has bus = 77, a bus that the net does not have"),
    (setting("load", 1, "q_mvar", np.nan), "load:1 has q_mvar = nan"),
    (setting("line", 2, "length_km", 0), "line:2 has length_km = 0"),
    (setting("line", 2, ["r_ohm_per_km", "x_ohm_per_km"], 0), "branch line:2 has zero impedance"),
    (setting("trafo", 0, "vkr_percent", 50), "trafo:0 has vk_percent = 12 and vkr_percent = 50"),
    (setting("switch", 2, "element", 40), "switch:2 is on line 40"),
    (setting("switch", 2, "bus", 3), "switch:2 is at a bus that its line does not touch"),
    (setting("switch", 0, "z_ohm", np.nan), "switch:0 is closed but has no z_ohm"),
    (
        lambda net: net.update(trafo=net.trafo.assign(tap_pos="top")),
        "trafo:0 has a tap_pos that is not a",
    ),
    (setting("gen", 0, "min_p_mw", 9), "generator gen:0 has Pmin = 9 MW"),
    (lambda net: pp.create_gen(net, 12, 1, 1.0), "gen:2 holds bus 12 at 1 p.u., and gen:0"),
    (setting("trafo3w", 0, "in_service", False), "load:1 has 5 MW and 1 MVAr of load, but no"),
]


@pytest.mark.parametrize(("change", "message"), REFUSALS, ids=[row[1] for row in REFUSALS])
def test_a_refusal_names_the_element(net, change, message):
    change(net)
    with pytest.raises(InputError, match="substation") as refusal:
        load_case(net)
    assert message in str(refusal.value)


def test_json_gives_the_same_network(tmp_path, net, network):
    again = load_case(saved(tmp_path, pp.to_json(net), "net.json"))
    np.testing.assert_allclose(again.admittance.toarray(), network.admittance.toarray())
    np.testing.assert_allclose(again.costs.slopes, network.costs.slopes)
    np.testing.assert_allclose(again.branches.rating_to, network.branches.rating_to)
    np.testing.assert_array_equal(again.buses.coordinates, network.buses.coordinates)
    assert (again.notes, again.buses.names) == (network.notes, network.buses.names)


def test_json_imports_nothing_that_it_names(tmp_path, net, monkeypatch):
    saved(tmp_path, "class Thing: pass", "users_own_module.py")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "users_own_module", "_class": "Thing", "_object": "{}"}
    content = json.loads(pp.to_json(net))
    buses = json.loads(content["_object"]["bus"]["_object"])
    buses["data"][0][0] = content["_object"]["extra"] = thing
    content["_object"]["bus"]["_object"] = json.dumps(buses)
    assert load_case(saved(tmp_path, json.dumps(content), "net.json")).bus_count == 10
    assert "users_own_module" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"bus": ', "line 2: the JSON is damaged"),
        ('{"bus": [1]}', "not a net that pandapower.to_json saved"),
        ("[" * 100_000, "nests more than"),
        ('{"bus": {"_class": "DataFrame", "_object": "{"}}', "net.bus is damaged"),
    ],
    ids=["cut short", "other JSON", "deep", "bad table"],
)
def test_json_that_is_no_net(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_case(saved(tmp_path, text, "net.json"))
