"""Closing what the case has open, losing and restoring load, and several islands."""

import pandapower as pp
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from support.cases import edited, saved
from support.feeders import TIE, feeder, feeder_net, on, played, voltage_error

TOWN_END = "line:9"  # supplies buses 11 and 12


def plain_net():
    net = feeder_net()
    net.sgen["controllable"] = net.storage["controllable"] = False
    return net


def at(step, **action):
    return {"at_s": 900 * step, **action}


def test_a_closing_is_checked_without_being_made_and_then_made():
    journal = played(feeder(time__steps=3), {0: [{"check_close": TIE}], 1: [{"close": TIE}]})
    checked, made = journal.port.replies
    assert (checked.applied, made.applied) == (True, True)
    assert [journal.of("state", step)[0].closed for step in range(3)] == [None, None, [TIE]]
    assert [each.status for each in journal.results] == ["certified"] * 3


def test_a_closing_that_would_overload_the_tie_is_refused_but_can_be_forced():
    net = plain_net()
    net.line.loc[11, "max_i_ka"] = 0.002
    journal = played(on(net), {0: [{"close": TIE}], 1: [{"restore_branch": TIE}]})
    refused, forced = journal.port.replies
    assert (refused.applied, forced.applied) == (False, True)
    assert "line 11" in refused.text
    assert [bool(each.violations) for each in journal.results][:2] == [False, True]


@pytest.mark.parametrize("kind", ["line switch", "line out of service", "bus switch"])
def test_the_state_after_a_closing_is_what_runpp_makes_of_it(kind, tmp_path):
    net, element = plain_net(), TIE
    if kind != "line switch":
        net.line.loc[11, "in_service"] = False
        net.switch.loc[0, "closed"] = True
    if kind == "bus switch":
        element = f"switch:{pp.create_switch(net, 7, 11, 'b', closed=False)}"
    result = gridsteer.run(on(net, at(1, close=element)), tmp_path / "out")
    net.line.loc[11, "in_service"] = kind != "bus switch"
    net.switch["closed"] = True
    pp.runpp(net, numba=False)
    assert voltage_error(net, result, 2) < 1e-7 < voltage_error(net, result, 0)
    assert result.summary.certified_steps == 3
    assert audit_folder(result.folder)[result.folder].faults == []


def test_lost_load_is_reported_and_comes_back_through_the_tie(tmp_path):
    events = at(1, trip_branch=TOWN_END), at(3, close=TIE)
    result = gridsteer.run(on(plain_net(), *events, steps=5), tmp_path / "out")
    summary = result.summary
    assert (summary.steps, summary.certified_steps, summary.unsupplied_buses) == (5, 5, [])
    assert summary.lost_load_mwh == pytest.approx(0.76 * 2 * summary.step_s / 3600)
    assert "lost" in str(result)
    assert audit_folder(result.folder)[result.folder].faults == []


def test_units_and_devices_that_go_dark_return_with_their_bus(tmp_path):
    trips = at(1, trip_branch="line:2"), at(2, trip_branch=TOWN_END)
    returns = at(3, restore_branch="line:2"), at(4, restore_branch=TOWN_END)
    result = gridsteer.run(feeder(*trips, *returns, time__steps=7), tmp_path / "out")
    assert (result.summary.certified_steps, result.summary.violating_steps) == (7, 0)
    wind = result.generators.query("gen == 'sgen:2'").set_index("step").p_mw
    assert wind[7] > 0.5 and not wind.get(2, 0) > 0
    assert audit_folder(result.folder)[result.folder].faults == []


def test_a_trip_at_the_substation_leaves_a_grid_of_one_bus():
    scenario = on(
        "pandapower:case33bw", at(1, trip_branch="line:0"), at(2, restore_branch="line:0")
    )
    summary = gridsteer.run(scenario).summary
    assert (summary.steps, summary.unsupplied_buses) == (3, [])
    assert summary.lost_load_mwh == pytest.approx(3.715 * summary.step_s / 3600)


def test_each_island_meets_its_own_change_of_load():
    net = plain_net()
    net.line.loc[8, "in_service"] = False
    pp.create_gen(net, 11, 0.5, 1.0, slack=True, min_p_mw=0, max_p_mw=3, controllable=True)
    scenario = on(net, at(1, step_load={"bus": 12, "p_mw": 0.2}), target__dispatch="case")
    result = gridsteer.run(scenario)
    p = result.generators.pivot(index="step", columns="gen", values="p_mw")
    assert (p.iloc[-1] - p.iloc[0]).tolist() == pytest.approx([0, 0.2], abs=0.01)
    assert result.summary.certified_steps == 3


def test_a_matpower_branch_that_is_out_of_service_can_be_closed(tmp_path):
    spare = "20 40 0.02 0.1 0 60 0 0 0 0 0 -30 30;"
    case = saved(tmp_path, edited(("mpc.branch = [", f"mpc.branch = [\n{spare}")))
    result = gridsteer.run(on(case, at(1, close=1)), tmp_path / "out")
    assert result.branches.query("branch == 1").step.tolist() == [1, 2, 3]
    assert result.summary.certified_steps == 3
    assert audit_folder(result.folder)[result.folder].faults == []
