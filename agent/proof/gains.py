"""An upper bound on |K|, and how far the load set reaches. They are most of a proof's work.

On a large grid, the columns of neighbouring buses are nearly alike except close to them. So a row
keeps only the largest entry of each group of columns, unless that would waste much of its sum.
Groups grow with the root of the grid's size, which balances the two parts. All is in single
precision, and each result allows for that rounding.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gridsteer.agent.proof.layout import layout_of
from gridsteer.agent.proof.levels import Responses
from gridsteer.cores import on_all_cores
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.factors import elimination_order
from gridsteer.grid.network import Network

_WHOLE = 400  # buses, up to which every entry is kept
_BLOCK = 32  # buses whose columns are in memory at once, about
_WASTE = 0.04  # of a row's sum, by one group
_PROBES = 15
_ROUNDING = 2.0**-23
_Singles = NDArray[np.float32]


class _Piece(NamedTuple):
    """The entries that are kept of one block of columns."""

    rows: IntArray
    groups: IntArray
    entries: _Singles


def _group_width(network: Network) -> int:
    return 1 if network.bus_count <= _WHOLE else max(8, round(network.bus_count**0.5 / 6))


def bytes_needed(network: Network) -> float:
    """With an allowance for the entries that are kept, and for their copy."""
    layout = layout_of(network)
    return 3 * 4 * layout.changes.state_size * layout.watched.size / _group_width(network)


class Gains:
    """`each` and `ball` are those of the load set, as they are drawn."""

    def __init__(
        self, network: Network, respond: Responses, each: ComplexArray, ball: ComplexArray
    ) -> None:
        layout, self._width = layout_of(network), _group_width(network)
        self._network, self._each, self._ball = network, each, ball
        self._size, height = layout.changes.state_size, layout.watched.size
        regulation, is_alone = network.regulation, ~network.regulation.is_shared
        self._held = network.bus_count + regulation.sources[is_alone]
        self._own_q = layout.watched.q[regulation.group[is_alone]]
        blocks = self._blocks()
        self._order = np.concatenate(blocks)  # `_size` pads a group
        starts = np.cumsum([0, *map(len, blocks)]) // self._width
        self._largest = np.empty((starts[-1], height), dtype=np.float32)
        self._allowed = self._waste_allowed(respond) if self._width > 1 else None
        reach, kept = np.zeros((2, height)), []
        jobs = list(zip(blocks, starts.tolist(), strict=False))
        work = partial(self._piece, respond)
        for own_reach, piece in on_all_cores(work, jobs, network.bus_count, is_dense=False):
            reach += own_reach
            kept.append(piece)
        self._kept = self._joined(kept)
        self.load_reach = reach[0] + np.sqrt(reach[1])
        if each.any() or ball.any():
            loads = np.vstack((each, ball))
            sizes = np.abs(np.hstack((loads.real, loads.imag))).sum(axis=0)
            terms = self.times(np.pad(sizes, (0, self._size - len(sizes))))
            self.load_reach += (len(blocks[0]) + 8) * _ROUNDING * terms

    def times(self, radius: FloatArray) -> FloatArray:
        """At least |K| times each row of `radius`, which is not negative."""
        padded = np.concatenate((radius, 0 * radius[..., :1]), axis=-1).astype(np.float32)
        padded[..., self._held] = 0
        ordered = padded[..., self._order]
        grouped = ordered.reshape(*radius.shape[:-1], -1, self._width).sum(axis=-1)
        found = (grouped @ self._largest).astype(np.float64)
        if self._kept.nnz:
            found += (self._kept @ ordered.T).T
        # Where one bus alone holds some voltage, a residual of Q moves its own Q and nothing else.
        found[..., self._own_q] += radius[..., self._held]
        return np.asarray(found * (1 + (radius.shape[-1] + 4) * _ROUNDING))

    def _blocks(self) -> list[IntArray]:
        """Of equations: some buses' P and then their Q; last, those of the held voltages."""
        network, width, size = self._network, self._width, self._size
        count, buses = network.bus_count, elimination_order(network)
        length = width * max(_BLOCK // width, 1)

        def padded(equations: IntArray) -> IntArray:
            return np.append(equations, np.full(-len(equations) % width, size))

        held = 2 * count + np.argsort(np.argsort(buses)[network.held_buses])
        pins = np.append(held, np.arange(2 * count + len(held), size))
        parts = (buses[k : k + length] for k in range(0, count, length))
        blocks = [np.append(padded(part), padded(count + part)) for part in parts]
        return blocks + [padded(pins[k : k + 2 * length]) for k in range(0, len(pins), 2 * length)]

    def _waste_allowed(self, respond: Responses) -> _Singles:
        """By an entry. It only decides what is kept, so each row's sum is estimated.

        Cauchy noise comes out scaled by that sum.
        """
        probes = np.random.default_rng(0).standard_cauchy((self._size, _PROBES))
        probes[self._held] = probes[2 * self._network.bus_count :] = 0
        sums = np.median(np.abs(respond(sp.csc_array(probes))), axis=1)
        return np.asarray(sums * _WASTE / self._width, dtype=np.float32)

    def _piece(self, respond: Responses, job: tuple[IntArray, int]) -> tuple[FloatArray, _Piece]:
        (equations, first), width = job, self._width
        is_padding, starts = equations == self._size, np.arange(len(equations) + 1)
        units = 1.0 * ~is_padding, equations * ~is_padding, starts
        found = respond(sp.csc_array(units, (self._size, len(equations))))
        block = _transposed(found)
        reach = self._reach(block, np.where(is_padding, -1, equations))
        np.abs(block, out=block)
        # Their radii count as zero, so they must not hide what the others have in common.
        unused = is_padding | np.isin(equations, self._held)
        block[unused] = 0
        grouped = block.reshape(-1, width, block.shape[1])
        largest = np.max(grouped, axis=1, out=self._largest[first : first + len(grouped)])
        if self._allowed is None:
            return reach, _Piece(equations[:0], equations[:0], block[:0, :1])
        block[unused] = largest[np.flatnonzero(unused) // width]
        groups, rows = np.nonzero(largest - grouped.min(axis=1) > self._allowed)
        largest[groups, rows] = 0
        return reach, _Piece(rows, first + groups, grouped[groups, :, rows])

    def _reach(self, block: _Singles, equations: IntArray) -> FloatArray:
        """Their part of the box's, and of the square of the ellipsoid's."""
        reach, buses = np.zeros((2, block.shape[1])), equations[: len(equations) // 2]
        if equations[0] >= self._network.bus_count:
            return reach
        by_p, by_q = np.split(block, 2)
        for number, directions in enumerate((*self._each, self._ball)):
            own = (directions[buses] * (buses >= 0)).astype(np.complex64)[:, None]
            if own.any():
                moved = by_p * own.real
                moved += by_q * own.imag
                is_ball = number == len(self._each)
                (np.square if is_ball else np.abs)(moved, out=moved)
                reach[int(is_ball)] += moved.sum(axis=0)
        return reach

    def _joined(self, pieces: list[_Piece]) -> Any:
        """By rows. Within a group no row comes twice, so each takes its row's next place."""
        height = self._largest.shape[1]
        counts = np.bincount(np.concatenate([each.rows for each in pieces]), minlength=height)
        starts = np.append(0, np.cumsum(counts))
        entries = np.empty((starts[-1], 1, self._width), dtype=np.float32)
        groups, places = np.empty(starts[-1], dtype=np.int32), starts[:-1].copy()
        for piece in pieces:
            cuts = np.flatnonzero(np.diff(piece.groups, prepend=-1, append=-1)).tolist()
            for a, b in pairwise(cuts):
                here = places[piece.rows[a:b]]
                entries[here, 0], groups[here] = piece.entries[a:b], piece.groups[a]
                places[piece.rows[a:b]] += 1
        return sp.bsr_array((entries, groups, starts.astype(np.int32)), (height, len(self._order)))


def _transposed(found: FloatArray) -> _Singles:
    """In pieces that stay in the cache."""
    block = np.empty(found.shape[::-1], dtype=np.float32)
    for start in range(0, len(found), 512):
        block[:, start : start + 512] = found[start : start + 512].T
    return block
