"""The best move from an operating point: within the limits if one exists, else back toward them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify, total_excess
from gridsteer.agent.sparse.demands import Demands
from gridsteer.agent.sparse.obstacles import narrowest_range
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.search import Candidate, Search
from gridsteer.grid.arrays import FloatArray

_COVERS = (1.0, 0.5, 0.25, 0.1, 0.0)  # shares of the load set to try, in order
_RECOVERY_COVERS = (1.0, 0.25, 0.0)
_RECOVERY_DAMPING = 10.0

# Shares of a hold's excess. A move that leaves less than the first brings relief. Margins are
# given up only for the second, so that a hopeless case does not swing between the two aims.
RELIEF, _WORTH_THE_MARGINS = 0.97, 0.7


@dataclass(frozen=True, eq=False)
class Steered:
    move: Candidate | None  # None if nothing better than a hold was found
    promise: float = 0.0  # the gain that the pilot foresaw
    gain: float = 0.0  # that of the move, by the same measure
    out_of_time: bool = False


def steer(
    restriction: Restriction,
    demands: Demands,
    solver: str,
    *,
    damping: float = 1.0,
    deadline: float | None = None,
) -> Steered:
    def attempt(weaker: Demands) -> Steered:
        search = Search(restriction, weaker, solver, deadline)
        if weaker.yielding is not None:
            search.run(damping * _RECOVERY_DAMPING)
        elif weaker.covers == 1:
            search.run(damping)
        # Where room is short, a short move leaves the most of it for the load set.
        if search.best is None and not search.is_infeasible:
            search.run_cautiously(damping)
        return Steered(search.best, search.promise, search.gain, search.out_of_time)

    if is_inside := (restriction.headroom.present <= TOLERANCE).all():
        for weaker in _shrinking(restriction, demands, _COVERS):
            found = attempt(weaker)
            if found.move is not None or found.out_of_time:
                return found
    hold = _at_forecast(restriction, restriction.controls(restriction.hold))
    if is_inside and _excess(hold) == 0:
        return found
    return _recover(restriction, demands, hold, attempt)


def _recover(
    restriction: Restriction,
    demands: Demands,
    hold: Certificate | None,
    attempt: Callable[[Demands], Steered],
) -> Steered:
    held = _excess(hold)
    fallback, has_moved = Steered(None), False
    for weaker in _yielding(restriction, demands, hold):
        found = attempt(weaker)
        if found.move is not None:
            left = _excess(_at_forecast(restriction, found.move.controls))
            if left <= held * (_WORTH_THE_MARGINS if has_moved else RELIEF):
                return found
            if fallback.move is None and not has_moved and left <= held:
                fallback = found
            has_moved = True
        if found.out_of_time:
            return replace(fallback, out_of_time=True)
    return fallback


def _at_forecast(restriction: Restriction, controls: FloatArray) -> Certificate | None:
    return certify(restriction.headroom, controls, 0.0)


def _excess(certificate: Certificate | None) -> float:
    return np.inf if certificate is None else total_excess(certificate.at_end)


def _shrinking(
    restriction: Restriction, demands: Demands, shares: tuple[float, ...]
) -> Iterator[Demands]:
    if restriction.model.loads.is_empty:
        yield demands
        return
    fits = narrowest_range(restriction.headroom)[1]
    for covers in np.multiply(shares, 1.0 if fits > 1 else max(0.9 * fits, 0.0)):
        # Aiming far beyond what can be covered would spend all the room on a few limits.
        reserve = min(demands.reserve, max(2 * covers, 0.1)) if covers < 1 else demands.reserve
        yield replace(demands, covers=float(covers), reserve=reserve)


def _yielding(
    restriction: Restriction, demands: Demands, hold: Certificate | None
) -> Iterator[Demands]:
    """Ever weaker demands. A limit that is kept now is the last thing to be given up."""
    headroom = restriction.headroom
    broken = headroom.present > TOLERANCE
    if broken.any():
        yield from _shrinking(restriction, replace(demands, yielding=broken), _RECOVERY_COVERS)
    unkept = (restriction.held_excess if hold is None else hold.during) > TOLERANCE
    if (unkept & ~broken).any():
        yield replace(demands, covers=0.0, yielding=unkept | broken)
    yield replace(demands, covers=0.0, yielding=np.isfinite(headroom.present))
