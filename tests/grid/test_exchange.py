"""PSS/E and CGMES as other programs write them."""

import io
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.archives import packed, unpacked
from gridsteer.errors import InputError
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.exchange.cgmes import reading
from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
from support.cases import SQUARE, edited, saved
from support.data import REFERENCE, needs_reference
from support.exchange import FIVE, SWITCHED, five, magnitudes

powerio = pytest.importorskip("powerio", reason="needs the oracles extra")


def emitted(text, kind, to):
    """powerio knows a section only by the comment that opens it."""
    names = [*re.findall("END OF (.*) DATA", text)[1:], "GNE DEVICE"]
    text = re.sub("END OF .* DATA", lambda end: f"{end[0]}, BEGIN {names.pop(0)} DATA", text)
    files = powerio.emit(powerio.parse(text.encode(), format=kind), to).artifacts
    return {Path(file.name).name: file.data for file in files}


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
    monkeypatch.setattr(reading, "MAX_UNPACKED_BYTES", 1_000_000)
    for content, words in (
        (whole[:-200], "cut short"),
        (packed({"notes.txt": b"x"}), "no .xml file"),
        (packed(halved), "damaged or cut short"),
        (rare.getvalue(), "rare method"),
        (packed(bomb), "unpacks to more than the limit of 1 MB"),
        (packed({k: xml for k, xml in profiles.items() if "_EQ" in k or "_TP" in k}), "SSH"),
    ):
        with pytest.raises(InputError, match=f"a.zip.*{words}"):
            load_case(saved(tmp_path, content, "a.zip"))


SOLVED = [
    "IEEE_14_bus.raw", "IEEE_14_bus_rev35.raw", "IEEE_14_bus_rev35.rawx", "IEEE_118_bus.raw",
    "SmallGrid.zip", "npcc.raw", "cg2-mini.zip", "cg3-mini.zip", "ZIP_load_example.raw",
    "case24.raw", "case73.raw", "IEEE_118_Bus.RAW", "IEEE_57_bus.RAW", "ieee_25_bus.rawx",
]  # fmt: skip
MISSED = {
    **dict.fromkeys(("N44_BC.raw", "ieee39.raw", "cg3-small.zip"), "for other generator setpoints"),
    **dict.fromkeys(("case5.raw", "IEEE300Bus.raw", "SwitchedShunt.raw"), "was not solved"),
    "RTS-GMLC.RAW": "degrees off at bus 307",
}


@needs_reference
@pytest.mark.parametrize("name", ["cg3-mini.zip", "N44_BC.raw"])
def test_a_public_file_is_steered(name):
    keys = {"target.dispatch": "least-generation", "time.steps": 2}
    result = gridsteer.run(scenario_for_case(next((REFERENCE / "exchange").rglob(name)), keys))
    assert (result.steps.status == "certified").all()


@needs_reference
@pytest.mark.parametrize("name", [*SOLVED, *MISSED])
def test_a_public_file_opens_and_says_if_it_misses_its_stored_solution(name):
    notes = load_case(next((REFERENCE / "exchange").rglob(name))).notes
    assert not any("stores no solution" in note for note in notes)
    missed = [note for note in notes if isinstance(note, Caveat) and "p.u. off" in note]
    assert [MISSED[name] in note for note in missed] == [True] * (name in MISSED)


@needs_reference
def test_a_node_breaker_model_needs_no_tp_profile(tmp_path):
    path = REFERENCE / "exchange/public/cgmes/cg3-mini.zip"
    files = unpacked(path.read_bytes(), "", (".xml",), 10**8)
    bare = {name: xml for name, xml in files.items() if "_EQ" in name or "_SSH" in name}
    found, whole = load_case(saved(tmp_path, packed(bare), "a.zip")), load_case(path)
    assert found.branches.ids == whole.branches.ids
    assert found.branches.y_ft == pytest.approx(whole.branches.y_ft)
    assert found.bus_count == whole.bus_count


def reactance(network, branch):
    return network.source.impedance[[k[:8] for k in network.branches.ids].index(branch)].imag


def p_range(network, unit):
    row = [k[:8] for k in network.generators.ids].index(unit)
    return network.generators.p_min[row], network.generators.p_max[row]


@needs_reference
@pytest.mark.parametrize(
    ("name", "value", "right"),
    [
        ("ssh-current-limit", lambda n: n.branches.rating_from[0], 0.5),
        ("ssh-voltage-limit", lambda n: n.buses.v_max[0], 1.03),
        ("regulating-equivalent", lambda n: p_range(n, "ei"), (-1, 1)),
        ("tap-table", lambda n: reactance(n, "t"), 0.15),
        ("phase-shifter", lambda n: reactance(n, "045c1248"), 0.075),
        ("tap-on-end-2", lambda n: reactance(n, "t"), 0.121),
        ("one-end-open", lambda n: n.buses.shunt[0].imag, 0.487),
        ("two-machines", lambda n: p_range(n, "second-m"), (0.25, 0.8)),
        ("condenser", lambda n: p_range(n, "044ca8f0"), (0, 0)),
    ],
)
def test_a_model_that_is_easy_to_misread(name, value, right):
    network = load_case(REFERENCE / "exchange" / "misread" / f"{name}.zip")
    assert value(network) == pytest.approx(right, abs=1e-4)
