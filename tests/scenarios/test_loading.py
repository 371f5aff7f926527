import pickle
import shutil
from dataclasses import fields, is_dataclass

import numpy as np
import pytest

from gridsteer.errors import InputError
from gridsteer.grid.elements import Devices
from gridsteer.grid.readers import load_case
from gridsteer.scenarios.loading import load_scenario, scenario_for_case
from support.cases import shipped_net
from support.data import REFERENCE, needs_reference
from support.four_bus import CASE, DISPATCH, WITHOUT_COSTS, scenario_in

PROFILE = "time,total\n0,1\n1200,1.1\n"


def assert_same(one, other):
    if is_dataclass(one):
        for field in fields(one):
            if field.name != "net":
                assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, Devices):
        for own, theirs in zip(one, other, strict=True):
            assert_same(own, theirs)
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    else:
        assert one == other


def test_defaults(tmp_path):
    scenario = scenario_in(tmp_path)
    assert (scenario.name, scenario.steps, scenario.step_s, scenario.seed) == ("study", 24, 300, 0)
    assert (scenario.start, scenario.target) == (None, "cheapest")
    assert scenario.network.shares == pytest.approx([0.5, 0.2, 0.3])
    assert np.isinf([*scenario.network.generators.ramp, scenario.network.voltage_ramp]).all()
    assert np.array_equal(scenario.profile.load_at(900), scenario.network.load)


def test_ramps_follow_the_larger_limit_unless_a_generator_has_its_own(tmp_path):
    network = scenario_in(
        tmp_path,
        "ramp_percent_per_minute = 2\nvoltage_ramp_pu_per_minute = 0.006\n"
        '[[generator]]\nid = "1"\nramp_mw_per_minute = 9\n'
        "[[generator]]\nid = 3\np_min_mw = -150\n",
    ).network
    assert network.generators.ramp * 60 * network.base_mva == pytest.approx([9, 2, 3])
    assert network.voltage_ramp == pytest.approx(1e-4)


@pytest.mark.parametrize(
    ("tables", "shares"),
    [
        ([{"id": 1, "share": 0.75}], [0.75, 0.1, 0.15]),
        ([{"id": 1, "share": 0}], [0, 0.4, 0.6]),
        ([{"id": 2, "share": 1}], [0, 1, 0]),
        ([{"id": gen, "share": gen} for gen in (1, 2, 3)], [1 / 6, 2 / 6, 3 / 6]),
        ([{"id": 1, "share": 0.5}, {"id": 2, "locked": True}], [0.5, 0, 0.5]),
    ],
)
def test_generators_without_a_share_split_the_rest(tmp_path, tables, shares):
    scenario = scenario_in(tmp_path).with_overrides({"generator": tables})
    assert scenario.network.shares == pytest.approx(shares)


