"""The keys of a scenario file, with their defaults."""

from datetime import date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from gridsteer.grid.elements import DEFAULT_V_MAX, DEFAULT_V_MIN, Id
from gridsteer.grid.network import Balancing
from gridsteer.grid.rules import PlantRules
from gridsteer.scenarios.branch_settings import BranchSettings
from gridsteer.scenarios.device_settings import (
    ControlSettings,
    ShuntSettings,
    StorageSettings,
    TapSettings,
)
from gridsteer.scenarios.error_settings import MeterSettings, ModelSettings
from gridsteer.scenarios.files import DispatchName, FileName, StartName
from gridsteer.scenarios.section import Amount, Settings
from gridsteer.scenarios.security import SecuritySettings
from gridsteer.scenarios.tables.table import TableSettings
from gridsteer.scenarios.variability import LoadSettings, Share, UncertaintySettings
from gridsteer.wire.actions import Action, SetpointEdit
from gridsteer.wire.messages import MAX_HORIZON

BuiltInPolicy = Literal["certified", "nominal", "straight", "paper"]
Response = Literal["lockstep", "random", "adversary"]
Solver = Literal["clarabel", "mosek"]


class AgentSettings(Settings):
    policy: BuiltInPolicy = "certified"
    shield: StrictBool = False
    solver: Solver = "clarabel"
    weight: float = Field(1.0, gt=0)  # of power against voltage in the distance to a target
    reserve: float = Field(1.5, ge=1)  # the multiple of the uncertainty set to keep clear
    max_voltage_mismatch_pu: float = Field(1e-3, ge=0)
    max_power_mismatch_percent: float = Field(0.1, ge=0)  # of the total load
    time_budget_s: float | None = Field(None, gt=0)  # applies on the real-time clock only
    horizon_steps: int = Field(1, ge=1, le=MAX_HORIZON)
    max_units_moved: int | None = Field(None, ge=1)
    deadband_mw: Amount = 0.0

    @field_validator("policy", mode="before")
    @classmethod
    def _runs_no_code(cls, policy: object) -> object:
        if isinstance(policy, str) and ":" in policy:
            raise ValueError("a scenario never runs code, so give your controller as --policy")
        return policy


FORMAT = 2
MAX_STEPS = 1_000_000
DEFAULT_STEPS = 24


class GridSettings(Settings):
    case: Annotated[str, Field(min_length=1)]
    balancing: Balancing | Literal["case"] = "distributed"
    ramps: Literal["case", "none"] | None = None  # by default the case's, unless a rate is given
    ramp_percent_per_minute: Amount | None = None
    voltage_ramp_pu_per_minute: Amount | None = None
    v_min_pu: Annotated[float, Field(gt=0, le=2)] = DEFAULT_V_MIN
    v_max_pu: Annotated[float, Field(gt=0, le=2)] = DEFAULT_V_MAX
    # The defaults of these three follow `plant.kind`.
    reactive_limits: Literal["report", "switch"] | None = None
    power_limits: Literal["report", "saturate"] | None = None
    ramp_limits: Literal["setpoints", "outputs"] | None = None

    @model_validator(mode="after")
    def _leaves_a_range(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu, {self.v_min_pu}, must be below v_max_pu, {self.v_max_pu}")
        return self


class PlantSettings(Settings):
    kind: Literal["ideal", "real"] = "real"
    response: Response | None = None
    keeps_setpoints: StrictBool | None = None  # or each step starts from the outputs
    case: Annotated[str, Field(min_length=1)] | None = None  # the true grid, if not `grid.case`


class GeneratorSettings(Settings):
    id: Id
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    ramp_mw_per_minute: Amount | None = None
    share: Amount | None = None  # of any imbalance
    locked: StrictBool = False
    cost_per_mwh: float | None = None  # an hour costs cost_per_h + this P + cost_per_mw2h P^2
    cost_per_mw2h: Amount | None = None
    cost_per_h: float | None = None
    fixed_voltage: StrictBool | None = None  # by default as the case says
    up_price: Amount | None = None  # of a MWh off the schedule; by default the marginal cost
    down_price: Amount | None = None


class AvailabilitySettings(TableSettings):
    files: tuple[FileName, ...] = ()
    actual: tuple[FileName, ...] = ()  # what came of the forecast in `files`
    error_percent: Annotated[float, Field(ge=0, le=100)] = 0.0  # of each unit's size, in a step
    correlation: Share = 0.5  # between the errors of any two units

    @field_validator("files", "actual", mode="before")
    @classmethod
    def _one_or_many(cls, files: object) -> object:
        return [files] if isinstance(files, str) else files


class CommitmentSettings(TableSettings):
    file: FileName | None = None


class TimeSettings(Settings):
    step_s: Annotated[float, Field(ge=1e-3, le=1e8)] = 300.0
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] | None = None
    start: Annotated[float, Field(ge=-1e11, le=1e11)] | str | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _dates_as_text(cls, start: object) -> object:
        return start.isoformat() if isinstance(start, datetime | date | time) else start


