"""DataFrames wherever a table file is taken, and a pandapower net wherever a case is."""

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from support.cases import shipped_net

TARGET = pd.DataFrame(
    {"gen": ["ext_grid:0", "gen:0", "gen:1"], "p_mw": [80, 153.125, 87], "v_pu": [1, 1.005, 1]}
)


def test_a_net_runs_with_frames_and_its_folder_stands_alone(tmp_path):
    times = pd.date_range("2026-01-05 06:00", periods=4, freq="5min", tz="Europe/Berlin")
    tables = {
        "load.profile": pd.Series([1, 1.005, 1.01, 1.015], times, name="total"),
        "target.dispatch": "case",
        "event": [{"at_s": 300, "target": TARGET.set_index("gen")}],
    }
    result = gridsteer.run(shipped_net("case9"), tmp_path / "out", overrides=tables)
    assert result.loads.groupby("step").p_mw.sum().tolist() == pytest.approx(
        315 * tables["load.profile"]
    )
    assert result.generators.query("step == 1").p_target_mw.tolist() == pytest.approx(TARGET.p_mw)
    assert not audit_folder(result.folder)[result.folder].fault_count


def test_another_frame_or_net_replaces_the_first():
    net = shipped_net("case9")
    first = gridsteer.load_scenario(net, {"target.dispatch": TARGET})
    net.load.p_mw *= 0.5
    second = first.with_overrides({"grid.case": net, "target.dispatch": TARGET.assign(p_mw=50)})
    assert second.target.p.tolist() == [0.5] * 3
    assert second.network.load.real.sum() == pytest.approx(first.network.load.real.sum() / 2)


def test_a_plan_takes_frames_and_its_summary_has_attributes():
    found = gridsteer.plan(shipped_net("case9"), TARGET, TARGET.assign(v_pu=[1, 1.02, 1.02]))
    assert found.summary.outcome == found.summary["outcome"] == "reached"
    assert found.path.query("move == 0").p_mw.tolist()[1:] == pytest.approx([153.125, 87])
    assert not hasattr(found.summary, "outcomes")


def test_a_stress_test_and_an_agent_take_a_net():
    net = shipped_net("case9")
    assert gridsteer.stress_test(net, 1, workers=0).runs.certified_steps.tolist() == [24]
    assert gridsteer.Agent(net).name == "certified"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: gridsteer.run(42), "a case is .* not int"),
        (lambda: gridsteer.plan("pandapower:case9", TARGET[:2]), "gen:1 is in service but not"),
        (lambda: gridsteer.plan("pandapower:case9", 3.5), "start.dispatch: must be text"),
    ],
)
def test_a_wrong_object_is_an_input_error(call, words):
    with pytest.raises(gridsteer.InputError, match=words):
        call()


def test_buses_and_branches_are_those_of_runpp(tmp_path):
    net = shipped_net("case9")
    keys = {"grid.balancing": "slack", "event": [{"at_s": 300, "trip_branch": "line:2"}]}
    result = gridsteer.run(net, tmp_path / "out", steps=1, overrides=keys)
    pp.runpp(net, numba=False)
    buses, branches = result.buses.query("step == 0"), result.branches.query("step == 0")
    assert buses.vm_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist())
    assert buses.va_deg.tolist() == pytest.approx(net.res_bus.va_degree.tolist(), abs=1e-6)
    for column in branches.columns[2:]:
        assert branches[column].tolist() == pytest.approx(net.res_line[column].tolist(), abs=1e-5)
    assert "line:2" not in result.branches.query("step == 1").branch.tolist()
    for name in ("buses", "branches"):
        pd.testing.assert_frame_equal(
            pd.read_csv(result.folder / f"{name}.csv"), getattr(result, name)
        )
