"""The agent's side of the wire: a request/reply service, or a follower of a simulator's feed."""

import hashlib
import time
import traceback
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NoReturn, TypeVar

import zmq

from gridsteer.errors import ControllerError, GridsteerError, InputError
from gridsteer.wire.codec import Refusal, decode, encode, type_of
from gridsteer.wire.connection import Connection
from gridsteer.wire.headroom import HeadroomQuery, HeadroomResult
from gridsteer.wire.messages import Message, Move, Setpoints, State
from gridsteer.wire.records import End
from gridsteer.wire.requests import Ack, Check, Clock, Error
from gridsteer.wire.sockets import Socket, Sockets, receive_request, waiting_frames
from gridsteer.wire.waiting import Patience

ClockedDecide = Callable[[State, bool], Move]  # given a state, and whether the clock is real time

REMEMBERED_RUNS = 64
_RESEND_AFTER_S = 0.2
_POLL_MS = 200

_Key = TypeVar("_Key")
_Entry = TypeVar("_Entry")


class _Recent(Generic[_Key, _Entry]):
    """A dictionary that forgets what was stored longest ago."""

    def __init__(self) -> None:
        self.entries: OrderedDict[_Key, _Entry] = OrderedDict()

    def store(self, key: _Key, value: _Entry) -> None:
        self.entries[key] = value
        self.entries.move_to_end(key)
        if len(self.entries) > REMEMBERED_RUNS:
            self.entries.popitem(last=False)


class _Answers:
    """Answers states. A repeat costs nothing, and gets the same move even under a time budget."""

    def __init__(self, decide: ClockedDecide, say: Callable[[str], None]) -> None:
        self._decide, self._say = decide, say
        self._moves: _Recent[bytes, Move] = _Recent()

    def to(self, state: State, real_time: bool) -> Move | Error:
        key = hashlib.sha256(encode(state)).digest()
        if (move := self._moves.entries.get(key)) is None:
            try:
                move = self._decide(state, real_time).model_copy(update={"ask": state.ask})
            except InputError as error:
                return Refusal(str(error)).reply(state)
            except Exception as error:  # one run's state must not end the service of the others
                is_users = isinstance(error, ControllerError)
                if not isinstance(shown := error.__cause__ if is_users else error, InputError):
                    traceback.print_exception(shown)
                failure = f"the agent failed on this state ({type(error).__name__}: {error})"
                reason = str(error) if is_users else failure
                self._say(f"Step {state.step}: {reason}")
                return Refusal(reason, "unavailable").reply(state)
            self._moves.store(key, move)
        return move


def serve(
    router: Socket,
    decide: ClockedDecide,
    headroom: Callable[[HeadroomQuery, State | None], HeadroomResult],
    say: Callable[[str], None],
    real_time: bool,
) -> NoReturn:
    """Answer each request, of any run, until the process is interrupted."""
    answers = _Answers(decide, say)
    latest: _Recent[str, State] = _Recent()

    def reply_to(message: Message) -> Message:
        if isinstance(message, State):
            answer = answers.to(message, real_time)
            if isinstance(answer, Move) and not message.what_if:
                latest.store(message.run, message.model_copy(update={"meta": None}))
            return answer
        if isinstance(message, Check):
            return answers.to(message.question(latest.entries.get(message.run or "")), False)
        if isinstance(message, HeadroomQuery):
            return headroom(message, latest.entries.get(message.run or ""))
        if isinstance(message, End):
            latest.entries.pop(message.run, None)
            return Ack(run=message.run, step=max(message.steps, 0))
        raise Refusal(
            f"type: an agent takes state, check, headroom_query and end, not {type_of(message)}"
        )

    while True:
        if router.poll(_POLL_MS) and (request := receive_request(router)):
            caller, message = request
            try:
                caller.reply(reply_to(message))
            except InputError as error:
                caller.reply(Refusal(str(error)).reply(message))
            except Exception as error:
                if not isinstance(error, GridsteerError):
                    traceback.print_exception(error)
                caller.reply(Refusal(str(error), "unavailable").reply(message))


@dataclass
class _Run:
    state: State
    is_due: bool = True
    answer: Move | Error | None = None
    sent_at: float = 0.0