class StartSettings(Settings):
    dispatch: StartName | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    @field_validator("dispatch")
    @classmethod
    def _not_a_goal(cls, dispatch: str | None) -> str | None:
        if dispatch == "cheapest":
            raise ValueError('"cheapest" is a goal, not a dispatch. To start there, use "opf"')
        return dispatch


class TargetSettings(TableSettings):
    dispatch: DispatchName = "cheapest"
    every_s: Annotated[float, Field(gt=0)] | None = None  # by default, at every step
    interpolate: StrictBool = False
    deviation: Literal["distance", "cost"] = "distance"


class Event(Action):
    at_s: float = Field(ge=0)
    target: SetpointEdit | DispatchName | None = None  # a scenario may also name a file


class ReportSettings(Settings):
    compare: tuple[BuiltInPolicy, ...] = ()

    @field_validator("compare")
    @classmethod
    def _each_once(cls, policies: tuple[BuiltInPolicy, ...]) -> tuple[BuiltInPolicy, ...]:
        return tuple(dict.fromkeys(policies))


class ScenarioSpec(Settings):
    format: Literal[1, 2] = 2
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    description: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    grid: GridSettings
    plant: PlantSettings = PlantSettings()
    model: ModelSettings = ModelSettings()
    meters: MeterSettings = MeterSettings()
    generator: tuple[GeneratorSettings, ...] = ()
    branch: tuple[BranchSettings, ...] = ()
    time: TimeSettings = TimeSettings()
    start: StartSettings = StartSettings()
    load: LoadSettings = LoadSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    target: TargetSettings = TargetSettings()
    availability: AvailabilitySettings = AvailabilitySettings()
    commitment: CommitmentSettings = CommitmentSettings()
    controls: ControlSettings = ControlSettings()
    tap: tuple[TapSettings, ...] = ()
    shunt: tuple[ShuntSettings, ...] = ()
    storage: tuple[StorageSettings, ...] = ()
    security: SecuritySettings = SecuritySettings()
    event: tuple[Event, ...] = ()
    report: ReportSettings = ReportSettings()
    agent: AgentSettings = AgentSettings()

    def rules(self, ranges_move: bool) -> PlantRules:
        """No unit gives more than the weather or its store allows, or anything once stopped."""

        def has(given: str | None, real: str, implied: bool = False) -> bool:
            return implied or self.plant.kind == "real" if given is None else given == real

        return PlantRules(
            any_order=has(self.uncertainty.timing, "any-order"),
            q_limiters=has(self.grid.reactive_limits, "switch", ranges_move),
            p_limiters=has(self.grid.power_limits, "saturate", ranges_move),
            output_ramps=has(self.grid.ramp_limits, "outputs"),
        )

    @property
    def response(self) -> Response:
        return self.plant.response or ("random" if self.plant.kind == "real" else "lockstep")
