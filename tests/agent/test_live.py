from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gridsteer
from gridsteer import Agent, InputError, State
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.search import loop
from gridsteer.agent.solvers import routes
from gridsteer.agent.solvers.program import ConeSolution
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.translate import (
    dispatch_from,
    dispatch_to,
    loads_from,
    loads_to,
    network_for,
)
from gridsteer.sim.plant import Plant
from gridsteer.text import named
from support.data import REFERENCE, needs_reference
from support.simulation import play


@cache
def scenario(**overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    light = {"plant.kind": "ideal", "load.scale": 0.8, "report.compare": [], "time.steps": 1}
    return gridsteer.load_scenario("demo", light | keys)


@cache
def first_state():
    return play(scenario()).of("state")[0]


def changed(state, **fields):
    """`state` with other fields; a dictionary updates the table of that name."""
    content = state.model_dump()
    for name, value in fields.items():
        content[name] = (content[name] or {}) | value if isinstance(value, dict) else value
    return State.model_validate(content)


def proposing(state, p_mw, v_pu=None):
    outputs = state.generators
    setpoints = {"gen": outputs.gen, "p_mw": list(p_mw), "v_pu": v_pu or outputs.v_pu}
    return changed(state, proposal=setpoints)


def excesses(setting, state, move, covers=1.0, corners=12):
    """The limits and their worst excess, by pandapower, along the move at random load corners."""
    network = network_for(setting.network, state)
    plant, limits, random = Plant(network), Limits(network), np.random.default_rng(0)
    load, forecast = loads_from(state.loads, network), loads_from(state.forecast, network)
    start, loads = dispatch_from(state.generators, network), setting.uncertainty.about(forecast, 0)
    end, worst = dispatch_from(move.generators, network), np.full(len(limits), -np.inf)
    for _ in range(corners):
        change = forecast - load + covers * loads.furthest(random.normal(size=len(load)) + 0j)
        for share in (0, 0.5, 1):
            point = plant.solve(start.toward(end, share), load + share * change)
            worst = np.maximum(worst, limits.excess(point))
    return limits, worst


def test_a_certified_move_keeps_the_limits_and_the_ramps():
    state = first_state()
    move = Agent(scenario()).decide(state)
    assert (move.status, move.covers) == ("certified", 1)
    assert move.absorbs >= 1
    assert excesses(scenario(), state, move, move.absorbs)[1].max() <= VIOLATION
    network = scenario().network
    before, after = (dispatch_from(t.generators, network) for t in (state, move))
    controls = controls_of(network)
    assert controls.seconds_for(controls.change(before, after), 1e-9) == pytest.approx(state.step_s)
    assert any(name.endswith("ramp") for name in move.binding)


def test_a_move_depends_only_on_the_state():
    agent, state = Agent(scenario()), first_state()
    first = agent.decide(state)
    agent.decide(changed(state, target=None, buses=None))
    assert agent.decide(state) == first == Agent(scenario()).decide(state)


@pytest.mark.parametrize("policy", ["nominal", "straight"])
def test_the_policies_for_comparison_move_but_claim_nothing(policy):
    move = Agent(scenario(agent__policy=policy)).decide(first_state())
    assert (move.status, move.covers) == ("uncertified", 0)
    assert policy in move.reason
    assert move.generators.p_mw != pytest.approx(first_state().generators.p_mw, abs=1)


def test_a_set_that_is_too_large_is_covered_in_part():
    wide = scenario(uncertainty__each_load_percent=25.0)
    move = Agent(wide).decide(first_state())
    assert move.status == "partial"
    assert 0 < move.covers < 1
    assert excesses(wide, first_state(), move, move.covers)[1].max() <= VIOLATION


def test_a_recovering_move_bounds_each_excess():
    network = scenario().network
    point = Plant(network).solve(
        dispatch_from(first_state().generators, network), loads_from(first_state().loads, network)
    )
    meshed = [
        k for k, b in enumerate(network.branches.ids) if network.without([b]).island_count == 1
    ]
    row = max(meshed, key=lambda k: abs(point.flow[k]))
    rating = {"branch": [network.branches.ids[row]], "rating_mva": [abs(point.flow[row]) * 70]}
    state = changed(first_state(), branches=rating)
    move = Agent(scenario()).decide(state)
    assert move.status == "recovering"
    assert named("branch", network.branches.ids[row]) in move.reason
    bounds = {bound.limit: bound for bound in move.excesses}
    limits, worst = excesses(scenario(), state, move)
    for k in limits.worst(worst):
        bound = bounds[limits[k].name]
        assert worst[k] * limits[k].per_unit <= bound.during + 1e-6
        assert bound.at_end < bound.now


def test_balancing_takes_a_load_change_that_the_ramps_cannot():
    slow = scenario(grid__ramp_percent_per_minute=0.001)
    state = first_state()
    rising = {"p_mw": [1.004 * p for p in state.loads.p_mw]}
    assert Agent(slow).decide(changed(state, forecast=rising)).status == "certified"


def test_a_locked_generator_stays_where_it_is():
    state = first_state()
    free = Agent(scenario()).decide(state).generators
    row = int(np.abs(np.subtract(free.p_mw, state.generators.p_mw)).argmax())
    locked = changed(state, generators={"locked": [k == row for k in range(len(free.gen))]})
    move = Agent(scenario()).decide(locked)
    assert move.status == "certified"
    assert move.generators.p_mw[row] == pytest.approx(state.generators.p_mw[row], abs=1e-9)
    assert move.generators.v_pu[row] == pytest.approx(state.generators.v_pu[row], abs=1e-12)


@pytest.mark.parametrize("answer", ["nothing", "error"])
def test_a_failed_solver_gives_a_hold(monkeypatch, answer):
    def solve(program, *_):
        if answer == "error":
            raise gridsteer.GridsteerError("the licence has lapsed")

    monkeypatch.setattr(routes, "solve_cone_program", solve)
    state = first_state()
    move = Agent(scenario()).decide(state)
    assert move.generators.p_mw == pytest.approx(state.generators.p_mw, abs=1e-6)
    assert move.reason.startswith("held: ")
    assert move.status == {"nothing": "certified", "error": "uncertified"}[answer]
    assert excesses(scenario(), state, move)[1].max() <= VIOLATION


@pytest.mark.parametrize("liar", ["solver", "search"])
def test_nonsense_never_gives_a_false_status(monkeypatch, liar):
    """The search's own check is no part of the proof, so it is made to lie too."""
    setting = scenario(grid__ramp_percent_per_minute=None, grid__voltage_ramp_pu_per_minute=None)
    state, random, safe = first_state(), np.random.default_rng(0), []

    def solve(program, *_):
        return ConeSolution(0.01 * random.normal(size=len(program.cost)), 0 * program.bound)

    monkeypatch.setattr(routes, "solve_cone_program", solve)
    if liar == "search":
        monkeypatch.setattr(loop, "certify", lambda problem, u, _: certify(problem, 0 * u, 1))
    for _ in range(6):
        move = Agent(setting).decide(state)
        safe.append(excesses(setting, state, move)[1].max() <= VIOLATION)
        assert safe[-1] or move.status != "certified"
    assert liar == "solver" or not all(safe), "no unsafe move was put to the verdict"


def test_a_fault_of_our_own_is_not_taken_for_a_hold(monkeypatch):
    monkeypatch.setattr(routes, "solve_cone_program", lambda *_: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        Agent(scenario()).decide(first_state())


def test_a_state_without_a_solution_is_a_hold_with_its_cause():
    state = first_state()
    heavy = changed(state, loads={"p_mw": [9 * p for p in state.loads.p_mw]}, buses=None)
    move = Agent(scenario()).decide(heavy)
    assert move.status == "uncertified"
    assert move.reason.startswith("held: the power flow does not converge")


def test_a_state_that_does_not_fit_the_case_names_the_field():
    state = first_state()
    with pytest.raises(InputError, match=r"loads\.bus: the case has no bus 400"):
        Agent(scenario()).decide(changed(state, loads={"bus": [400, *state.loads.bus[1:]]}))


def test_an_unsafe_proposal_names_its_limit_and_a_safe_share():
    setting = scenario(grid__ramp_percent_per_minute=None, grid__voltage_ramp_pu_per_minute=None)
    setting = setting.with_overrides({"generator": [{"id": "ext_grid:0", "fixed_voltage": False}]})
    state, agent = first_state(), Agent(setting)
    p, v = state.generators.p_mw, np.array(state.generators.v_pu)
    unsafe = agent.decide(proposing(state, p, list(v + 0.08)))
    assert unsafe.status == "uncertified"
    assert "Vmax" in unsafe.reason or "Qm" in unsafe.reason
    assert 0 < unsafe.safe_share < 1
    safe = agent.decide(proposing(state, p, list(v + 0.08 * unsafe.safe_share)))
    assert safe.status == "certified"


def test_a_proposal_faster_than_the_ramps_is_not_certified():
    state = first_state()
    move = Agent(scenario(grid__ramp_percent_per_minute=0.001)).decide(
        proposing(state, np.add(state.generators.p_mw, 1))
    )
    assert move.status == "uncertified"
    assert "ramps" in move.reason


@pytest.mark.parametrize(("offset", "status"), [(2e-5, "certified"), (5e-3, "uncertified")])
def test_a_small_mismatch_is_absorbed_and_a_large_one_is_not(offset, status):
    state = first_state()
    move = Agent(scenario()).decide(
        changed(state, buses={"vm_pu": [v + offset for v in state.buses.vm_pu]})
    )
    assert move.status == status
    assert move.mismatch.voltage_pu == pytest.approx(offset, rel=1e-3)


def test_a_load_that_is_not_reported_tightens_limits_that_are_not_measured():
    state, agent = (
        changed(first_state(), buses=None, generators={"q_mvar": None}),
        Agent(scenario()),
    )
    hold = state.generators.p_mw
    hidden = changed(state, generators={"p_mw": [hold[0] + 0.03, *hold[1:]]})
    exact, inexact = agent.decide(proposing(state, hold)), agent.decide(proposing(hidden, hold))
    assert inexact.mismatch.power_mw == pytest.approx(0.03, rel=0.1)
    assert (inexact.absorbs or 0) < exact.absorbs
    assert exact.error_bounds is None and inexact.error_bounds.impedance_percent > 0.1
    assert "on trust" in inexact.on_trust


def test_when_the_time_budget_runs_out_the_answer_is_still_judged():
    hurried = scenario(agent__time_budget_s=1e-9)
    move = Agent(hurried, realtime=True).decide(first_state())
    assert move.out_of_time
    assert move.generators.p_mw == pytest.approx(first_state().generators.p_mw, abs=1e-6)
    assert excesses(hurried, first_state(), move, move.covers)[1].max() <= VIOLATION
    assert not Agent(hurried).decide(first_state()).out_of_time


@needs_reference
def test_the_118_bus_grid_recovers_from_a_trip_and_stays_inside():
    steps = gridsteer.run(REFERENCE / "scenarios" / "trip-118.toml").steps
    violating = steps.step[steps.violated.astype(bool)]
    assert list(violating) == list(range(12, violating.max() + 1))
    assert violating.max() < 12 + 12
    assert set(steps.status[violating]) == {"recovering"}
    assert set(steps.status.drop(violating)) == {"certified"}


def test_a_grid_that_is_at_its_target_still_leaves_it_to_recover():
    state = first_state()
    outputs = state.generators
    here = {"gen": outputs.gen, "p_mw": outputs.p_mw, "v_pu": outputs.v_pu}
    network = scenario().network
    ceilings = [outputs.p_mw[0] - 5, *(network.generators.p_max[1:] * network.base_mva)]
    derated = changed(state, target=here, target_is_opf=None, generators={"p_max_mw": ceilings})
    move = Agent(scenario()).decide(derated)
    assert move.status == "recovering"
    assert move.reason.endswith("ends inside every limit")


def test_a_voltage_ramp_is_named_when_it_is_what_binds():
    move = Agent(scenario(grid__voltage_ramp_pu_per_minute=1e-4)).decide(first_state())
    assert move.binding[-1].endswith("voltage ramp")


@pytest.mark.parametrize("error", [0.98, 1.02])
def test_a_plant_with_other_admittances_breaks_no_certificate_though_it_reports_little(error):
    setting = scenario(grid__ramp_percent_per_minute=None, grid__voltage_ramp_pu_per_minute=None)
    network, agent, load = setting.network, Agent(setting), setting.profile.load_at(0)
    wrong = {y: error * getattr(network.branches, y) for y in ("y_ff", "y_ft", "y_tf", "y_tt")}
    plant = replace(network, branches=replace(network.branches, **wrong))
    point = solve_power_flow(plant, dispatch_from(first_state().generators, network), load)
    certified = 0
    for step in range(8):
        outputs = dispatch_to(point.dispatch, network).model_dump()
        loads = loads_to(point.load, network)
        state = State(run="a", step=step, time_s=0, step_s=300, loads=loads, generators=outputs)
        move = agent.decide(state)
        corner = point.load * (1 + 0.008 * (-1) ** step)
        point = solve_power_flow(plant, dispatch_from(move.generators, network), corner)
        if move.status == "certified":
            certified += 1
            assert Limits(plant).excess(point).max() <= VIOLATION
    assert certified >= 4