def test_only_buses_without_voltage_limits_take_the_scenario_s(tmp_path):
    case = CASE.replace("1.1 0.9;", "Inf 0;", 1)
    scenario = scenario_in(tmp_path, "v_max_pu = 1.05", case=case)
    assert scenario.network.buses.v_max.tolist() == [1.05, 1.1, 1.1, 1.1]
    assert scenario.network.buses.v_min.tolist() == [0.9] * 4
    assert any("1 of 4 buses" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("balancng = 1", r"grid.balancng: unknown key. Did you mean grid.balancing\?"),
        ("ramp_percent = 1", "Did you mean grid.ramp_percent_per_minute"),
        ("seed = 5", "grid.seed: unknown key.* Move it to the top of the file"),
        ("steps = 5", "grid.steps: unknown key. Did you mean time.steps"),
        ("[laod]\nscale = 1", "laod: unknown key. Did you mean load"),
        ("[[event]]\nat_s = 1\ntrip_brnch = 1", r"\(entry 1\).* mean event.trip_branch"),
        ("[[event]]\ntrip_branch = 1", r"event.at_s \(entry 1\): this key is required"),
        (
            "[[event]]\nat_s = 1\ntrip_branch = 77",
            "event 1: trip_branch: the case has no branch 77",
        ),
        ("[[event]]\nat_s = 1\ntarget = {gen = [1], pmw = [2]}", r"event.target.p_mw\?$"),
        ("[event]\nat_s = 1", r"write \[\[event\]\] with double brackets"),
        ('balancing = "shared"', 'must be "distributed" or "slack", not "shared"'),
        ("[time]\nstep_s = -5", "time.step_s: must be at least 0.001, not -5"),
        ("[time]\nsteps = 2000000", "time.steps: must be at most 1,000,000"),
        ("[load]\nscale = true", "load.scale: must be a number"),
        ("[load]\nscale = nan", "load.scale: must be"),
        ("[load]\nscale = 0,9", "line 4: .* Write decimals with a point"),
        ("[target]\ndispatch = opf", "line 4: .* Put text in quotes"),
        ('[load]\nprofile = "C:\\Users\\load.csv"', "line 4: .* in single quotes"),
        ("[grid]", "line 3: .* set twice"),
        ('[load]\nprofile = "gone.csv"', "load.profile: there is no file .*gone.csv"),
        ('[load]\ntime_zone = "Mars"', 'load.time_zone: "Mars" is not a time zone'),
        ('[target]\ndispatch = "cheap"', 'target.dispatch: "cheap" is not a file, nor one of'),
        ('[start]\ndispatch = "cheapest"', "start.dispatch: .* is a goal"),
        ("[[generator]]\nid = 9", "generator.id: the case has no generator 9"),
        ("[[generator]]\nid = 1\n[[generator]]\nid = 1", "generator 1 has two tables"),
        ("[[generator]]\nid = 2\np_max_mw = 5", "generator 2: p_min_mw, 20, is above p_max_mw, 5"),
        ("x = " + "[" * 5000, "nested more than 16 deep"),
        ("x = " + "[" * 30 + "]" * 30, "nested more than 16 deep"),
        ("x." * 50_000 + "y = 1", "nested more than 16 deep"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_name_the_file_the_key_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        scenario_in(tmp_path, text)


def test_what_the_case_leaves_undefined_names_the_key_to_set(tmp_path):
    with pytest.raises(InputError, match=r"Set target\.dispatch"):
        scenario_in(tmp_path, case=WITHOUT_COSTS)
    with pytest.raises(InputError, match=r"generator 1 .* Set share"):
        scenario_in(tmp_path, case=CASE.replace("1 200 ", "1 Inf "))


def test_a_newer_format_is_refused_before_its_keys_are(tmp_path):
    (tmp_path / "new.toml").write_text("format = 3\nnovelty = 1")
    with pytest.raises(InputError, match=r"in format 3.* Upgrade"):
        load_scenario(tmp_path / "new.toml")


def test_overrides_reach_any_key_and_need_no_disk(tmp_path):
    text = '[load]\nprofile = "load.csv"\n[[generator]]\nid = 1\np_max_mw = 150'
    scenario = pickle.loads(pickle.dumps(scenario_in(tmp_path, text, load=PROFILE)))
    shutil.rmtree(tmp_path)
    quick = scenario.with_overrides({"seed": np.int64(3), "agent.policy": "straight"})
    assert (quick.seed, quick.spec.agent.policy, scenario.seed) == (3, "straight", 0)
    assert quick.network is scenario.network
    assert scenario.with_overrides({"time.step_s": 100}).steps == 12
    assert scenario.with_overrides({"load.profile": None}).steps == 24
    assert scenario.with_overrides({"load.scale": 2}).profile.load_at(1200)[1].real == 1.32
    assert scenario.with_overrides({"generator.0.p_max_mw": 90}).network.generators.p_max[0] == 0.9
    with pytest.raises(InputError, match="shorter than the run"):
        scenario.with_overrides({"time.steps": 5})
    with pytest.raises(InputError, match=r"Did you mean load\.scale"):
        scenario.with_overrides({"load.scael": 5})


def test_a_saved_scenario_stands_alone(tmp_path):
    source = tmp_path / "source"
    (source / "other").mkdir(parents=True)
    (source / "other" / "table.csv").write_text(DISPATCH)
    (source / "later.csv").write_text(DISPATCH)
    text = f"""[load]\nprofile = '{source / "table.csv"}'\n[start]\ndispatch = 'other\\table.csv'
    [[event]]\nat_s = 300\ntarget = "later.csv"\n[time]\nstart = 00:05:00"""
    scenario = scenario_in(source, text, table=PROFILE).with_overrides({"load.scale": 1 / 3})
    shutil.rmtree(source)
    saved = scenario.save(tmp_path / "copy")
    assert str(tmp_path) not in saved.read_text()
    copy = load_scenario(saved.parent.rename(tmp_path / "moved"))
    assert (copy.name, copy.steps) == ("study", 3)
    assert_same(copy.network, scenario.network)
    assert_same(copy.start, scenario.start)
    assert_same(copy.profile.load_at(450), scenario.profile.load_at(450))
    assert copy.to_files() == scenario.to_files()


@pytest.mark.parametrize("kind", ["matpower", "pandapower"])
def test_a_case_from_python_is_saved_bit_for_bit(tmp_path, kind):
    case = scenario_in(tmp_path).case if kind == "matpower" else shipped_net("case14")
    copy = load_scenario(scenario_for_case(case).save(tmp_path / "copy"))
    assert_same(copy.case, case if kind == "matpower" else load_case(case))


@needs_reference
@pytest.mark.parametrize(("name", "steps"), [("day-118", 288), ("steady-39", 24), ("trip-118", 36)])
def test_the_reference_scenarios_load(name, steps):
    assert load_scenario(REFERENCE / "scenarios" / f"{name}.toml").steps == steps
