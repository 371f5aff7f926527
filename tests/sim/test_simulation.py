"""Plain runs: time, judgement, the dispatcher, events, and every way in which a run ends."""

import numpy as np
import pytest

from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.scenarios.translate import dispatch_from, loads_from, network_for
from gridsteer.sim.simulation import simulate
from gridsteer.wire.codec import decode, encode
from support.nine_bus import START, TARGET, nine_bus_net
from support.simulation import Journal, move_to, nudge, play, stay, tiny


def outputs(journal, step):
    generators = journal.last("state", step).generators
    return dict(zip(generators.gen, generators.p_mw, strict=True))


def test_messages_come_in_order_and_survive_the_wire():
    journal = play(tiny(steps=2), nudge)
    kinds = [m.type for m in journal.messages if m.type not in ("note", "control")]
    step = ["reading", "state", "move", "result"]
    assert kinds == ["header", *step, *step, "reading", "state", "end"]
    assert (journal.end.cause, journal.end.steps) == ("finished", 2)
    assert [state.time_s for state in journal.of("state")] == [0, 300, 600]
    assert [decode(encode(m)) for m in journal.messages] == journal.messages


def test_a_move_gives_the_setpoints_of_the_next_state_and_states_are_true():
    scenario = tiny()
    journal, network = play(scenario, nudge), scenario.network
    for step, move in enumerate(journal.of("move")):
        reading, state = journal.last("reading", step + 1), journal.last("state", step + 1)
        assert reading.setpoints.p_mw == pytest.approx(move.generators.p_mw, abs=1e-10)
        setpoints = dispatch_from(move.generators, network)
        point = solve_power_flow(network, setpoints, loads_from(state.loads, network))
        assert state.generators.p_mw == pytest.approx(point.p * 100, abs=1e-7)
        assert state.generators.q_mvar == pytest.approx(point.q[:3] * 100, abs=1e-7)
        assert state.buses.va_deg == pytest.approx(np.degrees(np.angle(point.voltage)), abs=1e-7)
        assert journal.results[step].cost_per_h == pytest.approx(network.costs.per_hour(point.p))
    last = journal.last("state")
    assert last.final and last.forecast == last.loads


def test_the_seed_alone_decides_the_loads():
    def loads(journal):
        return [state.loads for state in journal.of("state")]

    first = play(tiny(), nudge)
    assert play(tiny(), nudge).without_timing() == first.without_timing()
    assert loads(play(tiny(), stay)) == loads(first)
    assert loads(play(tiny(seed=2), nudge)) != loads(first)


def test_a_load_outside_the_set_is_told_apart():
    assert all(result.load_in_set for result in play(tiny()).results)
    narrow = tiny(uncertainty__each_load_percent=0.001, uncertainty__all_loads_percent=0.001)
    assert not any(result.load_in_set for result in play(narrow).results)


def test_a_violation_inside_a_step_counts_though_both_ends_are_clean(tmp_path):
    start = tmp_path / "start.csv"
    rows = zip(("ext_grid:0", "gen:0", "gen:1"), START.p * 100, strict=True)
    start.write_text("gen,p_mw,v_pu\n" + "".join(f"{gen},{p},1\n" for gen, p in rows))
    settings = {"grid.balancing": "slack", "time.steps": 1, "start.dispatch": start}
    scenario = scenario_for_case(nine_bus_net(), settings | {"plant.kind": "ideal"})
    journal = play(scenario, lambda state: move_to(state, TARGET.p * 100))
    assert [reading.violated_limits for reading in journal.of("reading")] == [0, 0]
    (result,) = journal.results
    assert result.violated and result.worst_limit == "bus 2 Qmin"
    assert result.violations[0].unit == "MVAr"
    assert result.violations[0].excess == pytest.approx(result.worst_excess_pu * 100)


def test_without_an_answer_the_outputs_become_the_setpoints():
    journal = play(tiny(), lambda state: None if state.step == 1 else nudge(state))
    assert [result.origin for result in journal.results] == ["agent", "late", "agent"]
    held = journal.results[1]
    assert held.status == "uncertified" and "in time" in held.reason
    assert held.setpoints.p_mw == pytest.approx(journal.last("state", 1).generators.p_mw)


def test_a_move_faster_than_the_ramp_is_not_made_and_keeps_no_status():
    def leap(state):
        return move_to(state, np.add(state.generators.p_mw, [40, -40, 0]), status="certified")

    journal = play(tiny(steps=1), leap)
    (result,) = journal.results
    assert (result.origin, result.status) == ("refused", "uncertified")
    assert "faster than the ramp of 12.5 MW" in result.reason
    assert result.setpoints.p_mw == pytest.approx(journal.last("state", 0).generators.p_mw)


def test_the_opf_is_solved_again_only_when_due():
    targets = [state.target for state in play(tiny(steps=4)).of("state")]
    assert targets[0] == targets[1] == targets[2] != targets[3]
    assert targets[3] == targets[4]


