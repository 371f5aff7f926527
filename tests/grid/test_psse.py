# ruff: noqa: E501
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsteer
from gridsteer.errors import InputError
from gridsteer.grid.capability import safe_range
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers import load_case
from gridsteer.grid.trips import tripped
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.sim.plant.circuit import circuit_of
from support.cases import edited, saved
from support.commands import printed
from support.exchange import FIVE, SWITCHED, five, magnitudes, solved

STORED = "1,1,1,1.0,0.0,1.06,0.94,1.1,0.9\n103", "1,1,1,1.0,-1.0,1.06,0.94,1.1,0.9\n103"
G2 = "102,'G2',30.0,0.0,50.0,-40.0,1.02,0,100.0,0,1,0,0,1,1,100.0,90.0,10.0,1,1.0,0,1,0,1,0,1,0,1.0"


def added(section, *lines):
    return f"0 / END OF {section}", "\n".join((*lines, f"0 / END OF {section}"))


def after_shunts(*lines):
    return "SHUNT DATA\nQ", "\n".join(("SHUNT DATA", *lines, "Q"))


LCC = added(
    "TWO-TERMINAL",
    "'A',1,5.0,20.0,100.0",
    "101,1,15,15,0,0,230.0,0.35,1.0",
    "103,1,18,18,0,0,230.0,0.35,1.0",
)
VSC = added(
    "VSC", "'B',1,5.0", "101,1,2,100.0,1.0,100.0", "103,2,1,20.0,1.01,0,0,0,25.0,0,1,30,-30"
)
STATCOM = added("FACTS", "'S',105,0,1,0,0,1.02,50")
SVC = added("SWITCHED", "104,2,0,1,1.03,1.03,0,100.0,'',0.0,2,10.0,1,-30.0")
ZIP = "30.0,8.0,0,0,0,0", "10.0,8.0,15.0,0,5.0,-2.0"
TIE = "102,103,'1',0.02,0.12,0.02", "102,103,'1',0,0,0"


def test_a_raw_file_has_its_own_ids_and_the_voltages_of_another_solver(tmp_path):
    network = five(tmp_path)
    assert network.buses.ids == (101, 102, 103, 104, 105, "trafo3w:103:104:105:T:star")
    assert network.generators.ids == ("gen:101:1", "gen:102:G2")
    assert network.branches.ids[1:4] == ("line:101:103:A", "line:102:103:1", "trafo:102:104:1")
    assert network.idle_branches == ("line:102:103:2",)
    assert (network.buses.v_min[3], network.buses.v_max[3]) == (0.92, 1.08)
    assert network.load.sum() == pytest.approx(0.8 + 0.2j)
    by_pypowsybl = [1.03, 1.02, 1.020288, 1.036536, 1.011402]
    assert magnitudes(network)[:5] == pytest.approx(by_pypowsybl, abs=1e-4)


def test_the_plant_builds_the_same_circuit_after_an_outage(tmp_path):
    network = five(tmp_path).without(["line:101:102:1"])
    circuit = circuit_of(network)
    theirs = circuit.admittance.toarray()[np.ix_(circuit.node, circuit.node)]
    assert theirs == pytest.approx(network.admittance.toarray(), abs=1e-9)


def test_ratings_are_currents_where_the_header_says_so(tmp_path):
    network = five(tmp_path, ("33, 0, 0", "33, 0, 1"))
    assert network.branches.rates_current.tolist() == [True] * 3 + [False] * 4
    assert network.branches.rating_from == pytest.approx([1.2, 1.2, 1.2, 0.8, 0.9, 0.6, 0.3])


def test_an_impedance_correction_acts_at_the_present_tap(tmp_path):
    table = "0 / END OF IMPEDANCE", "1,0.88,1.0,1.08,2.0\n0 / END OF IMPEDANCE"
    corrected = five(tmp_path, table, ("33,0,0,0\n1.02", "33,1,0,0\n1.02")).source.impedance
    assert corrected[3] == pytest.approx(1.5 * five(tmp_path).source.impedance[3])


def test_a_wind_machine_keeps_within_its_power_factor(tmp_path):
    units = five(tmp_path, ("90.0,10.0,1,1.0,0,1,0,1,0,1,0,1.0", "90,10,1,1,0,1,0,1,0,1,2,0.8"))
    assert safe_range(units.capabilities[0], 0.1, 0.9) == pytest.approx((-0.075, 0.075))


