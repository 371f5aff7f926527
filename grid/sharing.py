"""Sharing out the difference between a schedule and what the grid needs."""

import numpy as np

from gridsteer.grid.arrays import FloatArray


def balanced(
    wanted: FloatArray, low: FloatArray, high: FloatArray, shares: FloatArray, total: float
) -> FloatArray:
    """Outputs near `wanted` that sum to `total`, as far as their ranges allow.

    The units that balance take the difference by their shares. The others, such as wind and solar,
    only take what those cannot, each by its size.
    """
    p = np.clip(wanted, low, high)
    for weights in (shares, np.abs(p) + 1e-3):
        for _ in range(len(p)):
            lacking = total - p.sum()
            able = weights * ((p < high) if lacking > 0 else (p > low))
            if abs(lacking) < 1e-9 or not able.any():
                break
            p = np.clip(p + lacking * able / able.sum(), low, high)
    return p
