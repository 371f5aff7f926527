"""The search, with the blocks that a state and its scenario ask for."""

from dataclasses import replace

import numpy as np

from gridsteer.agent.live.meters import jitter
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.prices import Prices, Stake, prices_of
from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import Requirements, weather_margin
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_limits import OutageLimits, Outlook
from gridsteer.agent.search.program import Block
from gridsteer.agent.search.ramps import OrderCap
from gridsteer.agent.search.schedule import WantedSteps
from gridsteer.agent.search.steering import blockers, leaves_room, steer, worth_by_limit
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import sum_at
from gridsteer.text import all_named


def if_safe(
    seen: Observation, freedom: Freedom, outages: OutageLimits | None, wish: Choice, reserve: float
) -> Choice | None:
    """The wish itself, if it is all that a search would ask for."""
    change = freedom.problem.model.change_to(wish.setpoints)
    if not leaves_room(freedom.problem, change, reserve):
        return None
    if freedom.problem.model.start_errors:  # the next readings must find it clear of the limits too
        end = certify(freedom.problem, change, reserve)
        is_kept = freedom.problem.rules.guarded(freedom.problem.limits)
        if (
            not end
            or ((end.at_end + jitter(seen.situation, freedom.problem))[~is_kept] > TOLERANCE).any()
        ):
            return None
    if not all(block.is_content(change) for block in _blocks(seen, freedom, outages)):
        return None
    return replace(wish, outlook=outages.outlook) if outages else wish


def searched(
    seen: Observation,
    freedom: Freedom,
    outages: OutageLimits | None,
    goal: Objective,
    reserve: float,
    steps: WantedSteps | None = None,
    stake: Stake | None = None,
) -> Choice:
    """The best move that the certificate accepts, or a hold."""
    room = jitter(seen.situation, freedom.problem) + reserve * weather_margin(freedom.problem)
    room = room + (outages.clear_a_passage(goal) if outages else 0.0)
    wanted = Requirements(reserve, room, next_drift=seen.look_ahead.next_drift())
    found = steer(freedom, goal, wanted, seen.solver, _blocks(seen, freedom, outages), steps)
    move, outlook, prices = found.move, outages.outlook if outages else Outlook(), Prices()
    if stake and found.clear is not None and not seen.solver.is_out_of_time:
        change = move.change if move else freedom.hold
        prices = prices_of(freedom, stake, found.clear, change, Solver(seen.solver.name), outages)
    if move is None:
        is_late = seen.solver.is_out_of_time
        cause = "the time budget ran out" if is_late else "the solver found no better move"
        return Choice(seen.present, remark=f"held: {cause}", outlook=outlook, prices=prices)
    binding = *(outages.blockers(move.change) if outages else ()), *blockers(freedom, move)
    remark = "; ".join(filter(None, (_too_narrow(freedom.problem), _lagging(freedom))))
    worth = worth_by_limit(freedom.problem, move)
    return Choice(move.setpoints, binding, remark, None, outlook, move.certificate, worth, prices)


def _blocks(seen: Observation, freedom: Freedom, outages: OutageLimits | None) -> list[Block]:
    most, deadband = (
        seen.settings.max_units_moved,
        seen.settings.deadband_mw / seen.network.base_mva,
    )
    cap = OrderCap(freedom, most, deadband) if most is not None or deadband else None
    return [block for block in (cap, *seen.look_ahead.blocks(), outages) if block]


def _lagging(freedom: Freedom) -> str:
    problem = freedom.problem
    rows = np.unique(problem.controls.generator[np.isfinite(freedom.most)])
    if not (units := [problem.model.network.generators.ids[row] for row in rows[rows >= 0]]):
        return ""
    return f"{all_named('generator', units)} missed the last order, so this move asks little there"


def _too_narrow(problem: Problem) -> str:
    """Names a limit whose whole range does not hold the load set."""
    headroom, layout = problem.headroom, problem.model.layout
    ranges = sum_at(layout.bounded, headroom.room, layout.watched.size)
    swings = sum_at(layout.bounded, headroom.load_margin[: headroom.range_count], len(ranges))
    fits = np.where(swings > 1e-9, ranges / np.maximum(swings, 1e-9), np.inf)[layout.bounded]
    index = int(fits.argmin())
    if fits[index] >= 1 or (problem.rules.has_limiters and index in problem.limiters.guarded):
        return ""
    limit = problem.limits[index]
    return (
        f"the uncertainty set moves {limit.element.label} by more {limit.unit} than its whole range"
    )
