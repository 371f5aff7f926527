"""Turns the cost curves of a case, which are in MW, into `Costs`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Costs
from gridsteer.grid.readers.sizes import MAX_COST_PIECES

_ROUNDING = 1e-6  # of a curve's largest cost: points that were printed short may dent it so much


class UnusableCost(Exception):
    """The case can be steered, but not on cost. The message follows "the cost of generator 3"."""


@dataclass(frozen=True)
class Curve:
    quadratic: float
    slopes: Sequence[float]
    intercepts: Sequence[float]


def polynomial(coefficients: FloatArray) -> Curve:
    """From coefficients with the highest power first."""
    values = [0.0, 0.0, 0.0, *coefficients.tolist()]
    if not np.isfinite(coefficients).all():
        raise UnusableCost("has a coefficient that is not a finite number")
    if any(values[:-3]):
        raise UnusableCost("is a polynomial of more than second degree")
    if values[-3] < 0:
        raise UnusableCost("is not convex: its quadratic coefficient is negative")
    return Curve(values[-3], values[-2:-1], values[-1:])


def piecewise(power: FloatArray, cost: FloatArray) -> Curve:
    """From the corners of the curve. Its first and last pieces extend beyond them."""
    if not (np.isfinite(power).all() and np.isfinite(cost).all()):
        raise UnusableCost("has a point that is not a finite number")
    if len(power) > MAX_COST_PIECES + 1:
        raise UnusableCost(f"has more than {MAX_COST_PIECES} pieces")
    if len(power) == 0:
        return Curve(0.0, [0.0], [0.0])
    new = np.concatenate(([True], (np.diff(power) != 0) | (np.diff(cost) != 0)))
    power, cost = power[new], cost[new]
    if len(power) == 1:
        return Curve(0.0, [0.0], [float(cost[0])])
    if (np.diff(power) <= 0).any():
        raise UnusableCost("has points whose power does not rise")
    slopes = np.diff(cost) / np.diff(power)
    intercepts = cost[:-1] - slopes * power[:-1]
    highest = (slopes * power[:, None] + intercepts).max(axis=1)
    if not (highest - cost <= _ROUNDING * np.abs(cost).max()).all():
        raise UnusableCost("is piecewise linear but not convex")
    return Curve(0.0, slopes.tolist(), intercepts.tolist())


def in_per_unit(curves: Sequence[Curve], base_mva: float) -> Costs:
    width = max((len(curve.slopes) for curve in curves), default=1)

    def padded(rows: list[Sequence[float]]) -> FloatArray:
        return np.reshape([[*row, *[row[-1]] * (width - len(row))] for row in rows], (-1, width))

    return Costs(
        np.array([curve.quadratic for curve in curves]) * base_mva * base_mva,
        padded([curve.slopes for curve in curves]) * base_mva,
        padded([curve.intercepts for curve in curves]),
    )
