"""Which move a step makes: the agent's, an approved one, the operator's own, or a hold."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Literal

from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.sim.candidates import Candidate, Candidates
from gridsteer.sim.log import Log
from gridsteer.sim.moves import same_setpoints
from gridsteer.text import named, sentence
from gridsteer.wire.actions import Mode, SetpointEdit
from gridsteer.wire.records import Origin, Proposal

_REMEMBERED = 64  # proposals that can still be approved or forced

Proposer = Literal["agent", "operator", "hold"]


@dataclass(frozen=True)
class Reply:
    applied: bool
    text: str
    proposal: Proposal | None = None


@dataclass(frozen=True, eq=False)
class _Tabled:
    """A proposal that has been shown to the operator."""

    record: Proposal
    offer: Candidate
    edit: SetpointEdit  # to try it again from another state
    candidates: Candidates  # the state that its proof is for
    disturbances: int

    def told(self, verdict: str, verb: str = "moves") -> str:
        """As in "Move 6 is approved. It moves generator 2 by +5 MW."."""
        effect = self.candidates.effect(self.offer, verb)
        return f"{sentence(f'move {self.record.number} {verdict}')} {effect}"


class Approvals:
    def __init__(self, log: Log) -> None:
        self._log = log
        self.mode: Mode = "automatic"
        self.holding = False
        self._numbers = count(1)
        self._tabled: dict[int, _Tabled] = {}
        self._refused: list[int] = []  # tried and not certified: only these can be forced
        self._shown: _Tabled | None = None  # the standing offer, once it has a number
        self._choice: tuple[Origin, _Tabled] | None = None
        self._rejected = False
        self._answers: dict[int, str] = {}  # to the proposal whose answer stands
        self._settled_up_to = 0  # proposals up to this one belong to steps that were decided

    def open(self, candidates: Candidates, disturbances: int) -> None:
        """A new state. A move that was chosen for an earlier state of this step is proven again."""
        self._candidates, self._disturbances = candidates, disturbances
        if self._rejected:
            self._log.note("info", "lapsed", "The rejection lapses, because the state has changed.")
        earlier, self._choice, self._shown, self._rejected = self._choice, None, None, False
        if earlier is None:
            self._answers.clear()
            return
        origin, tabled = earlier
        try:
            again = self._try(tabled.edit, tabled.record.source)
            fault = _failure(again)
        except InputError as error:
            fault = str(error)
        if fault is None:
            self._choice = "operator" if origin == "forced" else origin, again
        else:
            self._answers.clear()
            number = tabled.record.number
            text = f"move {number} is withdrawn, because the state has changed: {fault}"
            self._log.note("warning", "withdrawn", sentence(text))

    def prepare(self, *, watched: bool) -> Candidate:
        """Ask for whatever the step needs, and return the move that it would make or await."""
        candidates = self._candidates
        if self._choice is not None:
            return self._choice[1].offer
        holds = self.holding or self._rejected
        offer = candidates.hold if holds else candidates.agents
        if self.mode == "approve" and not offer.fault:
            _ = (
                candidates.hold
            )  # the fallback: in real time there is no time to prove it afterwards
        shown = self._shown is not None and self._shown.offer is offer
        if not shown and (watched or holds or self.mode == "approve"):
            self._shown = self._table(offer, "hold" if holds or offer.fault else "agent")
        return offer

    @property
    def awaiting(self) -> int | None:
        """The number of the proposal that needs the operator's word."""
        shown = self._shown
        if self.mode != "approve" or self._choice or not shown or shown.record.source != "agent":
            return None
        return None if self.holding or self._rejected else shown.record.number

    def is_hold(self, offer: Candidate) -> bool:
        return self._candidates.is_hold(offer)

    def close(self) -> tuple[Origin, Candidate]:
        choice, awaiting, candidates = self._choice, self.awaiting, self._candidates
        rejected, self._choice, self._rejected = self._rejected, None, False
        if awaiting is None:
            self._settled_up_to = max(self._tabled, default=0)
        else:
            text = f"Move {awaiting} was not approved in time, so this step holds."
            self._log.note("warning", "lapsed", text)
        if choice is not None:
            return choice[0], choice[1].offer
        if rejected:
            return "rejected", candidates.hold
        if self.holding or awaiting is not None:
            return "held", candidates.hold
        return candidates.agents.fault or "agent", candidates.agents

    def hold(self, holding: bool) -> Reply:
        if holding:
            self._choose(None, "the outputs are to hold")
        self.holding = holding
        return Reply(True, "the outputs hold" if holding else "steering resumes")

    def approve(self, reference: bool | int) -> Reply:
        if self.holding:
            raise InputError("the outputs are on hold. Resume first")
        tabled = self._unanswered(reference, "approved")
        number, fresh = tabled.record.number, tabled
        if tabled.candidates is not self._candidates:
            fresh = self._proven_again(tabled)
            if fresh.record.source == "operator" and (fault := _failure(fresh)):
                self._refused.append(fresh.record.number)
                text = f"the state has changed since move {number} was proposed, and now {fault}"
                return Reply(False, text, fresh.record)
        self._choose(("approved", fresh), f"move {number} takes its place")
        self._answers[number], self._rejected = "approved", False
        if fresh is tabled:
            return Reply(True, tabled.told("is approved"))
        text = f"move {number} is approved, and {fresh.offer.move.status} for the changed state"
        return Reply(True, f"{text}. {self._candidates.effect(fresh.offer)}", fresh.record)

    def reject(self, reference: bool | int) -> Reply:
        tabled = self._unanswered(reference, "rejected")
        number = tabled.record.number
        if tabled.candidates is not self._candidates:
            raise InputError(f"move {number} is no longer on offer")
        self._choose(None, "this step is to hold")
        self._answers[number], self._rejected = "rejected", True
        return Reply(True, tabled.told("is rejected, so this step holds", "would have moved"))

    def attempt(self, edit: SetpointEdit, *, apply: bool) -> Reply:
        """Certify the operator's own move and, if asked to and it passes, choose it."""
        in_service = self._candidates.network.generator_position
        for generator in edit.gen:
            if str(generator) not in in_service:
                raise InputError(f"{named('generator', generator)} has tripped")
        tabled = self._try(edit, "operator")
        number = tabled.record.number
        if fault := _failure(tabled):
            self._refused.append(number)
            lack = "secure" if tabled.offer.move.objection else "certified"
            return Reply(
                not apply, tabled.told(f"is not {lack}: {fault}", "would move"), tabled.record
            )
        if not apply:
            return Reply(True, tabled.told("is certified", "would move"), tabled.record)
        self._choose(("operator", tabled), f"move {number} takes its place")
        return Reply(True, tabled.told("is certified, and this step makes it"), tabled.record)

    def force(self, reference: bool | int, try_first: Callable[[Dispatch], None] | None) -> Reply:
        number = self._refused[-1] if reference is True and self._refused else reference
        if number is True or number not in self._refused:
            raise InputError("only a move that was tried and not certified can be forced")
        tabled = self._tabled[number]
        if tabled.disturbances != self._disturbances:
            raise InputError(f"the grid has changed since move {number} was tried. Try it again")
        if tabled.candidates is not self._candidates:
            tabled = self._try(tabled.edit, "operator")
        move = tabled.offer.move
        if tabled.offer.beyond_reach:
            return Reply(False, f"move {number} cannot be made: {move.reason}", tabled.record)
        if try_first:
            try_first(tabled.offer.dispatch)
        self._choose(("forced", tabled), f"move {number} takes its place")
        self._refused = [other for other in self._refused if other != number]
        standing = move.status + ", but not secure" * bool(move.objection)
        text = (
            f"move {number} is forced, and is {standing}. {self._candidates.effect(tabled.offer)}"
        )
        return Reply(True, text, tabled.record)

    def _choose(self, choice: tuple[Origin, _Tabled] | None, cause: str) -> None:
        """A move that was chosen before is not dropped in silence."""
        if self._choice and not (choice and choice[1] is self._choice[1]):
            text = f"Move {self._choice[1].record.number} will not be made: {cause}."
            self._log.note("warning", "lapsed", text)
        self._choice, self._answers = choice, {}

    def _unanswered(self, reference: bool | int, answer: str) -> _Tabled:
        """Two operators may answer one proposal at once, and the second must change nothing."""
        tabled = self._agents_proposal(reference)
        if reference is not True and self._answers.get(reference) == answer:
            raise InputError(f"move {reference} is {answer} already")
        if tabled.record.number <= self._settled_up_to:
            raise InputError(f"move {reference} was for step {tabled.record.step}, which is over")
        return tabled

    def _agents_proposal(self, reference: bool | int) -> _Tabled:
        if reference is True:
            if self.holding or self._candidates.agents.fault:
                raise InputError("the agent has no move on offer")
            standing = (t for t in self._tabled.values() if t.offer is self._candidates.agents)
            return next(standing, None) or self._table(self._candidates.agents, "agent")
        tabled = self._tabled.get(reference)
        if tabled is None or tabled.record.source != "agent":
            raise InputError(f"{reference} is not the number of a recent move of the agent's")
        return tabled

    def _proven_again(self, old: _Tabled) -> _Tabled:
        """The agent's present offer if that is the same move, else a verdict on the old one."""
        shown, network = self._shown, self._candidates.network
        comparable = old.candidates.network.generators.ids == network.generators.ids
        if (
            shown is not None
            and shown.record.source == "agent"
            and comparable
            and same_setpoints(shown.offer.dispatch, old.offer.dispatch, network)
        ):
            return shown
        return self._try(old.edit, "operator")

    def _try(self, edit: SetpointEdit, source: Proposer) -> _Tabled:
        return self._table(self._candidates.tried(edit), source, edit)

    def _table(
        self, offer: Candidate, source: Proposer, edit: SetpointEdit | None = None
    ) -> _Tabled:
        record = Proposal(
            run=self._log.run,
            step=self._log.step,
            number=next(self._numbers),
            source=source,
            move=offer.move,
            safe_move=offer.safe_move,
            left_out=offer.left_out,
        )
        edit = edit or SetpointEdit(**offer.move.generators.model_dump())
        tabled = _Tabled(record, offer, edit, self._candidates, self._disturbances)
        self._tabled[record.number] = tabled
        self._tabled.pop(record.number - _REMEMBERED, None)
        self._refused = [number for number in self._refused if number in self._tabled]
        self._log.emit(record)
        return tabled


def _failure(tabled: _Tabled) -> str | None:
    """Why a tried move is not certified, and how much of it would be."""
    move = tabled.offer.move
    if move.is_cleared:
        return None
    reason = move.objection or move.reason or f"it is only {move.status}"
    if not move.safe_share:
        return reason
    share = f"{move.safe_share * 1000 // 1 / 10:g}% of it is certified"
    share += f", without {tabled.offer.left_out}" if tabled.offer.left_out else ""
    return f"{reason.removesuffix('.')}. {share}" + ", and gives up no outage" * bool(
        move.objection
    )
