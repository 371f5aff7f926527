"""Concave envelopes (17), and the bounds (18) that they give over the polytope P(b).

An over-estimator is convex and an under-estimator concave, so it is enough to bound each at the
vertices: two voltages at either end of a branch, and two angles. One envelope inside another
is not convex as it stands, so the inner one gets a variable. That makes the 30 quadratic
constraints a branch of Remark 2.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import OperatingPoint

Expression = Any  # of cvxpy

# How far an angle may turn in one move where the case allows more. The sine's envelope needs a
# finite range and is tighter on a short one; the cosine's needs 1 - phi^2 / 2 to stay positive.
WIDEST_TURN = np.pi / 3


@dataclass(frozen=True, eq=False)
class Bounds:
    low: Expression
    high: Expression

    @classmethod
    def unknown(cls, size: int) -> "Bounds":
        return cls(cp.Variable(size), cp.Variable(size))

    @property
    def ends(self) -> tuple[Expression, Expression]:
        return self.low, self.high

    def through(self, matrix: Any) -> "Bounds":
        """Bounds on `matrix @ value`, from the matrix's positive and negative parts."""
        plus, minus = (abs(matrix) + matrix) / 2, (matrix - abs(matrix)) / 2
        return Bounds(plus @ self.low + minus @ self.high, plus @ self.high + minus @ self.low)

    def __add__(self, other: "Bounds") -> "Bounds":
        return Bounds(self.low + other.low, self.high + other.high)

    def shifted(self, by: Expression) -> "Bounds":
        return Bounds(self.low + by, self.high + by)


class Envelopes:
    """Bounds on the residual `g` (13) of psi, for voltages and angles in the intervals.

    `g` here also leaves out the part that is linear in the voltage setpoints. That part is the
    same at every vertex, so the restriction adds it exactly. `turn` is the range that the angle
    interval is kept in, which the sine's envelope depends on.
    """

    def __init__(self, point: OperatingPoint, voltage: Bounds, angle: Bounds, turn: Bounds) -> None:
        self.constraints: list[Any] = []
        branches = point.network.branches
        f, t, v_0 = branches.from_bus, branches.to_bus, np.abs(point.voltage)
        self._vv_0 = v_0[f] * v_0[t]
        # An error in a square reaches the flows times the admittance, so a solver must see
        # the squares of a strong branch magnified.
        self._zoom = 10 * np.sqrt(np.maximum(np.abs(branches.y_ft), 1.0))

        # At each pair of voltages: the tangent of v_f v_t, and the bilinear envelope about it.
        corners = [(at_f[f], at_t[t]) for at_f, at_t in product(voltage.ends, repeat=2)]
        tangents = [cp.multiply(v_0[t], v_f) + cp.multiply(v_0[f], v_t) for v_f, v_t in corners]
        vv = [
            Bounds(-self._square(v_f - v_t) / 4, self._square(v_f + v_t) / 4).shifted(tangent)
            for tangent, (v_f, v_t) in zip(tangents, corners, strict=True)
        ]
        parts = self._cosine(vv, tangents, angle), self._sine(vv, angle, turn), self._v2(voltage)
        self.g = Bounds(cp.hstack([g.low for g in parts]), cp.hstack([g.high for g in parts]))

    def _cosine(self, vv: list[Bounds], tangents: list[Expression], angle: Bounds) -> Bounds:
        """g^C, of v_f v_t cos(phi), where 1 - phi^2 / 2 <= cos(phi) <= 1."""
        drops = [-self._square(phi) / 2 for phi in angle.ends]
        self.constraints += [drop >= -1 for drop in drops]
        below, above = [], []
        for w, tangent in zip(vv, tangents, strict=True):
            above.append(w.high + self._square(w.high) / 4 - tangent)
            for drop in drops:
                cross = self._square(w.low - drop) / 4
                below.append(w.low + cp.multiply(self._vv_0, drop) - cross - tangent)
        return self._hull(below, above)

    def _sine(self, vv: list[Bounds], angle: Bounds, turn: Bounds) -> Bounds:
        """g^S, of v_f v_t sin(phi). The sine has either sign, so both extremes of v_f v_t count."""
        extremes = self._hull([w.low for w in vv], [w.high for w in vv])
        below, above = [], []
        for phi in angle.ends:
            under = cp.multiply(_sine_curvature(turn.high), self._square(phi))
            over = cp.multiply(_sine_curvature(-turn.low), self._square(phi))
            for w in extremes.ends:
                below.append(-cp.multiply(self._vv_0, under) - self._square(w - (phi - under)) / 4)
                above.append(cp.multiply(self._vv_0, over) + self._square(w + (phi + over)) / 4)
        return self._hull(below, above)

    def _v2(self, voltage: Bounds) -> Bounds:
        """g^Q, of v^2, which is its own over-estimator and lies above its tangent."""
        size = voltage.low.size
        zoom, high = np.full(size, np.median(self._zoom)), cp.Variable(size)
        squares = [self._square(v, zoom) for v in voltage.ends]
        self.constraints += [high >= square for square in squares]
        return Bounds(np.zeros(size), high)

    def _hull(self, lows: list[Expression], highs: list[Expression]) -> Bounds:
        """(18): an interval that holds the estimate at every vertex."""
        hull = Bounds.unknown(lows[0].size)
        self.constraints += [hull.low <= low for low in lows]
        self.constraints += [hull.high >= high for high in highs]
        return hull

    def _square(self, value: Expression, zoom: FloatArray | None = None) -> Expression:
        """A new variable that is at least `value` squared."""
        zoom = self._zoom if zoom is None else zoom
        bound = cp.Variable(value.size)
        sides = cp.vstack([cp.multiply(2 * zoom, value), bound - 1])
        self.constraints.append(cp.SOC(bound + 1, sides, axis=0))
        return cp.multiply(zoom**-2, bound)


def _sine_curvature(reach: FloatArray) -> FloatArray:
    """The least k for which sin(phi) >= phi - k phi^2 wherever phi <= reach."""
    reach = np.maximum(reach, 1e-3)  # a wider range is valid too, and this one does not cancel
    return (reach - np.sin(reach)) / reach**2
