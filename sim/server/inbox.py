"""Operators' actions, from their arrival to their reply."""

import time
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from gridsteer.wire.actions import Action, Operator
from gridsteer.wire.codec import Refusal
from gridsteer.wire.records import Outcome
from gridsteer.wire.requests import Ack, Error
from gridsteer.wire.sockets import Caller

PATIENCE_S = 8.0  # how long an action may wait for the agent to answer first
_MAX_WAITING = 100
_REMEMBERED_IDS = 10_000


@dataclass
class _Letter:
    action: Action
    caller: Caller | None = None  # None once it has had its reply
    id: int | None = None
    arrived: float = field(default_factory=time.monotonic)

    def reply(self, message: Ack | Error) -> None:
        if self.caller is not None:
            self.caller.reply(message)
            self.caller = None


class Inbox:
    def __init__(self, run: str) -> None:
        self._run = run
        self._waiting: deque[_Letter] = deque()
        self._taken: _Letter | None = None
        self._ids: OrderedDict[int, None] = OrderedDict()  # hashes, since an id may be long

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def queue(self, action: Action) -> None:
        self._waiting.append(_Letter(action))

    def receive(self, caller: Caller, message: Operator) -> None:
        key = None if message.id is None else hash(message.id)
        if key in self._ids:
            raise Refusal("id: duplicate; an action with this id has been taken", "duplicate")
        if len(self._waiting) >= _MAX_WAITING:
            raise Refusal(f"message: {_MAX_WAITING} actions are waiting already", "unavailable")
        if key is not None:
            self._ids[key] = None
            if len(self._ids) > _REMEMBERED_IDS:
                self._ids.popitem(last=False)
        self._waiting.append(_Letter(message.action, caller, key))

    def take(self) -> Action:
        self._taken = self._waiting.popleft()
        return self._taken.action

    def reply(self, outcome: Outcome) -> None:
        letter, self._taken = self._taken, None
        if letter is None:
            return
        if outcome.applied:
            letter.reply(Ack(run=self._run, step=outcome.step, reason=outcome.text))
        else:
            self._refuse(letter, Error(run=self._run, step=outcome.step, reason=outcome.text))

    def answer_overdue(self, step: int) -> None:
        """Nothing can be applied while the agent is silent, so say that to whoever waits."""
        cause = f"the simulator is waiting for the agent to answer step {step}"
        for letter in list(self._waiting):
            if letter.caller is None or time.monotonic() - letter.arrived < PATIENCE_S:
                continue
            if letter.action.key in ("clock", "speed"):  # they mean the same whenever they apply
                letter.reply(Ack(run=self._run, step=step, reason=f"takes effect next; {cause}"))
            else:
                self._waiting.remove(letter)
                self._refuse(letter, self._unavailable(step, cause))

    def refuse_all(self, step: int, cause: str) -> None:
        for letter in filter(None, (self._taken, *self._waiting)):
            self._refuse(letter, self._unavailable(step, cause))
        self._waiting.clear()

    def _unavailable(self, step: int, cause: str) -> Error:
        return Error(run=self._run, step=step, code="unavailable", reason=f"not applied: {cause}")

    def _refuse(self, letter: _Letter, error: Error) -> None:
        if letter.id is not None:
            self._ids.pop(letter.id, None)  # so that it may be tried again
        letter.reply(error)
