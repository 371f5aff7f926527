"""The one account of a run, which the console, the report and the terminal all show."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from gridsteer.errors import GridsteerError
from gridsteer.records.alarms import Alarms
from gridsteer.records.arrival import Arrival, Standing
from gridsteer.records.bottlenecks import BottleneckLedger
from gridsteer.records.costs import RunCosts
from gridsteer.records.cut_offs import CutOffs
from gridsteer.records.devices import DeviceUse
from gridsteer.records.doubts import Doubts
from gridsteer.records.energy import EnergyLedger
from gridsteer.records.obstacles import Hindrance, hindrance
from gridsteer.records.snapshot import Pairing, Snapshot
from gridsteer.records.steps import StepCounts
from gridsteer.records.stray_violations import StrayViolations
from gridsteer.records.summary import Summary
from gridsteer.records.weather import WeatherLedger
from gridsteer.wire.messages import Message, Move, most_urgent
from gridsteer.wire.records import (
    MOST_VIOLATIONS,
    Control,
    End,
    Header,
    Note,
    Outcome,
    StepResult,
)


class Account:
    """Give `add` every message of a run. It keeps the latest, and nothing for each step."""

    header: Header  # once it has begun
    _arrival: Arrival
    _devices: DeviceUse
    weather: WeatherLedger

    def __init__(self) -> None:
        self.begun = False
        self.now: Snapshot | None = None
        self.last: StepResult | None = None
        self.control: Control | None = None
        self.end: End | None = None
        self.coverage: StepResult | None = None  # the last that says anew what N-1 covers
        self.counts, self.alarms, self.energy = StepCounts(), Alarms(), EnergyLedger()
        self._pairing, self._costs, self._stray = Pairing(), RunCosts(), StrayViolations()
        self.doubts, self.bottlenecks, self._cut_offs = Doubts(), BottleneckLedger(), CutOffs()
        self._notes: Counter[str] = Counter()

    def add(self, message: Message) -> Snapshot | None:
        """Returns the snapshot that `message` completes, if any."""
        if snapshot := self._pairing.add(message):
            self.now = snapshot
            for part in (self.alarms, self.energy, self._costs, self._devices, self._stray):
                part.measure(snapshot)
        match message:
            case Header():
                self.header, self.begun = message, True
                self._arrival, self._devices = Arrival(message), DeviceUse(message)
                self.weather = WeatherLedger(message)
            case StepResult() if self.now:
                self._finish_step(self.now, message)
            case Outcome(applied=True):
                self.alarms.act(message)
                self.doubts.act(message)
                self._arrival.act(message.action)
            case Note():
                self._notes[message.code] += 1
                self._arrival.note(message)
            case Control():
                self.control = message
            case End():
                self.end = message
                self.alarms.end(message)
        return snapshot

    def _finish_step(self, start: Snapshot, result: StepResult) -> None:
        self.last, self.coverage = result, result if result.security else self.coverage
        self.counts.add(result)
        self.alarms.finish_step(result)
        self.doubts.finish_step(result)
        self.weather.finish_step(result)
        self._stray.finish_step(result)
        for each in result.outages or ():
            self._cut_offs.add(each.outage, each.lost_load_mw, each.lost_generation_mw)
        for part in (self._arrival, self._costs, self._devices, self.bottlenecks):
            part.finish_step(start, result)

    @property
    def standing(self) -> Standing:
        """Toward the goal, in the latest state."""
        return self._arrival.standing(self.now)

    def hindrance(self, move: Move | StepResult | None) -> Hindrance | None:
        """What is in the way of this move, in the latest state."""
        is_held, opf_fails = bool(self.control and self.control.hold), self._arrival.opf_fails
        return hindrance(self.now, move, is_held=is_held, opf_fails=opf_fails) if self.now else None

    def summary(self) -> Summary:
        if not self.begun:
            raise GridsteerError("the run stopped before it began, so there is nothing to sum up")
        header, counts, shield = self.header, self.counts.of, self.counts.shield_max
        return Summary(
            scenario=header.scenario,
            case=header.case,
            policy=header.policy,
            seed=header.seed,
            outcome=self.end.cause if self.end else "unfinished",
            reason=self.end.reason if self.end else "",
            steps=counts["steps"],
            planned_steps=header.steps,
            step_s=header.step_s,
            certified_steps=counts["certified"],
            partial_steps=counts["partial"],
            recovering_steps=counts["recovering"],
            uncertified_steps=counts["uncertified"],
            broken_certificates=counts["broken"] + counts["broken outage"],
            steps_outside_set=counts["outside"],
            forced_steps=counts["forced"],
            late_steps=counts["late"],
            opf_failures=self._notes["opf_failed"],
            shortfall_warnings=self._notes["shortfall"],
            mean_decide_ms=self.counts.decide_ms / counts["steps"] if self.last else None,
            shielded_steps=counts["shielded"] if header.shield or shield else None,
            shield_max_mw=shield and shield[0],
            shield_max_pu=shield and shield[1],
            plant=header.plant,
            steps_out_of_lockstep=counts["apart"],
            at_limiter=self.now.at_limiter if self.now else {},
            stuck_steps=counts["stuck"],
            alarms=sorted((*self.alarms.in_order, *self.doubts.alarms), key=lambda k: k.step),
            **self.doubts.figures(header),
            **self._violations(),
            **self._progress(),
            **self._security(),
            **self._costs.figures(),
            **self.bottlenecks.figures(),
            **self._devices.figures(),
            **self.energy.figures(),
            **self.weather.figures(),
        )

    def _violations(self) -> dict[str, Any]:
        last, now, worst = self.last, self.now, self.counts.worst
        remaining, count = (now.violations, now.reading.violated_limits) if now else ([], 0)
        if last and now and now.step <= last.step:  # the run ended before another measurement
            remaining, count = last.violations, len(last.violations)
        own = (k for k in worst.violations if k.limit == worst.worst_limit) if worst else iter(())
        return {
            "violating_steps": self.counts.of["violating"],
            "last_violating_step": self.counts.last_of.get("violating"),
            "violating_states": self._stray.count,
            "worst_state_violation": self._stray.worst,
            "violated_limits": count,
            "remaining_violations": [each.text for each in remaining[:MOST_VIOLATIONS]],
            "worst_limit": worst.worst_limit if worst else "",
            "worst_excess_pu": worst.worst_excess_pu if worst else None,
            "worst_excess": next((f"{each.excess:.3g} {each.unit}" for each in own), ""),
            "worst_step": worst.step if worst else None,
        }

    def _progress(self) -> dict[str, Any]:
        now, standing = self.now, self.standing
        gap, found = standing.gap, self.hindrance(self.last if standing.is_of_last_step else None)
        matters = found and (found.kind == "target" or not standing.reached)
        return {
            "goal": now.reading.goal if now else "",
            "reached": standing.reached,
            "first_reached_s": standing.first_reached_s,
            "target_gap_mw": gap.p_mw if gap else None,
            "target_gap_pu": gap.v_pu
            if gap and now and not now.state.target_is_power_only
            else None,
            "target_distance_mw": now and now.totals.distance_mw,
            "obstacle": found.text if found and matters and found.kind != "violation" else "",
        }

    def _later_security(self) -> str:
        if not (coverage := self.coverage):
            return ""
        if coverage.security == self.header.security:
            return f"That changed for a time, and holds again from step {coverage.step}."
        return f"From step {coverage.step}, {coverage.security}"

    def _security(self) -> dict[str, Any]:
        last, counts = self.last, self.counts
        if not self.header.security:
            return {}
        unproven = [each for each in (last and last.outages) or () if not each.is_proven]
        return {
            "security": self.header.security,
            "later_security": self._later_security(),
            "security_enforced": self.header.security_enforced,
            "secure_steps": counts.of["secure"],
            "last_insecure_step": counts.last_of.get("insecure"),
            "unproven_outages": [each.outage for each in unproven],
            "incurable_outages": [each.outage for each in unproven if each.has_no_cure],
            "outage_causes": {each.outage: each.cause for each in unproven},
            "worst_outage": most_urgent(unproven).text if unproven else "",
            "to_secure_mw": last.to_secure_mw if last else None,
            "broken_outage_proofs": counts.of["broken outage"],
        } | asdict(self._cut_offs)
