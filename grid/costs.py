"""What generation costs, per hour, with output in p.u."""

from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Costs:
    """Each generator costs `quadratic p^2` plus the highest of its lines `slope p + intercept`.

    A polynomial has one line and a convex piecewise-linear cost has several. A generator with
    fewer lines than the table is wide repeats one of them.
    """

    quadratic: FloatArray  # per generator
    slopes: FloatArray  # generator by line
    intercepts: FloatArray  # generator by line

    @property
    def piecewise(self) -> BoolArray:
        """Which generators have more than one line."""
        return np.asarray((self.slopes != self.slopes[:, :1]).any(axis=1))

    def per_hour(self, p: FloatArray) -> float:
        lines = self.slopes * p[:, None] + self.intercepts
        return float(self.quadratic @ p**2 + lines.max(axis=1).sum())

    def marginal(self, p: FloatArray) -> FloatArray:
        highest = (self.slopes * p[:, None] + self.intercepts).argmax(axis=1)
        return np.asarray(2 * self.quadratic * p + self.slopes[np.arange(len(p)), highest])
