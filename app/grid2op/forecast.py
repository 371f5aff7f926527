"""What the next step is expected to bring: Grid2Op's forecast, less its recent bias."""

from typing import Any, NamedTuple

import numpy as np
from grid2op.Exceptions import NoForecastAvailable

from gridsteer.grid.arrays import ComplexArray, FloatArray

_LEARNING = 0.1  # of each error. It is slow, so that errors which are only noise hardly count


class Expected(NamedTuple):
    load: ComplexArray
    schedule: FloatArray  # or the weather: before any redispatch or curtailment
    gen_kv: FloatArray


class Forecaster:
    """Show it each observation in turn. It starts again after a gap, as at a new episode."""

    def __init__(self) -> None:
        self._next_step: int | None = None
        self._last = self._bias = np.zeros(0)

    def after(self, obs: Any) -> Expected:
        schedule = obs.gen_p - obs.gen_p_delta - obs.actual_dispatch + obs.curtailment_mw
        now = np.concatenate((obs.load_p, obs.load_q, schedule)).astype(float)
        try:
            *powers, gen_kv = (table[1] for table in obs.get_forecast_arrays()[:4])
        except NoForecastAvailable:
            powers, gen_kv = [now], obs.gen_v
        if obs.current_step == self._next_step:
            self._bias = self._bias + _LEARNING * (now - self._last - self._bias)
        elif obs.current_step + 1 != self._next_step:  # asked twice, it answers the same
            self._bias = np.zeros(len(now))
        self._next_step, self._last = obs.current_step + 1, np.concatenate(powers)
        # What is forecast to be off, such as the sun at night, has no bias.
        expected = self._last + self._bias * (self._last != 0)
        load_p, load_q, schedule = np.split(expected, [obs.n_load, 2 * obs.n_load])
        return Expected(load_p + 1j * load_q, schedule, gen_kv)
