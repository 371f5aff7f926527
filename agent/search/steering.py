"""The best move from a point: which blocks make its program, and what holds it back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, certify, keeps_limits
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import RELIEF
from gridsteer.agent.search.any_order import LimitsOnTheWay, ReserveAtTheEnd, best_hold
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import LimitsAtTheEnd, Requirements
from gridsteer.agent.search.lockstep import LimitsInLockstep
from gridsteer.agent.search.loop import Found, excess_left, search
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.program import Block, Program, TriedMove
from gridsteer.agent.search.ramps import Ramps
from gridsteer.agent.search.schedule import WantedSteps
from gridsteer.agent.search.tuning import MORE_RESERVE, NEGLIGIBLE
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import Limit
from gridsteer.grid.rules import IDEAL


def steer(
    freedom: Freedom,
    goal: Objective,
    wanted: Requirements,
    solver: Solver,
    blocks: Sequence[Block] = (),
    steps: WantedSteps | None = None,
    damping: float = 1.0,
) -> Found:
    """The first way that gives a certified move, or else the one that leaves the least excess."""
    problem, unproven = freedom.problem, list[Found]()
    for way, on_the_way, at_the_end in _ways(freedom, goal, wanted, steps or WantedSteps()):
        every = [Ramps(way), *on_the_way, at_the_end, *blocks]
        found = replace(search(Program(way, goal, every, solver, damping)), clear=at_the_end.clear)
        if np.any(way.steps) and not (found.move and found.is_accepted):
            continue
        if found.move and _is_certified(problem, found.move):
            return found
        unproven.append(found)
    if len(unproven) < 2:
        return unproven[0] if unproven else Found()

    def left(found: Found) -> float:
        excess = excess_left(problem, found.move.change if found.move else None)
        has_steps = found.move and found.move.change[problem.controls.is_stepped].any()
        return excess / RELIEF + TOLERANCE if has_steps else excess

    return min(unproven, key=left)


def _ways(
    freedom: Freedom, goal: Objective, wanted: Requirements, steps: WantedSteps
) -> Iterator[tuple[Freedom, list[Block], LimitsAtTheEnd]]:
    """Steps arrive in their own time. So, in effect, does a setpoint whose limiter acts."""
    rules, apart = freedom.problem.rules, freedom.problem.in_any_order
    for choice in steps.choices:
        if hold := best_hold(way := replace(freedom, problem=apart, steps=choice)):
            yield way, [LimitsOnTheWay(way, hold)], ReserveAtTheEnd(way, hold, wanted)
    wanted = replace(wanted, room=wanted.room + steps.passage)
    if not rules.any_order:
        yield freedom, [], LimitsInLockstep(freedom, goal, wanted)
    if not (rules.any_order or rules.has_limiters):
        return
    if hold := best_hold(way := replace(freedom, problem=apart)):
        yield way, [LimitsOnTheWay(way, hold)], ReserveAtTheEnd(way, hold, wanted)
    # Where not even a hold is safe, a move that is safe in lockstep may be the best bet.
    if rules.any_order and not (hold and (hold.during <= TOLERANCE).all()):
        model, ideal = apart.model, replace(IDEAL, output_ramps=rules.output_ramps)
        exact = Headroom(Linearisation(model.point, model.forecast, model.loads))
        headroom, origin = (
            exact if model.start_errors else apart.headroom,
            apart.origin - apart.beyond,
        )
        simpler = replace(apart, headroom=headroom, rules=ideal, origin=origin, beyond=0 * origin)
        way, wary = replace(freedom, problem=simpler), 2 * wanted.reserve + MORE_RESERVE
        wanted = replace(wanted, reserve=wary, room=wanted.room + apart.headroom.blur)
        yield way, [], LimitsInLockstep(way, goal, wanted)


def _is_certified(problem: Problem, move: TriedMove) -> bool:
    is_known = move.certificate.is_whole_proof_of(problem, move.change)
    return move.certificate.keeps_limits if is_known else keeps_limits(problem, move.change)


def leaves_room(problem: Problem, change: FloatArray, reserve: float) -> bool:
    """Whether a move is proven, and ends with as much in reserve as a search would ask for."""
    if not problem.rules.any_order:
        return keeps_limits(problem, change, reserve)
    ahead = keeps_limits(problem, change) and certify(problem, change, reserve + MORE_RESERVE)
    return bool(ahead and (ahead.at_end <= TOLERANCE).all())


def worth_by_limit(problem: Problem, move: TriedMove) -> FloatArray:
    """Of one more p.u. of room at the end of the move, penalties included."""
    worth = np.zeros(len(problem.limits))
    for prices in map(move.answer.prices, ("LimitsInLockstep", "ReserveAtTheEnd")):
        worth[prices.about] = prices.worth
    return worth


def blockers(freedom: Freedom, move: TriedMove) -> tuple[Limit, ...]:
    """The limits that cost the move most, by the program's own prices, then any ramps."""
    limits, controls, model = (
        freedom.problem.limits,
        freedom.problem.controls,
        freedom.problem.model,
    )
    worth = worth_by_limit(freedom.problem, move) / move.answer.unit * limits.span
    found = [limits[k] for k in limits.worst(worth, max(1e-3 * worth.max(), 1e-6))]

    # A control that is at its bound, but not at an end of its own range, is at its ramp.
    change, bounds, touching = move.change, freedom.bounds, 1e-5
    low, high = map(model.change_to, controls.allowed(model.point.dispatch))
    ramping = np.minimum(bounds.high - change, change - bounds.low) < touching
    ramping &= np.minimum(np.minimum(high - change, change - low), np.abs(change)) > touching
    ramping &= ~controls.is_stepped
    on_outputs = move.answer.prices("Ramps")
    ramping[on_outputs.about[on_outputs.worth > NEGLIGIBLE * move.answer.unit]] = True
    fastest = np.flatnonzero(ramping)[np.argsort(-np.abs(change[ramping]), kind="stable")]
    relative = controls.is_relative[fastest]
    named = *fastest[~relative][:2], *fastest[relative][:1]
    return *found, *(controls.ramp_limit(k, freedom.problem.step_s) for k in named)