def test_cheapest_has_no_target():
    journal = play(tiny(steps=1, target__dispatch="cheapest", target__every_s=None))
    assert [state.target for state in journal.of("state")] == [None, None]


def test_a_schedule_gives_each_target_from_its_time(tmp_path):
    path = tmp_path / "schedule.csv"
    rows = [
        f"{time},{gen},{p},1.0\n"
        for time, p in ((0, 100), (600, 110))
        for gen in ("ext_grid:0", "gen:0", "gen:1")
    ]
    path.write_text("time,gen,p_mw,v_pu\n" + "".join(rows))
    journal = play(tiny(target__dispatch=path, target__every_s=None))
    targets = [state.target.p_mw[0] for state in journal.of("state")]
    assert targets == pytest.approx([100, 100, 110, 110])


def test_when_the_opf_fails_the_last_target_stands():
    jump, back = {"bus": 4, "p_mw": 0, "q_mvar": 210}, {"bus": 4, "p_mw": 0, "q_mvar": -210}
    events = {"at_s": 300, "step_load": jump}, {"at_s": 600, "step_load": back}
    journal = play(tiny(*events, generator=[{"id": "gen:1", "locked": True}]))
    assert journal.end.cause == "finished"
    assert journal.last("state", 1).target == journal.last("state", 0).target
    assert journal.last("reading", 1).target_cost_per_h is None
    assert "The last target stands, because the OPF found no dispatch" in journal.log
    assert "The OPF solves again" in journal.log


def test_an_event_acts_just_before_the_first_state_at_or_after_its_time():
    calm, journal = play(tiny()), play(tiny({"at_s": 301, "trip_branch": "line:4"}))
    assert [bool(state.out_of_service) for state in journal.of("state")] == [0, 0, 1, 1]
    assert journal.results[1].cost_per_h == calm.results[1].cost_per_h
    assert journal.last("reading", 2).setpoints == calm.last("reading", 2).setpoints
    assert journal.last("reading", 2).branch_loading_percent[4] is None
    assert journal.last("state", 2).buses != calm.last("state", 2).buses


def test_the_state_after_an_event_is_judged_with_the_step_that_it_begins():
    def pull_back(state):
        return move_to(state, [100, 163, 85] if state.step == 1 else None)

    event = {"at_s": 300, "step_load": {"bus": 4, "p_mw": 30}}
    narrow = [{"id": "gen:0", "p_max_mw": 170}]
    journal = play(tiny(event, generator=narrow, grid__ramp_percent_per_minute=None), pull_back)
    assert [result.violated for result in journal.results] == [False, True, False]
    assert journal.results[1].worst_limit == "generator 0 Pmax"
    worst = journal.last("reading", 1).tightest[0].excess_pu
    assert journal.results[1].worst_excess_pu == pytest.approx(worst)
    assert "back inside" in journal.log


def test_events_at_one_time_are_solved_together():
    trips = [{"at_s": 0, "trip_branch": "line:1"}, {"at_s": 300, "trip_branch": "line:2"}]
    journal = play(tiny(*trips, {"at_s": 300, "restore_branch": "line:1"}))
    assert journal.end.cause == "finished"
    assert journal.last("state").out_of_service.branches == ["line:2"]


def test_a_generator_trips_and_returns_at_its_minimum():
    scenario = tiny(
        {"at_s": 300, "trip_generator": "gen:1"}, {"at_s": 600, "restore_generator": "gen:1"}
    )
    journal = play(scenario)
    state = journal.last("state", 1)
    assert state.generators.gen == state.target.gen == ["ext_grid:0", "gen:0"]
    assert network_for(scenario.network, state).generators.ids == ("ext_grid:0", "gen:0")
    assert sum(state.generators.p_mw) > sum(state.loads.p_mw)
    assert journal.last("reading", 2).setpoints.p_mw[2] == pytest.approx(10)
    assert outputs(journal, 2)["gen:1"] == pytest.approx(10, abs=1e-6)
    assert journal.last("reading", 2).violated_limits == 0
    assert journal.last("state", 2).out_of_service is None


def test_a_locked_generator_neither_jumps_nor_balances():
    free = play(tiny())
    locked = play(tiny({"at_s": 300, "lock": "gen:0"}, {"at_s": 900, "unlock": "gen:0"}))
    assert outputs(locked, 1) == pytest.approx(outputs(free, 1))
    assert outputs(locked, 2)["gen:0"] == pytest.approx(outputs(locked, 1)["gen:0"])
    assert outputs(free, 2)["gen:0"] != pytest.approx(outputs(free, 1)["gen:0"])
    assert locked.last("state", 1).generators.locked == [False, True, False]
    assert locked.last("state", 1).target.p_mw[1] == pytest.approx(outputs(free, 1)["gen:0"])
    assert locked.last("state", 3).generators.locked is None


