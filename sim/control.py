"""The control room: it keeps a step open until the clock and the operator let it go."""

import re
from collections.abc import Callable, Iterable
from typing import Literal

from gridsteer.errors import InputError
from gridsteer.scenarios.events import check_action
from gridsteer.sim.approvals import Approvals, Reply
from gridsteer.sim.candidates import Asker, Candidate, Candidates, Decision
from gridsteer.sim.interventions import Interventions, violations_in
from gridsteer.sim.log import Log
from gridsteer.sim.operator_port import OperatorPort, Stop, Wait
from gridsteer.sim.world import World
from gridsteer.text import named, sentence
from gridsteer.wire.actions import PREVIEWS, STATE_CHANGES, Action
from gridsteer.wire.messages import Move, State
from gridsteer.wire.records import Control, Outcome

_CLOCK = {
    "pause": "the clock is paused",
    "run": "the clock runs",
    "step": "the clock runs for one step",
    "until-alarm": "the clock runs until an alarm",
    "stop": "the run is stopped",
}
_MODES = {"automatic": "moves are made automatically", "approve": "each move needs approval"}


class ControlRoom:
    """`measure` solves the plant after any intervention, and returns the state.

    `imagine` gives the state of a copy of the world. `announce` is shown each move on offer.
    """

    def __init__(
        self,
        world: World,
        interventions: Interventions,
        controller: Asker,
        measure: Callable[[], State],
        imagine: Callable[[World], State],
        announce: Callable[[Move], None],
        port: OperatorPort,
        log: Log,
    ) -> None:
        self._world, self._interventions, self._controller = world, interventions, controller
        self._measure, self._port, self._log = measure, port, log
        self._imagine, self._announce = imagine, announce
        self._approvals = Approvals(log)
        self._clock: Literal["run", "pause", "step", "until-alarm"] = "run"
        self._speed = port.speed
        self._alarms_seen = 0
        self._stale = True
        self._control: Control | None = None
        self._standing = "certified"  # of the last move, so that only a change is noted

    def decide(self, scripted: Iterable[Action]) -> Decision:
        """Measure, ask, and serve the operator until the step may go ahead."""
        self._controller.open_step()
        self._stale = True
        self._refresh()
        for action in scripted:
            self.act(action, "scenario")
            self._refresh()
        while (wait := self._wait()) and (live := self._port.take(wait)) is not None:
            self.act(live, "operator")
            self._refresh()
        origin, offer = self._approvals.close()
        self._note_standing(offer)
        if self._clock == "step":
            self._clock = "pause"
        return Decision(origin, offer, self._controller.decide_ms)

    def act(self, action: Action, source: Literal["operator", "scenario"]) -> None:
        try:
            check_action(action, self._world.case, self._world.fleet.is_committed)
            reply = self._carry_out(action, source)
        except InputError as error:
            # The log is for an operator, who has typed no field such as "target.p_mw".
            reply = Reply(
                False, re.sub(rf"^({action.key}|dc_lines|positions)[\w.]*: ", "", str(error))
            )
        self.report(action, source, reply)
        if action.clock == "stop":
            raise Stop(f"the {source} stopped the run")

    def report(self, action: Action, source: Literal["operator", "scenario"], reply: Reply) -> None:
        log = self._log
        outcome = Outcome(
            run=log.run,
            step=log.step,
            time_s=log.time_s,
            source=source,
            action=action,
            applied=reply.applied,
            text=sentence(reply.text),
            proposal=reply.proposal,
        )
        log.emit(outcome)
        if source == "operator":
            self._port.reply(outcome)

    def _carry_out(self, action: Action, source: str) -> Reply:
        approvals, is_given = self._approvals, source == "scenario" or self._port.was_applied
        if trip := PREVIEWS.get(action.key):
            element = getattr(action, action.key)
            return Reply(True, self._interventions.preview(Action(**{trip: element})))
        if action.key in ("check_close", "close"):
            return self._close(action)
        if action.key in STATE_CHANGES:
            text = self._interventions.apply(action, may_end_the_run=is_given)
            self._stale = True
            return Reply(True, text)
        if action.clock is not None:
            if action.clock != "stop":
                self._set_clock(action.clock)
            return Reply(True, _CLOCK[action.clock])
        if action.speed is not None:
            return self._set_speed(None if action.speed == "max" else action.speed)
        if action.mode is not None:
            if self._clock == "step" and approvals.awaiting is not None:
                self._set_clock("pause")
                text = "The step that waited for an approval is not made, as the mode has changed."
                self._log.note("info", "lapsed", text)
            approvals.mode = action.mode
            return Reply(True, _MODES[action.mode])
        if action.hold is not None:
            return approvals.hold(action.hold)
        if action.approve is not None:
            return approvals.approve(action.approve)
        if action.reject is not None:
            return approvals.reject(action.reject)
        if action.force is not None:
            return approvals.force(action.force, None if is_given else self._interventions.try_move)
        return approvals.attempt(getattr(action, action.key), apply=action.key == "move")

    def _close(self, action: Action) -> Reply:
        """The proof is that of a hold, from the steady state that closing leads to."""
        after = self._interventions.tried(action)
        network, element = after.now.point.network, named("branch", getattr(action, action.key))
        move = Candidates(self._controller, self._imagine(after), network).hold.move
        if move.status != "certified":
            reason = violations_in(after)[1] or move.reason
            text = f"with {element} closed, the state is not certified: {reason}"
            return Reply(action.key == "check_close", text)
        standing = "certified" + ", but not secure" * (move.secure is False)
        if action.key == "check_close":
            return Reply(True, f"with {element} closed, the state is {standing}")
        text, self._stale = self._interventions.apply(action, may_end_the_run=True), True
        return Reply(True, f"{text}, and the state after it is {standing}")

    @property
    def _paused(self) -> bool:
        return self._clock in ("pause", "step")

    def _set_clock(self, clock: Literal["run", "pause", "step", "until-alarm"]) -> None:
        self._clock, self._alarms_seen = clock, self._log.alarms
        self._port.set_clock(self._paused, self._speed)

    def _set_speed(self, speed: float | None) -> Reply:
        self._speed = speed
        self._port.set_clock(self._paused, speed)
        pace = "as fast as it can" if speed is None else f"at {speed:g} times real time"
        return Reply(True, f"time passes {pace}")

    def _wait(self) -> Wait | None:
        awaiting = self._approvals.awaiting is not None
        if self._clock == "step" and not awaiting:
            return None
        return "paused" if self._paused else "approval" if awaiting else "due"

    def _refresh(self) -> None:
        """Bring the state, the move on offer and the observers up to date."""
        if self._stale:
            self._stale = False
            state = self._measure()
            candidates = Candidates(self._controller, state, self._world.now.point.network)
            self._approvals.open(candidates, self._interventions.disturbances)
        offer = self._approvals.prepare(watched=self._paused)
        self._announce(offer.move)
        self._note_standing(offer)
        if self._clock == "until-alarm" and self._log.alarms > self._alarms_seen:
            self._set_clock("pause")
            self._log.note("info", "paused", "The clock is paused at an alarm.")
            self._approvals.prepare(watched=True)
        self._publish_control()

    def _note_standing(self, offer: Candidate) -> None:
        """Note when proof is lost or regained. A controller that never had any raises no alarm."""
        move, before = offer.move, self._standing
        self._standing = offer.fault or move.status
        if self._standing == before:
            return
        subject = "holding" if self._approvals.is_hold(offer) else "the move"
        if self._standing == "certified":
            self._log.note("info", "proof_regained", sentence(f"{subject} is certified again"))
        elif offer.fault:
            self._log.note("alarm", "proof_lost", sentence(move.reason))
        else:
            unclaimed = self._control is None and move.status == "uncertified"
            text = f"{subject} is {move.status}" + (f": {move.reason}" if move.reason else "")
            self._log.note("warning" if unclaimed else "alarm", "proof_lost", sentence(text))

    def _publish_control(self) -> None:
        approvals, last = self._approvals, self._control
        control = Control(
            run=self._log.run,
            step=self._log.step,
            clock=self._clock,
            speed=self._speed,
            mode=approvals.mode,
            hold=approvals.holding,
            awaiting=approvals.awaiting,
        )
        if last is None or control != last.model_copy(update={"step": control.step}):
            self._control = control
            self._log.emit(control)
