"""Weather that misses its forecast: what a state expects of it, and what then happens.

Powers are in p.u., with an entry for each of `UncertainWeather.units`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.readers.wording import chosen
from gridsteer.scenarios.fleet import Fleet, Timed
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.tables.blanks import ROUNDING_S
from gridsteer.text import all_named


@dataclass(frozen=True, eq=False)
class _Availability:
    """Stands in for the tables of availability."""

    times_s: FloatArray
    units: IntArray
    at: Callable[[float], FloatArray]


@dataclass(frozen=True, eq=False)
class UncertainWeather:
    """A unit with no actual table has its error drawn about the forecast, anew for each state.

    So its present miss says nothing of the next, while that of an actual table is expected to last.
    """

    spec: ScenarioSpec
    fleet: Fleet
    forecasts: tuple[Timed, ...]
    actuals: tuple[Timed, ...]

    @cached_property
    def units(self) -> IntArray:
        return np.flatnonzero(self.fleet.follows_weather)

    @cached_property
    def size(self) -> FloatArray:
        return self.fleet.network.generators.p_max[self.units]

    @property
    def noise(self) -> FloatArray:
        """The most that is drawn."""
        return self.spec.availability.error_percent / 100 * self.size

    @property
    def bound(self) -> FloatArray:
        """Of the uncertainty set."""
        return self.spec.uncertainty.scale * self.noise

    @cached_property
    def is_drawn(self) -> BoolArray:
        return ~np.isin(self.units, np.concatenate([[], *(k.units for k in self.actuals)]))

    @property
    def is_foreseen(self) -> bool:
        return self.spec.load.forecast != "none"

    @cached_property
    def rows_s(self) -> FloatArray:
        return np.unique(np.concatenate([k.times_s for k in (*self.forecasts, *self.actuals)]))

    def tabled(self, time_s: float) -> FloatArray:
        """The actual tables, and the forecast for a unit that has none."""
        return self._read((*self.forecasts, *self.actuals), time_s)

    def expected(self, now_s: float, present: FloatArray, time_s: float) -> FloatArray:
        """What the state at `now_s` tells of a later time."""
        if not self.is_foreseen:
            return present
        miss = present - self._read(self.forecasts, now_s)
        left = 1 - self.is_drawn * self._share(now_s, time_s)
        return self.possible(self._read(self.forecasts, time_s) + left * miss)

    def as_expected(self, fleet: Fleet, now_s: float, present: FloatArray) -> Fleet:
        return self._with(fleet, lambda time_s: self.expected(now_s, present, time_s))

    def as_it_comes(
        self, fleet: Fleet, now_s: float, present: FloatArray, end: FloatArray
    ) -> Fleet:
        """For one step. What is drawn runs straight from one state to the next."""
        first, last = present - self.tabled(now_s), end - self.tabled(now_s + self.spec.time.step_s)

        def at(time_s: float) -> FloatArray:
            drawn = first + self._share(now_s, time_s) * (last - first)
            return self.possible(self.tabled(time_s) + self.is_drawn * drawn)

        return self._with(fleet, at)

    def tabled_misses(self, starts_s: FloatArray) -> FloatArray:
        """The largest of each of these steps, for each unit with an actual table.

        It is what `expected` misses, for many steps at once.
        """
        step_s, times_s = self.spec.time.step_s, self.rows_s
        times_s = np.union1d(times_s[times_s > starts_s[0] + ROUNDING_S], starts_s + step_s)
        steps = np.searchsorted(starts_s, times_s - ROUNDING_S) - 1
        inside = times_s <= starts_s[steps] + step_s + ROUNDING_S
        times_s, steps = np.array([starts_s[steps], times_s])[:, inside], steps[inside]
        firsts, found = np.searchsorted(steps, np.arange(len(starts_s))), []
        for unit, size in zip(self.units[~self.is_drawn], self.size[~self.is_drawn], strict=True):
            (present, true), (before, then) = (
                _column(tables, unit, times_s).clip(0, size)
                for tables in (self.actuals, self.forecasts * self.is_foreseen)
            )
            miss = true - (present + then - before).clip(0, size)
            less, more = np.minimum.reduceat(miss, firsts), np.maximum.reduceat(miss, firsts)
            found.append(np.where(more > -less, more, less))
        return np.column_stack(found)

    def possible(self, power: FloatArray) -> FloatArray:
        return np.clip(power, 0.0, self.size)

    def notes(self) -> Iterator[str]:
        ids = [self.fleet.network.generators.ids[row] for row in self.units]
        if not self.bound.any():
            yield (
                "The uncertainty set allows for no error of the weather, so a step that misses its "
                "forecast is outside it. `gridsteer fit` proposes availability.error_percent."
            )
        elif self.spec.uncertainty.scale < 1 and not self.spec.load.adversary:
            yield "The weather's error is larger than the uncertainty set, so it can leave it."
        if self.actuals and self.noise.any() and self.is_drawn.any():
            drawn = all_named("generator", chosen(ids, self.is_drawn))
            yield f"availability.actual has no column for {drawn}, so the error is drawn there."
        if not self.is_foreseen:
            yield 'With load.forecast = "none", the agent expects the weather to stay as it is.'

    def _share(self, now_s: float, time_s: float) -> float:
        return min(max((time_s - now_s) / self.spec.time.step_s, 0.0), 1.0)

    def _read(self, tables: tuple[Timed, ...], time_s: float) -> FloatArray:
        """Nothing for a unit that they leave out."""
        power = np.zeros(len(self.fleet.network.generators.ids))
        for table in tables:
            power[table.units] = table.at(time_s)
        return self.possible(power[self.units])

    def _with(self, fleet: Fleet, at: Callable[[float], FloatArray]) -> Fleet:
        return replace(fleet, availability=(_Availability(self.rows_s, self.units, at),))


def _column(tables: tuple[Timed, ...], unit: int, times_s: FloatArray) -> FloatArray:
    for table in tables:
        for values in table.values.T[table.units == unit]:
            return np.asarray(np.interp(times_s, table.times_s, values))
    return np.zeros_like(times_s)
