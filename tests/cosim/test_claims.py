"""What `gridsteer sim` makes of the status that a controller claims."""

import pytest

from gridsteer.agent.live import Agent
from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.errors import GridsteerError
from gridsteer.scenarios.loading import load_scenario
from gridsteer.sim.simulation import simulate
from gridsteer.wire.messages import BranchRatings, Move, Setpoints, State
from support.cosim import write_scenario


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_scenario(tmp_path_factory.mktemp("claims")), {"time.steps": 1})


@pytest.fixture(scope="module")
def certify(scenario):
    return StatusCheck(scenario)


@pytest.fixture(scope="module")
def state(scenario):
    messages = []
    simulate(scenario, lambda _: None, messages.append, run="r")
    return next(message for message in messages if isinstance(message, State))


def hold(state, **claim):
    now = state.generators
    setpoints = Setpoints(gen=now.gen, p_mw=now.p_mw, v_pu=now.v_pu)
    return Move(run=state.run, step=state.step, generators=setpoints, **claim)


def with_pmax(state, room_mw):
    limits = [state.generators.p_mw[0] + room_mw, 200.0]
    generators = state.generators.model_copy(update={"p_max_mw": limits})
    return state.model_copy(update={"generators": generators})


def overloaded(state):
    return state.model_copy(update={"branches": BranchRatings(branch=[2], rating_mva=[50])})


def doomed(state):
    """Inside every limit, with a forecast that no ramp can keep there."""
    loads = state.loads.model_copy(update={"p_mw": [2 * p for p in state.loads.p_mw]})
    return state.model_copy(update={"forecast": loads})


@pytest.mark.parametrize(
    ("change", "status"),
    [(lambda state: state, "certified"), (overloaded, "recovering"), (doomed, "recovering")],
)
def test_the_agents_own_move_stands_unchanged(scenario, state, certify, change, status):
    move = Agent(scenario).decide(change(state))
    assert move.status == status
    assert certify.review(move, change(state)) == (move, "")


def test_a_share_is_cut_to_what_is_proven(state, certify):
    tight = with_pmax(state, 0.3)
    for claim in ({"status": "certified", "covers": 1}, {"status": "partial", "covers": 0.99}):
        move, remark = certify.review(hold(tight, **claim), tight)
        assert move.status == "partial" and 0.3 < move.covers < 0.6
        assert "generator 1" in move.reason and remark.startswith("recorded as partial")
    modest, remark = certify.review(hold(tight, status="partial", covers=0.1), tight)
    assert (modest.status, modest.covers, remark) == ("partial", 0.1, "")


def test_recovery_gets_the_bounds_of_the_proof(state, certify):
    for status in ("certified", "partial", "recovering"):
        move, _ = certify.review(hold(state, status=status), overloaded(state))
        assert move.status == "recovering"
        assert move.excesses[0].limit.startswith("branch 2") and move.excesses[0].at_end > 10


def test_a_violation_that_was_avoidable_is_no_recovery(state, certify):
    tight = with_pmax(state, 2)
    p_mw = [state.generators.p_mw[0] + 8, state.generators.p_mw[1] - 8]
    rash = hold(state).generators.model_copy(update={"p_mw": p_mw})
    claim = Move(run="r", step=0, status="recovering", covers=1, generators=rash)
    move, _ = certify.review(claim, tight)
    assert (move.status, move.covers, move.generators) == ("uncertified", 0, rash)


def test_no_figure_is_better_than_the_proofs(state, certify):
    move, _ = certify.review(hold(state, status="certified", absorbs=1000), state)
    assert move.covers == 1 and 1 <= move.absorbs <= 10
    move, _ = certify.review(hold(state, status="certified", absorbs=1, absorbs_mw=1e6), state)
    assert 0 < move.absorbs_mw < 0.1 * sum(state.loads.p_mw)
    move, _ = certify.review(hold(state, covers=1, safe_share=0.5), overloaded(state))
    assert (move.status, move.covers, move.safe_share) == ("uncertified", 0, None)


def test_a_claim_that_cannot_be_checked_is_uncertified(state, certify, monkeypatch):
    def fail(_):
        raise GridsteerError("too little memory")

    monkeypatch.setattr(certify, "check", fail)
    move, _ = certify.review(hold(state, status="certified", covers=1), state)
    assert move.status == "uncertified" and "too little memory" in move.reason
