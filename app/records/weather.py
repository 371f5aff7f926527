"""How far the weather missed its forecast over a run."""

from dataclasses import dataclass
from typing import Any

from gridsteer.grid.elements import Id
from gridsteer.wire.records import Header, StepResult


@dataclass(frozen=True)
class WeatherMiss:
    step: int
    gen: Id
    mw: float  # negative if there was less than forecast
    percent: float  # of the unit's size, with no sign


class WeatherLedger:
    def __init__(self, header: Header) -> None:
        units = header.generators
        self._errs = units.weather_error_mw is not None
        self._size_mw = dict(zip(units.gen, units.p_max_mw, strict=True))
        self._steps_outside = 0
        self.worst: dict[Id, WeatherMiss] = {}

    def finish_step(self, result: StepResult) -> None:
        if (weather := result.weather) is None:
            return
        self._steps_outside += not all(weather.in_set)
        for unit, mw in zip(weather.gen, weather.miss_mw, strict=True):
            if (size := self._size_mw[unit]) and abs(mw) > self._largest_mw(unit):
                self.worst[unit] = WeatherMiss(result.step, unit, mw, 100 * abs(mw) / size)

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        if not self._errs:
            return {}
        worst = max(self.worst.values(), key=lambda miss: miss.percent, default=None)
        return {"steps_weather_outside_set": self._steps_outside, "worst_weather_miss": worst}

    def _largest_mw(self, unit: Id) -> float:
        return abs(self.worst[unit].mw) if unit in self.worst else 1e-6
