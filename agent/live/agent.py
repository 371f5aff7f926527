"""Turns a state into a move, with no socket."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from gridsteer.agent.live.mismatch import Disagreement, compare
from gridsteer.agent.live.policies import Choice, by_paper, by_restriction, straight_line
from gridsteer.agent.live.situation import Situation
from gridsteer.agent.live.verdict import Verdict, judge, safe_share
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation, require_memory
from gridsteer.agent.solvers.choice import require_solver
from gridsteer.errors import GridsteerError
from gridsteer.grid.elements import Dispatch
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to
from gridsteer.scenarios.uncertainty import load_set
from gridsteer.wire.messages import Mismatch, Move, State

_UNPROVEN = {
    "nominal": "the nominal policy allows for no load change beyond the forecast",
    "straight": "the straight policy proves nothing",
}


def require_agent(scenario: Scenario) -> None:
    """Refuse, before any work or output, a scenario whose agent cannot run on this machine."""
    settings = scenario.spec.agent
    require_solver(settings.solver)
    if settings.policy != "straight":
        require_memory(scenario.network)
    if settings.policy == "paper":
        from gridsteer.agent.paper.restriction import require_size

        require_size(scenario.network)


class Agent:
    """Answers each state with the next setpoints, and says what is proven about the way there.

    A move depends only on the scenario and the state, so one agent can serve many runs. With
    `realtime`, the scenario's `agent.time_budget_s` may cut a search short.
    """

    def __init__(self, scenario: Scenario, *, realtime: bool = False) -> None:
        self._scenario, self._settings = scenario, scenario.spec.agent
        self._budget_s = self._settings.time_budget_s if realtime else None
        require_agent(scenario)
        self._libraries = ThreadpoolController()

    def decide(self, state: State) -> Move:
        """Raises InputError if the state does not fit the case. Any other failure is a hold."""
        deadline = None if self._budget_s is None else time.monotonic() + self._budget_s
        situation = Situation.of(state, self._scenario.network)
        try:
            # Sums round differently on more threads, and the same state must get the same move.
            with self._libraries.limit(limits=1), np.errstate(all="ignore"):
                return self._answer(state, situation, deadline)
        except (GridsteerError, ArithmeticError, ValueError, MemoryError) as error:
            cause = str(error) if isinstance(error, GridsteerError) else repr(error)
            return _unproven(state, situation, cause)

    def _answer(self, state: State, situation: Situation, deadline: float | None) -> Move:
        policy, settings, proposal = self._settings.policy, self._settings, situation.proposal
        if proposal is None and policy == "straight":
            verdict = Verdict("uncertified", reason=_UNPROVEN[policy])
            return _move(state, situation, straight_line(situation), verdict)
        point = situation.solve()
        disagreement = compare(situation, point)
        if objection := disagreement.objection(situation, settings):
            return _unproven(state, situation, objection, disagreement)

        is_nominal = proposal is None and policy == "nominal"
        loads = None if is_nominal else load_set(self._scenario, situation.forecast, state.time_s)
        model = Linearisation(point, situation.forecast - situation.load, loads)
        headroom = Headroom(model, disagreement.allowance(model))
        if proposal is not None:
            verdict, share = _judge_proposal(situation, headroom, proposal)
            return _move(state, situation, Choice(proposal), verdict, disagreement, share)
        if policy == "paper":
            choice = by_paper(situation, point, settings)
        else:
            choice = by_restriction(situation, headroom, settings, deadline)
        if is_nominal:
            verdict = Verdict("uncertified", reason=_UNPROVEN[policy])
        else:
            verdict = judge(headroom, model.controls(choice.setpoints), policy == "certified")
        return _move(state, situation, choice, verdict, disagreement)


def _judge_proposal(
    situation: Situation, headroom: Headroom, proposal: Dispatch
) -> tuple[Verdict, float | None]:
    model, present = headroom.model, situation.present
    controls = model.controls(proposal)
    needed_s = situation.network.ramp_time(proposal.p - present.p, proposal.v - present.v, 1e-6)
    within_ramps = min(situation.step_s / max(needed_s, 1e-300), 1.0)
    if within_ramps < 1:
        reason = "the move is faster than the ramps allow, or moves a locked generator"
        verdict = Verdict("uncertified", reason=reason)
    elif (
        np.abs(proposal.v - model.dispatch(controls).v)[model.network.holds_voltage].max(initial=0)
        > 1e-10
    ):
        verdict = Verdict("uncertified", reason="generators on one bus have different voltages")
    else:
        verdict = judge(headroom, controls)
    if verdict.status == "certified":
        return verdict, 1.0
    return verdict, safe_share(headroom, model.controls(present), controls, within_ramps)


def _unproven(
    state: State, situation: Situation, cause: str, disagreement: Disagreement | None = None
) -> Move:
    """A hold; or, where setpoints were proposed, those setpoints."""
    if situation.proposal is not None:
        verdict = Verdict("uncertified", reason=cause)
        return _move(state, situation, Choice(situation.proposal), verdict, disagreement)
    verdict = Verdict("uncertified", reason=f"held: {cause}")
    return _move(state, situation, Choice(situation.present), verdict, disagreement)


def _move(
    state: State,
    situation: Situation,
    choice: Choice,
    verdict: Verdict,
    disagreement: Disagreement | None = None,
    share: float | None = None,
) -> Move:
    network, mismatch = situation.network, None
    if disagreement is not None:
        power_mw = disagreement.power * network.base_mva
        mismatch = Mismatch(power_mw=power_mw, voltage_pu=disagreement.voltage)
    # A generator that holds no voltage has no use for a voltage setpoint: it keeps what it had.
    v = np.where(network.holds_voltage, choice.setpoints.v, situation.present.v)
    return Move(
        run=state.run,
        step=state.step,
        status=verdict.status,
        covers=verdict.covers,
        reason="; ".join(part for part in (choice.remark, verdict.reason) if part),
        generators=state.proposal or dispatch_to(replace(choice.setpoints, v=v), network),
        binding=list(choice.binding),
        absorbs=verdict.absorbs,
        excesses=list(verdict.excesses),
        mismatch=mismatch,
        safe_share=share,
        out_of_time=choice.out_of_time,
    )
