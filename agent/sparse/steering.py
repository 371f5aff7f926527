"""The best move from an operating point: within the limits if one exists, else back toward them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.sparse.demands import Demands
from gridsteer.agent.sparse.obstacles import narrowest_range
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.search import Candidate, Search

_COVERS = (1.0, 0.5, 0.25, 0.1, 0.0)  # shares of the load set to try, in order
_RECOVERY_DAMPING = 10.0


@dataclass(frozen=True, eq=False)
class Steered:
    move: Candidate | None  # None if the solver gave nothing that could be bounded
    promise: float  # the gain that the pilot foresaw
    gain: float  # that of the move, by the same measure
    out_of_time: bool
    is_hold: bool  # nothing better than holding was found


def steer(
    restriction: Restriction,
    demands: Demands,
    solver: str,
    *,
    damping: float = 1.0,
    deadline: float | None = None,
) -> Steered:
    for attempt in _attempts(restriction, demands):
        search = Search(restriction, attempt, solver, deadline)
        is_recovery = attempt.yielding is not None
        if is_recovery or attempt.covers == 1:
            search.run(damping * _RECOVERY_DAMPING if is_recovery else damping)
        # Where room is short, a short move leaves the most of it for the load set.
        if search.best is None and not search.is_infeasible:
            search.run_cautiously(damping)
        solved = search.best
        if solved is None or is_recovery:
            search.offer(restriction.hold)
        if search.best is not None or search.out_of_time:
            break
    is_hold = search.best is not solved
    return Steered(search.best, search.promise, search.gain, search.out_of_time, is_hold)


def _attempts(restriction: Restriction, demands: Demands) -> Iterator[Demands]:
    """Ever weaker demands. A limit that is kept now is the last thing to be given up."""
    headroom = restriction.headroom
    broken = headroom.present > TOLERANCE
    fits = narrowest_range(headroom)[1]
    most = 1.0 if fits > 1 else max(0.9 * fits, 0.0)
    for covers in [1.0] if restriction.model.loads.is_empty else [most * s for s in _COVERS]:
        # Aiming far beyond what can be covered would spend all the room on a few limits.
        reserve = min(demands.reserve, max(2 * covers, 0.1)) if covers < 1 else demands.reserve
        yielding = broken if broken.any() else None
        yield replace(demands, covers=covers, reserve=reserve, yielding=yielding)
    held = certify(headroom, restriction.controls(restriction.hold), 0.0)
    unkept = (restriction.held_excess if held is None else held.during) > TOLERANCE
    if (unkept & ~broken).any():
        yield replace(demands, covers=0.0, yielding=unkept | broken)
    yield replace(demands, covers=0.0, yielding=np.isfinite(headroom.present))
