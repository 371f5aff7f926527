"""The two messages that carry a run, `state` and `move`, and the tables inside them."""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat
from numbers import Integral
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

MAX_NAME_LENGTH = 200
MAX_HORIZON = 288
_LARGEST_EXACT_INTEGER = 2**53


def _whole_number(value: object) -> int:
    """Some languages have only floats, and write 3 as 3.0."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise ValueError("must be a whole number")
    number = int(value)  # type: ignore[call-overload]
    if abs(number) > _LARGEST_EXACT_INTEGER:
        raise ValueError("is too large")
    return int(number)


def _id(value: object) -> int | str:
    if type(value) is int and abs(value) <= _LARGEST_EXACT_INTEGER:
        return value  # nearly every id, and the general test is slow
    if not isinstance(value, str):
        try:
            return _whole_number(value)
        except ValueError:
            raise ValueError("an id is a whole number or a string") from None
    if len(value) > MAX_NAME_LENGTH:
        raise ValueError(f"an id has at most {MAX_NAME_LENGTH} characters")
    return value


def _count(value: object) -> int:
    number = _whole_number(value)
    if number < 0:
        raise ValueError("must not be negative")
    return number


_T = TypeVar("_T")
Column = Annotated[list[_T], Field(fail_fast=True)]
WireId = Annotated[int | str, PlainValidator(_id), WithJsonSchema({"type": ["integer", "string"]})]
Count = Annotated[int, PlainValidator(_count), WithJsonSchema({"type": "integer", "minimum": 0})]
RunName = Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
Status = Literal["certified", "partial", "recovering", "uncertified"]
OutageCause = Literal[
    "proven", "violates", "no_solution", "loses_load", "beyond_proof", "not_judged"
]


class Model(BaseModel):
    """A misspelt field must not be certified past, so unknown fields are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Message(Model):
    protocol: Annotated[Literal[1], BeforeValidator(_whole_number)] = 1
    meta: dict[str, Any] | None = Field(None, description="Free for the sender; never read.")


class ColumnError(ValueError):
    """A fault that only shows when a table is seen whole, and the column that has it."""

    def __init__(self, column: str, cause: str) -> None:
        super().__init__(f"{column}: {cause}")
        self.column, self.cause = column, cause


class WireTable(Model):
    """Columns of equal length. The first holds the ids, each once."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        (key, ids), *columns = self
        for name, values in columns:
            if isinstance(values, list) and len(values) != len(ids):
                raise ColumnError(name, f"has {len(values)} values, but {key} has {len(ids)}")
        _refuse_repeats(key, ids)
        return self


def _refuse_repeats(column: str, ids: list[WireId]) -> None:
    for name, count in Counter(map(str, ids)).items():
        if count > 1:
            raise ColumnError(column, f"the id {name} is repeated")


class BusLoads(WireTable):
    """A bus that is left out has no load."""

    bus: Column[WireId]
    p_mw: Column[float]
    q_mvar: Column[float]


class DcFlows(WireTable):
    """Into the from end."""

    line: Column[WireId]
    p_mw: Column[float]


class Positions(WireTable):
    """Of tap changers and switched shunts, in the case's own numbering."""

    device: Column[WireId]
    position: Column[float]


class StoredEnergy(WireTable):
    gen: Column[WireId]
    energy_mwh: Column[float]
    p_min_mw: Column[float] | None = Field(None, description="What that allows in the next state.")
    p_max_mw: Column[float] | None = Field(None, description="Both are derived, so never read.")


