"""The agent in Grid2Op's own environments, judged by Grid2Op's own power flow."""

import numpy as np
import pandapower as pp
import pytest

from gridsteer import InputError
from gridsteer.grid.powerflow import solve_power_flow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
grid2op = pytest.importorskip("grid2op", reason="needs the grid2op extra")
from grid2op.Action import CompleteAction  # noqa: E402

from gridsteer.grid2op import Grid2OpAgent  # noqa: E402


@pytest.fixture(scope="module")
def storage():
    with grid2op.make("educ_case14_storage", test=True) as env:
        yield env


@pytest.fixture(scope="module")
def sandbox():
    with grid2op.make("l2rpn_case14_sandbox", test=True) as env:
        yield env


def played(env, agent, obs, steps):
    """Each move, with what Grid2Op made of it."""
    for _ in range(steps):
        obs, _, _, info = env.step(agent.act(obs))
        assert not info["exception"]
        if agent.move.status == "certified" and agent.share_of_the_set(obs) <= 1:
            assert obs.rho.max() <= 1
        yield agent.move, obs


def test_it_passes_a_peak_that_doing_nothing_does_not(storage):
    morning, agent = {"time serie id": 6, "init ts": 76}, Grid2OpAgent(storage)
    storage.reset(options=morning)
    assert any(storage.step(storage.action_space({}))[2] for _ in range(14))
    steps = list(played(storage, agent, storage.reset(options=morning), 16))
    assert any((obs.storage_power < -1).any() for _, obs in steps)


def test_the_proof_holds_at_the_corners_of_its_set_and_is_not_far_from_tight(storage):
    obs = storage.reset(options={"time serie id": 6, "init ts": 70})
    agent = Grid2OpAgent(storage, generation_percent=0, floor_mw=0, load_percent=5)
    action, (load_p, load_q, gen_p, *_) = agent.act(obs), (t[1] for t in obs.get_forecast_arrays())
    assert agent.move.status == "certified" and action.redispatch.any()
    backend = storage.backend.copy()
    net = backend._grid
    net.gen["p_mw"], net.storage["p_mw"] = gen_p + action.redispatch, action.storage_p

    def loadings(signs):
        net.load["p_mw"], net.load["q_mvar"] = (1 + 0.05 * signs.reshape(2, -1)) * [load_p, load_q]
        assert backend.runpf()[0]
        return backend.get_relative_flow()

    middle = loadings(np.zeros(2 * obs.n_load))
    line = middle.argmax()
    worst = np.sign([loadings(one)[line] - middle[line] for one in np.eye(2 * obs.n_load)])
    assert middle[line] + 0.02 < loadings(worst).max() <= 1
    assert loadings(worst).max() > 0.97


def test_a_quiet_grid_is_left_alone(sandbox):
    agent = Grid2OpAgent(sandbox)
    assert agent.act(sandbox.reset(options={"time serie id": 0})) == sandbox.action_space({})
    assert agent.move.status == "certified"


def test_it_curtails_for_a_rating_that_changes_and_then_lets_go(sandbox):
    agent, ratings = Grid2OpAgent(sandbox), sandbox.get_thermal_limit().copy()
    obs = sandbox.reset(options={"time serie id": 0, "init ts": 144})
    agent.act(obs)
    spur, lower = 18, ratings.copy()  # the only way out for the solar plant at substation 7
    lower[spur] = 0.98 * obs.a_or[spur]
    try:
        sandbox.set_thermal_limit(lower)
        *_, (_, obs) = played(sandbox, agent, sandbox.step(sandbox.action_space({}))[0], 4)
    finally:
        sandbox.set_thermal_limit(ratings)
    assert obs.curtailment_mw.sum() > 0.1 and obs.rho.max() <= 1
    *_, (_, obs) = played(sandbox, agent, obs, 4)
    assert not obs.curtailment_mw.any()


