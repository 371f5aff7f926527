"""Turns a state into a move, with no socket."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gridsteer.agent.judging.reasons import Explained
from gridsteer.agent.judging.shares import safe_share
from gridsteer.agent.live.controller import ControlFunction, Controller, setpoints_in
from gridsteer.agent.live.moves import move_for, secured
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.outage_words import objection_to
from gridsteer.agent.live.policies import POLICIES, Policy, require_policy
from gridsteer.agent.live.shield import shielded
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.agent.ranges.questions import UnitNames, query_for
from gridsteer.cores import repeatable
from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to
from gridsteer.wire.headroom import HeadroomResult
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
        self._finder = HeadroomFinder(scenario)

    def decide(self, state: State) -> Move:
        """The next move, or a hold if none is found. A state that does not fit is an InputError."""
        deadline = None if self._budget_s is None else time.monotonic() + self._budget_s
        return answer(Observation(state, self._scenario, deadline), self._policy)

    def check(self, state: State, setpoints: Any) -> Move:
        """What is proven about a move of your own, and its `safe_share`. Ramps count.

        `setpoints` is a Move, or a dict or DataFrame of `gen` and any of `p_mw` and `v_pu`, as a
        controller returns them. Whatever is left out stays as it is.
        """
        return checked(state, self._scenario, setpoints)

    def headroom(
        self,
        state: State,
        *,
        parts: str | Iterable[str] | None = None,
        gen: UnitNames | None = None,
        weights: Mapping[Any, float] | None = None,
        transfer: str | Sequence[UnitNames] | None = None,
    ) -> HeadroomResult:
        """How far each unit, all units at once, the load and the weather are proven able to go.

        `parts` picks from "alone", "together", "load" and "weather", and `gen` picks units.
        `weights`, by unit, share the room among the bands in place of the units' sizes. `transfer`
        is "A:B", or a pair of units or lists of them. A unit is an id or a name, and "area_2" is
        all units of that area. Where not even a hold is proven, a GridsteerError says why.
        """
        case = self._scenario.network
        query = query_for(case, parts=parts, gen=gen, weights=weights, transfer=transfer)
        return self._finder.find(query, state)


def checked(state: State, scenario: Scenario, setpoints: Any) -> Move:
    seen = Observation(state, scenario)
    try:
        proposal = dispatch_to(setpoints_in(setpoints, seen), seen.network)
    except InputError as error:
        raise InputError(f"setpoints: {error}") from None
    asked = Observation(state.model_copy(update={"proposal": proposal}), scenario)
    return answer(asked, POLICIES["certified"])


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
