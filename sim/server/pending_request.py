"""Which move answers which state. A delayed or repeated move must never answer another."""

from collections.abc import Callable

from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.moves import refusal
from gridsteer.wire.codec import Refusal
from gridsteer.wire.messages import Move, State

Review = Callable[[Move, State], tuple[Move, str]]  # the move to record, and a remark

_UNMATCHED = "the step was asked more than once, and the move does not say which `ask` it answers"


class PendingRequest:
    """The latest state that was put to the agent, and its answer once there is one.

    Without `review` the answers are our own agent's, and stand as they are.
    """

    def __init__(self, scenario: Scenario, review: Review | None) -> None:
        self._network, self._review = scenario.network, review
        self._may_refuse = review is not None and not scenario.spec.agent.shield
        self.latest: State | None = None
        self.measured: State | None = None  # the latest that is no what-if
        self.is_open = False
        self.answer: Move | None = None
        self._last_answered: tuple[int, int] | None = None

    def open(self, state: State) -> None:
        self.latest, self.is_open, self.answer = state, True, None
        self.measured = self.measured if state.what_if else state

    def close(self) -> None:
        self.is_open = False

    def offer(self, move: Move) -> str:
        """Take `move` as the answer and return any remark on it, or raise a Refusal."""
        state = self._state_answered_by(move)
        # The answer to a proposal is a verdict, and may well be that it breaks the ramp.
        is_refusable = self._may_refuse and state.proposal is None
        if is_refusable and (fault := refusal(state, move.generators, self._network)):
            raise Refusal(_with_field(fault.reason), fault.code)
        answer, remark = move.model_copy(update={"ask": None}), ""
        if move.ask is None and state.ask > 0 and move.status != "uncertified":
            doubt = {"status": "uncertified", "covers": 0.0, "absorbs": None, "reason": _UNMATCHED}
            answer = answer.model_copy(update=doubt | {"safe_share": None, "absorbs_mw": None})
            remark = f"recorded as uncertified: {_UNMATCHED}"
        if self._review is not None:
            answer, finding = self._review(answer, state)
            remark = finding or remark
        self.answer, self._last_answered, self.is_open = answer, (state.step, state.ask), False
        return remark

    def _state_answered_by(self, move: Move) -> State:
        state = self.latest
        if state is None or move.step > state.step:
            raise Refusal(f"step: {move.step} has not been asked yet")
        if self.is_open and move.step == state.step and move.ask in (None, state.ask):
            return state
        step, ask = self._last_answered or (None, None)
        if move.step == step and move.ask in (None, ask):
            cause = f"step {step} has been answered, so another move for it is stale"
            raise Refusal(f"step: duplicate; {cause}", "duplicate")
        if move.step < state.step:
            raise Refusal(f"step: stale; the run is at step {state.step}", "stale")
        if move.ask not in (None, state.ask):
            raise Refusal(f"ask: stale; step {state.step} is at ask {state.ask}", "stale")
        raise Refusal(f"step: stale; the time to answer step {state.step} is up", "stale")


def _with_field(reason: str) -> str:
    return reason if reason.startswith("generators") else f"generators: {reason}"
