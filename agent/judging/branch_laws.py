"""Each branch as an ideal transformer and a pi, whose r, x and shunts are within a share of ours.

At an end, u is the square of the voltage behind the transformer, and T the power that goes on into
the series impedance z. With W = T conj(z) / u, the other end has T' = z |T|^2 / u - T, its voltage
is |1 - W| times this one's, and lags it by the angle of 1 - W.
"""

from functools import lru_cache

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.limits import branch_at
from gridsteer.grid.network import Network


class BranchLaws:
    """Arrays are by end, unless they say otherwise."""

    def __init__(self, network: Network, error: float) -> None:
        branches = network.branches
        for row in np.flatnonzero(
            np.abs(np.abs(branches.y_ft / branches.y_tf) - 1) > 1e-9
        ).tolist():
            raise GridsteerError(
                f"{branch_at(network, row).label} has another impedance in each direction, and the "
                "proof for a grid that is not the case takes no such branch"
            )
        ratio = np.abs(branches.y_tt / branches.y_ff) * (
            1 if branches.skew is None else branches.skew
        )
        y = branches.y_tt * np.sqrt(branches.y_ft * branches.y_tf * ratio / branches.y_tt**2)
        self.near, self.far = (
            np.append(branches.from_bus, branches.to_bus),
            np.append(branches.to_bus, branches.from_bus),
        )
        self.other = np.roll(np.arange(2 * len(y)), len(y))
        self.error, self.per_ratio = error, np.append(1 / ratio, np.ones(len(y)))
        self.z: ComplexArray = np.tile(1 / y, 2)
        self.charging: ComplexArray = np.append(branches.y_ff * ratio - y, branches.y_tt - y).conj()
        self.shift: FloatArray = np.angle(-y.conj() * branches.y_ft)  # by branch
        # By branch: the most that z can turn, as a sine, and the size of y's relative error.
        self.turn = 2 * error * np.abs(y.real * y.imag) / np.abs(y) ** 2 / (1 - error)
        self.eta: ComplexArray = (error + 1j * self.turn) / (1 - error)
        self._r, self._x = self.within(self.z.real), self.within(self.z.imag)
        self._g, self._b = self.within(self.charging.real), self.within(self.charging.imag)

    def within(self, stated: FloatArray) -> Interval:
        return Interval.around(stated, self.error * np.abs(stated))

    def squares(self, voltage: Interval) -> Interval:
        """u, from the magnitude at each bus."""
        return voltage[self.near].squared().scaled(self.per_ratio)

    def charged(self, u: Interval) -> tuple[Interval, Interval]:
        """The P and Q that an end's own shunt takes."""
        return u * self._g, u * self._b

    def through(self, u: Interval, flow: Interval) -> tuple[Interval, Interval]:
        """The two parts of T."""
        (p, q), (own_p, own_q) = flow.halves(), self.charged(u)
        return p - own_p, q - own_q

    def at_other_ends(self, voltage: Interval, flow: Interval) -> tuple[Interval, Interval]:
        """Each end's voltage, and its P and Q, as they follow from the other end's."""
        u = self.squares(voltage)
        (p, q), (own_p, own_q) = self.through(u, flow), self.charged(u)
        current = (p.squared() + q.squared()) * u.inverse()
        arriving = (self._r * current - p)[self.other], (self._x * current - q)[self.other]
        along, across = self._drop(u, p, q)
        beyond = (u * (along.squared() + across.squared()))[self.other].scaled(1 / self.per_ratio)
        magnitude = Interval(np.sqrt(beyond.low), np.sqrt(beyond.high))
        return magnitude, Interval.joined(arriving[0] + own_p, arriving[1] + own_q)

    def angles(self, voltage: Interval, flow: Interval) -> Interval:
        """By branch: the from bus's angle less the to bus's. Any, if it may pass a right angle."""
        u = self.squares(voltage)
        along, across = (k.halves()[0] for k in self._drop(u, *self.through(u, flow)))
        slope = across * Interval(along.low.clip(1e-9), along.high.clip(1e-9)).inverse()
        found = Interval(np.arctan(slope.low), np.arctan(slope.high)).shifted(self.shift)
        return found.widened(np.where(along.low > 0, 0.0, np.pi))

    def _drop(self, u: Interval, p: Interval, q: Interval) -> tuple[Interval, Interval]:
        """The two parts of 1 - W."""
        per_u = u.inverse()
        along = -((p * self._r + q * self._x) * per_u).shifted(-1.0)
        return along, (p * self._x - q * self._r) * per_u


@lru_cache(maxsize=8)
def laws_of(network: Network, error: float) -> BranchLaws:
    return BranchLaws(network, error)