@pytest.mark.parametrize(
    ("step", "p_mw", "q_mvar"),
    [
        ({"percent": 10}, [99, 110, 137.5], [33, 38.5, 55]),
        ({"bus": 4, "percent": -50}, [45, 100, 125], [15, 35, 50]),
        ({"bus": 4, "p_mw": 9}, [99, 100, 125], [33, 35, 50]),
        ({"bus": 3, "p_mw": 5, "q_mvar": 1}, [5, 90, 100, 125], [1, 30, 35, 50]),
    ],
)
def test_a_load_step_lasts(step, p_mw, q_mvar):
    quiet = {"load__each_load_percent": 0, "load__all_loads_percent": 0}
    journal = play(tiny({"at_s": 300, "step_load": step}, **quiet))
    for state in journal.of("state")[1:]:
        assert state.loads.p_mw == pytest.approx(p_mw)
        assert state.loads.q_mvar == pytest.approx(q_mvar)
    assert all(result.load_in_set for result in journal.results)


def test_a_target_event_reads_its_file(tmp_path):
    path = tmp_path / "new target.csv"
    path.write_text("gen,p_mw,v_pu\next_grid:0,90,1.0\ngen:0,130,1.03\ngen:1,100,1.01\n")
    journal = play(tiny({"at_s": 300, "target": str(path)}))
    assert journal.last("state").target.p_mw == pytest.approx([90, 130, 100])
    assert [reading.goal for reading in journal.of("reading")] == ["opf"] + ["fixed"] * 3


def test_an_event_after_the_end_is_noted():
    header = play(tiny({"at_s": 5000, "hold": True}, steps=1)).last("header")
    assert any("before event" in note for note in header.notes)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"trip_branch": 4}, r"no branch 4 \(its ids look like line:0\)"),
        ({"lock": "gen:9"}, "no generator gen:9"),
        ({"step_load": {"bus": 77, "p_mw": 1}}, "no bus 77"),
        ({"step_load": {"p_mw": 1}}, "needs a bus"),
        ({"target": {"gen": ["gen:0"], "p_mw": [999]}}, "999 MW is out of range"),
        ({"target": {"gen": ["gen:0"], "p_mw": [1, 2]}}, "2 values"),
        ({"hold": True, "lock": "gen:0"}, "one action at a time"),
        ({}, "give one action"),
        ({"trip_brnch": 4}, "trip_branch"),
    ],
)
def test_a_wrong_event_is_refused_before_the_run(event, message):
    with pytest.raises(InputError, match=message):
        tiny({"at_s": 0, **event})


def test_reactive_limits_are_reported_or_switched():
    net = nine_bus_net(hole=False)
    net.gen.loc[0, "max_q_mvar"] = 5.0
    reported = play(scenario_for_case(net, {"time.steps": 1, "grid.reactive_limits": "report"}))
    assert reported.results[0].violated and reported.results[0].worst_limit == "bus 1 Qmax"
    switched = play(scenario_for_case(net, {"time.steps": 1, "grid.reactive_limits": "switch"}))
    assert not switched.results[0].violated
    generators = switched.last("state").generators
    assert generators.q_mvar[1] == pytest.approx(5) and generators.v_pu[1] < 0.999
    assert "the voltage is let go at generator 0" in switched.log


def test_a_divergence_after_an_event_records_nothing_of_it():
    journal = play(tiny({"at_s": 300, "step_load": {"percent": 900}}))
    assert (journal.end.cause, journal.end.steps) == ("diverged", 1)
    assert "does not converge" in journal.end.reason
    assert [reading.load_mw < 330 for reading in journal.of("reading")] == [True, True]


def test_a_divergence_within_a_step_gives_it_no_result():
    def collapse(state):
        return move_to(state, v_pu=[0.5] * 3 if state.step == 1 else None)

    steered = [{"id": "ext_grid:0", "fixed_voltage": False}]
    journal = play(tiny(grid__voltage_ramp_pu_per_minute=None, generator=steered), collapse)
    assert (journal.end.cause, journal.end.steps) == ("diverged", 1)
    assert journal.end.reason.startswith("during step 1")
    assert len(journal.results) == 1 and journal.last("state").step == 1


def test_a_controller_that_gives_up_fails_the_run():
    def give_up(state):
        raise GridsteerError("no agent answered")

    end = play(tiny(), give_up).end
    assert (end.cause, end.steps, end.reason) == ("failed", 0, "no agent answered")


@pytest.mark.parametrize(("error", "cause"), [(KeyboardInterrupt, "stopped"), (KeyError, "failed")])
def test_an_interruption_or_a_fault_closes_the_record_and_is_raised(error, cause):
    def decide(state):
        if state.step == 1:
            raise error
        return stay(state)

    journal = Journal([])
    with pytest.raises(error):
        simulate(tiny(), decide, journal.messages.append, run="test")
    assert (journal.end.cause, journal.end.steps) == (cause, 1)
