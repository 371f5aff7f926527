import io
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridsteer
from gridsteer.archives import packed
from gridsteer.errors import InputError
from gridsteer.grid.notes import Caveat
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.exchange import parsing
from gridsteer.grid.readers.exchange.raw_sections import with_named_sections
from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
from gridsteer.sim.plant.circuit import circuit_of
from support.cases import SQUARE, edited, saved
from support.data import REFERENCE, needs_reference
from support.exchange import FIVE

powerio = pytest.importorskip("powerio", reason="needs the exchange extra")

SWITCHED = "0 / END OF SWITCHED", "103,1,0,1,1.02,1.0,0,100.0,'',5.0,2,5.0\n0 / END OF SWITCHED"
STORED = "1,1,1,1.0,0.0,1.06,0.94,1.1,0.9\n103", "1,1,1,1.0,-1.0,1.06,0.94,1.1,0.9\n103"


def five(folder, *changes):
    return load_case(saved(folder, edited(*changes, text=FIVE), "five.raw"))


def magnitudes(network):
    return abs(solve_power_flow(replace(network, balancing="slack"), network.dispatch).voltage)


def emitted(text, kind, to):
    text = with_named_sections(text, 33, "") if kind == "psse" else text
    files = powerio.emit(powerio.parse(text.encode(), format=kind), to).artifacts
    return {Path(file.name).name: file.data for file in files}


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


@pytest.mark.parametrize(("to", "name"), [("psse35", "a.raw"), ("psse-rawx", "a.rawx")])
def test_a_later_version_is_the_same_grid(tmp_path, to, name):
    (content,) = emitted(FIVE, "psse", to).values()
    network = load_case(saved(tmp_path, content, name))
    assert network.generators.ids == ("gen:101:1", "gen:102:G2")
    assert magnitudes(network) == pytest.approx(magnitudes(five(tmp_path)), abs=1e-6)


@pytest.mark.parametrize("to", ["psse", "psse34", "psse35"])
def test_a_section_is_known_by_its_place(tmp_path, to):
    (content,) = emitted(edited(SWITCHED, text=FIVE), "psse", to).values()
    bare = re.sub(rb"(?m)^0 /.*", b"0", content)
    network = load_case(saved(tmp_path, bare, "bare.raw"))
    assert network.buses.shunt[2] == pytest.approx(0.1j)
    assert magnitudes(network) == pytest.approx(magnitudes(five(tmp_path, SWITCHED)), abs=1e-6)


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
    assert (units.generators.q_min[1], units.generators.q_max[1]) == pytest.approx((-0.075, 0.075))


def test_one_winding_can_be_out_of_service(tmp_path):
    network = five(tmp_path, ("0.0,0.0,2,'',1,", "0.0,0.0,2,'',2,"))
    assert "trafo3w:103:104:105:T:2" in network.idle_branches


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([(", 33,", ", 30,")], "version 30, and only 32 to 35"),
        ([(", 33, 0, 0, 60.0", "")], "states no PSS/E version"),
        ([("0, 100.0", "1, 100.0")], "changes to a case"),
        ([(FIVE[FIVE.index("102,103,'1'") :], "")], "line 21: the file is cut short"),
        ([(FIVE[FIVE.index("0 / END OF AREA") :], "")], "cut short"),
        ([("0.01,0.08", "0.01,O.08")], 'line 20: .*"O.08" is not a finite number'),
        ([("1.02,0,100.0", "1.02,103,100.0")], "gen:102:G2 controls .* bus 103 .* remote voltage"),
        ([("30.0,8.0,0,0", "30.0,8.0,5,0")], "load at bus 104 depends on the voltage"),
        (
            [("0 / END OF FACTS", "'F',103,0,1,0,0,1.0,50\n0 / END OF FACTS")],
            "line 44: FACTS CONTROL DEVICE data",
        ),
        ([("102,103,'2'", "102,103,'1'")], "line:102:103:1 is in the file more than once"),
        ([STORED, SWITCHED], "off the stored voltage .* switched shunts at bus 103"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(InputError, match=f"five.raw.*{words}"):
        five(tmp_path, *changes)


def test_a_stale_solution_and_a_switched_shunt_are_caveats(tmp_path):
    for change, words in ((STORED, "was not solved"), (SWITCHED, "switched shunts at bus 103")):
        assert any(words in n and isinstance(n, Caveat) for n in five(tmp_path, change).notes)


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=r"gridsteer\[exchange\]"):
        five(tmp_path)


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
    audit = [sys.executable, "-m", "gridsteer", "audit", "out", "--strict"]
    subprocess.run(audit, cwd=tmp_path, check=True, capture_output=True)


