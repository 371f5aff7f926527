"""The simulator's view of whoever may act on a run, and of the wall clock."""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Literal

from gridsteer.wire.actions import Action
from gridsteer.wire.messages import Message
from gridsteer.wire.records import Outcome

Wait = Literal["due", "approval", "paused"]


class Stop(Exception):
    """Ends the run early, as `stopped`. The message is the reason."""


class OperatorPort:
    """Nobody is at this one: no action comes and nothing waits. A server overrides this."""

    speed: float | None = None  # at the start; None is as fast as it goes
    was_applied = False  # the action taken last, in the run that this one repeats

    def open_step(self, step: int) -> None:
        """The state is about to be measured, and the step's share of wall time begins."""

    def take(self, wait: Wait) -> Action | None:
        """The next action, or None to let the step go ahead.

        `due` waits until the step's wall time is up, and `paused` until an action comes.
        `approval` is like `paused` in lockstep, and like `due` in real time.
        """
        return None

    def reply(self, outcome: Outcome) -> None:
        """What came of the action that was taken last."""

    def set_clock(self, paused: bool, speed: float | None) -> None:
        """The operator has paused, resumed or changed the speed."""


class RecordedOperator(OperatorPort):
    """Repeats the live actions of a journal, each at its own step."""

    def __init__(self, messages: Iterable[Message], speed: float | None = None) -> None:
        self.speed = speed
        self._step = 0
        self._actions: defaultdict[int, deque[Outcome]] = defaultdict(deque)
        for message in messages:
            if isinstance(message, Outcome) and message.source == "operator":
                self._actions[message.step].append(message)

    def open_step(self, step: int) -> None:
        self._step = step

    def take(self, wait: Wait) -> Action | None:
        if not (waiting := self._actions.get(self._step)):
            return None
        outcome = waiting.popleft()
        self.was_applied = outcome.applied
        return outcome.action
