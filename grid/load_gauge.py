"""Whether a change of load lies in a set. It may take a solver, so no proof rests on it."""

import clarabel
import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.loadset import LoadSet

_ROUNDING = 1e-6  # of the set's size
_NO_CHANGE = 1e-11  # p.u.


def contains(loads: LoadSet, change: ComplexArray) -> bool:
    """Whether `change` is in the set, to within rounding."""
    if len(loads.each) == 1 and len(loads.together) <= 1 and not loads.ball.any():
        own, common = loads.each[0], loads.together.sum(axis=0)
        if not common[own == 0].any():
            slope = common[own != 0] / own[own != 0]
            if (np.abs(slope.imag) < 1e-12).all() and (slope.real >= 0).all():
                return _in_box_with_common_part(own, slope.real, change)
    return gauge(loads, change) <= 1 + _ROUNDING


def contains_within(loads: LoadSet, share: float, change: ComplexArray) -> bool:
    """Whether `change` is in the set shrunk to `share`."""
    return contains(loads, change / share) if share > 0 else not change.any()


def gauge(loads: LoadSet, change: ComplexArray) -> float:
    """The smallest multiple of the set that holds `change`; infinite if none does."""
    count = len(loads.ball)
    rows, buses = np.nonzero(loads.each)
    round_buses = np.flatnonzero(loads.ball)
    directions = sp.hstack(
        (
            _at_buses(loads.each[rows, buses], buses, count),
            sp.csc_array(loads.together.T),
            _at_buses(loads.ball[round_buses], round_buses, count),
        ),
        format="csr",
    )
    reach, wanted = np.concatenate(loads.reach), np.concatenate((change.real, change.imag))
    moves = reach > 1e-12
    if np.abs(wanted[~moves]).max(initial=0) > _NO_CHANGE:
        return np.inf
    if np.abs(wanted).max(initial=0) <= _NO_CHANGE:
        return 0.0
    real = sp.vstack((directions.real, directions.imag), format="csr")[moves]
    scaled = sp.csr_array(sp.diags_array(1 / reach[moves]) @ real)
    return _least_multiple(scaled, wanted[moves] / reach[moves], len(round_buses))


def _in_box_with_common_part(own: ComplexArray, slope: FloatArray, change: ComplexArray) -> bool:
    """Whether change = own (w + slope c) for weights w and one c, all in [-1, 1].

    Each bus allows an interval of c, so no solver is needed: the intervals must meet.
    """
    moves = own != 0
    weight = (change[moves] / own[moves]).real
    rest = change.astype(complex)
    rest[moves] -= weight * own[moves]
    if np.abs(rest).max(initial=0) > _NO_CHANGE:
        return False
    room, shared = 1 + _ROUNDING + _NO_CHANGE / np.abs(own[moves]), slope > 0
    if (np.abs(weight) > room)[~shared].any():
        return False
    lowest = ((weight - room)[shared] / slope[shared]).max(initial=-1 - _ROUNDING)
    highest = ((weight + room)[shared] / slope[shared]).min(initial=1 + _ROUNDING)
    return bool(lowest <= highest)


def _at_buses(values: ComplexArray, buses: IntArray, count: int) -> "sp.csc_array[np.complex128]":
    return sp.csc_array((values, (buses, np.arange(len(buses)))), (count, len(buses)))


def _least_multiple(
    directions: "sp.csr_array[np.float64]", wanted: FloatArray, round_count: int
) -> float:
    """Minimise s with directions @ w = wanted, |w| <= s, and the last weights' 2-norm <= s."""
    equations, count = directions.shape
    boxed = count - round_count
    weights, multiple = sp.eye_array(count, format="csr"), sp.csr_array(-np.ones((boxed, 1)))
    blocks: list[list[sp.csr_array[np.float64] | None]] = [
        [directions, None],
        [weights[:boxed], multiple],
        [-weights[:boxed], multiple],
        [None, sp.csr_array(-np.ones((1, 1)))],
        [weights[boxed:], None],
    ]
    matrix = sp.block_array(blocks, format="csc")
    bounds = np.concatenate((wanted, np.zeros(matrix.shape[0] - equations)))
    cones = [
        clarabel.ZeroConeT(equations),
        clarabel.NonnegativeConeT(2 * boxed),
        clarabel.SecondOrderConeT(round_count + 1),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost = np.concatenate((np.zeros(count), [1.0]))
    no_curvature = sp.csc_array((count + 1, count + 1))
    found = clarabel.DefaultSolver(no_curvature, cost, matrix, bounds, cones, settings).solve()
    return float(found.x[-1]) if "Solved" in str(found.status) else np.inf
