"""Where each bus goes in the diagram."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray, complex_sum_at
from gridsteer.wire.records import Header

_PIVOTS = 120
_SWEEPS = 150
_ROOM = 0.8  # between buses, in lengths of a branch

Graph: TypeAlias = "sp.csr_array[np.float64]"


def branch_ends(header: Header) -> IntArray:
    """Branch by (from, to), as positions among the buses."""
    position = {bus: row for row, bus in enumerate(header.buses.bus)}
    ends = zip(header.branches.from_bus, header.branches.to_bus, strict=True)
    return np.array([(position[a], position[b]) for a, b in ends], dtype=np.int64).reshape(-1, 2)


def bus_positions(given: FloatArray, ends: IntArray) -> FloatArray:
    """Bus by (x, y): the case's coordinates if it has most of them, else a computed layout."""
    count = len(given)
    links = sp.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    graph = sp.csr_array((links + links.T).sign())
    known = np.isfinite(given[:, 0] + given[:, 1])
    if len(np.unique(given[known], axis=0)) > count / 2:
        return _fill_in(given, known, graph)
    if count <= 2:
        return np.column_stack((np.arange(count, dtype=np.float64), np.zeros(count)))
    return _lie_flat(_stress_layout(graph))


def _fill_in(given: FloatArray, known: BoolArray, graph: Graph) -> FloatArray:
    """A bus without coordinates goes among its neighbours."""
    positions = np.where(known[:, None], given, given[known].mean(axis=0))
    degree = np.maximum(graph.sum(axis=1), 1)[:, None]
    for _ in range(30):
        positions[~known] = (graph @ positions / degree)[~known]
    nudge = np.random.default_rng(0).normal(size=positions.shape) * np.ptp(positions) / 100
    return np.asarray(positions + nudge * ~known[:, None])


def _stress_layout(graph: Graph) -> FloatArray:
    """Distances on the page follow distances in branches.

    Each bus minds only the buses within three branches and a few far-flung pivots, so the cost
    is close to linear. This is sparse stress majorisation, started from the pivots' principal axes.
    """
    count = graph.shape[0]
    pivots, hops = _spread_pivots(graph)
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    positions = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    positions *= hops.max() / np.ptp(positions, axis=0).max()
    positions += np.random.default_rng(0).normal(scale=0.1, size=positions.shape)

    near = _near_hops(graph)
    buses = np.concatenate((near.row, np.tile(np.arange(count), len(pivots))), dtype=np.int64)
    others = np.concatenate((near.col, np.repeat(pivots, count)))
    wanted = np.concatenate((near.data, hops.ravel()))
    # A distant pivot stands for all the buses around it.
    stands_for = np.where(wanted > 3, count / len(pivots), 1.0)
    weight = np.where(buses == others, 0, stands_for / np.maximum(wanted, 1) ** 2)
    total = np.bincount(buses, weight)
    points = positions[:, 0] + 1j * positions[:, 1]
    for sweep in range(_SWEEPS):
        apart = points[buses] - points[others]
        pull = weight * apart * (wanted / (np.abs(apart) + 1e-9) - 1)
        points += complex_sum_at(buses, pull, count) / total
        if sweep >= _SWEEPS // 2:
            points += _elbow_room(points)
    return np.column_stack((points.real, points.imag))


def _elbow_room(points: ComplexArray) -> ComplexArray:
    """A push for each bus, away from those that would cover it."""
    tree = KDTree(np.column_stack((points.real, points.imag)))
    first, second = tree.query_pairs(_ROOM, output_type="ndarray").T
    apart = points[first] - points[second]
    push = apart * (_ROOM / (np.abs(apart) + 1e-9) - 1) / 2
    crowd = np.bincount(np.concatenate((first, second)), minlength=len(points))
    total = complex_sum_at(first, push, len(points)) - complex_sum_at(second, push, len(points))
    return np.asarray(total / np.sqrt(np.maximum(crowd, 1)))


def _spread_pivots(graph: Graph) -> tuple[IntArray, FloatArray]:
    """Buses far from each other, and the hops from each of them to every bus."""
    pivots: list[int] = []
    rows = []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    return np.array(pivots), np.minimum(hops, hops[np.isfinite(hops)].max() + 2)


def _near_hops(graph: Graph) -> "sp.coo_array[np.float64]":
    """The hops between buses that are at most three branches apart."""
    one = graph + sp.eye_array(graph.shape[0])
    two = one @ one
    within = [(reach > 0).astype(np.float64) for reach in (one, two, two @ one)]
    return sp.coo_array(4 * within[2] - within[0] - within[1] - within[2])


def _lie_flat(positions: FloatArray) -> FloatArray:
    """Screens are wider than they are tall."""
    centred = positions - positions.mean(axis=0)
    return np.asarray(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)
