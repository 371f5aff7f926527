"""Vectors of closed intervals. A first axis, if there is one, runs over separate problems."""

from dataclasses import dataclass
from types import EllipsisType

import numpy as np

from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(slots=True)
class Interval:
    low: FloatArray
    high: FloatArray

    @classmethod
    def around(cls, middle: FloatArray, radius: FloatArray) -> "Interval":
        return cls(middle - radius, middle + radius)

    @classmethod
    def spanning(cls, points: FloatArray) -> "Interval":
        """The least that holds every row."""
        return cls(points.min(axis=0), points.max(axis=0))

    @classmethod
    def hull(cls, first: "Interval", *others: "Interval") -> "Interval":
        for other in others:
            first = cls(np.minimum(first.low, other.low), np.maximum(first.high, other.high))
        return first

    @classmethod
    def joined(cls, *parts: "Interval") -> "Interval":
        lows, highs = [part.low for part in parts], [part.high for part in parts]
        return cls(np.concatenate(lows, axis=-1), np.concatenate(highs, axis=-1))

    @property
    def middle(self) -> FloatArray:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> FloatArray:
        return (self.high - self.low) / 2

    @property
    def size(self) -> FloatArray:
        """The largest absolute value."""
        return np.maximum(self.high, -self.low)

    @property
    def is_empty(self) -> BoolArray:
        return self.low > self.high

    def halves(self) -> tuple["Interval", "Interval"]:
        half = self.low.shape[-1] // 2
        return self[:half], self[half:]

    def within(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def where(self, is_kept: BoolArray, other: "Interval | None" = None) -> "Interval":
        """With `other` for the rest, or nothing."""
        low, high = (np.inf, -np.inf) if other is None else (other.low, other.high)
        return Interval(np.where(is_kept, self.low, low), np.where(is_kept, self.high, high))

    def inverse(self) -> "Interval":
        """Of one that is above zero."""
        return Interval(1 / self.high, 1 / self.low)

    def __getitem__(self, entries: slice | IntArray) -> "Interval":
        return Interval(self.low[..., entries], self.high[..., entries])

    def rows(self, problems: IntArray | BoolArray | EllipsisType) -> "Interval":
        return Interval(self.low[problems], self.high[problems])

    def only(self, problems: BoolArray) -> "Interval":
        """NaN for the other problems."""
        return self if problems.all() else self.shifted(np.where(problems, 0, np.nan)[..., None])

    def picked(self, entries: IntArray) -> "Interval":
        """Other entries of each problem."""
        return Interval(*(np.take_along_axis(end, entries, -1) for end in (self.low, self.high)))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Interval") -> "Interval":
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        return Interval(
            np.minimum(np.minimum(a, b), np.minimum(c, d)),
            np.maximum(np.maximum(a, b), np.maximum(c, d)),
        )

    def scaled(self, factor: float | FloatArray) -> "Interval":
        """Times a factor that is not negative."""
        return Interval(factor * self.low, factor * self.high)

    def mapped(self, matrix: FloatArray, absolute: FloatArray | None = None) -> "Interval":
        """Bounds on `matrix` times any vector in this."""
        absolute = np.abs(matrix) if absolute is None else absolute
        return Interval.around(self.middle @ matrix.T, self.radius @ absolute.T)

    def each_mapped(self, matrices: FloatArray) -> "Interval":
        """The same, with a matrix of its own for each problem."""
        middle, radius = self.middle[..., None], self.radius[..., None]
        return Interval.around((matrices @ middle)[..., 0], (np.abs(matrices) @ radius)[..., 0])

    def shifted(self, by: float | FloatArray) -> "Interval":
        return Interval(self.low + by, self.high + by)

    def widened(self, by: float | FloatArray) -> "Interval":
        return Interval(self.low - by, self.high + by)

    def squared(self) -> "Interval":
        nearest = np.maximum(np.maximum(self.low, -self.high), 0)
        return Interval(nearest**2, self.size**2)

    def with_zero(self) -> "Interval":
        """Every value that t times this takes for t in [0, 1]."""
        return Interval(np.minimum(self.low, 0), np.maximum(self.high, 0))

    def holds(self, values: FloatArray) -> bool:
        return bool((self.low <= values).all() and (values <= self.high).all())

    def strictly_holds(self, other: "Interval") -> BoolArray:
        """One answer for each problem."""
        return np.asarray(((self.low < other.low) & (other.high < self.high)).all(axis=-1))


def complex_times(
    factor: ComplexArray, real: Interval, imaginary: Interval
) -> tuple[Interval, Interval]:
    """The two parts of `factor` times any number whose parts are within these."""
    middle = factor * (real.middle + 1j * imaginary.middle)
    along, across = np.abs(factor.real), np.abs(factor.imag)
    return (
        Interval.around(middle.real, along * real.radius + across * imaginary.radius),
        Interval.around(middle.imag, across * real.radius + along * imaginary.radius),
    )
