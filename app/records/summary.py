"""The totals of a run, counted as its messages go by."""

from collections import Counter
from dataclasses import dataclass, field

from gridsteer.errors import GridsteerError
from gridsteer.grid.elements import Id
from gridsteer.records.arrival import Arrival
from gridsteer.records.devices import DeviceTally
from gridsteer.records.market import MarketTally
from gridsteer.records.snapshot import Pairing, Snapshot
from gridsteer.records.stray_violations import StrayViolations, violated_in
from gridsteer.wire.messages import Message
from gridsteer.wire.records import End, Header, LimitReading, Note, StepResult


@dataclass(frozen=True)
class Summary:
    """The content of a run's `summary.json`. docs/reference/outputs.md explains each field."""

    scenario: str
    case: str
    policy: str
    seed: int
    outcome: str  # the cause of the end, or "unfinished" if the journal has none
    reason: str
    steps: int
    planned_steps: int
    step_s: float
    certified_steps: int
    partial_steps: int
    recovering_steps: int
    uncertified_steps: int
    violating_steps: int
    last_violating_step: int | None
    remaining_violations: list[str]  # the worst few of the last state, in words
    broken_certificates: int
    steps_outside_set: int
    forced_steps: int
    late_steps: int
    opf_failures: int
    worst_limit: str
    worst_excess_pu: float | None  # negative if no limit was ever touched
    worst_excess: str  # in the limit's own unit, if it was violated
    worst_step: int | None
    cost: float | None
    target_cost: float | None
    goal: str
    reached: bool
    first_reached_s: float | None
    target_gap_mw: float | None
    target_gap_pu: float | None
    mean_decide_ms: float | None
    shielded_steps: int | None  # in which the shield changed the move; None without a shield
    shield_max_mw: float | None  # the most by which it changed a setpoint
    shield_max_pu: float | None
    plant: str  # that the proofs are for, in a sentence
    steps_out_of_lockstep: int  # where the proof assumed lockstep
    at_limiter: dict[str, list[Id]]  # the generators in the last state, by the kind of limit
    stuck_steps: int  # in which a generator was stuck
    security: str = ""  # the N-1 rule, in a sentence. Without one, the rest are empty too
    security_enforced: bool | None = None
    secure_steps: int | None = None
    last_insecure_step: int | None = None
    unproven_outages: list[str] = field(default_factory=list)  # in the last step, worst first
    incurable_outages: list[str] = field(default_factory=list)  # of those
    worst_outage: str = ""  # the first of them, in words
    to_secure_mw: float | None = None
    broken_outage_proofs: int = 0  # steps; `broken_certificates` counts them too
    redispatch_mwh: float | None = None  # off the schedule, up and down, summed over the units
    redispatch_cost: float | None = None
    available_mwh: float | None = None  # of the units that follow the weather
    curtailed_mwh: float | None = None
    curtailed_mwh_by_unit: dict[str, float] = field(default_factory=dict)
    starts: int | None = None
    stops: int | None = None
    shortfall_warnings: int = 0
    violating_states: int = 0  # measured outside the limits, and in no step that violated one
    worst_state_violation: str = ""
    target_cost_lags: bool = False  # the target stood while the load moved
    tap_steps: int | None = None  # taps that move together count once
    shunt_steps: int | None = None
    start_energy_mwh: float | None = None  # in all stores
    end_energy_mwh: float | None = None
    lost_load_mwh: float = 0.0
    unsupplied_buses: list[Id] = field(default_factory=list)  # in the last state

    @property
    def lost_supply(self) -> bool:
        return bool(self.lost_load_mwh or self.unsupplied_buses)

    @property
    def is_violated(self) -> bool:
        return bool(self.violating_steps or self.violating_states)

    @property
    def fails_strict(self) -> bool:
        is_insecure = bool(self.security_enforced and self.unproven_outages)
        is_unsafe = (
            self.is_violated or self.broken_certificates or is_insecure or self.lost_load_mwh
        )
        return bool(is_unsafe or not self.reached)


