"""What an operator can do. A wire message and a scenario's `[[event]]` use the same keys."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, StrictStr, model_validator

from gridsteer.text import named
from gridsteer.wire.messages import DcFlows, Message, Model, Positions, WireId

Mode = Literal["automatic", "approve"]
ProposalNumber = StrictBool | StrictInt  # a proposal's number, or true for the latest

TRIPS = frozenset({"trip_branch", "trip_generator", "trip_unreported"})
# The actions that change the state itself, as opposed to the clock or to one step's move.
STATE_CHANGES = TRIPS | {
    "restore_branch", "restore_generator", "lock", "unlock", "step_load", "target", "stick",
    "unstick", "close", "break_meter", "mend_meter",
}  # fmt: skip
# Each tries another action on a copy of the grid.
PREVIEWS = {"check_trip_branch": "trip_branch", "check_trip_generator": "trip_generator"}
NEED_A_STATE = frozenset(
    {"approve", "reject", "check", "move", "force", "check_close", "close", *PREVIEWS}
)


class SetpointEdit(Model):
    """New setpoints for some generators. Whatever is left out stays as it is."""

    gen: list[WireId] = Field(default_factory=list)
    p_mw: list[float] | None = None
    v_pu: list[float] | None = None
    dc_lines: DcFlows | None = None
    q_mvar: list[float | None] | None = None
    positions: Positions | None = None

    @model_validator(mode="after")
    def _one_value_a_generator(self) -> Self:
        if not (self.gen or self.dc_lines or self.positions):
            raise ValueError("gen must list at least one generator")
        if self.gen and self.p_mw is None and self.v_pu is None and self.q_mvar is None:
            raise ValueError("give p_mw, v_pu or both")
        for name, values in (("p_mw", self.p_mw), ("v_pu", self.v_pu), ("q_mvar", self.q_mvar)):
            if values is not None and len(values) != len(self.gen):
                raise ValueError(f"{name} has {len(values)} values for {len(self.gen)} generators")
        if len({str(generator) for generator in self.gen}) < len(self.gen):
            raise ValueError("gen lists a generator twice")
        return self


class LoadStep(Model):
    """A lasting change of load: at one bus or, in percent, at all of them."""

    bus: WireId | None = None
    percent: Annotated[float, Field(ge=-100, le=1000)] | None = None
    p_mw: Annotated[float, Field(ge=-1e7, le=1e7)] | None = None
    q_mvar: Annotated[float, Field(ge=-1e7, le=1e7)] | None = Field(
        None, description="If left out, the bus keeps its power factor."
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        absolute = self.p_mw is not None or self.q_mvar is not None
        if absolute == (self.percent is not None):
            raise ValueError("give either percent, or p_mw and optionally q_mvar")
        if absolute and self.bus is None:
            raise ValueError("a step in MW or MVAr needs a bus")
        return self


class Meter(Model):
    """Exactly one of these keys."""

    branch: WireId | None = Field(None, description="P and Q at its from end.")
    bus: WireId | None = Field(None, description="Its voltage.")
    generator: WireId | None = Field(None, description="Its P and Q.")
    load: WireId | None = Field(None, description="P and Q of the load at this bus.")

    @model_validator(mode="after")
    def _one_meter(self) -> Self:
        if sum(getattr(self, key) is not None for key in Meter.model_fields) != 1:
            raise ValueError("give one of branch, bus, generator and load")
        return self

    @property
    def kind(self) -> str:
        return next(key for key in Meter.model_fields if getattr(self, key) is not None)

    @property
    def id(self) -> int | str:
        return getattr(self, self.kind)  # type: ignore[no-any-return]

    @property
    def element(self) -> str:
        """As a move's suspects call it."""
        return "bus" if self.kind == "load" else self.kind

    @property
    def label(self) -> str:
        what = {"bus": "voltmeter", "load": "load meter"}.get(self.kind, "meter")
        return f"the {what} of {named(self.element, self.id)}"


class MeterFault(Meter):
    percent: Annotated[float, Field(ge=-200, le=1000)] = Field(
        description="By which it reads too much: -100 reads zero, and -200 has the wrong sign."
    )

    @model_validator(mode="after")
    def _still_a_voltage(self) -> Self:
        if self.bus is not None and abs(self.percent) > 50:
            raise ValueError("a voltmeter can be off by at most 50 percent")
        return self


class Action(Model):
    """Exactly one of these keys."""

    clock: Literal["pause", "run", "step", "until-alarm", "stop"] | None = None
    speed: Annotated[float, Field(gt=0)] | Literal["max"] | None = Field(
        None, description="Simulated seconds for each second on the wall clock."
    )
    mode: Mode | None = None
    approve: ProposalNumber | None = None
    reject: ProposalNumber | None = None
    hold: StrictBool | None = Field(None, description="True holds the outputs; false resumes.")
    target: SetpointEdit | StrictStr | None = Field(
        None, description="Setpoints, or cheapest, opf, least-generation or case."
    )
    lock: WireId | None = None
    unlock: WireId | None = None
    stick: WireId | None = Field(None, description="From now on it ignores its orders.")
    unstick: WireId | None = None
    trip_branch: WireId | None = None
    trip_unreported: WireId | None = Field(None, description="The state does not say so.")
    restore_branch: WireId | None = Field(None, description="Close it, proven or not.")
    check_close: WireId | None = Field(
        None, description="Certify the state with this line or switch closed, but leave it open."
    )
    close: WireId | None = Field(None, description="Close it if the state after is certified.")
    trip_generator: WireId | None = None
    restore_generator: WireId | None = None
    check_trip_branch: WireId | None = Field(None, description="Say what its trip would do.")
    check_trip_generator: WireId | None = Field(None, description="The same.")
    step_load: LoadStep | None = None
    break_meter: MeterFault | None = None
    mend_meter: Meter | None = None
    check: SetpointEdit | None = Field(None, description="Certify this move, but do not make it.")
    move: SetpointEdit | None = Field(None, description="Make this move if it is certified.")
    force: ProposalNumber | None = Field(
        None, description="Make a move that was tried and refused."
    )

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        given = self._given()
        if not given:
            raise ValueError(f"give one action: {', '.join(Action.model_fields)}")
        if len(given) > 1:
            raise ValueError(f"give one action at a time, not {' and '.join(given)}")
        if given[0] in ("approve", "reject", "force") and getattr(self, given[0]) is False:
            raise ValueError(f"{given[0]} takes a proposal's number, or true for the latest")
        return self

    def _given(self) -> list[str]:
        return [key for key in Action.model_fields if getattr(self, key) is not None]

    @property
    def key(self) -> str:
        """Which action this is."""
        return self._given()[0]

    @property
    def action(self) -> "Action":
        """The action alone, without the message or event around it."""
        return Action(**{self.key: getattr(self, self.key)})


class Operator(Action, Message):
    """An operator's action, applied to the open state."""

    type: Literal["operator"] = "operator"
    run: str | None = None
    id: str | None = Field(None, description="Makes a repeat harmless: an id is applied once.")
