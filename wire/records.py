"""What the simulator reports besides states and moves. Tables and pages derive from these."""

from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import Field

from gridsteer.wire.actions import Action, MeterFault, Mode
from gridsteer.wire.messages import (
    Bottleneck,
    BusLoads,
    BusVoltages,
    CostGap,
    ErrorBounds,
    GeneratorOutputs,
    LimitId,
    Message,
    MeterReading,
    Model,
    Moment,
    Move,
    OutageFinding,
    Outages,
    Remark,
    Setpoints,
    Shielding,
    Status,
    WireId,
)

MOST_VIOLATIONS = 10  # in a step's result
EXTERNAL = "external"  # the policy of whoever answers `gridsteer sim`
NoteCode = Literal[
    "violation", "back_inside", "proof_lost", "proof_regained", "opf_failed", "opf_solved",
    "q_limit", "withdrawn", "paused", "run_ends", "not_following", "following",
    "weather", "insecure", "secure", "incurable", "outage_left_out", "starting",
    "stopping", "shortfall", "outage_broken", "odd_target", "load_lost", "load_restored",
    "island", "lapsed", "suspect", "suspects_cleared", "on_trust",
]  # fmt: skip
Bound = float | None  # None where there is no limit


class BusTable(Model):
    bus: list[WireId]
    name: list[str]
    v_min_pu: list[Bound]
    v_max_pu: list[Bound]
    x: list[float | None]
    y: list[float | None]


class BranchTable(Model):
    branch: list[WireId]
    name: list[str]
    from_bus: list[WireId]
    to_bus: list[WireId]
    rating_mva: list[Bound]
    length_km: list[float] | None = None


class GeneratorTable(Model):
    gen: list[WireId]
    name: list[str]
    bus: list[WireId]
    p_min_mw: list[Bound]
    p_max_mw: list[Bound]
    q_min_mvar: list[Bound]
    q_max_mvar: list[Bound]
    ramp_mw_per_step: list[Bound]
    holds_voltage: list[bool]
    voltage_bus: list[WireId] | None = Field(None, description="If any holds another than its own.")
    share: list[float] = Field(description="Of balancing, before any lock or trip.")
    follows_weather: list[bool] | None = None
    weather_error_mw: list[float] | None = Field(
        None, description="Of the uncertainty set, if the weather can miss its forecast."
    )
    is_committed: list[bool] | None = Field(None, description="A table starts and stops it.")
    follows_q: list[bool] | None = Field(None, description="An inverter with a Q setpoint.")
    s_max_mva: list[Bound] | None = None


class DcLineTable(Model):
    line: list[WireId]
    from_bus: list[WireId]
    to_bus: list[WireId]
    p_min_mw: list[Bound]
    p_max_mw: list[Bound]


class StepperTable(Model):
    """Tap changers and switched shunts that are steered."""

    device: list[WireId]
    min_position: list[float]
    max_position: list[float]
    group: list[int] = Field(description="Those with one number move together.")


class StorageTable(Model):
    """Stores whose energy is tracked."""

    gen: list[WireId]
    min_energy_mwh: list[float]
    max_energy_mwh: list[float]
    efficiency_percent: list[float]


class AttachmentTable(Model):
    """Switches, shunts, single circuits and whole transformers, and where each is drawn."""

    id: list[WireId]
    name: list[str]
    element: list[str] = Field(description="bus or branch.")
    at: list[WireId]


class Header(Message):
    """The first message of a run: what is run, and the network before any event."""

    type: Literal["header"] = "header"
    format: Literal[2] = 2
    run: str
    scenario: str
    case: str
    policy: str = Field(description="Or a controller's name; `external` for one on the wire.")
    shield: bool = False
    seed: int
    steps: int
    step_s: float
    base_mva: float
    voltage_ramp_pu_per_step: Bound = None
    uncertainty: str = Field(description="The changes that a proof covers, in words.")
    plant: str = Field("", description="The plant that a proof is for, in a sentence.")
    errors: str | None = Field(None, description="Of the model and the meters, in a sentence.")
    ramps_bound_outputs: bool = False
    security: str | None = Field(None, description="The N-1 rule, if there is one, in a sentence.")
    security_enforced: bool | None = None
    notes: list[str]
    buses: BusTable
    branches: BranchTable
    generators: GeneratorTable
    dc_lines: DcLineTable | None = Field(None, description="Those that are steered.")
    fixed_dc_lines: DcLineTable | None = Field(None, description="The others.")
    attachments: AttachmentTable | None = None
    steppers: StepperTable | None = None
    storage: StorageTable | None = None
    open_branches: BranchTable | None = Field(None, description="Those that can be closed.")

    @property
    def has_devices(self) -> bool:
        return bool(self.dc_lines or self.steppers or self.storage or self.generators.follows_q)