class Setpoints(WireTable):
    gen: Column[WireId]
    p_mw: Column[float]
    v_pu: Column[float]
    dc_lines: DcFlows | None = Field(None, description="One that is left out keeps its flow.")
    q_mvar: Column[float | None] | None = Field(
        None, description="A setpoint for inverters that follow one. Null keeps the present one."
    )
    positions: Positions | None = Field(None, description="One that is left out stays.")

    def device_rows(self) -> Iterator[tuple[WireId, str, float]]:
        """The id, quantity and value of each setpoint beyond the generators' P and V."""
        if self.dc_lines:
            yield from zip(self.dc_lines.line, repeat("p_mw"), self.dc_lines.p_mw)
        if self.positions:
            for device, position in zip(
                self.positions.device, self.positions.position, strict=True
            ):
                yield device, "shunt_step" if str(device).startswith("shunt:") else "tap", position
        for unit, q_mvar in zip(self.gen, self.q_mvar or (), strict=False):
            if q_mvar is not None:
                yield unit, "q_mvar", q_mvar


class GeneratorOutputs(Setpoints):
    """Measured outputs of every generator in service, and limits that differ from the case's."""

    q_mvar: Column[float] | None = None  # type: ignore[assignment]
    storage: StoredEnergy | None = None
    locked: Column[bool] | None = None
    p_min_mw: Column[float] | None = None
    p_max_mw: Column[float] | None = None


class BusVoltages(WireTable):
    bus: Column[WireId]
    vm_pu: Column[float]
    va_deg: Column[float] | None = None


class Flows(WireTable):
    """Into each end. A branch of several circuits has their sum."""

    branch: Column[WireId]
    p_from_mw: Column[float]
    q_from_mvar: Column[float]
    p_to_mw: Column[float]
    q_to_mvar: Column[float]


class Outages(Model):
    branches: Column[WireId] = Field(
        [], description="Also whole transformers, single circuits and DC lines."
    )
    generators: Column[WireId] = []
    buses: Column[WireId] | None = Field(None, description="Without supply, with all at them.")

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for name, ids in self:
            _refuse_repeats(name, ids or [])
        return self


class BranchRatings(WireTable):
    branch: Column[WireId]
    rating_mva: Column[float]


class UnitRanges(WireTable):
    """What units can give. A unit or a value that is left out, or null, stays as it was."""

    gen: Column[WireId]
    p_min_mw: Column[float | None] | None = None
    p_max_mw: Column[float | None] | None = None
    q_min_mvar: Column[float | None] | None = None
    q_max_mvar: Column[float | None] | None = None
    balances: Column[bool] | None = Field(None, description="False: no share in this step.")


class Ahead(Model):
    """What is expected of a later state."""

    time_s: float
    loads: BusLoads | None = Field(None, description="The first entry's are the `forecast`.")
    ranges: UnitRanges | None = Field(None, description="Where they differ from the state before.")
    target: Setpoints | None = None


class Moment(Model):
    """What is expected at a time inside a step. Loads and ranges run straight between theirs."""

    time_s: float
    loads: BusLoads | None = None
    ranges: UnitRanges | None = Field(None, description="Where they differ from the state's.")


class State(Message):
    """Everything that a move depends on, apart from the scenario."""

    type: Literal["state"] = "state"
    run: RunName
    step: Count
    time_s: float
    step_s: Annotated[float, Field(gt=0)]
    loads: BusLoads
    generators: GeneratorOutputs
    forecast: BusLoads | None = None
    target: Setpoints | None = None
    target_is_opf: bool | None = Field(
        None, description="The target is a cost optimum, so stray from it where that is cheapest."
    )
    target_is_power_only: bool | None = Field(
        None, description="Voltages are the agent's to choose."
    )
    ranges: UnitRanges | None = Field(
        None, description="Where they differ from the case's. They move straight to `ahead[0]`'s."
    )
    ahead: Annotated[list[Ahead], Field(max_length=MAX_HORIZON)] | None = Field(
        None, description="The next states, one step apart."
    )
    within: list[Moment] | None = Field(
        None, description="Where the load or the ranges do not run straight to the next state's."
    )
    setpoints: Setpoints | None = Field(
        None,
        description="Those in force, exactly. A move starts from them, and a hold repeats them.",
    )
    buses: BusVoltages | None = Field(None, description="Readings, for any of the buses.")
    flows: Flows | None = Field(None, description="Readings, for any of the branches.")
    out_of_service: Outages | None = None
    closed: Column[WireId] | None = Field(
        None, description="Lines and switches that the case has open."
    )
    branches: BranchRatings | None = None
    proposal: Setpoints | None = Field(
        None, description="Asks for the status of these setpoints, not for the agent's own move."
    )
    ordered: Setpoints | None = Field(
        None, description="What the last move ordered, so that a unit that missed it can be seen."
    )
    ask: Count = Field(0, description="How often this step was asked before, with other content.")
    what_if: bool | None = Field(
        None, description="The grid is not like this: it would be, after a closing."
    )
    final: bool | None = Field(None, description="True where the run ends: it needs no answer.")


