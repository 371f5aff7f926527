"""`[model]` and `[meters]`: how far the grid may be from the case, and what is read of it."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from gridsteer.grid.elements import Id
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.scenarios.section import Settings
from gridsteer.text import listed
from gridsteer.wire.messages import ErrorBounds

Metered = Literal["all", "none"] | tuple[Id, ...]
_Percent = Annotated[float, Field(ge=0, le=50)]


class ModelSettings(Settings):
    impedance_percent: _Percent = 0.0
    share_percent: Annotated[float, Field(ge=0, le=90)] = 0.0


class MeterSettings(Settings):
    voltage_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.0
    power_percent: _Percent = 0.0
    power_floor_mw: Annotated[float, Field(ge=0, le=1000)] = 0.0
    load_percent: Annotated[float, Field(ge=0, le=90)] | None = None
    flows: Metered = "all"  # these two are for our own simulator
    voltages: Metered = "all"

    @field_validator("flows", "voltages", mode="before")
    @classmethod
    def _word_or_ids(cls, given: object) -> object:
        is_list = isinstance(given, list) and all(type(each) in (int, str) for each in given)
        if not (is_list or given in ("all", "none")):
            raise ValueError('must be "all", "none" or a list of ids in square brackets')
        return given


def errors_of(model: ModelSettings, meters: MeterSettings, base_mva: float) -> StatedErrors:
    load_percent = meters.power_percent if meters.load_percent is None else meters.load_percent
    return StatedErrors(
        impedance=model.impedance_percent / 100,
        share=model.share_percent / 100,
        voltage=meters.voltage_pu,
        power=meters.power_percent / 100,
        floor=meters.power_floor_mw / base_mva,
        load=load_percent / 100,
    )


def bounds_in_words(bounds: ErrorBounds) -> str:
    """Such as "impedances within 5% and voltage readings within 0.002 p.u."; "" if all is exact."""
    bounds = ErrorBounds(**{key: round(bound, 10) for key, bound in bounds})

    def power(percent: float) -> str:
        amounts = (percent, "%"), (bounds.power_floor_mw, " MW")
        return " plus ".join(f"{amount:.3g}{unit}" for amount, unit in amounts if amount)

    parts = {
        "impedances": f"{bounds.impedance_percent:.3g}%" * bool(bounds.impedance_percent),
        "shares of balancing": f"{bounds.share_percent:.3g}%" * bool(bounds.share_percent),
        "voltage readings": f"{bounds.voltage_pu:.3g} p.u." * bool(bounds.voltage_pu),
        "power readings": power(bounds.power_percent),
    }
    if bounds.load_percent != bounds.power_percent:
        parts["load readings"] = power(bounds.load_percent) or "0%"
    stated = [f"{what} within {amount}" for what, amount in parts.items() if amount]
    return listed("", stated) if stated else ""


def errors_to(errors: StatedErrors, base_mva: float) -> ErrorBounds:
    return ErrorBounds(
        impedance_percent=100 * errors.impedance,
        share_percent=100 * errors.share,
        voltage_pu=errors.voltage,
        power_percent=100 * errors.power,
        power_floor_mw=errors.floor * base_mva,
        load_percent=100 * errors.load,
    )
