"""The load changes that a proof covers, about the forecast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class LoadSet:
    """Every weighted sum of some directions of load change, in p.u. of complex power.

    Each entry of `each` is a direction at its own bus, and each row of `together` a direction
    over all buses; their weights lie in [-1, 1]. Each entry of `ball` is a direction at its own
    bus too, but the 2-norm of those weights is at most 1, which makes an ellipsoid.
    """

    each: ComplexArray  # any number of rows, by bus
    together: ComplexArray  # any number of rows, by bus
    ball: ComplexArray  # per bus

    @classmethod
    def empty(cls, bus_count: int) -> "LoadSet":
        no_rows = np.zeros((0, bus_count), dtype=complex)
        return cls(no_rows, no_rows, np.zeros(bus_count, dtype=complex))

    @classmethod
    def proportional(cls, load: ComplexArray, each: float, together: float) -> "LoadSet":
        """Each load moves by up to the share `each`, and all of them by `together` on top."""
        return cls(each * load[None], together * load[None], np.zeros_like(load))

    def scaled(self, factor: float) -> "LoadSet":
        return LoadSet(factor * self.each, factor * self.together, factor * self.ball)

    def at(self, buses: IntArray) -> "LoadSet":
        """What it does at some of the buses."""
        return LoadSet(self.each[:, buses], self.together[:, buses], self.ball[buses])

    @property
    def is_empty(self) -> bool:
        return not (self.each.any() or self.together.any() or self.ball.any())

    @cached_property
    def reach(self) -> tuple[FloatArray, FloatArray]:
        """Per bus, the largest change of P and of Q."""
        directions = np.vstack((self.each, self.together, self.ball))
        return np.abs(directions.real).sum(axis=0), np.abs(directions.imag).sum(axis=0)

    def furthest(self, gradient: ComplexArray) -> ComplexArray:
        """The change in the set that maximises the sum of Re(gradient) dP + Im(gradient) dQ."""
        each, together, ball = (
            (part * gradient.conj()).real for part in (self.each, self.together, self.ball)
        )
        change = (np.sign(each) * self.each).sum(axis=0)
        change += np.sign(together.sum(axis=1)) @ self.together
        return np.asarray(change + self.ball * ball / max(float(np.linalg.norm(ball)), 1e-300))

    def support(self, gradients: ComplexArray) -> FloatArray:
        """For each row of `gradients`, the value that `furthest` attains."""
        conjugate = gradients.conj()
        total = np.abs((conjugate @ self.together.T).real).sum(axis=1)
        for row in self.each:
            total += np.abs((conjugate * row).real).sum(axis=1)
        return np.asarray(total + np.linalg.norm((conjugate * self.ball).real, axis=1))
