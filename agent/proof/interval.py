"""Arrays of closed intervals."""

from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import FloatArray, IntArray


@dataclass(slots=True)
class Interval:
    low: FloatArray
    high: FloatArray

    @classmethod
    def around(cls, middle: FloatArray, radius: FloatArray) -> "Interval":
        return cls(middle - radius, middle + radius)

    @classmethod
    def joined(cls, *parts: "Interval") -> "Interval":
        return cls(np.concatenate([p.low for p in parts]), np.concatenate([p.high for p in parts]))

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

    def __getitem__(self, rows: slice | IntArray) -> "Interval":
        return Interval(self.low[rows], self.high[rows])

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
        return Interval.around(matrix @ self.middle, absolute @ self.radius)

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

    def strictly_holds(self, other: "Interval") -> bool:
        return bool((self.low < other.low).all() and (other.high < self.high).all())
