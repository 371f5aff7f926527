"""The keys of `[controls]`, `[[tap]]`, `[[shunt]]` and `[[storage]]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, ValidationInfo, field_validator, model_validator

from gridsteer.grid.elements import Id
from gridsteer.scenarios.section import Amount, Settings

Chosen = StrictBool | tuple[str, ...]
_Down = Annotated[StrictInt, Field(ge=-200, le=0)]
_Up = Annotated[StrictInt, Field(ge=0, le=200)]
_PREFIXES = {"dc_lines": "dcline:", "taps": "branch:", "shunts": "shunt:", "storage": ""}


class ControlSettings(Settings):
    dc_lines: Chosen = False
    taps: Chosen = False
    shunts: Chosen = False
    storage: Chosen = False
    inverters: Literal["voltage", "reactive-power"] = "voltage"
    step_gain_percent: Annotated[float, Field(gt=0, le=100)] = 0.05  # of the power carried

    @field_validator(*_PREFIXES, mode="before")
    @classmethod
    def _ids(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, list | tuple):
            return [given] if isinstance(given, str) else given
        prefix = _PREFIXES[str(info.field_name)]
        return [each if isinstance(each, str) else f"{prefix}{each}" for each in given]


class TapSettings(Settings):
    """Position 0 is the ratio and the shift that the case has."""

    id: Id
    min_position: _Down
    max_position: _Up
    step_percent: Annotated[float, Field(ge=-20, le=20)] = 0.0
    step_degree: Annotated[float, Field(ge=-20, le=20)] = 0.0

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not (self.step_percent or self.step_degree):
            raise ValueError("give step_percent, step_degree or both")
        if self.min_position == self.max_position:
            raise ValueError("min_position and max_position leave no step")
        return self


class ShuntSettings(Settings):
    """Step 0 is the shunt that the case has at that bus."""

    bus: Id
    step_mvar: Annotated[float, Field(ge=-1e5, le=1e5)]  # given at 1 p.u., as by a capacitor
    min_step: _Down = 0
    max_step: _Up

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not self.step_mvar or self.min_step == self.max_step:
            raise ValueError("step_mvar, min_step and max_step leave no step")
        return self


class StorageSettings(Settings):
    id: Id
    energy_mwh: Amount | None = None
    min_energy_mwh: Amount | None = None
    max_energy_mwh: Amount | None = None
    efficiency_percent: Annotated[float, Field(ge=10, le=100)] | None = None
