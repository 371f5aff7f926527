"""The load changes that a proof covers, about the forecast."""

from dataclasses import dataclass
from functools import cached_property

import clarabel
import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray

_ROUNDING = 1e-6  # of the set's size
_NO_CHANGE = 1e-11  # p.u.


@dataclass(frozen=True, eq=False)
class LoadSet:
    """Every weighted sum of some directions of load change, in p.u. of complex power.

    Each entry of `each` is a direction at its own bus, and each row of `together` a direction
    over all buses; their weights lie in [-1, 1]. Each entry of `ball` is a direction at its own
    bus too, but the 2-norm of those weights is at most 1, which makes an ellipsoid.
    """

    each: ComplexArray  # any number of rows, by bus
    together: ComplexArray  # any number of rows, by bus
    ball: ComplexArray  # per bus

    @classmethod
    def empty(cls, bus_count: int) -> "LoadSet":
        no_rows = np.zeros((0, bus_count), dtype=complex)
        return cls(no_rows, no_rows, np.zeros(bus_count, dtype=complex))

    @classmethod
    def proportional(cls, load: ComplexArray, each: float, together: float) -> "LoadSet":
        """Each load moves by up to the share `each`, and all of them by `together` on top."""
        return cls(each * load[None], together * load[None], np.zeros_like(load))

    @property
    def is_empty(self) -> bool:
        return not (self.each.any() or self.together.any() or self.ball.any())

    @cached_property
    def reach(self) -> tuple[FloatArray, FloatArray]:
        """Per bus, the largest change of P and of Q."""
        directions = np.vstack((self.each, self.together, self.ball))
        return np.abs(directions.real).sum(axis=0), np.abs(directions.imag).sum(axis=0)

    def furthest(self, gradient: ComplexArray) -> ComplexArray:
        """The change in the set that maximises the sum of Re(gradient) dP + Im(gradient) dQ."""
        each, together, ball = (
            (part * gradient.conj()).real for part in (self.each, self.together, self.ball)
        )
        change = (np.sign(each) * self.each).sum(axis=0)
        change += np.sign(together.sum(axis=1)) @ self.together
        return np.asarray(change + self.ball * ball / max(float(np.linalg.norm(ball)), 1e-300))

    def support(self, gradients: ComplexArray) -> FloatArray:
        """For each row of `gradients`, the value that `furthest` attains."""
        conjugate = gradients.conj()
        total = np.abs((conjugate @ self.together.T).real).sum(axis=1)
        for row in self.each:
            total += np.abs((conjugate * row).real).sum(axis=1)
        return np.asarray(total + np.linalg.norm((conjugate * self.ball).real, axis=1))

    def contains(self, change: ComplexArray) -> bool:
        """Whether `change` is in the set, to within rounding."""
        if len(self.each) == 1 and len(self.together) <= 1 and not self.ball.any():
            own, common = self.each[0], self.together.sum(axis=0)
            if not common[own == 0].any():
                slope = common[own != 0] / own[own != 0]
                if (np.abs(slope.imag) < 1e-12).all() and (slope.real >= 0).all():
                    return _in_box_with_common_part(own, slope.real, change)
        return self.gauge(change) <= 1 + _ROUNDING

    def gauge(self, change: ComplexArray) -> float:
        """The smallest multiple of the set that holds `change`; infinite if none does."""
        count = len(self.ball)
        rows, buses = np.nonzero(self.each)
        round_buses = np.flatnonzero(self.ball)
        directions = sp.hstack(
            (
                _at_buses(self.each[rows, buses], buses, count),
                sp.csc_array(self.together.T),
                _at_buses(self.ball[round_buses], round_buses, count),
            ),
            format="csr",
        )
        reach, wanted = np.concatenate(self.reach), np.concatenate((change.real, change.imag))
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
