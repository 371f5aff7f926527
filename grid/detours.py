"""Where the load leaves the straight line between the two ends of a step."""

from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.network import Network

ON_THE_LINE = 1e-9  # p.u.: a row of a table that is no further off is no detour


@dataclass(frozen=True, eq=False)
class Detours:
    """The load runs straight from one of these moments to the next."""

    shares: FloatArray  # of the step: rising, and between 0 and 1
    loads: ComplexArray  # by moment and bus: how far from the line

    @classmethod
    def through(
        cls, shares: FloatArray, loads: ComplexArray, start: ComplexArray, end: ComplexArray
    ) -> "Detours":
        """Those of a load that has these values at these shares of the step."""
        beyond = loads - start - shares[:, None] * (end - start)
        return cls(shares, beyond) if (np.abs(beyond) > ON_THE_LINE).any() else NO_DETOURS

    def __bool__(self) -> bool:
        return bool(len(self.shares))

    def at(self, share: float) -> ComplexArray | complex:
        if not self:
            return 0j
        place = np.interp(share, [0, *self.shares, 1], np.arange(-1, len(self.shares) + 1))
        return np.asarray(
            np.maximum(1 - np.abs(np.arange(len(self.shares)) - place), 0) @ self.loads
        )

    def served(self, live: Network, case: Network) -> "Detours":
        """These, which are at the buses of `case`, as `live` meets them."""
        loads = np.array([live.served(row, case) for row in self.loads])
        return Detours(self.shares, loads) if self else self


NO_DETOURS = Detours(np.zeros(0), np.zeros((0, 0), dtype=complex))