class LimitId(Model):
    """Which limit is meant, for a program. Its name is for people, and may be reworded."""

    kind: str = Field(
        description="v_max, v_min, p_max, p_min, q_max, q_min, angle_max, angle_min, flow, "
        "p_ramp or v_ramp. More may follow."
    )
    element: str = Field(description="bus, branch or generator.")
    id: WireId
    outage: str | None = Field(None, description="Of an emergency limit: after which outage.")


class OutageFinding(Model):
    """What is known about one outage during a move."""

    outage: str = Field(description="Its name, as in security.outages.")
    element: str = Field(description="branch, dcline or generator; or set, for a named one.")
    id: WireId
    cause: OutageCause = Field(description="proven, or why it is not.")
    limit: LimitId | None = Field(None, description="The emergency limit that it strains most.")
    loading: float | None = Field(
        None, description="Of that limit, 1 being on it: a bound if proven, else by a power flow."
    )
    flow_mva: float | None = Field(None, description="The same, if that limit is a rating.")
    by_move: bool | None = Field(None, description="It would be proven for a hold.")
    incurable: bool | None = Field(None, description="No dispatch was found that cures it.")
    lost_load_mw: float | None = Field(None, description="What it cuts off.")
    lost_generation_mw: float | None = None
    text: str = Field(description="The same in a sentence.")

    @property
    def is_proven(self) -> bool:
        return self.cause == "proven"

    @property
    def has_no_cure(self) -> bool:
        """No dispatch changes the load that an outage cuts off."""
        return bool(self.incurable) or self.cause == "loses_load"


def most_urgent(findings: list[OutageFinding]) -> OutageFinding:
    """Of findings that are worst first: one that may yet be cured goes before one that has none."""
    return min(findings, key=lambda each: (each.is_proven, each.has_no_cure))


class LimitBound(Model):
    """The most by which a limit can be exceeded, in the limit's own unit."""

    limit: str
    id: LimitId | None = None
    unit: str
    now: float
    during: float
    at_end: float


class Mismatch(Model):
    """How far the reported state is from the agent's model of it."""

    power_mw: float
    voltage_pu: float


class Shielding(Model):
    """The most by which a shield changed any setpoint that a controller wished for."""

    p_mw: float
    v_pu: float
    devices: bool | None = Field(None, description="It changed a DC flow, a Q or a position.")

    @property
    def stepped_in(self) -> bool:
        return self.p_mw > 0 or self.v_pu > 0 or bool(self.devices)


class ShortfallAhead(Model):
    """The first later state whose load no moves can meet, by a model of power alone."""

    time_s: float
    shortfall_mw: float = Field(description="Negative for a surplus that cannot be shed.")
    cause: str = Field(description="ranges or ramps.")
    text: str


class Remark(Model):
    """About one element of the grid."""

    element: str = Field(description="branch, bus or generator.")
    id: WireId
    text: str


class ErrorBounds(Model):
    """As the scenario's keys in `[model]` and `[meters]`."""

    impedance_percent: float = 0.0
    share_percent: float = 0.0
    voltage_pu: float = 0.0
    power_percent: float = 0.0
    power_floor_mw: float = 0.0
    load_percent: float = 0.0


class MeterReading(Model):
    """Where a limited quantity stands, as far as the agent can know."""

    limit: str
    id: LimitId | None = None
    unit: str
    value: float
    error: float = Field(description="The truth is within this of `value`.")
    bound: float
    metered: bool = Field(description="False: it is bounded through the model.")