@pytest.fixture(scope="module")
def profiles():
    return emitted(
        edited(("0.98 2", "0.98 0"), ("0.005 0.15 0 60 0 0 1.01", "0.005 0.15 0 60 0 0 1")),
        "matpower",
        "cgmes",
    )


def test_cgmes_is_read_from_a_zip_a_zip_of_zips_and_a_folder(tmp_path, profiles):
    expected = edited(("0.98 2", "0.98 0"), ("0 0 1.01", "0 0 1"), text=SQUARE)
    expected = sorted(magnitudes(load_case(saved(tmp_path, expected))))
    (folder := tmp_path / "model").mkdir()
    for name, content in profiles.items():
        saved(folder, content, name)
    nested = {f"{name}.zip": packed({name: content}) for name, content in profiles.items()}
    for case in (
        saved(tmp_path, packed(profiles), "a.zip"),
        saved(tmp_path, packed(nested), "b.zip"),
        folder,
    ):
        assert not is_scenario(case)
        assert sorted(magnitudes(load_case(case))) == pytest.approx(expected, abs=1e-6)
    scenario = scenario_for_case(folder, {"target.dispatch": "case"})
    copy = load_scenario(scenario.save(tmp_path / "copy"))
    assert copy.network.buses.ids == scenario.network.buses.ids
    bus = copy.network.buses.ids[copy.network.loads.bus[0]]
    profile = pd.DataFrame({"time": [0, 300], f"bus_{bus}_mw": [7, 8]})
    assert copy.with_overrides({"load.profile": profile}).profile.powers_at(0)[0].real == 0.07


def test_a_cgmes_transformer_keeps_its_ohms_when_both_rated_voltages_rise(tmp_path, profiles):
    def raised(found):
        return b"ratedU>%r<" % (float(found[1]) * 1.1)

    changed = {name: re.sub(rb"ratedU>([\d.]+)<", raised, xml) for name, xml in profiles.items()}
    assert changed != profiles
    before, after = (load_case(saved(tmp_path, packed(x), "a.zip")) for x in (profiles, changed))
    assert after.admittance.toarray() == pytest.approx(before.admittance.toarray())


def test_a_bad_archive_is_refused(tmp_path, profiles, monkeypatch):
    whole, rare = packed(profiles), io.BytesIO()
    with zipfile.ZipFile(rare, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.xml", "<a/>")
    halved = {name: content[: len(content) // 2] for name, content in profiles.items()}
    bomb = {f"{k}.zip": packed({f"{k}.xml": b" " * 600_000}) for k in range(2)}
    monkeypatch.setattr(parsing, "MAX_UNPACKED_BYTES", 1_000_000)
    for content, words in (
        (whole[:-200], "cut short"),
        (packed({"notes.txt": b"x"}), "no .xml file"),
        (packed(halved), ""),
        (rare.getvalue(), "rare method"),
        (packed(bomb), "unpacks to more than the limit of 1 MB"),
        (packed({k: xml for k, xml in profiles.items() if "_EQ" in k or "_TP" in k}), "SSH"),
    ):
        with pytest.raises(InputError, match=f"a.zip.*{words}"):
            load_case(saved(tmp_path, content, "a.zip"))


@needs_reference
@pytest.mark.parametrize(
    "name",
    [
        "IEEE_14_bus.raw",
        "IEEE_14_bus_rev35.raw",
        "IEEE_14_bus_rev35.rawx",
        "IEEE_118_bus.raw",
        "SmallGrid.zip",
    ],
)
def test_a_sample_solves_to_its_stored_voltages(name):
    path = REFERENCE / "exchange" / name
    stored = [bus["vm"] for bus in powerio.parse(path).value.buses]
    assert magnitudes(load_case(path)) == pytest.approx(stored, abs=1e-3)
