"""The best move from an operating point: within the limits if one exists, else back toward them."""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.sparse.demands import Demands
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.search import Candidate, Search
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.limits import generator_label

_COVERS = (1.0, 0.5, 0.0)  # shares of the load set to try, in order
_RECOVERY_DAMPING = 10.0
_NAMED = 5


@dataclass(frozen=True, eq=False)
class Steered:
    move: Candidate | None  # None if the solver gave nothing that could be bounded
    promise: float  # the gain that the pilot foresaw
    gain: float  # that of the move, by the same measure
    out_of_time: bool


def steer(
    restriction: Restriction,
    demands: Demands,
    solver: str,
    *,
    damping: float = 1.0,
    deadline: float | None = None,
) -> Steered:
    attempts: list[tuple[Demands, float]] = []
    headroom = restriction.headroom
    if (headroom.present <= TOLERANCE).all():
        shares = _COVERS[:1] if restriction.model.loads.is_empty else _COVERS
        attempts += [(replace(demands, covers=covers), damping) for covers in shares]
    for number in range(len(attempts) + 2):
        if number == len(attempts):
            attempts += [
                (each, damping * _RECOVERY_DAMPING) for each in _recovery(restriction, demands)
            ]
        search = Search(restriction, attempts[number][0], solver, deadline)
        search.run(attempts[number][1])
        if search.best is None or attempts[number][0].yielding is not None:
            search.offer(restriction.hold)
        if search.best is not None or search.out_of_time:
            break
    return Steered(search.best, search.promise, search.gain, search.out_of_time)


def blockers(restriction: Restriction, demands: Demands, move: Candidate) -> list[str]:
    """The limits that cost the move most, by the program's own prices, then any ramp."""
    limits, network = restriction.model.layout.limits, restriction.model.network
    worth = move.prices * limits.span
    names = [limits[k].name for k in limits.worst(worth, max(1e-3 * worth.max(), 1e-6), _NAMED)]
    p, generators = restriction.model.point.p, network.generators
    change, bounds = move.controls[: len(p)], demands.controls[: len(p)]
    ramping = _at(change, bounds.high) & (p + change < generators.p_max - 1e-5) & (change > 1e-5)
    ramping |= _at(change, bounds.low) & (p + change > generators.p_min + 1e-5) & (change < -1e-5)
    fastest = np.flatnonzero(ramping)[np.argsort(-np.abs(change[ramping]), kind="stable")]
    return names + [f"{generator_label(network, row)} ramp" for row in fastest[:2]]


def _at(values: FloatArray, bounds: FloatArray) -> BoolArray:
    return np.asarray(np.abs(values - bounds) < 1e-5)


def _recovery(restriction: Restriction, demands: Demands) -> list[Demands]:
    """First only the limits that a hold cannot keep may yield, so that no new one is broken."""
    headroom = restriction.headroom
    held = certify(headroom, 0.0 * restriction.controls)
    excess = restriction.held_excess + restriction.load_margin if held is None else held.during
    unkept = (excess + restriction.load_margin / 10 > TOLERANCE) | (headroom.present > TOLERANCE)
    everything = np.isfinite(headroom.present)
    return [replace(demands, yielding=unkept), replace(demands, covers=0.0, yielding=everything)]
