"""What it costs to move a unit off its schedule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network
from gridsteer.scenarios.schema import GeneratorSettings


@dataclass(frozen=True, eq=False)
class RedispatchPrices:
    tables: Sequence[GeneratorSettings]

    def of(self, network: Network, schedule: FloatArray) -> FloatArray:
        """Up and down by generator, an hour per p.u. Unless stated, the marginal cost there.

        NaN where a case has no costs, and no price is stated.
        """
        marginal = np.abs(network.costs.marginal(schedule)) if network.costs else np.nan * schedule
        prices = np.array([marginal, marginal])
        for table in self.tables:
            if (row := network.generator_position.get(str(table.id))) is not None:
                stated = (
                    np.array([table.up_price, table.down_price], dtype=float) * network.base_mva
                )
                prices[:, row] = np.where(np.isnan(stated), prices[:, row], stated)
        units = network.generators
        return np.where(units.locked | (units.p_min == units.p_max), np.nan_to_num(prices), prices)

    def cost_per_h(self, network: Network, schedule: FloatArray, p: FloatArray) -> float | None:
        up, down = self.of(network, schedule)
        cost = float(up @ (p - schedule).clip(0) + down @ (schedule - p).clip(0))
        return None if np.isnan(cost) else cost
