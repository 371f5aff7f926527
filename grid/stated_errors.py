"""How far a grid may be from its case, and a reading from the truth. Every error is a bound."""

from dataclasses import astuple, dataclass

import numpy as np

from gridsteer.grid.arrays import FloatArray


@dataclass(frozen=True)
class StatedErrors:
    """In fractions and p.u. False if all is exact."""

    impedance: float = 0.0  # of each r, x, charging and shunt, on its own
    share: float = 0.0  # of each unit's share of balancing
    voltage: float = 0.0
    power: float = 0.0  # of the reading, for P and for Q
    floor: float = 0.0  # on top of that
    load: float = None  # type: ignore[assignment]  # in place of `power`, which is its default

    def __post_init__(self) -> None:
        if self.load is None:
            object.__setattr__(self, "load", self.power)

    def __bool__(self) -> bool:
        return any(astuple(self))

    def of_power(self, reading: FloatArray) -> FloatArray:
        """The most by which each reading of a P or a Q errs."""
        return np.asarray(self.power * np.abs(reading) + self.floor)

    def of_load(self, reading: FloatArray) -> FloatArray:
        """The same for a load. One that reads zero is exact."""
        return np.asarray(self.load * np.abs(reading) + self.floor * (reading != 0))
