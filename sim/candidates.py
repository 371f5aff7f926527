"""Questions to the controller. A status stays with the setpoints and the state that it is for."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Literal

from gridsteer.errors import InputError
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.network import Network
from gridsteer.grid.stepping import label_of
from gridsteer.scenarios.translate import dispatch_from, dispatch_to, edited
from gridsteer.sim.log import Log
from gridsteer.sim.moves import RampReach, same_setpoints
from gridsteer.text import listed, sentence
from gridsteer.wire.actions import SetpointEdit
from gridsteer.wire.messages import Move, Setpoints, State
from gridsteer.wire.records import Origin

_NAMED = 3  # of the setpoints that a move changes

Decide = Callable[[State], Move | None]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Setpoints for the open step, and in `move` what is proven about them."""

    dispatch: Dispatch
    move: Move
    fault: Literal["late", "refused"] | None = None  # why this hold stands in for a move
    beyond_reach: bool = False  # faster than the ramps, so not even force can apply it
    safe_move: Setpoints | None = None
    left_out: str | None = None  # of that, since no part of a step can be taken


@dataclass(frozen=True, eq=False)
class Decision:
    origin: Origin
    offer: Candidate
    decide_ms: float


class Asker:
    """`decide`, with each question and answer journalled and timed."""

    def __init__(self, decide: Decide, log: Log) -> None:
        self._decide, self._log = decide, log
        self.open_step()

    def open_step(self) -> None:
        self._asks, self.decide_ms = count(), 0.0

    def ask(self, state: State, proposal: Setpoints | None) -> Move | None:
        state = state.model_copy(update={"ask": next(self._asks), "proposal": proposal})
        self._log.emit(state)
        began = time.perf_counter()
        move = self._decide(state)
        self.decide_ms += (time.perf_counter() - began) * 1000
        if move is not None:
            self._log.emit(move)
        return move


class Candidates:
    """What can be done from one state. A new state needs a new one of these."""

    def __init__(self, controller: Asker, state: State, network: Network) -> None:
        self._controller, self._state, self.network = controller, state, network
        self._reach = RampReach(network, state)

    @cached_property
    def agents(self) -> Candidate:
        """The controller's own move, or a hold if it gave none that can be followed."""
        move = self._controller.ask(self._state, None)
        if move is None:
            return replace(self._held("no move came in time, so the outputs hold"), fault="late")
        try:
            wanted = dispatch_from(move.generators, self.network, present=self._reach.present)
            if refusal := self._reach.refusal(wanted):
                raise InputError(refusal.reason)
        except InputError as error:
            held = self._held(f"the move was refused, so the outputs hold: {error}")
            return replace(held, fault="refused")
        return Candidate(wanted, move)

    @cached_property
    def hold(self) -> Candidate:
        return self._certified(self._reach.present)

    def is_hold(self, offer: Candidate) -> bool:
        return offer.dispatch is self._reach.present

    def tried(self, edit: SetpointEdit) -> Candidate:
        """The verdict on the present outputs with this edit. InputError if it is out of range."""
        reach = self._reach
        wanted = edited(reach.present, edit, self.network)
        refusal = reach.refusal(wanted)
        if refusal and refusal.code != "ramp":
            raise InputError(refusal.reason)
        offer = self._shortened(wanted, refusal.reason) if refusal else self._certified(wanted)
        if offer.move.is_cleared or not offer.move.safe_share:
            return offer
        safe = reach.present.toward(wanted, offer.move.safe_share)
        steps = reach.present.devices.steps, safe.devices.steps, wanted.devices.steps
        stay = [
            label_of(each)
            for each, now, then, wish in zip(self.network.steppers, *steps, strict=True)
            if now == then != wish
        ]
        left_out = f"the step of {listed('', stay)}" if stay else None
        return replace(offer, safe_move=dispatch_to(safe, self.network), left_out=left_out)

    def effect(self, offer: Candidate, verb: str = "moves") -> str:
        """What it moves, in a sentence. Steps come first, then the largest changes."""
        controls, present = controls_of(self.network), self._reach.present
        changes = controls.change(present, offer.dispatch)
        moved = [
            (not kind.is_stepped, -abs(size), kind.element(row).label, size * kind.per_unit, kind)
            for name, kind in controls.kinds.items()
            for row, size in enumerate(changes[controls.of[name]].tolist())
            if abs(size) > VIOLATION
        ]
        parts = [
            f"{'the voltage at ' * kind.is_relative}{label} by {size:+.4g}"
            + f" {kind.unit}" * (not kind.is_stepped)
            for _, _, label, size, kind in sorted(moved, key=lambda each: each[:2])
        ]
        return sentence(f"it {verb} {listed('', parts or ['nothing'], _NAMED)}")

    def _shortened(self, wanted: Dispatch, too_fast: str) -> Candidate:
        """Of a move that the ramps forbid, find the share that they allow and that is safe."""
        share, reason = self._reach.share_within_ramps(wanted), too_fast
        if share > 0:
            move = self._certified(self._reach.present.toward(wanted, share)).move
            if not move.is_cleared:
                share *= move.safe_share or 0
                within = f"Within the ramps, {move.objection or move.reason}"
                reason = f"{too_fast.removesuffix('.')}. {within}"
        move = self._unproven(wanted, reason).move.model_copy(update={"safe_share": share})
        return Candidate(wanted, move, beyond_reach=True)

    def _certified(self, wanted: Dispatch) -> Candidate:
        move = self._controller.ask(self._state, dispatch_to(wanted, self.network))
        if move is None:
            return self._unproven(wanted, "no answer came in time to certify it")
        try:
            if same_setpoints(
                dispatch_from(move.generators, self.network, present=self._reach.present),
                wanted,
                self.network,
            ):
                return Candidate(wanted, move)
        except InputError:
            pass  # an answer about other generators is no more a proof than one about other values
        return self._unproven(wanted, "the controller does not certify moves that it is given")

    def _held(self, reason: str) -> Candidate:
        return self._unproven(self._reach.present, reason)

    def _unproven(self, dispatch: Dispatch, reason: str) -> Candidate:
        state, setpoints = self._state, dispatch_to(dispatch, self.network)
        return Candidate(
            dispatch, Move(run=state.run, step=state.step, reason=reason, generators=setpoints)
        )