class Follower:
    """Answers the newest state of each run on a feed, until every one of them has ended."""

    def __init__(
        self, sockets: Sockets, feed: str, commands: str, say: Callable[[str], None]
    ) -> None:
        self._say = say
        self._commands = Connection(sockets, zmq.DEALER, commands)
        self._feed = Connection(sockets, zmq.SUB, feed, ("state", "clock", "end"))
        self._runs: _Recent[str, _Run] = _Recent()
        self._ended: _Recent[str, End] = _Recent()
        self._real_time = False
        self._last_step: int | None = None
        self._last_complaint = ""

    def follow(self, decide: ClockedDecide, timeout_s: float) -> End:
        answers = _Answers(decide, self._say)
        patience = Patience(timeout_s, self._say)
        while True:
            self._await_messages()
            self._read_replies()
            heard = self._read_feed()
            if self._ended.entries and not self._runs.entries:
                return next(reversed(self._ended.entries.values()))
            for run in self._runs.entries.values():
                if run.is_due:
                    run.answer = run.answer or answers.to(run.state, self._real_time)
                    self._send(run.answer)
                    run.is_due, run.sent_at = False, time.monotonic()
            if heard:
                patience = Patience(timeout_s, self._say, first_report_s=5.0)
            else:
                step = (
                    "its first state" if self._last_step is None else f"step {self._last_step + 1}"
                )
                whom = f"the simulator at {self._feed.endpoint} to publish {step}"
                patience.wait_for(whom, self._feed.trouble)

    def _await_messages(self) -> None:
        poller = zmq.Poller()
        for connection in (self._feed, self._commands):
            connection.mend()
            poller.register(connection.socket, zmq.POLLIN)
        poller.poll(_POLL_MS)

    def _read_feed(self) -> bool:
        """Read all that has piled up, so that an agent that fell behind skips to the newest."""
        previous = None
        for frames in waiting_frames(self._feed.socket, limit=10_000):
            if frames[-1] != previous:
                previous = frames[-1]
                try:
                    self._take(decode(previous, lenient=frames[0] != b"state"))
                except Refusal as refusal:
                    if frames[0] == b"end":
                        self._end(End(run=refusal.run or "", steps=0, cause="finished"))
                    elif frames[0] != b"clock":
                        self._send(refusal.reply())
        return previous is not None

    def _take(self, message: Message) -> None:
        if isinstance(message, Clock):
            self._real_time = message.real_time
            # A simulator with a heartbeat has one run, so any other died without an `end`.
            for name in self._runs.entries.keys() - {message.run}:
                del self._runs.entries[name]
        elif isinstance(message, End):
            self._end(message)
        elif isinstance(message, State) and not message.final:
            self._take_state(message)

    def _take_state(self, state: State) -> None:
        run = self._runs.entries.get(state.run)
        if state.run in self._ended.entries:
            return
        if run is not None and state == run.state:
            # Still open, so the answer was lost; unless this repeat crossed it on the way.
            run.is_due |= time.monotonic() - run.sent_at > _RESEND_AFTER_S
        elif run is None or not run.is_due or _order(state) >= _order(run.state):
            # An older step may be a simulator that began again, so it only loses to a newer one
            # that has yet to be answered.
            self._runs.store(state.run, _Run(state))
            self._last_step = state.step

    def _end(self, end: End) -> None:
        if not end.run:
            self._runs.entries.clear()
        self._runs.entries.pop(end.run, None)
        self._ended.store(end.run, end)

    def _send(self, answer: Move | Error) -> None:
        if isinstance(answer, Error):
            self._complain(f"Cannot answer a state: {answer.reason}")
        try:
            self._commands.socket.send_multipart([b"", encode(answer)], zmq.NOBLOCK)
        except zmq.Again:
            self._complain(f"Nobody takes the moves that are sent to {self._commands.endpoint}.")

    def _read_replies(self) -> None:
        for frames in waiting_frames(self._commands.socket, limit=1000):
            try:
                reply = decode(frames[-1], lenient=True)
            except Refusal:
                continue  # another simulator's reply may be of any shape
            if isinstance(reply, Error) and reply.code != "duplicate":
                self._complain(f"The move for step {reply.step} was refused: {reply.reason}")
                if reply.code in ("ramp", "out_of_range"):
                    self._hold_instead(reply)

    def _hold_instead(self, refusal: Error) -> None:
        """Sending the same move again would only stall the run."""
        run = self._runs.entries.get(refusal.run or "")
        if run is None or run.state.step != refusal.step:
            return
        state, outputs = run.state, run.state.generators
        run.answer = Move(
            run=state.run,
            step=state.step,
            ask=state.ask,
            reason=f"held, because the simulator refused the move: {refusal.reason}",
            generators=Setpoints(gen=outputs.gen, p_mw=outputs.p_mw, v_pu=outputs.v_pu),
        )

    def _complain(self, text: str) -> None:
        if text != self._last_complaint:
            self._last_complaint = text
            self._say(text)


def _order(state: State) -> tuple[int, int]:
    return state.step, state.ask
