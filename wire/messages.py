"""The two messages that carry a run, `state` and `move`, and the tables inside them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Id = int | str
Status = Literal["certified", "partial", "recovering", "uncertified"]


class Model(BaseModel):
    """A misspelt field must not be certified past, so unknown fields are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Message(Model):
    protocol: Literal[1] = 1
    meta: dict[str, Any] | None = Field(None, description="Free for the sender; never read.")


class BusLoads(Model):
    """A bus that is left out has no load."""

    bus: list[Id]
    p_mw: list[float]
    q_mvar: list[float]


class Setpoints(Model):
    gen: list[Id]
    p_mw: list[float]
    v_pu: list[float]


class GeneratorOutputs(Setpoints):
    """Measured outputs of every generator in service, and limits that differ from the case's."""

    q_mvar: list[float] | None = None
    locked: list[bool] | None = None
    p_min_mw: list[float] | None = None
    p_max_mw: list[float] | None = None


class BusVoltages(Model):
    bus: list[Id]
    vm_pu: list[float]
    va_deg: list[float] | None = None


class Outages(Model):
    branches: list[Id] = []
    generators: list[Id] = []


class BranchRatings(Model):
    branch: list[Id]
    rating_mva: list[float]


class State(Message):
    """Everything that a move depends on, apart from the scenario."""

    type: Literal["state"] = "state"
    run: str
    step: Annotated[int, Field(ge=0)]
    time_s: float
    step_s: Annotated[float, Field(gt=0)]
    loads: BusLoads
    generators: GeneratorOutputs
    forecast: BusLoads | None = None
    target: Setpoints | None = None
    buses: BusVoltages | None = None
    out_of_service: Outages | None = None
    branches: BranchRatings | None = None
    proposal: Setpoints | None = Field(
        None, description="Asks for the status of these setpoints, not for the agent's own move."
    )


class LimitBound(Model):
    """The most by which a limit can be exceeded, in the limit's own unit."""

    limit: str
    unit: str
    now: float
    during: float
    at_end: float


class Mismatch(Model):
    """How far the reported state is from the agent's model of it."""

    power_mw: float
    voltage_pu: float


class Move(Message):
    """The setpoints of the next state, and what is proven about the way there."""

    type: Literal["move"] = "move"
    run: str
    step: Annotated[int, Field(ge=0)]
    status: Status = "uncertified"
    covers: Annotated[float, Field(ge=0, le=1)] = 0.0
    reason: str = ""
    generators: Setpoints
    binding: list[str] = Field([], description="The limits that cut the move short.")
    absorbs: float | None = Field(
        None, description="The multiple of the uncertainty set that the proof still holds for."
    )
    excesses: list[LimitBound] = Field([], description="The limits that the proof cannot keep.")
    mismatch: Mismatch | None = None
    safe_share: float | None = Field(
        None, description="Of a proposal: the largest share of it found to be certified."
    )
    out_of_time: bool = Field(False, description="The time budget ended the search early.")
