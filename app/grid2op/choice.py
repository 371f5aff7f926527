"""Which outputs to order: the nearest to the schedule that can be proven, with stores spared."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridsteer.agent.live.moves import move_for
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.searching import if_safe, searched
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.search.objectives import approach
from gridsteer.agent.search.soft_rows import SoftRows
from gridsteer.cores import repeatable
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid2op.grid import BASE_MVA
from gridsteer.grid2op.levers import Levers
from gridsteer.grid2op.step import Grid2OpStep
from gridsteer.wire.messages import Move

_RESERVE = 1.2  # times the set
# The shares of the set that are worth curtailing for, and worth a store's energy.
_WORTH_CURTAILING, _WORTH_ENERGY = 0.25, 0.05
_LOW_CHARGE = 0.5  # a store that is less full is kept for an overload
# For each p.u., beside a distance from the schedule, whose slope is at most 1.
_STORE_PRICE, _SLACK_PRICE = 20.0, 100.0


def choose(step: Grid2OpStep) -> tuple[FloatArray, Move]:
    """The outputs in MW, and what is proven about just those.

    Mild redispatch comes first. More of it, or curtailment, is slow to take back, and a store runs
    empty.
    """
    resting = step.levers.sparing(below=np.inf)
    resorts = [(resting, _WORTH_CURTAILING), (step.levers.sparing(_LOW_CHARGE), _WORTH_ENERGY)]
    if step.obs.rho.max() > 1:  # a few more such steps trip the line
        resorts = [(step.levers, _WORTH_CURTAILING)]
    with repeatable():
        seen = step.observation(step.levers)
        ordered, move = _judged(step, seen, tried := resting.mild(), 1.0)
        for levers, share in resorts:
            is_short = move.status == "recovering" or move.covers < share
            if is_short and not tried.reach_as_far_as(levers):
                tried = replace(levers, wanted=ordered)
                ordered, move = _judged(step, seen, tried, share)
    return ordered, move


def _judged(
    step: Grid2OpStep, seen: Observation, levers: Levers, share: float
) -> tuple[FloatArray, Move]:
    """Searched with these levers for this share of the set, and judged for the whole of `seen`."""
    ordered = _balanced(step, levers, levers.wanted)
    with suppress(GridsteerError):  # the verdict names the cause
        ordered = _search(step, step.observation(levers, share), levers, ordered)
    setpoints = _setpoints(step, seen, step.levers, ordered)
    return ordered, move_for(seen, Choice(setpoints), seen.verdict(setpoints, unavoidable=True))


def _search(step: Grid2OpStep, seen: Observation, levers: Levers, wish: FloatArray) -> FloatArray:
    problem, grid = seen.problem, step.grid
    if if_safe(seen, seen.freedom, None, Choice(_setpoints(step, seen, levers, wish)), _RESERVE):
        return wish
    rows = seen.network.rows_of(grid.units)
    distance = approach(problem.model, _setpoints(step, seen, levers, levers.wanted), 1.0)
    prices = _prices(levers, problem.model, rows)
    found = searched(seen, seen.freedom, None, replace(distance, kinks=(prices,)), _RESERVE)
    return _balanced(step, levers, found.setpoints.p[rows] * BASE_MVA)


def _balanced(step: Grid2OpStep, levers: Levers, p_mw: FloatArray) -> FloatArray:
    """Any curtailment may serve to keep the generators off their ramps."""
    low = np.where(levers.is_curtailed, step.levers.low, levers.low)
    return replace(levers, low=low).balanced(p_mw.clip(levers.low, levers.high))


def _prices(levers: Levers, model: Linearisation, rows: IntArray) -> SoftRows:
    """Of what a store gives, and of what the slack's setpoint cannot make up for the others."""
    moved = levers.is_moved
    stores = np.flatnonzero(levers.is_store & moved)
    offsets_mw = np.append(levers.slack_excess, levers.now[stores])
    slopes = np.vstack((-1.0 * moved, moved, np.eye(len(moved))[stores]))
    prices = np.repeat([_SLACK_PRICE, _STORE_PRICE], [2, len(stores)])
    outputs = model.layout.watched.p[rows]
    return SoftRows("Levers", model, offsets_mw / BASE_MVA, outputs, slopes, prices)


def _setpoints(step: Grid2OpStep, seen: Observation, levers: Levers, p_mw: FloatArray) -> Dispatch:
    moved, p = levers.is_moved, seen.present.p.copy()
    p[seen.network.rows_of(step.grid.units)[moved]] = p_mw[moved] / BASE_MVA
    return replace(seen.present, p=p)
