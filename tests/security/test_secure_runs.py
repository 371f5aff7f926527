"""Runs, checks, claims, records and audits with an N-1 rule."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import pandas as pd
import pytest

import gridsteer
from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.audits.folder import audit_folder
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.security import Strain
from gridsteer.runs.result import RunResult
from gridsteer.scenarios.translate import network_for
from gridsteer.wire.messages import OutageFinding
from support.cases import edited, saved
from support.commands import printed
from support.simulation import move_to, play, stay


def secure(**overrides):
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return gridsteer.load_scenario("secure", {"time.steps": 6} | dotted)


def played(scenario, **more):
    return play(scenario, gridsteer.Agent(scenario).decide, **more)


@cache
def baseline():
    return played(secure())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("secure") / "out"
    gridsteer.run(secure(), out)
    return out


def unproven(result):
    return {each.outage for each in result.outages if not each.is_proven}


def test_an_insecure_start_is_steered_to_security_and_stays_there():
    journal = baseline()
    first, last = journal.results[0], journal.results[-1]
    assert (first.status, first.secure, last.secure) == ("certified", False, True)
    assert first.outages[0].cause == "violates"
    assert f"emergency rating ({first.outages[0].flow_mva:.0f} of " in first.outages[0].text
    for result in journal.results:
        for one, other in pairwise(result.outages):
            assert one.cause != other.cause or one.loading >= other.loading
    needed = [each.to_secure_mw for each in journal.results if not each.secure]
    assert needed == sorted(needed, reverse=True)
    for before, after in zip(journal.results, journal.results[1:], strict=False):
        assert unproven(after) <= unproven(before)
    assert [note.code for note in journal.of("note") if "secure" in note.code] == [
        "insecure", "secure"
    ]  # fmt: skip
    assert "MW of redispatch" in journal.log
    assert "and 8 more cuts buses off" in journal.last("header").security


def test_the_simulator_checks_the_tightest_outages_and_others():
    for result in baseline().results:
        tightest = [each for each in result.outages if each.is_proven][:3]
        checks = result.outage_checks
        assert len({check.outage for check in checks}) == 5
        for bound, check in zip(tightest, checks, strict=False):
            assert (check.outage, check.holds) == (bound.outage, True)
            assert check.loading <= bound.loading


def test_a_false_claim_is_a_broken_certificate():
    journal = play(secure(time__steps=1), lambda s: move_to(s, secure=True, outages=[lie()]))
    summary = RunResult.from_messages(journal.messages).summary
    assert (summary.broken_certificates, summary.broken_outage_proofs) == (1, 1)
    assert "A proof is broken" in journal.log
    assert "DEFECT: 1 step failed an outage" in repr(RunResult.from_messages(journal.messages))


def lie():
    worst = baseline().results[0].outages[0]
    return OutageFinding(**worst.model_dump() | {"cause": "proven"})


def test_a_controllers_claim_of_security_is_checked():
    check, state = StatusCheck(secure()), baseline().of("state")[0]
    for status in ("certified", "uncertified"):
        claim = move_to(state, status=status, secure=True, outages=[lie()])
        move, remark = check.review(claim, state)
        assert not move.secure
        assert lie().outage in unproven(move)
        assert "not secure" in remark
    honest = baseline().of("move")[0]
    assert check.review(honest, state) == (honest, "")


def test_a_move_that_says_nothing_proves_no_outage():
    [result] = play(secure(time__steps=1), stay).results
    assert result.secure is False
    assert [each.cause for each in result.outages] == ["not_judged"] * 46


def test_outages_that_are_only_judged_do_not_steer():
    judged, without = played(secure(security__enforce=False)), played(secure(security=None))
    assert [r.setpoints for r in judged.results] == [r.setpoints for r in without.results]
    assert not judged.results[-1].secure
    assert without.results[-1].secure is None


def test_after_a_real_trip_the_grid_is_within_its_emergency_limits_and_is_secured_again():
    trip = {"at_s": 1500, "trip_branch": "line:8"}
    scenario = secure(time__steps=16, event=[trip], security__rating_percent=130)
    journal = played(scenario)
    assert journal.results[4].secure
    assert max(filter(None, journal.last("reading", 5).branch_loading_percent)) <= 130
    assert "line:8" not in {each.outage for each in journal.results[5].outages}
    assert unproven(journal.results[-1]) <= {
        each.outage for each in journal.results[-1].outages if each.incurable
    }


def test_generator_outages_are_proven_and_hold_when_they_happen():
    scenario = secure(security__outages="generators", security__rating_percent=130, time__steps=3)
    proven = next(each for each in played(scenario).results[1].outages if each.is_proven)
    event = {"at_s": 600, "trip_generator": proven.id}
    journal = played(scenario.with_overrides({"event": [event]}))
    assert max(filter(None, journal.last("reading", 2).branch_loading_percent)) <= 130
    assert proven.id not in network_for(scenario.network, journal.last("state", 2)).generators.ids


def feeder_case(folder):
    """Bus 3 takes 90 MW over two lines of 60 MVA. Two of 100 MVA bring cheap power to bus 2."""
    path = folder / "spur.m"
    path.write_text("""function mpc = spur
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 60 10 0 0 1 1 0 110 1 1.1 0.9;
  3 1 90 10 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 140 0 200 -200 1.02 100 1 300 0; 2 10 0 200 -200 1.02 100 1 300 0];
