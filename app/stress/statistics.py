"""Estimates with two-sided 95% bounds. Each takes one number per run, since runs are independent
and the steps of a run are not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float | None  # None where one run cannot give a bound
    high: float | None


def probability(hits: int, runs: int) -> Estimate:
    """Clopper and Pearson's exact bounds."""
    low = special.betaincinv(hits, runs - hits + 1, _TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, runs - hits, 1 - _TAIL) if hits < runs else 1.0
    return Estimate(hits / runs, float(low), float(high))


def mean_share(shares: Sequence[float]) -> Estimate:
    """Hoeffding's bounds in their relative-entropy form, which hold for any spread in [0, 1].

    A t interval or a bootstrap would claim certainty whenever no run shows a violation.
    """
    mean = float(np.mean(shares))
    budget = -np.log(_TAIL) / len(shares)

    def surprise(share: float) -> float:
        return float(special.rel_entr(mean, share) + special.rel_entr(1 - mean, 1 - share) - budget)

    def bound(end: float) -> float:
        inside = float(np.clip(end, 1e-15, 1 - 1e-15))
        return float(brentq(surprise, mean, inside)) if surprise(inside) > 0 else end

    return Estimate(mean, bound(0.0), bound(1.0))


def mean(values: Sequence[float]) -> Estimate | None:
    """Student's bounds."""
    if not values:
        return None
    centre = float(np.mean(values))
    if len(values) == 1:
        return Estimate(centre, None, None)
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    half = float(special.stdtrit(len(values) - 1, 1 - _TAIL) * error)
    return Estimate(centre, centre - half, centre + half)
