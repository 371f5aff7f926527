"""Sharing out the difference between a schedule and what the grid needs."""

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network


def balanced(
    network: Network, wanted: FloatArray, low: FloatArray, high: FloatArray, totals: FloatArray
) -> FloatArray:
    """Outputs near `wanted` that sum to each island's total, as far as their ranges allow.

    The units that balance take the difference by their shares. The others, such as wind and solar,
    only take what those cannot, each by its size.
    """
    p = np.clip(wanted, low, high)
    for weights in (network.shares, np.abs(p) + 1e-3):
        for _ in range(len(p)):
            lacking = (totals - network.per_island(p))[network.unit_island]
            able = weights * np.where(lacking > 0, p < high, p > low) * (np.abs(lacking) >= 1e-9)
            if not able.any():
                break
            whole = np.maximum(network.per_island(able), 1e-300)[network.unit_island]
            p = np.clip(p + lacking * able / whole, low, high)
    return p
