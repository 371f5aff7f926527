"""How much wall time is left of the open step."""

import math
import time


class StepClock:
    """`speed` is in simulated seconds a second. Without one, a step takes no wall time."""

    def __init__(self, step_s: float, speed: float | None) -> None:
        self.speed = speed
        self.paused = False
        self._step_s = step_s
        self._used = 0.0  # the share of the step that had passed at `_since`
        self._since = time.monotonic()

    @property
    def step_wall_s(self) -> float:
        return self._step_s / self.speed if self.speed else 0.0

    def restart(self) -> None:
        self._used, self._since = 0.0, time.monotonic()

    def open_step(self) -> None:
        """A small overrun is made up for, so that the clock does not drift. A stall is not."""
        overrun = self._share_used() - 1
        self.restart()
        if 0 < overrun < 0.5:
            self._used = overrun

    def set(self, paused: bool, speed: float | None) -> None:
        self._used, self._since = min(self._share_used(), 1.0), time.monotonic()
        self.paused, self.speed = paused, speed

    def remaining_s(self) -> float:
        return math.inf if self.paused else max(0.0, 1 - self._share_used()) * self.step_wall_s

    def _share_used(self) -> float:
        if self.paused or not self.step_wall_s:
            return self._used
        return self._used + (time.monotonic() - self._since) / self.step_wall_s
