"""What the console knows of a run: its account, the moves on offer, and a short past."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from gridsteer.records.account import Account
from gridsteer.records.snapshot import Snapshot, Totals
from gridsteer.records.summary import Summary
from gridsteer.records.tables import LogEntry, log_entry
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import Header, Outcome, Proposal, StepResult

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
        self.account = Account()
        self.account.add(header)
        self.compared: Sequence[Summary] = ()  # the runs that follow its end
        self.offer: ShownMove | None = None
        self.trial: Proposal | None = None  # the operator's own move, while its verdict holds
        self.closing: Outcome | None = None  # the same for a branch that was to be closed
        self.trend: deque[Totals] = deque(maxlen=_TREND_STEPS)
        self.log: deque[tuple[int, LogEntry]] = deque(maxlen=_LOG_LINES)
        self._agents: Move | None = None  # for this state, as are the proposals
        self._proposals: dict[int, Move] = {}
        self._asked_for_own_move = False
        self._chosen = False  # whether the operator has settled the open step's move

    def add(self, message: Message) -> None:
        if snapshot := self.account.add(message):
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
            case StepResult():
                self._finish_step(message)

    def _measure(self, snapshot: Snapshot) -> None:
        """Whatever was proven before was proven about another state."""
        self.trial, self.closing, self._agents, self._proposals = None, None, None, {}
        if self.offer and self.offer.is_next:
            self.offer = None
        if self.trend and self.trend[-1].step == snapshot.step:
            self.trend.pop()
        self.trend.append(snapshot.totals)

    def _follow_action(self, outcome: Outcome) -> None:
        proposal = outcome.proposal
        if outcome.action.key in ("check_close", "close"):
            self.closing = outcome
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
        self._chosen = False
        shared = {name: value for name, value in result if name in Move.model_fields}
        move = Move(**shared | {"type": "move", "generators": result.setpoints})
        self.offer = ShownMove(move, result.origin, is_next=False)

    def _log(self, entry: LogEntry) -> None:
        self.log.append((self.log[-1][0] + 1 if self.log else 0, entry))
