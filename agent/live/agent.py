"""Turns a state into a move, with no socket."""

import time
from typing import Any

from gridsteer.agent.judging.reasons import Explained
from gridsteer.agent.judging.shares import safe_share
from gridsteer.agent.live.controller import ControlFunction, Controller
from gridsteer.agent.live.moves import move_for, secured
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.outage_words import objection_to
from gridsteer.agent.live.policies import POLICIES, Policy, require_policy
from gridsteer.agent.live.shield import shielded
from gridsteer.cores import repeatable
from gridsteer.errors import GridsteerError
from gridsteer.grid.elements import Dispatch
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.wire.messages import Move, State


class Agent:
    """Answers each state with the next setpoints, and says what is proven about the way there.

    A move depends only on the scenario and the state, so one agent can serve many runs. With
    `realtime`, the scenario's `agent.time_budget_s` may cut a search short. A `controller` chooses
    the setpoints in place of the scenario's policy.
    """

    def __init__(
        self,
        scenario: Scenario | Any,
        *,
        realtime: bool = False,
        controller: ControlFunction | Controller | str | None = None,
    ) -> None:
        self._scenario = scenario = load_scenario(scenario)
        settings = scenario.spec.agent
        self._budget_s = settings.time_budget_s if realtime else None
        own = None if controller is None else Controller.of(controller)
        require_policy("certified" if own or settings.shield else settings.policy, scenario)
        policy = own.policy if own else POLICIES[settings.policy]
        self._policy = shielded(policy) if settings.shield else policy
        self.name = own.name if own else settings.policy

    def decide(self, state: State) -> Move:
        """The next move, or a hold if none is found. A state that does not fit is an InputError."""
        deadline = None if self._budget_s is None else time.monotonic() + self._budget_s
        return answer(Observation(state, self._scenario, deadline), self._policy)


def answer(observation: Observation, policy: Policy) -> Move:
    """The policy's move or, where the state has a proposal, the verdict on that."""
    with repeatable():
        if (proposal := observation.proposal) is not None:
            return _verdict_on(observation, proposal)
        try:
            choice = policy.choose(observation)
        except (GridsteerError, MemoryError) as error:
            reason = f"held: {str(error) or 'memory ran out'}"
            return move_for(observation, Choice(observation.present), Explained(reason=reason))
        if policy.disclaimer:
            return move_for(observation, choice, Explained(reason=policy.disclaimer))
        verdict = observation.verdict(
            choice.setpoints, unavoidable=policy.searches, known=choice.certificate
        )
        return secured(observation, choice, verdict)


def _verdict_on(observation: Observation, proposal: Dispatch) -> Move:
    choice, rule = Choice(proposal), observation.scenario.security
    move = secured(observation, choice, observation.verdict(proposal))
    objection = None
    try:
        share: float | None = 1.0
        if move.status != "certified":
            share = None if observation.objection else safe_share(observation.problem, proposal)
        if share and rule and rule.enforce and observation.outages:
            share = observation.outages.safe_share(proposal, share)
            lost = [each for each in move.outages or () if each.by_move]
            objection = objection_to(lost) if lost and move.status == "certified" else None
    except GridsteerError:
        share = None
    return move.model_copy(update={"safe_share": share, "objection": objection})
