"""Straight moves: a cheap look by power flows, the proof, and joining several into one."""

from collections.abc import Sequence

import numpy as np

from gridsteer.agent.judging.outages import Finding
from gridsteer.agent.planning.plan import PlannedMove, Task
from gridsteer.agent.proof.certificate import TOLERANCE
from gridsteer.agent.proof.chain import follow_line
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, limits_of
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow

# A line between two points on a limit is most likely to leave it in the middle or right at an end.
_LOOKS = (0.5, 0.98, 0.02, 0.8, 0.2, 1.0)
_SURVEY = 40
_ONE_BOX = 6  # moves: in any order a shortcut is one certificate, which seldom holds more


def proven_move(start: OperatingPoint, end: Dispatch, task: Task) -> PlannedMove | None:
    """The straight move to `end`, if a chain of certificates proves all of it.

    Where outages steer, it must also give up none that is proven at its start.
    """
    if not (can_follow(start, end) and looks_clear(start, end)):
        return None
    chain = follow_line(start, end, task.loads, task.rules)
    return PlannedMove.along(chain) if chain.share == 1 and not given_up(start, end, task) else None


def proven_shortcut(start: OperatingPoint, stop: OperatingPoint, task: Task) -> PlannedMove | None:
    """The same setpoints can have other solutions, which later proofs do not start from."""
    move = proven_move(start, stop.dispatch, task)
    return move if move and np.abs(move.end.voltage - stop.voltage).max() < 1e-7 else None


def given_up(start: OperatingPoint, end: Dispatch, task: Task) -> list[Finding]:
    return [f for f in task.unproven_along(start, end) if f.by_move] if task.is_secured else []


def can_follow(start: OperatingPoint, end: Dispatch) -> bool:
    """False if the line moves a generator that cannot move."""
    controls = controls_of(start.network)
    return not len(controls.too_fast(controls.change(start.dispatch, end), np.inf))


def looks_clear(start: OperatingPoint, end: Dispatch, tolerance: float = TOLERANCE) -> bool:
    """False if a power flow finds the line outside the limits."""
    return all(_worst(_excess_at(start, end, share)) <= tolerance for share in _LOOKS)


def departure(start: OperatingPoint, end: Dispatch) -> str | None:
    """Where the line leaves which limit, and by how much; None if it seems to leave none."""
    shares = np.linspace(0, 1, _SURVEY + 1)
    survey = [_excess_at(start, end, share) for share in shares]
    outside = [k for k, excess in enumerate(survey) if _worst(excess) > VIOLATION]
    if not outside:
        return None
    inside, beyond, found = shares[max(outside[0] - 1, 0)], shares[outside[0]], survey[outside[0]]
    for _ in range(6):
        middle = (inside + beyond) / 2
        if _worst(excess := _excess_at(start, end, middle)) > VIOLATION:
            beyond, found = middle, excess
        else:
            inside = middle
    if found is None:
        return f"has no power flow solution from {beyond:.0%} of the way"
    limits = limits_of(start.network)
    solved = [(excess, shares[k]) for k, excess in enumerate(survey) if excess is not None]
    worst, where = max([*solved, (found, beyond)], key=lambda pair: pair[0].max())
    when = "at once" if beyond < 0.005 else f"{beyond:.0%} of the way along"
    return (
        f"leaves the limits {when}, at {limits[int(found.argmax())].name}. "
        f"At {where:.0%}, {limits[int(worst.argmax())].describe(worst.max())}"
    )


def _excess_at(start: OperatingPoint, end: Dispatch, share: float) -> FloatArray | None:
    try:
        setpoints = start.dispatch.toward(end, share)
        point = solve_power_flow(start.network, setpoints, start.load, start.voltage)
    except PowerFlowError:
        return None
    return limits_of(start.network).excess(point)


def _worst(excess: FloatArray | None) -> float:
    return np.inf if excess is None else float(excess.max())


def joined(task: Task, moves: Sequence[PlannedMove], enough: int) -> list[PlannedMove]:
    """From each stop, go straight to the furthest later one that can be proven.

    The path may end at any stop from the one that `enough` moves reach.
    """
    stops, kept, here = [task.start, *(move.end for move in moves)], [], 0
    while here < enough:
        move, there = moves[here], here + 1
        if move.status == "certified":
            last = min(here + _ONE_BOX, len(moves)) if task.rules.any_order else len(moves)
            for far in range(last, there, -1):
                if shortcut := proven_shortcut(stops[here], stops[far], task):
                    move, there = shortcut, far
                    break
        kept.append(move)
        here = there
    return kept
