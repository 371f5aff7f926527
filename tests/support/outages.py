"""Outages on the random grids of `timing`, and the plant's answer to each."""

from dataclasses import replace
from functools import cache

import numpy as np

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limits
from gridsteer.grid.outages import branch_outages, generator_outages
from gridsteer.grid.security import SecurityRule
from gridsteer.sim.contingencies import solve_without
from support.timing import posed


def every_outage(network, percent=1000.0, margin=0.3):
    return SecurityRule((*branch_outages(network), *generator_outages(network)), percent, margin)


def small_move(seed):
    """The problem of `timing`, and setpoints that leave most outages a proof."""
    problem, change = posed(seed)
    return problem, problem.model.dispatch(0.3 * change)


def at_a_moment(problem, setpoints, random):
    """The setpoints and the load at a corner of the step, or in lockstep at any time."""
    model, controls = problem.model, problem.controls
    way = controls.change(problem.present, setpoints)
    aim = random.normal(size=len(model.forecast)) + 1j * random.normal(size=len(model.forecast))
    noise = 0 * model.forecast if model.loads.is_empty else model.loads.furthest(aim)
    if problem.rules.any_order:
        shares, load = (
            random.integers(2, size=len(way)),
            random.integers(2) * model.forecast + noise,
        )
    else:
        shares = min(random.uniform(0, 1.5), 1)
        load = shares * (model.forecast + noise)
    now = controls.with_values(problem.present, controls.values(problem.present) + shares * way)
    return Dispatch(now.p, now.v), replace(model.point, load=model.point.load + load)


@cache
def seen_after(seed, name, moments=4):
    """The most that the plant exceeds each emergency limit after this outage, by name."""
    (problem, setpoints), random = small_move(seed), np.random.default_rng(seed)
    rule = every_outage(problem.model.network)
    outage = next(each for each in rule.outages if each.name == name)
    found = []
    for _ in range(moments):
        now, at = at_a_moment(problem, setpoints, random)
        point = solve_without(outage, rule, problem.rules, at, now)
        found.append(Limits(point.network).excess(point))
    return np.max(found, axis=0)