def test_one_winding_can_be_out_of_service(tmp_path):
    network = five(tmp_path, ("0.0,0.0,2,'',1,", "0.0,0.0,2,'',2,"))
    assert "trafo3w:103:104:105:T:2" in network.idle_branches


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([(", 33,", ", 29,")], "version 29, and only 30 to 35"),
        ([(", 33, 0, 0, 60.0", "")], "states no PSS/E version"),
        ([("0, 100.0", "1, 100.0")], "changes to a case"),
        ([(FIVE[FIVE.index("102,103,'1'") :], "")], "line 21: the file is cut short"),
        ([(FIVE[FIVE.index("0 / END OF AREA") :], "")], "cut short"),
        ([("0.01,0.08", "0.01,O.08")], 'line 20: .*"O.08" is not a finite number'),
        ([added("FACTS", "'F',103,104,1")], "line 44: the series FACTS device F cannot"),
        ([added("MULTI-TERMINAL", "'M',1,0,0,1", "101,2")], "multi-terminal DC line M"),
        ([after_shunts("0", "104,'1',1", "0")], "induction machine at bus 104 .* circuit"),
        ([("102,103,'2'", "102,109,'2'")], "line 23: there is no bus 109"),
        ([("0.003,0.15,", "0.003,,")], "line 26: X1_2 is missing"),
        ([("'TOWN'", "'TOWN")], "line 7: a quote is not closed"),
        ([("30.0,8.0,0,0", "30.0,8.0,-30,0")], "bus 104 has loads .* cancel"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(InputError, match=f"five.raw.*{words}"):
        five(tmp_path, *changes)


def test_a_stale_solution_and_a_switched_shunt_are_caveats(tmp_path):
    for change, words in ((STORED, "was not solved"), (SWITCHED, "switched shunts at bus 103")):
        assert any(words in n and isinstance(n, Caveat) for n in five(tmp_path, change).notes)


def test_a_case_with_costs_from_the_scenario_is_steered_and_audited(tmp_path):
    target = pd.DataFrame({"gen": ["gen:101:1", "GEN:102:g2"], "p_mw": [21, 60], "v_pu": 1.03})
    costs = [{"id": "gen:101:1", "cost_per_mwh": 30}, {"id": "gen:102:G2", "cost_per_mwh": 10}]
    keys = {"generator": costs, "target.dispatch": target, "time.steps": 3}
    scenario = scenario_for_case(saved(tmp_path, FIVE, "five.raw"), keys)
    result = gridsteer.run(scenario, tmp_path / "out")
    p_mw = result.generators.query("step == 3").p_mw.to_numpy()
    assert p_mw[1] == pytest.approx(60, abs=0.5)
    assert result.steps.cost_per_h.iloc[-1] == pytest.approx(p_mw @ [30, 10])
    assert (result.steps.status == "certified").all()
    printed("audit", tmp_path / "out", "--strict")


@pytest.mark.parametrize(
    "changes",
    [
        [("0.003,0.15,100.0", "0.003,0.15"), ("1.0,0.0,0.0,90.0", ",,,90.0")],
        [("102,103,'1',", "102,-103,,"), ("'NORTH'", "\"N/O, 'R'\""), ("'MID'", "'O'MID'")],
        [("0.01,0.08", "1.0D-2 8E-2"), ("\n103,'1',1,0.0", "\n@! comment\n\n103 1 1 0.0")],
        [("'1',1,1,1,0.002", "'1',2,1,1,0.002"), ("0.98,0.0,2", "225.4,0,2"), ("1.02,0.0\n", "112.2\n")],
        [("'1',1,1,1,0.002", "'1',3,2,1,0.002"), ("0.98,0.0,2", "1,225.4,2"), ("0.003,0.15,100.0", "0.0015,0.075,50")],
        [("1,1,0.002,-0.01", "3,2,2e5,0.010198039"), ("0.003,0.15,100.0", "3e5,0.150029997,100")],
        [added("FACTS", "'F',103,104,0"), added("MULTI-TERMINAL", "'M',1,1,0,0", "101,2", "1,101")],
        [added("TWO-TERMINAL", "'A',0,5,20", "101", "103"), added("VSC", "'B',0", "101", "103")],
        [after_shunts("'G','model',1,103,1,0,0", "0,1,103", "2.0", "0", "104,'1',0", "0")],
    ],
)  # fmt: skip
def test_another_way_to_write_it_is_the_same_grid(tmp_path, changes):
    network, plain = five(tmp_path, *changes), five(tmp_path)
    assert network.branches.ids == plain.branches.ids
    assert network.admittance.toarray() == pytest.approx(plain.admittance.toarray(), abs=1e-6)
    assert network.branches.rating_from == pytest.approx(plain.branches.rating_from)
    assert magnitudes(network) == pytest.approx(magnitudes(plain))


def test_an_omitted_field_has_its_default(tmp_path):
    changes = (G2, "102,'G2',30.0"), ("0.98,0.0,2.0", ",0.0,2.0"), ("0.003,0.15,", ",0.15,")
    network = five(tmp_path, *changes)
    units, source = network.generators, network.source
    assert [units.p_min[1], units.p_max[1], units.q_min[1], units.q_max[1]] == [-np.inf, np.inf] * 2
    assert (source.tap[3], source.impedance[3]) == pytest.approx((1 / 1.02, 0.15606j))
    assert (np.degrees(source.shift[3]), network.branches.rating_from[3]) == pytest.approx((2, 0.8))


@pytest.mark.parametrize("header", ["0, 100.0, 30", "0, 100.0 / PSS/E-30.3  WED"])
def test_version_30_has_its_shunts_elsewhere(tmp_path, header):
    sections = [
        f"{header}\n\n\n1,'A',132,3,0,0,1,1,1.0,0\n2,'B',132,1,1.0,20.0,7,1,1.0,0",
        "2,'1',1,1,1,50,10",
        "1,'1',50,0,99,-99,1.02",
        "1,2,'1',0.01,0.1,0,80,90,100,0,0,0,0,1,0",
    ]
    text = "\n0\n".join(sections) + "\n0" * 5 + "\n2,0,1.1,0.9,0,100,'',5.0,1,5.0" + "\n0" * 8
    network = load_case(saved(tmp_path, text, "old.raw"))
    assert (network.buses.shunt[1], network.buses.area[1]) == pytest.approx((0.01 + 0.25j, 7))


def test_emergency_limits_are_ratec_or_else_rateb_and_evhi_and_evlo(tmp_path):
    network = five(
        tmp_path,
        ("0.08,0.02,120.0,0,0", "0.08,0.02,120.0,130,150"),
        ("2.0,80.0,0,0", "2.0,80.0,95,0"),
        ("0.0,60.0,0,0", "0.0,60.0,0,70"),
        ("1.08,0.92,1.1,0.9", "1.08,0.92,1.09,0.91"),
    )
    stated = [1.5, np.nan, np.nan, 0.95, np.nan, 0.7, np.nan]
    assert network.branches.emergency_from == pytest.approx(stated, nan_ok=True)
    assert network.buses.emergency_v_min[2:4] == pytest.approx([0.9, 0.91])
    assert network.buses.emergency_v_max[2:4] == pytest.approx([1.1, 1.09])


def test_records_that_share_a_bus_or_an_id_are_all_kept(tmp_path):
    twins = [G2.replace("'G2'", name) for name in ("'1'", "2", "'2 '")]
    network = five(tmp_path, (G2, "\n".join(twins)), added("BRANCH", "101,102,'1',0.01,0.08"))
    assert network.generators.ids[1:] == ("gen:102:1", "gen:102:2", "gen:102:2_2")
    assert network.branches.ids[3] == "line:101:102:1_2"


def test_a_machine_at_a_load_bus_is_out_and_an_infeed_gives_its_q(tmp_path):
    infeed = G2.replace("30.0,0.0", "30.0,7.0").removesuffix("0,1.0") + "4,1.0"
    network = five(tmp_path, (G2, f"{infeed}\n{G2.replace('102', '103')}"))
    assert network.idle_generators == ("gen:103:G2",)
    assert (network.generators.q_min[1], network.generators.q_max[1]) == (0.07, 0.07)


def test_a_tie_keeps_its_rating(tmp_path):
    network = five(tmp_path, TIE)
    assert network.branches.rating_from[2] == 1.2
    assert solved(network).voltage[1] == pytest.approx(solved(network).voltage[2], abs=1e-6)


def test_a_load_depends_on_the_voltage(tmp_path):
    network = five(tmp_path, ZIP)
    drawn = network.buses.drawn(network.load, np.full(6, 0.9))[3]
    assert drawn == pytest.approx(0.1 + 0.08j + 0.9 * 0.15 + 0.81 * (0.05 + 0.02j))


def test_a_dc_line_draws_its_order_and_its_converters_q(tmp_path):
    network = five(tmp_path, LCC)
    current = (np.sqrt(100**2 + 4 * 5 * 20) - 100) / 10
    angles = np.tan(np.radians([15, 18]))
    expected = -0.2 * (1 + 1j * angles[0]), current * (1 - 1j * angles[1])
    assert network.buses.transfer[[0, 2]] == pytest.approx(expected)
    assert tripped(network, ["dcline:A"]).buses.transfer == pytest.approx(0)


def test_a_vsc_holds_its_voltage_with_the_q_that_its_rating_leaves(tmp_path):
    network = five(tmp_path, VSC)
    current = (100 - np.sqrt(100**2 - 4 * 5 * 20)) / 10
    assert network.buses.transfer[[0, 2]] == pytest.approx([-current - 0.001, 0.2])
    assert (network.generators.ids[2], network.generators.q_max[2]) == ("dcline:B:to", 0.15)
    assert magnitudes(network)[2] == pytest.approx(1.01)
    assert len(tripped(network, ["dcline:B"]).generators.ids) == 2


def test_an_svc_and_a_statcom_hold_their_voltages(tmp_path):
    network = five(tmp_path, SVC, STATCOM)
    assert network.fixed_voltages == ("svc:104:1", "facts:S")
    assert magnitudes(network)[3:5] == pytest.approx([1.03, 1.02])
    assert network.generators.q_min[2:] == pytest.approx([-0.3 * 1.03**2, -0.5 * 1.02])


def test_an_induction_machine_draws_what_its_circuit_does(tmp_path):
    drawn = (1 / (0.01 + 0.1j + 1 / (1 / 3j + 1 / (0.02 / 0.015 + 0.1j)))).conjugate()
    record = f"105,'1',1,1,0,1,1,1,1,2,10,20,2,{10 * drawn.real},1,1,1,1,1,0.01,0.1,3,0.02,0.1"
    network = five(tmp_path, after_shunts("0", record, "0"))
    assert network.load[4] - (0.1 + 0.02j) == pytest.approx(drawn / 10, abs=1e-4)


@pytest.mark.parametrize(("status", "load", "opens"), [(1, 1, True), (0, 0, True), (0, 1, False)])
def test_open_switches_in_a_substation_may_not_split_a_bus(tmp_path, status, load, opens):
    sections = [
        "0,100,34\n\n\n0\n1,'A',132,3\n2,'B',132,1",
        f"2,'1',1,1,1,50,10\n2,'2',{load},1,1,5,1",
        *("", "1,'1',50", "1,2,'1',0.01,0.1", *[""] * 15),
        "1,'S'\n1,'N1',2,1\n2,'N2',2,1",
        f"1,2,'1','',2,{status}",
        "2,1,'L','1'\n2,1,'B',1,'1'\n2,2,'L','2'\n0\n0\nQ",
    ]
    path = saved(tmp_path, "\n0\n".join(sections), "nodes.raw")
    if opens:
        assert load_case(path).load.real.sum() == pytest.approx(0.5 + 0.05 * load)
    else:
        with pytest.raises(InputError, match="open switches split bus 2"):
            load_case(path)


def test_a_stored_solution_is_missed_by_its_angles_too(tmp_path):
    lines = FIVE.split("\n")
    voltage = solved(five(tmp_path)).voltage

    def notes_with(stretch):
        for row, v in enumerate(voltage[:5], 3):
            cells = lines[row].split(",")
            cells[7:9] = str(abs(v)), str(np.angle(v, deg=True) * stretch + 10)
            lines[row] = ",".join(cells)
        return " ".join(load_case(saved(tmp_path, "\n".join(lines), "five.raw")).notes)

    assert "was not solved" not in notes_with(1)
    assert re.search(r"was not solved .* 0\.\d+ degrees off at bus 105", notes_with(1.1))


def test_all_these_devices_are_steered_on_the_plant_as_the_proof_has_them(tmp_path):
    text = edited(LCC, STATCOM, ZIP, TIE, text=FIVE)
    target = pd.DataFrame(
        {"gen": ["gen:101:1", "gen:102:G2"], "p_mw": [40, 42], "v_pu": [1.03, 1.02]}
    )
    target.loc[2] = "facts:S", 0, 1.02
    keys = {"target.dispatch": target, "time.steps": 3}
    result = gridsteer.run(scenario_for_case(saved(tmp_path, text, "five.raw"), keys))
    assert (result.steps.status == "certified").all()
    expected = magnitudes(five(tmp_path, LCC, STATCOM, ZIP, TIE))
    assert result.buses.query("step == 0").vm_pu.to_numpy() == pytest.approx(expected, abs=1e-4)
    assert result.generators.query("step == 3").p_mw.iloc[1] == pytest.approx(42, abs=1)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_cell_may_be_wrong(tmp_path_factory, data):
    cells = re.split(r"([,\n])", edited(LCC, VSC, STATCOM, SVC, ZIP, text=FIVE))
    wrong = st.sampled_from(["", "0", "-1", "3", "1e308", "1e-320", "x", "'", "103", "0.5", "Q"])
    for _ in range(3):
        cells[data.draw(st.integers(0, len(cells) - 1))] = data.draw(wrong)
    path = saved(tmp_path_factory.getbasetemp(), "".join(cells), "wrong.raw")
    try:
        assert np.isfinite(load_case(path).admittance.data).all()
    except InputError as error:
        assert "wrong.raw" in str(error)
