"""Puts the simulator's questions to an agent over ZeroMQ, and takes an operator's actions."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import zmq

from gridsteer.errors import GridsteerError, InputError
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.operator_port import OperatorPort, Stop, Wait
from gridsteer.sim.server.clock import StepClock
from gridsteer.sim.server.feed import CatchUps, Feed
from gridsteer.sim.server.inbox import Inbox
from gridsteer.sim.server.pending_request import PendingRequest, Review
from gridsteer.wire.actions import Action, Operator
from gridsteer.wire.codec import Refusal, type_of
from gridsteer.wire.headroom import HeadroomQuery, HeadroomResult
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import End, Outcome
from gridsteer.wire.requests import Ack, CatchUp, Check, Clock, Error
from gridsteer.wire.sockets import Caller, Socket, address_of, receive_request
from gridsteer.wire.waiting import Patience

_REPEAT_EVERY_S = 0.25
_HEARTBEAT_EVERY_S = 0.5
_POLL_MS = 100
_REQUESTS_A_TURN = 20

_Party = Literal["agent", "operator", "clock"]


@dataclass(frozen=True)
class Timing:
    """With `real_time`, a step that has had its wall time goes ahead unanswered."""

    timeout_s: float
    speed: float | None = None
    real_time: bool = False
    start_paused: bool = False
    first_report_s: float = 2.0


@dataclass(frozen=True)
class Hooks:
    check: Callable[[State], Move]  # the verdict on a state's proposal
    headroom: Callable[[HeadroomQuery, State | None], HeadroomResult]
    say: Callable[[str], None]
    watch: Callable[[], None]  # called often; it may raise to end the run
    review: Review | None  # None for our own agent, whose statuses come from the same certificate


class Server(OperatorPort):
    """Offers `decide`, `publish` and a port to `simulate`. It runs in the simulator's thread."""

    def __init__(
        self,
        scenario: Scenario,
        run: str,
        feed: Socket,
        commands: Socket,
        timing: Timing,
        hooks: Hooks,
    ) -> None:
        self.speed = timing.speed
        self._run, self._timing, self._hooks = run, timing, hooks
        self._feed, self._commands = Feed(feed), commands
        self._clock = StepClock(scenario.step_s, timing.speed)
        self._pending = PendingRequest(scenario, hooks.review)
        self._catch_ups = CatchUps(lambda: self._feed.history(run))
        self._inbox = Inbox(run)
        self._poller = zmq.Poller()
        for socket in (feed, commands):
            self._poller.register(socket, zmq.POLLIN)
        self._step = 0
        self._agent_has_joined = False
        self._end: End | None = None
        self._last_trouble = ""
        self._waiting_for: _Party = "clock"
        self._waiting_since = self._next_heartbeat = self._next_repeat = time.monotonic()
        if timing.start_paused:
            self._inbox.queue(Action(clock="pause"))

    def publish(self, message: Message) -> None:
        self._feed.record(message)
        if isinstance(message, End):
            self._end = message
            self._inbox.refuse_all(self._step, "the run has ended")

    def decide(self, state: State) -> Move | None:
        """The agent's answer, or None if it is late. `state` has just been published."""
        self._pending.open(state)
        self._wait_for("agent")
        self._last_trouble = ""
        self._next_repeat = time.monotonic() + _REPEAT_EVERY_S
        deadline = time.monotonic() + self._time_to_answer(state)
        patience = Patience(self._timing.timeout_s, self._hooks.say, self._timing.first_report_s)
        try:
            while True:
                self._serve(deadline - time.monotonic())
                if self._pending.answer is not None:
                    self._start_clock()
                    return self._pending.answer
                if time.monotonic() >= deadline:
                    return None
                self._inbox.answer_overdue(state.step)
                if deadline == math.inf:
                    whom = f"an agent to answer step {state.step} at {address_of(self._commands)}"
                    patience.wait_for(whom, self._last_trouble)
        finally:
            self._pending.close()

    def open_step(self, step: int) -> None:
        self._step = step
        self._clock.open_step()

    def take(self, wait: Wait) -> Action | None:
        for_operator = wait == "paused" or (wait == "approval" and not self._is_real_time)
        self._wait_for("operator" if for_operator else "clock")
        while not self._inbox:
            remaining_s = math.inf if for_operator else self._clock.remaining_s()
            self._serve(remaining_s)
            if remaining_s <= 0:
                break
        return self._inbox.take() if self._inbox else None

    def reply(self, outcome: Outcome) -> None:
        self._inbox.reply(outcome)

    def set_clock(self, paused: bool, speed: float | None) -> None:
        self._clock.set(paused, speed)
        self._send_heartbeat()

    def linger(self, seconds: float) -> None:
        """Repeat the `end`, in case it was lost, and tell whoever still sends that it is over."""
        deadline = time.monotonic() + seconds
        self._next_repeat = time.monotonic() + _REPEAT_EVERY_S
        while self._end is not None and (now := time.monotonic()) < deadline:
            if now >= self._next_repeat:
                self._feed.announce(self._end)
                self._next_repeat = now + _REPEAT_EVERY_S
            if self._commands.poll(_POLL_MS):
                self._serve_request()

    @property
    def _is_real_time(self) -> bool:
        return self._timing.real_time and self._clock.speed is not None

    def _time_to_answer(self, state: State) -> float:
        if not (self._is_real_time and self._agent_has_joined):
            return math.inf
        if self._clock.paused:
            return self._timing.timeout_s or math.inf
        # An action may come at the last moment, and the question that it raises needs time too.
        return self._clock.step_wall_s if state.ask else self._clock.remaining_s()

    def _start_clock(self) -> None:
        """Real time begins with the first answer, so the two may be started in any order."""
        if not self._agent_has_joined:
            self._agent_has_joined = True
            self._clock.restart()

    def _wait_for(self, party: _Party) -> None:
        self._waiting_for, self._waiting_since = party, time.monotonic()

    def _serve(self, at_most_s: float) -> None:
        """Wait a moment for the sockets, and deal with what came."""
        self._hooks.watch()
        self._poller.poll(math.ceil(min(1000 * max(at_most_s, 0), _POLL_MS)))
        was_open = self._pending.is_open
        for _ in range(_REQUESTS_A_TURN):
            if self._pending.is_open != was_open or not self._commands.poll(0):
                break
            self._serve_request()
        newcomer, now = self._feed.has_new_subscriber(), time.monotonic()
        if newcomer or now >= self._next_heartbeat:
            self._send_heartbeat()
        state = self._pending.latest
        if state and self._pending.is_open and (newcomer or now >= self._next_repeat):
            self._feed.announce(state)
            self._next_repeat = now + _REPEAT_EVERY_S

    def _send_heartbeat(self) -> None:
        now = time.monotonic()
        self._next_heartbeat = now + _HEARTBEAT_EVERY_S
        heartbeat = Clock(
            run=self._run,
            step=self._step,
            paused=self._clock.paused,
            real_time=self._is_real_time,
            speed=self._clock.speed,
            waiting_for=self._waiting_for,
            waited_s=round(now - self._waiting_since, 3),
            published=self._feed.published,
        )
        self._feed.announce(heartbeat)

    def _serve_request(self) -> None:
        if (request := receive_request(self._commands)) is None:
            return
        caller, message = request
        try:
            self._dispatch(caller, message)
        except Refusal as refusal:
            caller.reply(refusal.reply(message))
            if isinstance(message, Move) and refusal.code not in ("stale", "duplicate"):
                self._last_trouble = f"A move was refused: {refusal}"
        except InputError as error:
            caller.reply(Refusal(str(error)).reply(message))

    def _dispatch(self, caller: Caller, message: Message) -> None:
        if getattr(message, "run", None) not in (None, self._run):
            raise Refusal(f"run: stale or mistaken; this simulator's run is {self._run}", "stale")
        if isinstance(message, CatchUp):
            self._catch_ups.answer(caller)
        elif self._end is not None:
            raise Refusal("step: stale; the run has ended", "stale")
        elif isinstance(message, Move):
            remark = self._pending.offer(message)
            caller.reply(Ack(run=self._run, step=message.step, reason=remark))
        elif isinstance(message, Operator):
            self._take_action(caller, message)
        elif isinstance(message, Check | HeadroomQuery):
            caller.reply(self._prove(message))
        elif isinstance(message, Error):
            if self._hooks.review is None:  # our own agent will answer no better next time
                raise GridsteerError(message.reason)
            self._last_trouble = f"The agent cannot answer: {Refusal(message.reason)}"
            caller.reply(Ack(run=self._run, step=self._step, reason="noted"))
        else:
            raise Refusal(
                f"type: a simulator takes move, operator, check, headroom_query and catch_up, "
                f"not {type_of(message)}"
            )

    def _take_action(self, caller: Caller, message: Operator) -> None:
        if message.clock == "stop" and self._pending.is_open:
            # Every other action waits for the agent's answer, which may never come.
            caller.reply(Ack(run=self._run, step=self._step, reason="Stopped."))
            raise Stop("the operator stopped the run")
        self._inbox.receive(caller, message)

    def _prove(self, request: Check | HeadroomQuery) -> Message:
        try:
            if isinstance(request, HeadroomQuery):
                return self._hooks.headroom(request, self._pending.measured)
            state = request.question(self._pending.measured)
            return self._hooks.check(state).model_copy(update={"ask": state.ask})
        except InputError:
            raise
        except GridsteerError as error:
            raise Refusal(f"{type_of(request)}: {error}", "unavailable") from None
