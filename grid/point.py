"""A solved state of a network, whichever power flow found it."""

from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    network: Network
    voltage: ComplexArray  # per bus
    load: ComplexArray  # per bus
    p: FloatArray  # each generator's output, balancing included
    q: FloatArray  # reactive generation, summed per bus
    flow: ComplexArray  # power into each branch: all from ends, then all to ends

    @property
    def dispatch(self) -> Dispatch:
        """The setpoints that hold this point with nothing left to balance."""
        return Dispatch(self.p, np.abs(self.voltage[self.network.generators.bus]))

    @property
    def cost_per_h(self) -> float | None:
        """None for a case without costs."""
        costs = self.network.costs
        return None if costs is None else costs.per_hour(self.p)

    @property
    def angle_difference(self) -> FloatArray:
        branches = self.network.branches
        return np.angle(self.voltage[branches.from_bus] * self.voltage[branches.to_bus].conj())
