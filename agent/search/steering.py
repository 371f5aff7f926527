"""The best move from a point, within the limits or back toward them, and its obstacles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import RELIEF, keeps_limits
from gridsteer.agent.search.restriction import Requirements, Restriction
from gridsteer.agent.search.room import MORE_RESERVE
from gridsteer.agent.search.rounds import FoundMove, Search, Solves
from gridsteer.agent.search.timed import LEAST_COVERED, search_in_any_order
from gridsteer.grid.arrays import FloatArray, sum_at
from gridsteer.grid.limits import Limit
from gridsteer.grid.rules import IDEAL

_COVERS = (1.0, 0.5, 0.25, 0.1, 0.0)  # shares of the load set to try, in order
_RECOVERY_COVERS = (1.0, 0.25, 0.0)
_RECOVERY_DAMPING = 10.0

# Margins are given up only for a move that leaves less than this share of a hold's excess, so
# that a hopeless case does not swing between the two aims.
_WORTH_THE_MARGINS = 0.7


@dataclass(frozen=True, eq=False)
class Steered:
    move: FoundMove | None  # None if nothing better than a hold was found
    promise: float = np.inf  # the gain that the pilot foresaw; without a pilot, nothing bounds it
    gain: float = 0.0  # that of the move, by the same measure
    out_of_time: bool = False


def steer(
    restriction: Restriction,
    requirements: Requirements,
    solver: str,
    *,
    damping: float = 1.0,
    deadline: float | None = None,
) -> Steered:
    problem, solves = restriction.problem, Solves(restriction, solver, deadline)
    if problem.rules.any_order:
        move = search_in_any_order(restriction, requirements, solves, damping)
        is_over = move or solves.out_of_time or problem.hold.any()
        if is_over or certify(problem, problem.hold, LEAST_COVERED):
            return Steered(move, out_of_time=solves.out_of_time)
        # Little can be proven, even of a hold. A move that is safe in lockstep is the best bet.
        simpler = replace(problem, rules=replace(IDEAL, output_ramps=problem.rules.output_ramps))
        restriction = Restriction(simpler, restriction.objective)
        wary = replace(requirements, reserve=2 * requirements.reserve + MORE_RESERVE)
        return _in_lockstep(restriction, wary, Solves(restriction, solver, deadline), damping)
    found = _in_lockstep(restriction, requirements, solves, damping)
    if problem.rules.has_limiters and not (found.move and keeps_limits(problem, found.move.change)):
        # That search keeps the limiters idle. The other one can lean on them.
        apart = Restriction(problem.in_any_order, restriction.objective)
        leaning = steer(apart, requirements, solver, damping=damping, deadline=deadline)
        if leaning.move and keeps_limits(problem, leaning.move.change):
            return leaning
    return found


def leaves_room(problem: Problem, change: FloatArray, reserve: float) -> bool:
    """Whether a move is proven, and ends with as much in reserve as a search would ask for."""
    if not problem.rules.any_order:
        return keeps_limits(problem, change, reserve)
    ahead = keeps_limits(problem, change) and certify(problem, change, reserve + MORE_RESERVE)
    return bool(ahead and (ahead.at_end <= TOLERANCE).all())


def _in_lockstep(
    restriction: Restriction, requirements: Requirements, solves: Solves, damping: float
) -> Steered:
    def attempt(weaker: Requirements) -> Steered:
        search = Search(restriction, weaker, solves)
        if weaker.yielding is not None:
            search.run(damping * _RECOVERY_DAMPING)
        elif weaker.covers == 1:
            search.run(damping)
        # Where room is short, a short move leaves the most of it for the load set.
        if search.best is None and not search.is_infeasible:
            search.run_cautiously(damping)
        promise = np.inf if search.is_infeasible else search.promise
        return Steered(search.best, promise, search.gain, solves.out_of_time)

    if is_inside := (restriction.headroom.present <= TOLERANCE).all():
        for weaker in _shrinking(restriction, requirements, _COVERS):
            found = attempt(weaker)
            if found.move is not None or found.out_of_time:
                return found
    hold = _at_forecast(restriction, restriction.change_in(restriction.hold))
    if is_inside and _excess(hold) == 0:
        return found
    return _recover(restriction, requirements, hold, attempt)


def _recover(
    restriction: Restriction,
    requirements: Requirements,
    hold: Certificate | None,
    attempt: Callable[[Requirements], Steered],
) -> Steered:
    held = _excess(hold)
    fallback, has_moved = Steered(None), False
    for weaker in _yielding(restriction, requirements, hold):
        found = attempt(weaker)
        if found.move is not None:
            left = _excess(_at_forecast(restriction, found.move.change))
            if left <= held * (_WORTH_THE_MARGINS if has_moved else RELIEF):
                return found
            if fallback.move is None and not has_moved and left <= held:
                fallback = found
            has_moved = True
        if found.out_of_time:
            return replace(fallback, out_of_time=True)
    return fallback


def _at_forecast(restriction: Restriction, change: FloatArray) -> Certificate | None:
    return certify(restriction.problem, change, 0.0)


def _excess(certificate: Certificate | None) -> float:
    return np.inf if certificate is None else certificate.excess_left


def _shrinking(
    restriction: Restriction, requirements: Requirements, shares: tuple[float, ...]
) -> Iterator[Requirements]:
    if restriction.model.loads.is_empty:
        yield requirements
        return
    fits = narrowest_range(restriction.headroom)[1]
    for covers in np.multiply(shares, 1.0 if fits > 1 else max(0.9 * fits, 0.0)):
        # Aiming far beyond what can be covered would spend all the room on a few limits.
        reserve = (
            min(requirements.reserve, max(2 * covers, 0.1)) if covers < 1 else requirements.reserve
        )
        yield replace(requirements, covers=float(covers), reserve=reserve)


def _yielding(
    restriction: Restriction, requirements: Requirements, hold: Certificate | None
) -> Iterator[Requirements]:
    """Ever weaker requirements. A limit that is kept now is the last thing to be given up."""
    headroom = restriction.headroom
    broken = headroom.present > TOLERANCE
    if broken.any():
        yield from _shrinking(restriction, replace(requirements, yielding=broken), _RECOVERY_COVERS)
    unkept = (restriction.held_excess if hold is None else hold.during) > TOLERANCE
    if (unkept & ~broken).any():
        yield replace(requirements, covers=0.0, yielding=unkept | broken)
    yield replace(requirements, covers=0.0, yielding=np.isfinite(headroom.present))


_NAMED = 5
_TOUCHING = 1e-5


def blockers(problem: Problem, move: FoundMove) -> tuple[Limit, ...]:
    """The limits that cost the move most, by the program's own prices, then any ramps."""
    limits, controls, model = problem.limits, problem.controls, problem.model
    worth = move.prices * limits.span
    found = [limits[k] for k in limits.worst(worth, max(1e-3 * worth.max(), 1e-6), _NAMED)]

    # A control that is at its bound, but not at an end of its own range, is at its ramp.
    change, bounds = move.change, problem.bounds
    low, high = map(model.change_to, controls.allowed(model.point.dispatch))
    ramping = np.minimum(bounds.high - change, change - bounds.low) < _TOUCHING
    ramping &= np.minimum(np.minimum(high - change, change - low), np.abs(change)) > _TOUCHING
    ramping &= ~controls.is_stepped
    fastest = np.flatnonzero(ramping)[np.argsort(-np.abs(change[ramping]), kind="stable")]
    relative = controls.is_relative[fastest]
    named = *fastest[~relative][:2], *fastest[relative][:1]
    return *found, *(controls.ramp_limit(k, problem.step_s) for k in named)


def narrowest_range(headroom: Headroom) -> tuple[int, float]:
    """The limit whose whole range holds the least multiple of the load set, and that multiple."""
    bounded, size = headroom.model.layout.bounded, headroom.model.layout.watched.size
    ranges = sum_at(bounded, headroom.room, size)
    swings = sum_at(bounded, headroom.load_margin[: headroom.range_count], size)
    fits = np.where(swings > 1e-9, ranges / np.maximum(swings, 1e-9), np.inf)[bounded]
    return int(fits.argmin()), float(fits.min())
