"""Shortens a path that follows curved limits, by way of a point that is clear of them.

A line between two stops on such a limit crosses it. Lines to and from a point inside do not.
"""

from collections.abc import Iterator, Sequence

from gridsteer.agent.planning.lines import looks_clear, proven_move, proven_shortcut
from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.proof.chain import arrive
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import Requirements
from gridsteer.agent.search.objectives import approach
from gridsteer.agent.search.steering import steer
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.network import OperatingPoint

_FEW = 8  # moves: a path with no more is not worth the time
_CLEARANCES = (1e-4, 5e-4, 0.003, 0.02)  # of each limit's span


def bridged(task: Task, moves: Sequence[PlannedMove]) -> list[PlannedMove]:
    kept = list(moves)
    while len(kept) > _FEW and not task.rules.any_order and (shorter := _with_a_bridge(task, kept)):
        kept = shorter
    return kept


def _with_a_bridge(task: Task, moves: list[PlannedMove]) -> list[PlannedMove] | None:
    """The first one found that saves a move, looking from the end, where moves are shortest."""
    stops = [task.start, *(move.end for move in moves)]
    earliest = max((k + 1 for k, move in enumerate(moves) if move.status != "certified"), default=0)
    for middle in range(len(moves) - 2, earliest, -2):
        spans = [(*_span(stops, earliest, middle, k), k) for k in _inward(task, stops[middle])]
        for first, last, inside in sorted(spans, key=lambda span: span[0] - span[1]):
            there = last - first > 2 and proven_move(stops[first], inside.dispatch, task)
            if there and (back := proven_shortcut(there.end, stops[last], task)):
                return [*moves[:first], there, back, *moves[last:]]
    return None


def _span(
    stops: Sequence[OperatingPoint], earliest: int, middle: int, inside: OperatingPoint
) -> tuple[int, int]:
    """The stops on either side, as far as power flows find a way to `inside`."""
    first = last = middle
    while first > earliest and looks_clear(stops[first - 1], inside.dispatch):
        first -= 1
    while last + 1 < len(stops) and looks_clear(inside, stops[last + 1].dispatch):
        last += 1
    return first, last


def _inward(task: Task, point: OperatingPoint) -> Iterator[OperatingPoint]:
    """Points near this one, ever further from the limits."""
    for clearance in _CLEARANCES:
        problem = Problem.at(point, loads=task.loads, rules=task.rules)
        staying = approach(problem.model, point.dispatch, task.weight)
        wanted = Requirements(room=clearance * problem.limits.span * ~problem.limits.is_pinned)
        if (move := steer(Freedom(problem), staying, wanted, Solver(task.solver)).move) is None:
            return
        if (end := arrive(problem, move.setpoints, move.certificate)) is None:
            return
        yield (point := end)
