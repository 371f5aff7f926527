"""Shares linear room among bands. It only proposes them: the certificate decides."""

import numpy as np

from gridsteer.grid.arrays import FloatArray

_PASSES = 300


def fair_widths(
    effects: FloatArray, room: FloatArray, weights: FloatArray, most: FloatArray
) -> FloatArray:
    """Widths up to `most` that maximise the sum of weight times log(width), within the room.

    So those behind one limit share it by their weights, and none pays for a limit that it
    does not load. Each limit's price is raised for as long as it is overdrawn.
    """
    used = effects / np.maximum(room, 1e-12)[:, None]
    used = used[used @ most > 1]
    prices, widths = np.full(len(used), weights.sum()), most * (weights > 0)
    for _ in range(_PASSES if len(used) else 0):
        widths = np.minimum(weights / np.maximum(prices @ used, 1e-300), most)
        prices *= used @ widths
    return widths
