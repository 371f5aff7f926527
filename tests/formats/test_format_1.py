"""What users stored with format 1 must open in every release. Never write these folders again.

`1/` is from the first release. `1.3/` is from the last of that format, with no report.html.
"""

import json
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import gridsteer
from gridsteer.records.journal import read_journal
from gridsteer.scenarios import stored_network
from gridsteer.upgrade.replay import replay_earlier
from support.commands import printed

STORED = Path(__file__).parent
RUNS = ["1/run", "1/events", "1/net", "1/network"]
RUNS += [f"1.3/{name}" for name in ("defaults", "secure", "market", "feeder", "dc-network")]
RUNS += ["1.3/capability-slope", "1.3/case-ramps", "1.3/outage-limits"]
FALSE_CLAIMS = {
    "three-winding-outage": "calls trafo3w:0 proven, but it is not",
    "double-circuit": "goes to 173% of its emergency rating",
    "battery-energy": "storage 0 has given 0.5 MWh more than its energy allows",
    "load-row-inside-step": "is recorded as inside its limits, but",
    "plan-drains-battery": "more than its energy allows",
    "dc-reverse": "generator 1 is recorded at 47.77",
    "vacuous-secure": "step 1 is called secure, but no outage is left",
}


@pytest.fixture
def copy(tmp_path):
    return lambda name: Path(shutil.copytree(STORED / name, tmp_path / name))


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("name", [*RUNS, "1/plan", "1.3/plan"])
def test_a_true_folder_passes_its_audit_and_its_replay_untouched(copy, name):
    folder = copy(name)
    before = content(folder)
    strict = ["--strict"] * (name != "1/events")  # that run admits to violations
    told = printed("audit", folder, *strict)
    assert told.count("The audit passed") == 1 + len(list(folder.glob("compare/*")))
    if name in RUNS:
        assert "The replay agrees with the journal" in printed("replay", folder, "--strict")
    assert content(folder) == before


@pytest.mark.parametrize("name", ["1/run", "1/events", "1.3/secure", "1.3/market", "1.3/feeder"])
def test_a_journal_gives_its_tables_and_report_again(copy, name):
    run = copy(name)
    record = content(run / "scenario"), (run / "journal.jsonl").read_bytes()
    summary = json.loads((run / "summary.json").read_text())
    tables = {path: pd.read_csv(path) for path in run.glob("*.csv")}
    for path in tables:
        path.unlink()
    assert "under the rules of that release" in printed("report", run)
    for path, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(path)[table.columns], table)
    again = json.loads((run / "summary.json").read_text())
    for key in ("steps", "certified_steps", "violating_steps", "cost", "worst_excess_pu"):
        assert again[key] == summary[key]
    assert "gridsteer 0.1 made this run" in (run / "report.html").read_text("utf-8")
    assert (content(run / "scenario"), (run / "journal.jsonl").read_bytes()) == record
    assert "FAILED" not in printed("audit", run)


def test_a_new_table_spares_the_users_file_and_may_be_overwritten_later(copy):
    run = copy("1/run")
    (run / "buses.csv").write_text("the user's own")
    assert "branches.csv has no rows" in printed("report", run)
    assert (run / "buses.csv").read_text() == "the user's own"
    printed("audit", run, "--strict")
    result = gridsteer.RunResult.from_folder(run)
    assert (len(result.buses), len(result.branches)) == (16, 0)
    (run / "buses.csv").unlink()
    gridsteer.run(STORED / "1.3/defaults/scenario", run, steps=1, overwrite=True)


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_a_claim_that_was_false_is_told_as_that_and_not_as_damage(name):
    told = printed("audit", STORED / "1.3" / name, "--strict", status=3)
    assert told.startswith("The folder agrees with itself.\nIts claims were made under the rules")
    assert FALSE_CLAIMS[name] in told
    assert "FAILED" not in told


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "fault"),
    [
        ("1/run", "steps.csv", "certified", "partial", "status is partial"),
        (
            "1/run",
            "summary.json",
            '"violating_steps": 0',
            '"violating_steps": 1',
            "violating_steps",
        ),
        ("1/plan", "summary.json", '"moves": 1', '"moves": 2', "moves is 2"),
        ("1/plan", "summary.json", '"cost_per_h": ', '"cost_per_h": 1', "cost_per_h is"),
        ("1.3/dc-reverse", "generators.csv", "\n1,1,", "\n1,1,1", "p_set_mw is"),
        (
            "1.3/double-circuit",
            "journal.jsonl",
            'us":"certified',
            'us":"partial',
            "differ in `status`",
        ),
        ("1.3/defaults", "scenario/scenario.toml", "format", "seed = 4\nformat", "`seed`"),
    ],
)
def test_tampering_is_still_told_as_damage(copy, name, file, old, new, fault):
    edit((folder := copy(name)) / file, old, new)
    damage = printed("audit", folder, "--strict", status=3).partition("Its claims were made")[0]
    assert damage.startswith("The audit FAILED")
    assert fault in damage


def test_an_arrival_that_the_journal_does_not_bear_out_is_not_upheld(copy):
    edit((folder := copy("1.3/case-ramps")) / "summary.json", '"reached": false', '"reached": true')
    assert "reached is True, but False" in printed("audit", folder, "--strict", status=3)


def test_a_limit_that_the_scenario_loosens_is_found_against_the_journal(copy):
    folder = copy("1/run")
    edit(folder / "scenario/square.m", "0.04 100", "0.04 900")
    told = printed("audit", folder, "--strict", status=3)
    assert "`rating_mva` of branch 1 was 100, and is 900" in told


