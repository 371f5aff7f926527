"""What the console knows of a run: the latest of each kind of message, and a short past."""

from collections import deque
from dataclasses import dataclass

from gridsteer.records.arrival import Arrival
from gridsteer.records.snapshot import Pairing, Snapshot, Totals
from gridsteer.records.tables import LogEntry, log_entry
from gridsteer.wire.actions import TRIPS
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import Control, End, Header, Note, Outcome, Proposal, StepResult

_TREND_STEPS = 288
_LOG_LINES = 300
_CHOICES = {"approve": "approved", "move": "operator", "force": "forced"}


@dataclass(frozen=True)
class ShownMove:
    """The move that is next, or the one just made while the next is being worked out."""

    move: Move
    source: str  # a proposal's source or, once it is made, the step's origin
    number: int | None = None
    is_next: bool = True


class RunView:
    def __init__(self, header: Header) -> None:
        self.header = header
        self.snapshot: Snapshot | None = None
        self.control: Control | None = None
        self.offer: ShownMove | None = None
        self.trial: Proposal | None = None  # the operator's own move, while its verdict holds
        self.last_result: StepResult | None = None
        self.arrival = Arrival(header)
        self.end: End | None = None
        self.upset: Outcome | None = None  # the last trip or load step, until a step is clean
        self.trend: deque[Totals] = deque(maxlen=_TREND_STEPS)
        self.log: deque[tuple[int, LogEntry]] = deque(maxlen=_LOG_LINES)
        self._pairing = Pairing()
        self._agents: Move | None = None  # for this state, as are the proposals
        self._proposals: dict[int, Move] = {}
        self._asked_for_own_move = False
        self._chosen = False  # whether the operator has settled the open step's move

    def add(self, message: Message) -> None:
        if snapshot := self._pairing.add(message):
            self._measure(snapshot)
        if entry := log_entry(message):
            self._log(entry)
        if isinstance(message, Proposal):
            self._proposals[message.number] = message.move
        match message:
            case State():
                self._asked_for_own_move = message.proposal is None
            case Move() if self._asked_for_own_move:
                self._agents, self.offer = message, ShownMove(message, "agent")
            case Proposal() if message.source != "operator":
                self.offer = ShownMove(message.move, message.source, message.number)
            case Proposal() if self._chosen and message.move.is_cleared:
                self._keep_choice(message)
            case Outcome():
                self._follow_action(message)
            case Control():
                self.control = message
            case StepResult():
                self._finish_step(message)
            case Note():
                self.arrival.note(message)
            case End():
                self.end = message

    def _measure(self, snapshot: Snapshot) -> None:
        """Whatever was proven before was proven about another state."""
        self.snapshot, self.trial, self._agents, self._proposals = snapshot, None, None, {}
        if self.offer and self.offer.is_next:
            self.offer = None
        if self.trend and self.trend[-1].step == snapshot.step:
            self.trend.pop()
        self.trend.append(snapshot.totals)

    def _follow_action(self, outcome: Outcome) -> None:
        proposal = outcome.proposal
        if outcome.applied and outcome.action.key in (*TRIPS, "step_load"):
            self.upset = outcome
        if proposal and proposal.source == "operator":
            self.trial = proposal
        if outcome.applied and (choice := _CHOICES.get(outcome.action.key)):
            self._chosen, reference = True, getattr(outcome.action, outcome.action.key)
            if proposal:
                self.offer = ShownMove(proposal.move, choice)
            elif chosen := self._referred_to(reference):
                self.offer = ShownMove(chosen, choice)
        elif outcome.applied and (outcome.action.hold or outcome.action.reject):
            self._chosen = False

    def _referred_to(self, reference: int | bool) -> Move | None:
        return self._agents if reference is True else self._proposals.get(reference)

    def _keep_choice(self, proposal: Proposal) -> None:
        """After a change of state, the simulator proves a chosen move again before all else."""
        if self.offer is None:
            self.offer = ShownMove(proposal.move, "operator")

    def _finish_step(self, result: StepResult) -> None:
        self.last_result, self._chosen = result, False
        self.upset = self.upset if result.violated else None
        if self.snapshot and self.snapshot.step == result.step:
            self.arrival.add(self.snapshot, result)
        shared = {name: value for name, value in result if name in Move.model_fields}
        move = Move(**shared | {"type": "move", "generators": result.setpoints})
        self.offer = ShownMove(move, result.origin, is_next=False)

    def _log(self, entry: LogEntry) -> None:
        self.log.append((self.log[-1][0] + 1 if self.log else 0, entry))