class LimitReading(Model):
    limit: str
    id: LimitId | None = None
    unit: str
    bound: float
    excess: float = Field(description="In `unit`; negative inside the limit.")
    excess_pu: float
    loading: float = Field(description="1 at the limit; 0 at no flow, or in mid-range.")
    text: str = Field(description="The same in a sentence.")


class BranchFlows(Model):
    """Into each end of every branch in service."""

    branch: list[WireId]
    p_from_mw: list[float]
    q_from_mvar: list[float]
    p_to_mw: list[float]
    q_to_mvar: list[float]
    loading_percent: list[float | None] = Field(description="Of the fuller end, if it is rated.")


class Upcoming(Model):
    time_s: float
    kind: str = Field(description="start, stop, load, availability or schedule.")
    text: str


class Obstacle(Model):
    """A reason why no move can bring the outputs to the target."""

    kind: str = Field(
        description="out, lock, range, fixed_voltage, voltage or balance. More may follow."
    )
    generators: list[WireId] = Field([], description="Those that it is about.")
    text: str


class UnitPowers(Model):
    gen: list[WireId]
    p_mw: list[float]


class Faults(Model):
    """What is wrong that the agent is not told. False if nothing is."""

    broken_meters: list[MeterFault] = Field([])
    unreported: list[WireId] = Field([], description="Branches that are open.")

    def __bool__(self) -> bool:
        return bool(self.broken_meters or self.unreported)


class Truth(Model):
    """The true values of a state's fields."""

    loads: BusLoads
    forecast: BusLoads | None = None
    within: list[Moment] | None = None
    generators: GeneratorOutputs
    buses: BusVoltages | None = None
    out_of_service: Outages | None = None


class Reading(Message):
    """What the plant shows beyond the state that follows. A step's last reading counts."""

    type: Literal["reading"] = "reading"
    run: str
    step: int
    time_s: float
    setpoints: Setpoints
    load_mw: float
    forecast_mw: float
    cost_per_h: float | None = None
    target_cost_per_h: float | None = Field(
        None, description="For an OPF, at the load it was solved at."
    )
    goal: str = Field(description="cheapest, opf, least-generation, fixed or schedule.")
    tightest: list[LimitReading] = Field(description="All that are violated, and a few others.")
    violated_limits: int
    branch_loading_percent: list[int | None] = Field(
        description="In the header's order; None for a branch that is out or has no rating."
    )
    shares: list[float] = Field([], description="Of balancing, in the order of `setpoints`.")
    islands: list[int] | None = Field(None, description="Of each of them, if there are several.")
    lost_load_mw: float | None = Field(None, description="What buses without supply would draw.")
    flows: BranchFlows | None = None
    at_limiter: list[LimitId] | None = Field(None, description="Generators that a limiter holds.")
    stuck: list[WireId] | None = Field(None, description="Generators that ignore their orders.")
    redispatch_cost_per_h: float | None = Field(None, description="Of being off the schedule.")
    upcoming: list[Upcoming] | None = Field(None, description="In the next hour.")
    obstacles: list[Obstacle] | None = Field(None, description="To a fixed target or a schedule.")
    targets_out: UnitPowers | None = Field(
        None, description="What that asks of the generators that are out."
    )
    truth: Truth | None = Field(None, description="Unless the state that follows is exact.")
    faults: Faults | None = None


class Proposal(Message):
    """A move on offer for the open step, with what is proven about it."""

    type: Literal["proposal"] = "proposal"
    run: str
    step: int
    number: int = Field(description="What approve, reject and force refer to.")
    source: Literal["agent", "operator", "hold"]
    move: Move
    safe_move: Setpoints | None = Field(None, description="The share `move.safe_share` of it.")
    left_out: str | None = Field(None, description="The steps that `safe_move` lacks, in words.")


class Control(Message):
    """How the run is being driven. Sent whenever that changes."""

    type: Literal["control"] = "control"
    run: str
    step: int
    clock: Literal["run", "pause", "step", "until-alarm"]
    speed: float | None = Field(None, description="None: as fast as it goes.")
    mode: Mode
    hold: bool
    awaiting: int | None = Field(
        None, description="The number of the proposal that awaits approval."
    )


