"""When a walk has arrived, when it has stalled, and what to try before giving up."""

from collections.abc import Callable, Iterator

import numpy as np

from gridsteer.agent.planning.lines import proven_move
from gridsteer.agent.planning.plan import PlanOutcome, has_arrived
from gridsteer.agent.planning.walk import Walk
from gridsteer.errors import OpfError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import OperatingPoint

_WINDOW = 3  # progress is measured over this many restrictions
_SAVING = 4e-5  # of the cost: less in a window means that the cheapest is reached
_LAST_SAVING, _LEFT_TO_SAVE = 5e-4, 5e-5  # of the cost too
_FAST = 0.35  # from one saving to the next. A slower series may hide a long tail
_AS_PROMISED = 0.7  # a saving that falls further short of the pilot's may be small by chance
_HEADWAY = 0.01  # of the distance: less in a window is a stall
_CREEP = 1e-4  # the same for a target that is infeasible, and so always stays at some distance
_DETOUR_ROOMS = (0.2, 0.05)


def distance(point: OperatingPoint, target: Dispatch, weight: float, count_slack: bool) -> float:
    network, present = point.network, point.dispatch
    p = (present.p - target.p)[count_slack | (network.shares < 1)]
    v = (present.v - target.v)[network.voltage_holders]
    return float(np.sqrt(weight * p @ p + v @ v))


def retry_weights(weight: float, count_slack: bool) -> list[tuple[float, bool]]:
    """Weights of power to try in turn, each with whether the slack's power counts."""
    first = [(weight, count_slack), (weight, not count_slack)]
    return [*first, (weight * 100.0, True), (weight * 0.01, True)]


def get_inside(walk: Walk, target: Dispatch | None) -> bool:
    """Steer back within the limits, for as long as the excess keeps falling."""
    excesses = [walk.total_excess]
    while excesses[-1] > 0 and not walk.exhausted and not _is_stuck(excesses, _HEADWAY):
        walk.step(target, walk.task.weight)
        excesses.append(walk.total_excess)
    return excesses[-1] == 0


def get_secure(walk: Walk, target: Dispatch | None) -> None:
    """Cure the outages that can be cured, for as long as their excess keeps falling."""
    excesses = [walk.outage_limits()[1].excess]
    while excesses[-1] > 0 and not walk.exhausted and not _is_stuck(excesses, _HEADWAY):
        walk.step(target, walk.task.weight)
        excesses.append(walk.outage_limits()[1].excess)
        walk.secured_by = len(walk.moves)


def go_cheapest(walk: Walk) -> PlanOutcome:
    costs = walk.here.network.require_costs("--to")
    spent, failures = [costs.per_hour(walk.here.p)], 0
    while walk.keeps_clear or not (_is_stuck(spent, _SAVING) or _has_converged(spent, walk)):
        if walk.exhausted:
            return "move-limit"
        moved = walk.step(None, 1.0)
        if moved and walk.moves[-1].status == "partial":
            spent.clear()
        elif moved and not walk.keeps_clear and costs.per_hour(walk.here.p) >= spent[-1]:
            walk.moves.pop()
        failures = 0 if moved else failures + 1
        spent.append(costs.per_hour(walk.here.p))
    if walk.task.rules.any_order:  # making room may have cost more than the rest saved
        walk.retreat(lambda point: costs.per_hour(point.p))
    return "stalled" if failures >= _WINDOW and walk.promise > _SAVING else "reached"


def go_to(walk: Walk, target: Dispatch, is_feasible: bool) -> PlanOutcome:
    """Try other weights and detours after a stall. The walk ends at the nearest point reached."""
    weight = walk.task.weight

    def finishes() -> bool:
        end = target.with_devices(steps=walk.here.devices.steps)
        if is_feasible and (move := proven_move(walk.here, end, walk.task)):
            walk.take(move)
        return has_arrived(walk.here, target)

    if not is_feasible:
        _descend(walk, target, weight, False, _CREEP, finishes)
    else:
        for waypoint in _detours(walk):
            if waypoint is not None:
                walk.notes.append("A detour away from the limits was tried too.")
                _descend(walk, waypoint, weight, True, 10 * _HEADWAY, finishes)
            attempts = retry_weights(weight, True)[: 1 if waypoint else None]
            for number, (each, count_slack) in enumerate(attempts):
                if has_arrived(walk.here, target) or walk.exhausted:
                    break
                if number == 1:
                    walk.notes.append("The way was blocked, so other weights were tried.")
                _descend(walk, target, each, count_slack, _HEADWAY, finishes)
            if has_arrived(walk.here, target) or walk.exhausted:
                break
    if has_arrived(walk.here, target):
        return "reached"
    walk.retreat(lambda point: distance(point, target, weight, False))
    return "move-limit" if walk.exhausted else "stalled"


def _descend(
    walk: Walk,
    goal: Dispatch,
    weight: float,
    count_slack: bool,
    headway: float,
    finishes: Callable[[], bool],
) -> None:
    left = [distance(walk.here, goal, weight, count_slack)]
    while not (walk.exhausted or has_arrived(walk.here, goal)):
        if _is_stuck(left, headway) and not walk.keeps_clear:
            return
        if walk.step(goal, weight, count_slack) and finishes():
            return
        left.append(distance(walk.here, goal, weight, count_slack))


def _has_converged(spent: list[float], walk: Walk) -> bool:
    """Whether the savings shrink so fast that all later ones would add up to next to nothing."""
    if len(spent) <= _WINDOW or walk.task.rules.any_order:
        return False
    savings = -np.diff(spent[-1 - _WINDOW :]) / max(abs(spent[-1]), 1e-300)
    if savings.min() <= 0 or not _AS_PROMISED * walk.promise <= savings[-1] <= _LAST_SAVING:
        return False
    rate = (savings[1:] / savings[:-1]).max()
    return bool(rate <= _FAST and savings[-1] * rate <= _LEFT_TO_SAVE * (1 - rate))


def _is_stuck(values: list[float], share: float) -> bool:
    """Whether a value that should fall has fallen by less than `share` over the last window."""
    return len(values) > _WINDOW and values[-1 - _WINDOW] - values[-1] <= share * abs(values[-1])


def _detours(walk: Walk) -> Iterator[Dispatch | None]:
    """No detour at first, then dispatches that keep well clear of every limit."""
    yield None
    from gridsteer.grid.opf import OptimalPowerFlow  # CasADi is slow to import

    opf = OptimalPowerFlow(walk.here.network, "least-generation")
    for room in _DETOUR_ROOMS:
        try:
            yield opf.solve(walk.here.load, walk.here.dispatch, room).dispatch
        except OpfError:
            continue
