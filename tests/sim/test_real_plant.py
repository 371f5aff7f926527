"""Limiters, responses and stuck units in the simulator, and the agent that steers them."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.audits.folder import audit_folder
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.readers import load_case
from gridsteer.grid.rules import REAL
from gridsteer.sim.plant import Plant
from gridsteer.sim.response import Step
from support.nine_bus import nine_bus, nine_bus_net
from support.simulation import move_to, play, tiny


def real(*events, **keys):
    return tiny(*events, **{"plant__kind": "real"} | keys)


def steered(scenario, script=None):
    return play(scenario, gridsteer.Agent(scenario).decide, script)


def test_a_unit_stops_at_its_power_limit_and_the_others_make_up_its_share():
    net = nine_bus_net(hole=False)
    net.gen.loc[0, "max_p_mw"] = 165.0
    network = replace(load_case(copy.deepcopy(net)), balancing="distributed")
    plant, more = Plant(network, REAL), 1.1 * network.load
    start = plant.solve(network.dispatch, network.load)
    point = plant.solve(start.dispatch, more)
    assert point.p[1] == pytest.approx(1.65, abs=1e-9)
    gained, shares = (point.p - start.p)[[0, 2]], network.shares[[0, 2]]
    assert gained[0] / gained[1] == pytest.approx(shares[0] / shares[1])

    net.gen.p_mw, net.load.scaling = 100 * point.p[1:], 1.1
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(100 * point.p[0], abs=1e-6)
    assert plant.solve(start.dispatch, network.load).p == pytest.approx(start.p)


@pytest.mark.parametrize("response", ["random", "adversary"])
def test_a_response_leaves_the_straight_line_and_ends_where_it_would(response):
    network = nine_bus(hole=False, balancing="distributed")
    plant = Plant(network, REAL)
    start = plant.solve(network.dispatch, network.load)
    ordered = Dispatch(start.p + np.array([0.2, -0.3, 0.1]), np.array([1.02, 0.99, 1.01]))
    step = Step(start, ordered, network.load, network.load)
    way, again = (
        np.array([p.dispatch.v for p in step.walk(plant, response, (1, 0))]) for _ in "12"
    )
    shares = (way - start.dispatch.v) / (ordered.v - start.dispatch.v)
    assert way == pytest.approx(again)
    assert shares[-1] == pytest.approx(1)
    assert np.ptp(shares, axis=1).max() > 0.5
    assert (np.abs(shares - 0.5) <= 0.5 + 1e-9).all()


def test_a_stuck_unit_is_named_and_the_agent_goes_on_safely():
    events = {"at_s": 300, "stick": "gen:0"}, {"at_s": 1200, "unstick": "gen:0"}
    journal = steered(real(*events, steps=6))
    notes = [(note.code, note.step) for note in journal.of("note") if "Generator 0" in note.text]
    assert notes == [("not_following", 1), ("following", 4)]
    assert {(result.status, result.violated) for result in journal.results} == {
        ("certified", False)
    }
    voltages = [journal.last("state", step).generators.v_pu[1] for step in range(7)]
    assert np.ptp(voltages[1:5]) < 1e-9
    assert abs(voltages[6] - voltages[4]) > 1e-3
    assert "generator 0 missed the last order" in journal.results[2].reason


def test_a_violation_out_of_lockstep_is_not_blamed_on_a_lockstep_proof():
    journal = steered(tiny(steps=1, plant__response="random"))
    assert journal.results[0].out_of_lockstep
    assert "ideal plant" in journal.messages[0].plant


@pytest.mark.parametrize("timing", ["lockstep", "any-order"])
def test_a_forecast_that_outruns_the_ramps_through_balancing_is_not_certified(tmp_path, timing):
    (tmp_path / "rise.csv").write_text("time_s,total\n0,1\n300,1.1\n")
    keys = {"load__profile": tmp_path / "rise.csv", "grid__ramp_percent_per_minute": 0.05}
    keys |= {"uncertainty__timing": timing, "plant__response": "lockstep", "steps": 1}
    (result,) = steered(real(**keys, grid__ramp_limits="setpoints")).results
    assert (result.status, result.violated) == ("certified", False)
    (result,) = steered(real(**keys)).results
    assert (result.status, result.violated) == ("recovering", True)
    assert "ramp" in result.reason
    assert "ramp" in result.worst_limit


def test_a_move_that_needs_limiters_names_the_key_to_set():
    generator = [{"id": "gen:0", "ramp_mw_per_minute": 10}]
    scenario = real(steps=1, grid__power_limits="report", generator=generator)
    state = play(scenario).last("state", 0)
    outputs = state.generators.model_copy(update={"p_max_mw": [250, state.generators.p_mw[1], 270]})
    lower = move_to(state, np.add(outputs.p_mw, [-5, -5, 10])).generators
    asked = state.model_copy(update={"generators": outputs, "proposal": lower})
    move = gridsteer.Agent(scenario).decide(asked)
    assert move.status != "certified"
    assert 'set grid.power_limits = "saturate"' in move.reason
    limited = scenario.with_overrides({"grid.power_limits": "saturate"})
    assert gridsteer.Agent(limited).decide(asked).status == "certified"


def test_limiters_are_shown_and_the_audit_walks_the_same_way(tmp_path):
    keys = {"time.steps": 8, "report.compare": [], "event": [{"at_s": 900, "stick": "gen:3"}]}
    result = gridsteer.run(gridsteer.load_scenario("demo", keys), tmp_path / "run")
    assert (result.summary.certified_steps, result.summary.violating_steps) == (8, 0)
    assert result.summary.at_limiter["p_max"]
    report = (tmp_path / "run" / "report.html").read_text()
    for shown in (str(result), report):
        assert "Proofs are for a real plant" in shown
        assert "at Pmax" in shown
    assert not audit_folder(tmp_path / "run")[tmp_path / "run"].faults


def rising(tmp_path, *events, **keys):
    (tmp_path / "rise.csv").write_text("time_s,total\n0,1\n900,1.06\n")
    return real(*events, load__profile=tmp_path / "rise.csv", **keys)


def test_a_hold_and_a_partial_edit_leave_the_setpoints_in_force(tmp_path):
    edit = {"move": {"gen": ["gen:0"], "v_pu": [1.001]}}
    journal = play(
        rising(tmp_path, {"at_s": 0, "hold": True}, {"at_s": 600} | edit),
        lambda state: move_to(state, state.proposal.p_mw, state.proposal.v_pu, status="certified"),
    )
    first, last = (journal.last("state", step) for step in (0, 3))
    assert last.setpoints.p_mw == pytest.approx(first.setpoints.p_mw)
    assert last.setpoints.v_pu == pytest.approx([1, 1.001, 1])
    assert sum(last.generators.p_mw) > sum(last.setpoints.p_mw) + 15


def test_a_stuck_unit_keeps_its_setpoint_and_a_step_leaves_from_those_in_force(tmp_path):
    journal = play(rising(tmp_path, {"at_s": 0, "stick": "gen:0"}))
    assert np.ptp([state.setpoints.p_mw[1] for state in journal.of("state")]) == 0
    network = nine_bus(hole=False, balancing="distributed")
    plant, more = Plant(network, REAL), 1.1 * network.load
    start = plant.solve(network.dispatch, more)
    hold = Step(start, network.dispatch, more, more, in_force=network.dispatch)
    for point in hold.walk(plant, "random", (1, 0)):
        assert point.p == pytest.approx(start.p)


@pytest.mark.parametrize("table, more_mw, origin", [
    ("setpoints", -0.9, "agent"), ("generators", 0.9, "agent"), ("generators", 1.1, "refused"),
])  # fmt: skip
def test_a_ramp_counts_from_the_setpoint_or_from_the_output(tmp_path, table, more_mw, origin):
    def decide(state):
        p_mw = list(state.setpoints.p_mw)
        p_mw[1] = getattr(state, table).p_mw[1] + more_mw if state.step == 2 else p_mw[1]
        return move_to(state, p_mw)

    generator = [{"id": "gen:0", "ramp_mw_per_minute": 0.2}]
    assert play(rising(tmp_path, generator=generator), decide).results[2].origin == origin


def test_a_unit_at_its_limiter_is_not_the_worst_limit():
    capped = [{"id": "gen:1", "p_max_mw": 85}]
    scenario = tiny(steps=2, plant__kind="real", generator=capped, start__dispatch="case")
    journal = play(scenario.with_overrides({"load.scale": 1.1}))
    assert journal.last("reading").at_limiter
    assert all(each.worst_excess_pu < -1e-3 and not each.violated for each in journal.results)