class Outcome(Message):
    """What came of an action."""

    type: Literal["outcome"] = "outcome"
    run: str
    step: int
    time_s: float
    source: Literal["operator", "scenario"]
    action: Action
    applied: bool
    text: str = Field(description="What was done, or why it was refused.")
    proposal: Proposal | None = Field(None, description="The verdict, if setpoints were tried.")


Origin = Literal["agent", "approved", "operator", "forced", "held", "rejected", "late", "refused"]


class OutageCheck(Model):
    """The simulator's own power flow after one outage, at the end of a step."""

    outage: str
    proven: bool = Field(description="So the move said.")
    holds: bool = Field(description="A solution was found, within the emergency limits.")
    loading: float | None = None
    text: str


class StepWeather(Model):
    """Each unit that follows the weather, where that can miss its forecast."""

    gen: list[WireId]
    forecast_mw: list[float] = Field(description="What the weather was to allow at the step's end.")
    actual_mw: list[float]
    miss_mw: list[float] = Field(
        description="The true Pmax less the forecast one, where they were furthest apart in the "
        "step. It is 0 for a unit that is out or off."
    )
    in_set: list[bool]


class StepResult(Message):
    """The step from state `step` to the next, judged on the network that it began with."""

    type: Literal["result"] = "result"
    run: str
    step: int
    time_s: float
    origin: Origin = Field(description="Whose move was made. The last four are holds.")
    setpoints: Setpoints
    status: Status
    covers: float
    reason: str
    binding: list[str]
    binding_ids: list[LimitId] | None = None
    absorbs: float | None = None
    absorbs_mw: float | None = None
    shield: Shielding | None = None
    load_in_set: bool = Field(description="The load stayed in the set, and so did the weather.")
    outside: list[Literal["load", "weather"]] | None = Field(
        None, description="With `weather`: what left the set."
    )
    weather: StepWeather | None = None
    load_in_share: bool | None = Field(
        None, description="For a partial move: the load stayed in the share `covers` of the set."
    )
    out_of_lockstep: bool | None = Field(
        None, description="The proof assumed that setpoints move together, and they did not."
    )
    beyond_errors: str | None = Field(
        None, description="How the grid or a meter was beyond the errors that the proof allowed."
    )
    stuck: list[WireId] | None = None
    violated: bool
    worst_limit: str
    worst_excess_pu: float | None = Field(
        None, description="None if the network has no limit at all."
    )
    violations: list[LimitReading] = Field(description="The worst few, each at its worst instant.")
    cost_per_h: float | None = Field(None, description="At the step's end.")
    decide_ms: float
    secure: bool | None = None
    security: str | None = Field(None, description="What N-1 covers, where that has changed.")
    outages: list[OutageFinding] | None = None
    to_secure_mw: float | None = None
    outage_checks: list[OutageCheck] | None = None
    suspects: list[Remark] | None = None
    on_trust: str | None = None
    error_bounds: ErrorBounds | None = None
    readings: list[MeterReading] | None = Field(None, description="At the step's start.")
    missing_meter: Remark | None = None
    bottlenecks: list[Bottleneck] | None = None
    cost_gap: CostGap | None = None

    @property
    def left_the_set(self) -> Sequence[str]:
        return self.outside or ["load"] * (not self.load_in_set)

    @property
    def is_as_assumed(self) -> bool:
        """Whether load, weather, plant and meters did what a proof takes them to do."""
        return self.load_in_set and not (self.out_of_lockstep or self.beyond_errors)

    @property
    def is_promised(self) -> bool:
        """Whether its proof rules a violation out."""
        return self.is_as_assumed and (self.status == "certified" or bool(self.load_in_share))

    @property
    def broken_outages(self) -> list[OutageCheck]:
        checks = self.outage_checks or () if self.is_as_assumed else ()
        return [check for check in checks if check.proven and not check.holds]


class Note(Message):
    """A line for the event log."""

    type: Literal["note"] = "note"
    run: str
    step: int
    time_s: float
    level: Literal["info", "warning", "alarm"]
    code: str = Field("", description=f"{', '.join(get_args(NoteCode))}. More may follow.")
    text: str


Cause = Literal["finished", "diverged", "islanded", "stopped", "failed"]


class End(Message):
    type: Literal["end"] = "end"
    run: str
    steps: int = Field(description="How many steps were finished.")
    cause: Cause
    reason: str = ""
    cut_off_buses: list[WireId] = Field([], description="Of a run that ended by islanding.")
