"""A forecast that knows the average day of a history, and nothing about the day at hand."""

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray
from gridsteer.scenarios.profiles import LoadSeries
from gridsteer.scenarios.tables.times import DAY_S

_LARGEST_RATIO = 2.0


def require_days(series: LoadSeries, step_s: float, what: str) -> None:
    if series.times_s[-1] < DAY_S + step_s:
        raise InputError(f"{what} needs a history of more than a day to average over")


class TypicalDay:
    """Times are the series' own: seconds from its first row."""

    def __init__(self, series: LoadSeries, step_s: float) -> None:
        require_days(series, step_s, "a typical forecast")
        self._series, self._step_s = series, step_s
        self._means: dict[float, tuple[ComplexArray, ComplexArray]] = {}

    def forecast(self, present: ComplexArray, time_s: float) -> ComplexArray:
        """The present load times the average day's ratio, or near zero plus its difference."""
        now, then = self._mean_step(round(time_s, 3) % DAY_S)
        ratio = np.divide(then.real, now.real, out=np.zeros(len(now)), where=now.real != 0)
        is_tame = (ratio > 1 / _LARGEST_RATIO) & (ratio < _LARGEST_RATIO)
        return np.where(is_tame, present * ratio, present + then - now)

    def _mean_step(self, time_of_day_s: float) -> tuple[ComplexArray, ComplexArray]:
        if time_of_day_s not in self._means:
            starts = np.arange(time_of_day_s, self._series.times_s[-1] - self._step_s + 1e-6, DAY_S)
            now, then = (
                np.mean([self._series.load_at(time_s) for time_s in times], axis=0)
                for times in (starts, starts + self._step_s)
            )
            self._means[time_of_day_s] = now, then
        return self._means[time_of_day_s]