mpc.branch = [1 2 0.01 0.1 0 100 0 110 0 0 1 0 0; 1 2 0.01 0.1 0 100 0 110 0 0 1 0 0;
  2 3 0.01 0.05 0 60 0 0 0 0 1 0 0; 2 3 0.01 0.05 0 60 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
""")
    return path


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_an_incurable_outage_is_named_and_does_not_stall_the_rest(tmp_path, plant):
    keys = {"plant.kind": plant, "time.steps": 12, "grid.ramp_percent_per_minute": 1}
    scenario = gridsteer.scenario_for_case(
        feeder_case(tmp_path), keys | {"security.outages": "branches"}
    )
    result = gridsteer.run(scenario)
    assert sorted(result.summary.unproven_outages) == ["branch:3", "branch:4"]
    assert sorted(result.summary.incurable_outages) == ["branch:3", "branch:4"]
    assert result.events.text.str.contains("No cure was found").sum() >= 2
    assert "the case's emergency ratings" in result.summary.security
    cheap = result.generators.query("step == 12 and gen == 1").p_mw.item()
    assert 100 < cheap < 110  # as much as one line's rateC allows
    assert result.summary.fails_strict


def test_an_operators_move_that_gives_up_an_outage_needs_force(tmp_path):
    keys = {"time.steps": 3, "security.outages": ["branch:1", "branch:2"]}
    scenario = gridsteer.scenario_for_case(feeder_case(tmp_path), keys)
    wish = {"gen": [1, 2], "p_mw": [135, 16]}
    journal = played(scenario, script={2: [{"move": wish}, {"force": True}]})
    refused, forced = journal.port.replies
    move = refused.proposal.move
    assert (refused.applied, move.status, move.secure) == (False, "certified", False)
    assert "is not secure: it gives up 2 outages" in refused.text
    assert "trips after this move, branch" in refused.text
    assert 0 <= move.safe_share < 0.3
    assert forced.applied
    assert (journal.results[2].origin, journal.results[2].secure) == ("forced", False)

    judged = scenario.with_overrides({"security.enforce": False})
    assert played(judged, script={0: [{"move": wish}]}).port.replies[0].applied


def test_a_shield_keeps_a_controller_secure(tmp_path):
    keys = {"time.steps": 4, "security.outages": ["branch:1"], "report.compare": []}
    scenario = gridsteer.scenario_for_case(feeder_case(tmp_path), keys)
    greedy = {"gen": [1, 2], "p_mw": [150, 2]}
    result = gridsteer.run(scenario, controller=lambda _: greedy, shield=True)
    assert result.steps.secure.tolist()[-2:] == [True, True]


def test_the_folder_has_the_tables_the_price_and_a_report(folder):
    steps, outages = (pd.read_csv(folder / f"{name}.csv") for name in ("steps", "outages"))
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["secure_steps"] == steps.secure.sum() > 0
    assert list(outages)[:3] == ["step", "outage", "proven"]
    assert (outages.groupby("step").proven.min() == steps.secure).all()
    result = RunResult.from_folder(folder)
    assert len(result.outages) == len(outages)
    assert result.compared["without-n-1"].summary.cost < result.summary.cost
    page = (folder / "report.html").read_text()
    assert "Security against outages" in page
    assert "above that of the same run without N-1" in page


def test_the_audit_proves_the_outages_again_and_finds_a_forged_one(folder, tmp_path):
    import shutil

    findings = audit_folder(folder)[folder]
    assert (findings.faults, findings.confirmed_outages) == ([], findings.claimed_outages)
    assert findings.claimed_outages > 150

    forged = shutil.copytree(folder, tmp_path / "forged", ignore=shutil.ignore_patterns("compare"))
    lines = [json.loads(line) for line in (forged / "journal.jsonl").read_text().splitlines()]
    first = next(line for line in lines if line["type"] == "result")
    hidden = first["outages"].pop(0)["outage"]
    (forged / "journal.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert f"calls {hidden} proven, but it is not" in str(audit_folder(forged)[forged])


@pytest.mark.usefixtures("forked_workers")
def test_a_stress_test_counts_secure_steps(tmp_path):
    keys = {"time.steps": 3, "security.outages": ["branch:1"]}
    scenario = gridsteer.scenario_for_case(feeder_case(tmp_path), keys)
    result = gridsteer.stress_test(scenario, runs=2, workers=1, out=tmp_path / "stress")
    assert result.runs.secure_steps.tolist() == [2, 2]
    assert "Secure steps: 4" in str(result)


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_plan_cures_what_it_can_and_its_audit_agrees(tmp_path, plant):
    keys = {"plant.kind": plant, "security.outages": "branches", "security.exclude": ["branch:4"]}
    result = gridsteer.plan(feeder_case(tmp_path), overrides=keys, out=(out := tmp_path / "plan"))
    assert result.summary.unproven_outages == ["branch:3"]
    assert 100 < result.path.query("gen == 1").p_mw.iloc[-1] < 110
    assert "Not proven at the end: branch:3" in str(result)
    assert "The scenario excludes branch 4" in result.summary.security
    assert not result.moves.secure.any()
    assert audit_folder(out)[out].faults == []
    (out / "outages.csv").write_text("move,outage,proven,lost_load_mw,lost_generation_mw\n")
    assert "outages.csv ends before" in audit_folder(out)[out].faults[0]


def test_a_plan_stops_short_of_an_insecure_target(tmp_path):
    start, target = (
        pd.DataFrame({"gen": [1, 2], "p_mw": [p, 151 - p], "v_pu": 1.02}) for p in (50, 140)
    )
    keys = {"security.outages": ["branch:1"]}
    result = gridsteer.plan(feeder_case(tmp_path), start, target, overrides=keys)
    assert (result.summary.outcome, result.moves.secure.all()) == ("stalled", True)
    assert "The straight line is not secure" in result.summary.straight_line
    assert "if branch 1 (1-2) trips" in result.summary.blocking_limits[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outages": ["branch:18"]}, 'no outage "branch:18". The nearest is line:18'),
        ({"outages": "branchs"}, "The nearest is branches"),
        ({"outages": "all", "exclude": ["lin:3"]}, "security.exclude: .* nearest is line:3"),
        ({"outages": [3]}, "list of names in quotes"),
        ({"outages": ["trafo:0"], "exclude": "splits"}, "each one splits the grid"),
        ({"rating_percent": 120}, "security.outages: this key is required"),
        ({"outages": "all", "rating_percent": 1.2}, "at least 10"),
    ],
)
def test_bad_settings_are_refused_before_the_first_step(keys, message):
    with pytest.raises(gridsteer.InputError, match=message):
        secure(security=keys)


def test_inspect_gives_a_contingency_table(tmp_path):
    command = ["inspect", feeder_case(tmp_path), "--outages"]
    text = printed(*command)
    assert "Of 6 outages: 4 violating, 0 with no solution, 2 safe.\n" in text
    assert "branch 4 (2-3) goes to 153% of its emergency rating" in text
    rows = json.loads(printed(*command, "--json"))["outages"]
    assert [row["result"] for row in rows] == ["violates"] * 4 + ["safe"] * 2


def test_a_figure_never_reads_as_on_the_wrong_side_of_its_limit(tmp_path):
    limits = Limits(gridsteer.load_case(saved(tmp_path, edited())))
    flow = replace(limits[len(limits) - 1], bound=100.0)
    assert "goes to 100.2%" in Strain(flow, 2e-3, 1.002).describe()
    assert "stays within 98%" in Strain(flow, -0.029, 0.971).describe(is_bound=True)
    assert "goes to just over 100%" in Strain(flow, 2 * VIOLATION, 1 + 2e-6).describe()
