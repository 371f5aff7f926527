"""What capability curves take from the reactive limits as the outputs change.

Each answer is by limit on Q, and counts from what the curves take at the start.
"""

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network


class CurveLosses:
    def __init__(
        self, network: Network, p: FloatArray, progress: float = 0.0, doubt: Interval | None = None
    ) -> None:
        """The true outputs are `p` plus something in `doubt`."""
        assert network.curves is not None
        self.curves = curves = network.curves
        self._p, self._doubt = p[curves.units], (doubt or Interval(0 * p, 0 * p))[curves.units]
        ends = np.array([curves.outward(each) for each in network.told_ranges])
        self._ends, self._narrowest = Interval.spanning(ends), ends.sum(axis=1).min(axis=0)
        self._now = curves.loss(network.ranges_at(progress), p)
        self.at_start = curves.per_bus(self._now)
        self.slopes, heights = curves.lines_above_loss(self._ends.high, p)
        self.heights = heights - self._now[..., None]

    def most(self, change: Interval) -> FloatArray:
        """A bound that is convex in the generators' change of output, at its worst over these."""
        own = change[self.curves.units] + self._doubt
        lines = (
            self.slopes * end[..., None, :, None] + self.heights for end in (own.low, own.high)
        )
        return self.curves.per_bus(np.maximum(*lines).max(axis=-1))

    def between(self, change: Interval) -> Interval:
        own = (change[self.curves.units] + self._doubt).shifted(self._p)
        least, most = self.curves.between(own.low, own.high)
        low = np.clip(self._ends.low - most, 0, self._narrowest)
        high = np.maximum(self._ends.high - least, 0)
        return Interval(*(self.curves.per_bus(end - self._now) for end in (low, high)))