class Bottleneck(Model):
    """A limit that holds the dispatch back, and what one more `unit` of room is worth."""

    kind: str = Field(description="As in a limit's id.")
    id: WireId
    outage: str | None = Field(None, description="Of an emergency limit: after which outage.")
    unit: str = Field(description="MVA, MW, MVAr, degree or 0.01 p.u.")
    price_per_h: float | None = Field(
        None, description="What it saves in an hour, once the dispatch has settled."
    )
    nearer_mw: float | None = Field(None, description="How much nearer to a target it brings.")
    element: str | None = Field(None, description="As in a limit's id.")
    limit: str | None = Field(None, description="Its name, for people.")

    @property
    def name(self) -> str:
        after = f" if {self.outage} trips" if self.outage else ""
        return self.limit or f"{self.kind} limit of {self.id}{after}"


class CostGap(Model):
    """The cost of an OPF, and what the move's dispatch costs on top of it, by cause."""

    opf_per_h: float
    limits_per_h: float = Field(description="For limits that the OPF lacks, such as N-1.")
    margins_per_h: float = Field(description="For the room that the proof keeps.")
    ramps_per_h: float = Field(description="For not having settled yet.")


class Move(Message):
    """The setpoints of the next state, and what is proven about the way there."""

    type: Literal["move"] = "move"
    run: RunName
    step: Count
    status: Status = "uncertified"
    covers: Annotated[float, Field(ge=0, le=1)] = 0.0
    reason: str = ""
    generators: Setpoints
    binding: Column[str] = Field([], description="The limits that cut the move short.")
    binding_ids: Column[LimitId] | None = Field(None, description="The same, in the same order.")
    absorbs: float | None = Field(
        None, description="The multiple of the uncertainty set that the proof still holds for."
    )
    absorbs_mw: float | None = Field(
        None, description="The largest change of the total load in that multiple of the set."
    )
    excesses: Column[LimitBound] = Field([], description="The limits that the proof cannot keep.")
    shortfall: ShortfallAhead | None = None
    mismatch: Mismatch | None = None
    safe_share: float | None = Field(
        None, description="Of a proposal: the largest share of it found to be certified."
    )
    out_of_time: bool = Field(False, description="The time budget ended the search early.")
    shield: Shielding | None = None
    secure: bool | None = Field(
        None, description="Some outage is listed, and all are proven for this move."
    )
    outages: Column[OutageFinding] | None = Field(
        None, description="Worst first: every one that is not proven, and the tightest few."
    )
    to_secure_mw: float | None = Field(
        None, ge=0, description="A linear estimate of the redispatch that cures what can be cured."
    )
    objection: str | None = Field(
        None, description="Of a certified proposal: the outage that it gives up, if those steer."
    )
    suspects: Column[Remark] | None = Field(
        None, description="The meters or open branches that would explain readings at odds."
    )
    on_trust: str | None = Field(None, description="What the proof takes on trust, in a sentence.")
    error_bounds: ErrorBounds | None = Field(None, description="Those that the proof used.")
    readings: Column[MeterReading] | None = Field(None, description="Of the tightest few limits.")
    missing_meter: Remark | None = Field(None, description="The one whose lack costs most.")
    bottlenecks: Column[Bottleneck] | None = Field(None, description="Each limit once.")
    cost_gap: CostGap | None = None
    ask: Count | None = Field(None, description="The `ask` of the state that this answers.")

    @property
    def is_cleared(self) -> bool:
        """Whether an operator may make it without force."""
        return self.status == "certified" and not self.objection

    @property
    def way_to_security(self) -> str:
        return redispatch_needed(self.to_secure_mw)


def redispatch_needed(mw: float | None) -> str:
    if mw is None:
        return ""
    amount = f"about {mw:,.0f} MW" if mw >= 1 else "under 1 MW"
    return f"By a linear estimate, the cure takes {amount} of redispatch."