def test_a_scenario_that_is_refused_today_leaves_the_record_to_be_checked(copy):
    folder = copy("1/run")
    (folder / "scenario/load.csv").write_text("time,total\n26-04-23 22:00,1\n26-04-23 23:00,1\n")
    told = printed("audit", folder, "--strict", status=3)
    assert "agrees with itself" in told and "its scenario is now refused" in told
    assert "now refused" in printed("replay", folder, "--strict", status=3)
    (folder / "scenario/load.csv").unlink()
    assert "load.csv is missing" in printed("audit", folder, status=2)


def test_a_damaged_line_is_named(copy):
    folder = copy("1/run")
    edit(folder / "journal.jsonl", '"tightest"', '"tightest_"')
    assert "journal.jsonl, line 2: tightest_" in printed("audit", folder, status=2)


def test_a_replay_names_a_changed_number_and_a_changed_rule_at_their_line(copy):
    folder = copy("1/run")
    edit(folder / "journal.jsonl", '"load_mw":', '"load_mw":1')
    assert "step 0, journal line 2: reading.load_mw" in printed("replay", folder)
    assert "asked again" in printed("replay", folder, "--recompute")
    told = printed("replay", STORED / "1.3/dc-reverse", "--strict", status=3)
    assert "cannot be repeated beyond that under today's" in told


def test_the_audit_states_the_old_defaults_and_a_scenario_gets_todays_wherever_it_lies():
    folder = STORED / "1.3/defaults"
    assert 'then plant.kind="ideal", grid.ramps="none"' in printed("audit", folder)
    assert 'security.exclude=["splits"]' in printed("replay", STORED / "1.3/vacuous-secure")
    for source in (folder / "scenario", folder / "scenario/scenario.toml"):
        scenario = gridsteer.load_scenario(source)
        assert scenario.rules.any_order
        assert scenario.network.generators.ramp.max() < float("inf")
    for source in ("1/events/scenario", "1/events.toml"):
        assert gridsteer.load_scenario(STORED / source).network.fixed_voltages == ("ext_grid:0",)


def test_a_saved_scenario_states_its_defaults_and_means_the_same(tmp_path):
    scenario = gridsteer.load_scenario(STORED / "1.3/secure/scenario", {"plant": None})
    saved = gridsteer.load_scenario(scenario.save(tmp_path))
    assert (saved.document["format"], saved.document["plant"]) == (2, {"kind": "real"})
    assert saved.spec.model_dump(exclude={"format"}) == scenario.spec.model_dump(exclude={"format"})
    assert saved.notes == scenario.notes


@pytest.mark.parametrize(("release", "scenario"), [("1", "square.toml"), ("1.3", "stress.toml")])
def test_a_stress_test_goes_on_with_its_runs_and_its_defaults(copy, release, scenario):
    stored = copy(release)
    before, saved = pd.read_csv(stored / "stress/runs.csv"), stored / "stress/runs.jsonl"
    lines = saved.read_bytes()
    for runs in (2, 3, 3):
        result = gridsteer.stress_test(stored / scenario, runs, out=stored / "stress", workers=0)
        after = pd.read_csv(stored / "stress/runs.csv")
        kept = after[after.seed.isin(before.seed)].reset_index()
        pd.testing.assert_frame_equal(kept[before.columns], before)
    assert saved.read_bytes().startswith(lines)
    assert saved.read_bytes().count(b"\n") == len(after) == 6
    assert "gridsteer 0.1 began this test" in str(result) and "an ideal plant" in str(result)
    assert 'plant.kind="ideal"' in shlex.split(result.worst_command)
    other = "stress", scenario, "--out", "stress", "--set", "plant.kind=real"
    assert "another scenario" in printed(*other, status=2, cwd=stored)
    printed("stress", "stress/scenario", "--runs", 3, "--out", "stress", cwd=stored)


def test_a_stored_network_is_the_one_that_its_file_gives_today():
    (path,) = (STORED / "1.3/dc-network/scenario").glob("*.network.json")
    network = stored_network.decode_network(path.read_bytes(), path.name)
    lines = network.dc_lines
    assert lines.injection(lines.flow, network.bus_count) == pytest.approx(network.buses.transfer)
    assert network.without_dc_lines(lines.ids).buses.transfer == pytest.approx(0)
    data = stored_network.encode_network(network)
    assert stored_network.encode_network(stored_network.decode_network(data, "again")) == data


def test_the_stored_format_has_every_field_of_a_network():
    set_by_a_scenario = {
        "steered_lines",
        "has_lost_reference",
        "coming",
        "passing",
        "weather",
        "weather_units",
        "closed",
        "circuits_out",
        "inverters",
        "given_ratings",
        "storage",
        "steppers",
        "steps",
    }
    for table, keys in stored_network._TABLES.values():
        attributes = {stored_network._ATTRIBUTES.get(key, key) for key in keys.split()}
        assert attributes == {field.name for field in fields(table)} - set_by_a_scenario


def test_the_first_journals_get_the_ids_and_codes_of_todays():
    def added(messages):
        for message in messages:
            yield from (round(share, 9) for share in getattr(message, "shares", ()))
            if getattr(message, "code", "").startswith("opf"):
                yield message.code

    def limits(messages):
        return {each.id for m in messages for each in getattr(m, "tightest", ())}

    upgraded, replayed = list(read_journal(STORED / "1/events")), []
    replay_earlier(STORED / "1/events", watch=replayed.append)
    assert list(added(upgraded)) == list(added(replayed))
    assert len(limits(upgraded)) > 10
    assert limits(upgraded) <= limits(replayed)
    moves = [each for each in upgraded if getattr(each, "binding", None)]
    assert moves and all(len(move.binding_ids) == len(move.binding) for move in moves)
