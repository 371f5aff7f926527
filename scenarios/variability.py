"""The `[load]` and `[uncertainty]` tables of a scenario: what loads do, and what is proven for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridsteer.grid.elements import Id
from gridsteer.scenarios.files import FileName
from gridsteer.scenarios.section import Amount, Settings
from gridsteer.scenarios.tables.table import TableSettings

Percent = Annotated[float, Field(ge=0, lt=100)]
Share = Annotated[float, Field(ge=0, le=1)]

LEAST_EACH_PERCENT = 0.5  # of the default uncertainty set
LEAST_ALL_PERCENT = 0.3


class GaussianNoise(Settings):
    """A Gaussian deviation of each load from its profile. It has no bound."""

    sigma_percent: Percent  # its standard deviation, once it has settled
    correlation_time_s: Amount = 1800.0
    bus_correlation: Share = 0.0  # between any two loads
    area_correlation: Share | None = None  # between two loads of one area

    @model_validator(mode="after")
    def _neighbours_agree_most(self) -> Self:
        if self.area_correlation is not None and self.area_correlation < self.bus_correlation:
            raise ValueError("area_correlation cannot be less than bus_correlation")
        return self


class Jumps(Settings):
    """Sudden changes, up or down, that arrive at random."""

    per_day: Annotated[float, Field(ge=0, le=100_000)]
    size_percent: Percent
    scope: Literal["bus", "area", "all"] = "bus"
    duration_s: Annotated[float, Field(gt=0)] = 3600.0


class Renewable(Settings):
    """Wind or solar power, which counts as negative load at its bus."""

    bus: Id
    kind: Literal["wind", "solar"] = "wind"
    p_mw: Amount  # the expected output; for solar, at noon
    change_mw: Amount  # the most by which it misses its forecast in one step
    capacity_mw: Amount | None = None

    @model_validator(mode="after")
    def _within_capacity(self) -> Self:
        if self.capacity_mw is not None and self.p_mw > self.capacity_mw:
            raise ValueError("p_mw cannot be more than capacity_mw")
        return self


class LoadSettings(TableSettings):
    scale: Annotated[float, Field(ge=0)] = 1.0
    profile: FileName | None = None
    history: FileName | None = None  # a profile of many days, of which the seed draws one
    forecast: Literal["profile", "none", "typical"] = "profile"
    each_load_percent: Percent = 0.0
    all_loads_percent: Percent = 0.0
    revert_percent: Annotated[float, Field(ge=0, le=100)] = 20.0  # of the deviation, each step
    gaussian: GaussianNoise | None = None
    jumps: Jumps | None = None
    renewable: tuple[Renewable, ...] = ()
    adversary: bool = False  # takes the place of the bounded noise

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        if self.profile is not None and self.history is not None:
            raise ValueError("set profile or history, not both: a drawn day is the run's profile")
        if self.each_load_percent + self.all_loads_percent >= 100:
            raise ValueError("each_load_percent and all_loads_percent must sum to less than 100")
        if self.adversary and (self.gaussian or self.jumps):
            raise ValueError(
                "the adversary stays inside the uncertainty set, so it cannot be combined with "
                "gaussian or jumps"
            )
        return self


class BusBound(Settings):
    id: Id
    percent: Percent | None = None  # in place of each_load_percent
    p_mw: Amount = 0.0  # on top of it, and so is q_mvar
    q_mvar: Amount = 0.0


class AreaBound(Settings):
    """All loads of an area move together, each in proportion to its size."""

    id: int
    percent: Percent = 0.0
    p_mw: Amount = 0.0


class UncertaintySettings(Settings):
    each_load_percent: Percent | None = None
    all_loads_percent: Percent | None = None
    each_q_percent: Percent = 0.0
    timing: Literal["lockstep", "any-order"] | None = None  # by default as `plant.kind` says
    shape: Literal["box", "ellipsoid"] = "box"  # of the loads' own changes, in percent
    scale: Amount = 1.0  # of the whole set
    bus: tuple[BusBound, ...] = ()
    area: tuple[AreaBound, ...] = ()

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        for table, bounds in (("bus", self.bus), ("area", self.area)):
            ids = [str(bound.id) for bound in bounds]
            if len(set(ids)) < len(ids):
                raise ValueError(f"{table} {max(ids, key=ids.count)} is listed twice")
        return self

    def bounds_percent(self, load: LoadSettings) -> tuple[float, float]:
        """The bounds on each load and on all together, with the defaults filled in."""
        each, together = self.each_load_percent, self.all_loads_percent
        return (
            max(load.each_load_percent, LEAST_EACH_PERCENT) if each is None else each,
            max(load.all_loads_percent, LEAST_ALL_PERCENT) if together is None else together,
        )