class Tally:
    """Give `add` every message of a run. Memory does not grow with the steps."""

    market: MarketTally  # once the header has come
    _devices: DeviceTally

    def __init__(self) -> None:
        self._pairing = Pairing()
        self._header: Header | None = None
        self._end: End | None = None
        self._arrival: Arrival | None = None
        self._snapshot: Snapshot | None = None
        self._counts: Counter[str] = Counter()
        self._worst: StepResult | None = None
        self._last_violating_step: int | None = None
        self._last_insecure_step: int | None = None
        self._last: StepResult | None = None
        self._cost: float | None = 0.0
        self._target_cost: float | None = 0.0
        self._unpriced: Snapshot | None = None  # the start of a step whose end is not measured yet
        self._decide_ms = 0.0
        self._shield_max: tuple[float, float] | None = None
        self._stray = StrayViolations()

    @property
    def begun(self) -> bool:
        return self._header is not None

    def add(self, message: Message) -> Snapshot | None:
        """Returns the snapshot that `message` completes, if any."""
        if snapshot := self._pairing.add(message):
            self._snapshot = snapshot
            self._stray.measure(snapshot)
            if self._header:
                self._devices.measure(snapshot)
                self.market.add(snapshot, ends_a_step=self._unpriced is not None)
            self._price_target(snapshot)
        elif isinstance(message, Header):
            self._header, self._devices = message, DeviceTally(message)
            self._arrival, self.market = Arrival(message), MarketTally(message)
        elif isinstance(message, StepResult) and self._snapshot and self._arrival:
            self._count(message)
            self._stray.finish_step(message)
            self._devices.finish_step(self._snapshot, message)
            self._add_costs(message, self._snapshot)
            self._arrival.add(self._snapshot, message)
        elif isinstance(message, Note) and self._arrival:
            self._counts["opf failed"] += message.code == "opf_failed"
            self._counts["shortfall"] += message.code == "shortfall"
            self._arrival.note(message)
        elif isinstance(message, End):
            self._end = message
        return snapshot

    def _count(self, result: StepResult) -> None:
        self._counts.update(("steps", result.status, result.origin))
        self._counts["violating"] += result.violated
        self._counts["broken"] += result.violated and result.is_promised
        self._counts["broken outage"] += bool(result.broken_outages)
        self._counts["secure"] += bool(result.secure)
        self._last = result
        if result.secure is False:
            self._last_insecure_step = result.step
        self._counts["outside"] += not result.load_in_set
        self._counts["apart"] += bool(result.out_of_lockstep)
        self._counts["stuck"] += bool(result.stuck)
        self._decide_ms += result.decide_ms
        if shield := result.shield:
            self._counts["shielded"] += shield.stepped_in
            p_mw, v_pu = self._shield_max or (0.0, 0.0)
            self._shield_max = max(p_mw, shield.p_mw), max(v_pu, shield.v_pu)
        if result.violated:
            self._last_violating_step = result.step
        worst = self._worst.worst_excess_pu if self._worst else None
        if result.worst_excess_pu is not None and (worst is None or result.worst_excess_pu > worst):
            self._worst = result

    def _add_costs(self, result: StepResult, start: Snapshot) -> None:
        hours = start.state.step_s / 3600
        self._cost = _accrue(self._cost, result.cost_per_h, hours)
        self._unpriced = start

    def _price_target(self, end: Snapshot) -> None:
        """A step's cost is at its end, so the target's is taken there too, at the same load."""
        if start := self._unpriced:
            stood = start.reading.target_cost_per_h == end.reading.target_cost_per_h
            self._counts["lagging"] += stood and start.reading.load_mw != end.reading.load_mw
            self._target_cost, self._unpriced = self._target_cost_with(end), None

    def _target_cost_with(self, at: Snapshot | None) -> float | None:
        if at is None:
            return self._target_cost
        return _accrue(self._target_cost, at.reading.target_cost_per_h, at.state.step_s / 3600)

    def summary(self) -> Summary:
        header, counts, worst, arrival = self._header, self._counts, self._worst, self._arrival
        if header is None or arrival is None:
            raise GridsteerError("the run stopped before it began, so there is nothing to sum up")
        steps, gap, last = counts["steps"], arrival.gap, self._last
        unproven = [each for each in (last and last.outages) or () if not each.is_proven]
        return Summary(
            scenario=header.scenario,
            case=header.case,
            policy=header.policy,
            seed=header.seed,
            outcome=self._end.cause if self._end else "unfinished",
            reason=self._end.reason if self._end else "",
            steps=steps,
            planned_steps=header.steps,
            step_s=header.step_s,
            certified_steps=counts["certified"],
            partial_steps=counts["partial"],
            recovering_steps=counts["recovering"],
            uncertified_steps=counts["uncertified"],
            violating_steps=counts["violating"],
            last_violating_step=self._last_violating_step,
            remaining_violations=[each.text for each in self._remaining()],
            broken_certificates=counts["broken"] + counts["broken outage"],
            steps_outside_set=counts["outside"],
            forced_steps=counts["forced"],
            late_steps=counts["late"],
            opf_failures=counts["opf failed"],
            worst_limit=worst.worst_limit if worst else "",
            worst_excess_pu=worst.worst_excess_pu if worst else None,
            worst_excess=_excess_in_own_unit(worst) if worst else "",
            worst_step=worst.step if worst else None,
            cost=self._cost,
            target_cost=self._target_cost_with(self._unpriced) if steps else None,
            goal=self._snapshot.reading.goal if self._snapshot else "",
            reached=arrival.reached,
            first_reached_s=arrival.first_reached_s,
            target_gap_mw=gap.p_mw if gap else None,
            target_gap_pu=gap.v_pu if gap and not arrival.is_power_only else None,
            mean_decide_ms=self._decide_ms / steps if steps else None,
            shielded_steps=counts["shielded"] if header.shield or self._shield_max else None,
            shield_max_mw=self._shield_max and self._shield_max[0],
            shield_max_pu=self._shield_max and self._shield_max[1],
            plant=header.plant,
            steps_out_of_lockstep=counts["apart"],
            at_limiter=self._snapshot.at_limiter if self._snapshot else {},
            stuck_steps=counts["stuck"],
            security=header.security or "",
            security_enforced=header.security_enforced,
            secure_steps=counts["secure"] if header.security else None,
            last_insecure_step=self._last_insecure_step,
            unproven_outages=[each.outage for each in unproven],
            incurable_outages=[each.outage for each in unproven if each.incurable],
            worst_outage=unproven[0].text if unproven else "",
            to_secure_mw=last.to_secure_mw if last else None,
            broken_outage_proofs=counts["broken outage"],
            shortfall_warnings=counts["shortfall"],
            violating_states=self._stray.count,
            worst_state_violation=self._stray.worst,
            **self.market.figures(),
            target_cost_lags=bool(self._counts["lagging"]),
            **self._devices.figures(),
        )

    def _remaining(self) -> list[LimitReading]:
        last, now = self._last, self._snapshot
        if last and now and now.step <= last.step:  # the run ended before another measurement
            return last.violations
        return violated_in(now) if now else []


def _accrue(total: float | None, per_hour: float | None, hours: float) -> float | None:
    return None if total is None or per_hour is None else total + per_hour * hours


def _excess_in_own_unit(result: StepResult) -> str:
    readings = (each for each in result.violations if each.limit == result.worst_limit)
    return next((f"{reading.excess:.3g} {reading.unit}" for reading in readings), "")
