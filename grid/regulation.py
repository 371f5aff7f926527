"""Where the Q that holds each voltage enters the grid.

Units may hold another bus than their own. All that hold one bus act as one, with one Q and one
limiter: each gives the same share of its own range, so they reach their limits together.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at


def sharing(
    q_min: FloatArray, q_max: FloatArray, holds: BoolArray, held: IntArray
) -> tuple[FloatArray, FloatArray]:
    """A floor and a part for each unit: it gives the floor, and that part of the rest at `held`.

    Where some have an open range, they share equally what the others, at the value nearest to
    zero, leave.
    """

    def summed(values: FloatArray | BoolArray) -> FloatArray:
        return np.asarray(np.bincount(held, values)[held])

    width = q_max - q_min
    beside_open = summed(np.isinf(width)) > 0
    floor = np.where(beside_open, np.clip(0, q_min, q_max), q_min)
    weight = np.where(beside_open, np.isinf(width), width)
    alike = holds / np.maximum(summed(holds), 1)  # at the tip of a curve, a holder has no range
    return floor, np.divide(weight, summed(weight), out=alike, where=summed(weight) > 0)


class Regulation:
    """The units at each of the `sources` give `offset` plus their `part` of their `group`'s Q.

    A group is a held bus, by its place in `held`. It takes the units that hold a voltage: where
    each one is, which bus it holds, and its range.
    """

    def __init__(
        self, count: int, at: IntArray, holds: IntArray, q_min: FloatArray, q_max: FloatArray
    ) -> None:
        self._count, self.held = count, np.unique(holds)
        self.sources, first, source = np.unique(at, return_index=True, return_inverse=True)
        self.group = np.searchsorted(self.held, holds[first])
        self.leads = self.sources[np.unique(self.group, return_index=True)[1]]  # one of each group
        self.is_remote = self.sources != self.held[self.group]
        self.is_shared = np.bincount(self.group)[self.group] > 1
        self.part, self.offset = np.ones(len(first)), np.zeros(len(first))
        if self.is_shared.any():
            floor, part = sharing(q_min, q_max, np.ones(len(at), dtype=bool), holds)
            offset = floor - part * np.bincount(holds, floor)[holds]
            self.part[self.is_shared] = np.bincount(source, part)[self.is_shared]
            self.offset[self.is_shared] = np.bincount(source, offset)[self.is_shared]

    def spread(self, q: FloatArray) -> FloatArray:
        """By bus, for this Q of each group."""
        return sum_at(self.sources, self.offset + self.part * q[self.group], self._count)

    def gathered(self, q: FloatArray) -> FloatArray:
        """By group, for this Q of the units that hold a voltage at each bus."""
        return sum_at(self.group, q[self.sources], len(self.held))

    def are_sources(self, holding: BoolArray) -> IntArray:
        """The buses of these groups."""
        return np.asarray(self.sources[holding[self.group]])

    def pivots(self, holding: BoolArray | None = None) -> IntArray:
        """By bus: whose magnitude its Q equation settles, if each lead's settles the held one."""
        groups, found = ... if holding is None else holding, np.arange(self._count)
        leads, held = self.leads[groups], self.held[groups]
        found[held], found[leads] = leads, held
        return found

    def unshared(self, holding: BoolArray) -> "sp.csr_array[np.float64] | None":
        """From each bus's Q to what it gives beyond its part, for all but the lead of each group.

        None if no group that is `holding` has several buses.
        """
        follows = holding[self.group] & (self.sources != self.leads[self.group])
        if not follows.any():
            return None
        rows = np.isin(np.arange(self._count), self.sources[follows])
        return sp.csr_array(sp.diags_array(1.0 * rows) @ self._beyond_parts)

    @cached_property
    def spreading(self) -> "sp.csr_array[np.float64]":
        """Bus by group: the slopes of `spread`."""
        return sp.csr_array((self.part, (self.sources, self.group)), (self._count, len(self.held)))

    @cached_property
    def _beyond_parts(self) -> "sp.csr_array[np.float64]":
        return sp.csr_array(sp.eye_array(self._count) - self.spreading @ self.summing)

    @property
    def summing(self) -> "sp.csr_array[np.float64]":
        ones = np.ones(len(self.sources))
        return sp.csr_array((ones, (self.group, self.sources)), (len(self.held), self._count))

    @cached_property
    def is_tied(self) -> BoolArray:
        """By bus: it holds another's voltage, or another holds its own."""
        ends = self.sources[self.is_remote], self.held[self.group[self.is_remote]]
        return np.isin(np.arange(self._count), ends)


def unfixed_parts(
    at: IntArray, holds: IntArray, is_shared: BoolArray, q: FloatArray, is_past_curve: BoolArray
) -> dict[str, BoolArray]:
    """The units whose part of the Q would not be a constant, by cause.

    `q` has the two ends of each unit's range, at each turning point of the step.
    """
    shared, is_remote = "shares a voltage with units at other buses, and", holds != at
    is_chained = is_remote & np.isin(at, holds[is_remote])
    return {
        f"{shared} its ranges pass its capability curve": is_shared & is_past_curve,
        "holds another bus while its own is held from a third": is_chained,
        f"{shared} has a limit on Q on one side only": is_shared & np.not_equal(*np.isinf(q[0])),
        f"{shared} its range of Q moves in the step": is_shared & (q != q[0]).any(axis=(0, 1)),
    }
