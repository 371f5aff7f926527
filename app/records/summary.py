"""The figures of a run's account."""

from dataclasses import dataclass, field

from gridsteer.grid.elements import Id
from gridsteer.records.alarms import Alarm
from gridsteer.records.bottlenecks import CostSplit, RankedBottleneck
from gridsteer.records.weather import WeatherMiss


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
    worst_outage: str = ""  # in words: the first that may have a cure, else the first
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
    lost_load_mw: float = 0.0  # at those
    violated_limits: int = 0  # in the last state
    alarms: list[Alarm] = field(default_factory=list)
    obstacle: str = ""  # what kept the run from its goal at the end
    target_distance_mw: float | None = None  # of the last state's outputs, summed
    produced_mwh: float = 0.0
    losses_mwh: float = 0.0
    redispatch_losses_mwh: float | None = None  # the part of the redispatch that made up for them
    outage_mwh: float = 0.0  # what units that were out would have given
    outage_mwh_by_unit: dict[str, float] = field(default_factory=dict)
    later_security: str = ""  # what N-1 covered in the end, if not what it did at first
    errors: str = ""  # of the model and the meters that the proofs allow for, in a sentence
    steps_beyond_errors: int = 0  # in which the grid or a meter was further off than that
    beyond_errors: str = ""  # how, in the first of them
    on_trust: str = ""  # the last that a move took on trust
    on_trust_steps: int = 0
    missing_meter: str = ""  # the one that most moves said costs most
    missing_meter_steps: int = 0
    outage_causes: dict[str, str] = field(default_factory=dict)  # of `unproven_outages`
    cut_off_load_mw: float = 0.0  # the most that one outage would have cut off, in any step
    cut_off_load_by: str = ""
    cut_off_generation_mw: float = 0.0
    cut_off_generation_by: str = ""
    priced_steps: int | None = None  # whose move said what held it back, if only that nothing did
    bottlenecks: list[RankedBottleneck] | None = None  # of those steps, dearest first
    cost_split: CostSplit | None = None
    steps_weather_outside_set: int | None = None  # of `steps_outside_set`; None if it cannot err
    worst_weather_miss: WeatherMiss | None = None

    @property
    def lost_load(self) -> bool:
        return bool(self.lost_load_mwh or self.lost_load_mw)

    @property
    def ends_insecure(self) -> bool:
        return self.last_insecure_step == self.steps - 1

    @property
    def is_violated(self) -> bool:
        return bool(self.violating_steps or self.violating_states)

    @property
    def fails_strict(self) -> bool:
        is_insecure = self.security_enforced and self.ends_insecure
        is_unsafe = self.is_violated or self.broken_certificates or is_insecure or self.lost_load
        return bool(is_unsafe or not self.reached)
