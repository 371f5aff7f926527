"""Random deviations of the loads from their profile.

Each kind draws from a stream of its own, the same amount whatever the plant does. So a seed gives
the same loads under every policy, and adding one kind leaves the others as they were.
"""

from collections import deque
from enum import IntEnum
from typing import Protocol

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.scenarios.tables.times import DAY_S
from gridsteer.scenarios.variability import GaussianNoise, Jumps, LoadSettings


class Stream(IntEnum):
    BOUNDED = 1
    GAUSSIAN = 2
    JUMPS = 3
    RENEWABLES = 4
    ADVERSARY = 5
    RESPONSE = 7
    OUTAGES = 8
    GRID = 9
    SHARES = 10
    BIAS = 11
    METER_NOISE = 12
    WEATHER = 13

    def of(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([int(self), seed])


class Noise(Protocol):
    def step(self) -> FloatArray:
        """Per bus, the factor by which the next load differs from what the profile predicts."""


def bounded_step(
    random: np.random.Generator, bound: FloatArray, pull: FloatArray | float
) -> FloatArray:
    """A uniform draw, moved by `pull` and held within plus or minus `bound`."""
    return np.asarray(np.clip(bound * random.uniform(-1, 1, len(bound)) + pull, -bound, bound))


class Bounded:
    """The factor 1 + own + common, with both within their bounds and pulled toward the profile."""

    def __init__(self, load: LoadSettings, bus_count: int, seed: int) -> None:
        self._random = Stream.BOUNDED.of(seed)
        self._each = np.full(bus_count, load.each_load_percent / 100)
        self._together = np.array([load.all_loads_percent / 100])
        self._revert = load.revert_percent / 100
        self._level, self._common_level = np.ones(bus_count), np.ones(1)

    def step(self) -> FloatArray:
        own_pull = self._revert * (self._common_level / self._level - 1)
        common_pull = self._revert * (1 / self._common_level - 1)
        own = bounded_step(self._random, self._each, own_pull)
        common = bounded_step(self._random, self._together, common_pull)
        self._level *= 1 + own + common
        self._common_level *= 1 + common
        return 1 + own + common


class Gaussian:
    """An Ornstein-Uhlenbeck process in the logarithm of each load, so that none changes sign."""

    def __init__(self, settings: GaussianNoise, area: IntArray, step_s: float, seed: int) -> None:
        self._random = Stream.GAUSSIAN.of(seed)
        self._area = np.unique(area, return_inverse=True)[1]
        memory_s = settings.correlation_time_s
        self._kept = float(np.exp(-step_s / memory_s)) if memory_s else 0.0
        everywhere = settings.bus_correlation
        in_area = everywhere if settings.area_correlation is None else settings.area_correlation
        variances = np.array([everywhere, in_area - everywhere, 1 - in_area])
        self._weights = settings.sigma_percent / 100 * np.sqrt((1 - self._kept**2) * variances)
        self._deviation = np.zeros(len(area))

    def step(self) -> FloatArray:
        common, by_area, own = self._random.standard_normal((3, len(self._area)))
        shocks = np.array([np.full_like(own, common[0]), by_area[self._area], own])
        change = (self._kept - 1) * self._deviation + self._weights @ shocks
        self._deviation += change
        return np.asarray(np.exp(change))


class Jumping:
    """Jumps arrive as a Poisson process, and each is taken back when its time is over."""

    def __init__(
        self, settings: Jumps, area: IntArray, loaded: BoolArray, step_s: float, seed: int
    ) -> None:
        self._random = Stream.JUMPS.of(seed)
        self._rate = settings.per_day * step_s / DAY_S
        self._size = settings.size_percent / 100
        groups = {"bus": np.arange(len(area)), "area": area, "all": np.zeros_like(area)}
        self._group = groups[settings.scope]
        self._candidates = np.unique(self._group[loaded] if loaded.any() else self._group)
        self._steps = max(1, round(settings.duration_s / step_s))
        self._in_force: deque[FloatArray] = deque()

    def step(self) -> FloatArray:
        arriving = np.ones(len(self._group))
        for _ in range(self._random.poisson(self._rate)):
            struck = self._group == self._random.choice(self._candidates)
            arriving[struck] *= 1 + self._size * self._random.choice((-1, 1))
        self._in_force.append(arriving)
        if len(self._in_force) > self._steps:
            return arriving / self._in_force.popleft()
        return arriving
