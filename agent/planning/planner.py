"""From a task to a plan."""

import time
from dataclasses import replace

import numpy as np

from gridsteer.agent.planning.any_order_walk import AnyOrderWalk
from gridsteer.agent.planning.bridges import bridged
from gridsteer.agent.planning.goals import get_inside, get_secure, go_cheapest, go_to
from gridsteer.agent.planning.lines import can_follow, departure, given_up, joined, proven_move
from gridsteer.agent.planning.plan import Plan, PlanOutcome, Task, has_arrived
from gridsteer.agent.planning.walk import OnStep, SparseWalk, Walk
from gridsteer.agent.proof.certificate import TOLERANCE
from gridsteer.cores import repeatable
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import limits_of
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow

_NOT_WORTH_A_MOVE = 1e-4  # of the cost


def make_plan(task: Task, on_step: OnStep | None = None) -> Plan:
    with repeatable():
        began = time.perf_counter()
        target, breaks = _examine_target(task)
        method = AnyOrderWalk if task.rules.any_order else SparseWalk
        walk: Walk = method(replace(task, target=target), on_step)
        straight = "" if target is None else _try_straight(walk, target)
        line_seconds = time.perf_counter() - began
        is_there = target is not None and has_arrived(walk.here, target)
        if is_there and not (walk.total_excess or walk.has_outages_to_cure):
            outcome: PlanOutcome = "reached"
        else:
            walk, outcome = _walk(walk, target, not breaks)
        moves = walk.moves
        if task.method == "sparse":
            fewer = bridged(task, joined(task, moves, _moves_needed(walk, outcome)))
            moves = moves if task.overdrawn_by(fewer) else fewer
        return Plan(
            task=walk.task,
            outcome=outcome,
            moves=tuple(moves),
            visited=(task.start, *(move.end for move in walk.moves)),
            restrictions=len(walk.seconds),
            seconds_per_move=float(np.mean(walk.seconds or line_seconds)),
            straight_line=straight,
            blockers=() if outcome == "reached" else walk.blockers,
            target_breaks=breaks,
            notes=tuple(dict.fromkeys(walk.notes)),
        ).with_outages_judged()


def _walk(walk: Walk, target: Dispatch | None, is_feasible: bool) -> tuple[Walk, PlanOutcome]:
    if walk.total_excess:
        broken = "; ".join(_broken(walk.here)).rstrip(".")
        walk.notes.append(f"The start is outside the limits: {broken}.")
        if not get_inside(walk, target):
            walk.blockers = _broken(walk.here)
            return walk, "move-limit" if walk.exhausted else "stalled"
    if walk.task.is_secured:
        get_secure(walk, target)
    if walk.task.method == "paper":
        from gridsteer.agent.planning.paper_walk import PaperWalk

        paper = PaperWalk(walk)
        return paper, paper.algorithm_1(target, is_feasible)
    return walk, go_cheapest(walk) if target is None else go_to(walk, target, is_feasible)


def _examine_target(task: Task) -> tuple[Dispatch | None, tuple[str, ...]]:
    """The target with its imbalance shared out, and whatever makes it infeasible."""
    start, target = task.start, task.target
    if target is None:
        return None, ()
    if not can_follow(start, target):
        return target, ("it moves a generator that is locked, or whose ramp rate is zero",)
    for guess in (start.voltage, None):
        try:
            point = solve_power_flow(start.network, target, start.load, guess)
        except PowerFlowError:
            continue
        return point.dispatch, _broken(point)
    return target, ("it has no power flow solution",)


def _try_straight(walk: Walk, target: Dispatch) -> str:
    start = walk.here
    if walk.total_excess:
        return "The straight line starts outside the limits."
    if has_arrived(start, target):
        cure = ", where an outage can still be cured" * walk.has_outages_to_cure
        return f"The start is already at the target{cure}."
    if not can_follow(start, target):
        return "The straight line moves a generator that cannot move."
    if move := proven_move(start, target, walk.task):
        if not walk.take(move):
            return f"The straight line takes too long: {walk.blockers[0]}."
        if not walk.has_outages_to_cure:
            return "The straight line is certified."
        walk.moves.pop()
        return "The straight line is certified, but ends with an outage that can be cured."
    if account := departure(start, target):
        return f"The straight line {account.rstrip('.')}."
    if lost := given_up(start, target, walk.task):
        return f"The straight line is not secure. {lost[0].describe()}"
    over_set = "" if walk.task.loads is None else " over the load set"
    over_set += " in any order" * walk.task.rules.any_order
    return f"Power flows find the straight line within the limits, but it is not proven{over_set}."


def _moves_needed(walk: Walk, outcome: PlanOutcome) -> int:
    """The last moves toward the cheapest save so little that they need no move of their own."""
    costs, count = walk.here.network.costs, len(walk.moves)
    if walk.task.target is not None or outcome != "reached" or costs is None:
        return count
    final = costs.per_hour(walk.here.p)
    while count > max(walk.secured_by, 1) and walk.moves[count - 1].status == "certified":
        if costs.per_hour(walk.moves[count - 2].end.p) - final > _NOT_WORTH_A_MOVE * abs(final):
            break
        count -= 1
    return count


def _broken(point: OperatingPoint) -> tuple[str, ...]:
    limits = limits_of(point.network)
    return tuple(limits.described(limits.excess(point), TOLERANCE))