def test_no_proof_is_claimed_for_a_closing_or_a_split_substation(sandbox):
    agent, act = Grid2OpAgent(sandbox), sandbox.action_space
    sandbox.reset(options={"time serie id": 0})
    obs = sandbox.step(act({"set_line_status": [(2, -1)]}))[0]
    (closing, obs), (after, _) = played(sandbox, agent, obs, 2)
    assert (closing.status, closing.covers, after.status) == ("uncertified", 0, "certified")
    assert "is closed again" in closing.reason and obs.line_status.all()
    split = act({"set_bus": {"substations_id": [(1, [1, 2, 2, 1, 1, 2])]}})
    ((move, _),) = played(sandbox, agent, sandbox.step(split)[0], 1)
    assert move.status == "uncertified" and "substation is split" in move.reason
    agent.act(obs)
    obs.set_game_over()
    assert agent.act(obs) == act({}) and "the game is over" in agent.move.reason


def test_it_steers_on_when_an_empty_substation_is_cut_off():
    with grid2op.make("l2rpn_neurips_2020_track1", test=True) as env:
        obs = env.reset(seed=0, options={"init state": {"set_line_status": [(45, -1), (56, -1)]}})
        agent = Grid2OpAgent(env)
        obs.time_before_cooldown_line[:] = 1
        agent.act(obs)
    assert obs.rho.max() > 1 and agent.move.status == "recovering"


def test_a_detached_element_and_a_line_that_trips_below_its_rating_get_no_proof():
    options = {"test": True, "allow_detachment": True, "_add_to_name": "detached"}
    with grid2op.make("l2rpn_case14_sandbox", **options) as env:
        agent, rules = Grid2OpAgent(env), env.parameters
        env.reset()
        agent.act(env.step(env.action_space({"set_bus": {"loads_id": [(9, -1)]}}))[0])
        assert agent.move.status == "uncertified" and "detached" in agent.move.reason
        rules.SOFT_OVERFLOW_THRESHOLD = 0.8
        env.change_parameters(rules)
        env.reset()
        with pytest.raises(InputError, match="SOFT_OVERFLOW_THRESHOLD of 1 or more"):
            Grid2OpAgent(env)


def test_bad_input_is_named(storage):
    with pytest.raises(InputError, match="load_percent must be a number, 0 or more"):
        Grid2OpAgent(storage, load_percent=-1)
    with (
        grid2op.make("rte_case5_example", test=True) as env,
        pytest.raises(InputError, match="allows no redispatch"),
    ):
        Grid2OpAgent(env)


def test_without_forecasts_things_are_expected_to_stay():
    with grid2op.make("educ_case14_redisp", test=True) as env:
        env.deactivate_forecast()
        agent = Grid2OpAgent(env)
        ((move, _),) = played(env, agent, env.reset(), 1)
    assert move.status == "certified"


def test_the_model_is_the_grid_that_is_played(sandbox, tmp_path):
    """With another file, in which a line is out and an sgen feeds in, and a shunt that changes."""
    net = pp.from_json(f"{sandbox.get_path_env()}/grid.json")
    net.line.loc[6, "in_service"] = False
    pp.create_sgen(net, 9, 7.0, 2.0, controllable=True)
    pp.to_json(net, path := str(tmp_path / "other.json"))
    options = {"grid_path": path, "action_class": CompleteAction, "_add_to_name": "other"}
    with grid2op.make("l2rpn_case14_sandbox", test=True, **options) as env:
        agent, obs = Grid2OpAgent(env), env.reset()
        for change in ({}, {"shunt": {"shunt_q": [(0, -5.0)]}}, {"shunt": {"set_bus": [(0, -1)]}}):
            obs = env.step(env.action_space(change))[0]
            agent.act(obs)
            step = agent._last[0]
            seen = step.observation(step.levers)
            point = solve_power_flow(seen.network, seen.present, seen.load)
            kv = abs(point.voltage) * step.grid.kv
            assert kv[obs.load_to_subid] == pytest.approx(obs.load_v, rel=1e-5)
            assert 100 * point.p.sum() == pytest.approx(obs.gen_p.sum(), abs=1e-3)
