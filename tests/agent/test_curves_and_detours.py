"""The certificate against pandapower's model, where Q limits follow P or a step has turns."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridsteer.agent.proof import any_order
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.curve_losses import CurveLosses
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.curves import Curves
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Capability, Ranges
from gridsteer.grid.limits import Limits
from gridsteer.grid.rules import IDEAL
from gridsteer.sim.plant import Plant
from support.timing import PLANT_ACCURACY, posed

SEEDS = [seed for seed in range(40) if seed % 18 % 5]  # grids of several units


def random_curve(unit, p, q_min, q_max, random):
    """At `p` it gives this range. It need not be concave, and may have a step."""
    points = p + np.array([-0.3, -0.05, 0.0, 0.04, random.choice([0.04, 0.1]), 0.3])
    low, high = np.cumsum(random.uniform(-0.05, 0.05, (2, len(points))), axis=1)
    low, high = q_min + low - low[2], q_max + high - high[2]
    return Capability(unit, points, np.minimum(low, high - 1e-3), high, -9.0, 9.0)


def twisted(seed, kind):
    """A problem of `timing` with this twist, and a change of its controls."""
    (problem, change), random = posed(seed), np.random.default_rng(seed)
    point, model, detours = problem.model.point, problem.model, NO_DETOURS
    network, units = point.network, point.network.generators
    if kind == "curves":
        rows = zip(units.ids, point.p, units.q_min, units.q_max, strict=True)
        curves = tuple(random_curve(*row, random) for row in rows)
        wide = replace(units, q_min=units.q_min - 0.3, q_max=units.q_max + 0.3)
        network = replace(network, generators=wide, capabilities=curves)
    elif kind == "load":
        beyond = random.uniform(-0.1, 0.1, (2, 1)) * point.load
        detours = Detours(np.array([0.3, 0.6]), beyond)
    else:
        now, others = network.ranges_at(0.0), np.arange(len(point.p)) > 0
        shifts = random.choice([0, 0.03, -0.03], (2, len(others))) * others
        dip = Ranges(*(end + shifts[k // 2] for k, end in enumerate(now)))
        network = network.with_ranges(now, now, np.ones(len(others), bool), [(0.3, dip)])
    rules = problem.rules if seed % 4 else IDEAL
    start = replace(point, network=network)
    problem = Problem.at(start, model.forecast, model.loads, rules=rules, detours=detours)
    return problem, 0.4 * change


@cache
def seen(seed, kind):
    """The most that the plant exceeds each limit, on the way and at the end."""
    (problem, change), random = twisted(seed, kind), np.random.default_rng(seed)
    model, controls, present = problem.model, problem.controls, problem.present
    plant, way = (
        Plant(model.network, problem.rules),
        controls.change(present, model.dispatch(change)),
    )
    found = []
    for progress in (1.0, 0.3, 0.6, random.random()):
        is_apart = problem.rules.any_order and progress < 1
        shares = random.integers(2, size=len(way)) if is_apart else progress
        load = model.point.load + progress * model.forecast + problem.detours.at(progress)
        setpoints = controls.with_values(present, controls.values(present) + shares * way)
        found.append(Limits(model.network).excess(plant.solve(setpoints, load, progress)))
    return np.max(found, axis=0), found[0]


def audited(kind):
    count = 0
    for seed in SEEDS:
        problem, change = twisted(seed, kind)
        if (proof := certify(problem, change)) is not None:
            for excess, bound in zip(seen(seed, kind), (proof.during, proof.at_end), strict=True):
                broken = np.flatnonzero(excess > bound + PLANT_ACCURACY)
                assert not len(broken), (seed, problem.limits[broken[0]].name)
            count += 1
    return count


@pytest.mark.parametrize("kind", ["curves", "load", "ranges"])
def test_the_plant_stays_within_every_bound(kind):
    assert audited(kind) > len(SEEDS) / 2


@pytest.mark.parametrize("term", ["limit", "limiter", "detour", "swing"])
def test_that_audit_would_miss_no_term(monkeypatch, term):
    kind = {"detour": "load", "swing": "ranges"}.get(term, "curves")
    audited(kind)
    drive, most, between = any_order.drive, CurveLosses.most, CurveLosses.between
    monkeypatch.setattr(
        *{
            "limit": (CurveLosses, "most", lambda *given: 0 * most(*given)),
            "limiter": (CurveLosses, "between", lambda *given: between(*given).scaled(0.0)),
            "detour": (any_order, "drive", lambda p, *k: drive(replace(p, detours=NO_DETOURS), *k)),
            "swing": (Limits, "swing", property(lambda limits: (limits.opening, limits.opening))),
        }[term]
    )
    with pytest.raises(AssertionError):
        audited(kind)


def test_the_lines_of_a_curve_lie_above_its_loss_and_meet_it():
    random, samples = np.random.default_rng(0), np.linspace(-1, 1, 201)
    ranges = Ranges(*np.array([[-1.0], [1.0], [-0.3], [0.3]]))
    for _ in range(50):
        curves = Curves({0: random_curve(1, 0.0, -0.2, 0.2, random)}, np.zeros(1, np.intp), 1)
        now = random.choice([0.04, random.uniform(-0.4, 0.4)], 1)
        slopes, heights = curves.lines_above_loss(curves.outward(ranges), now)
        losses = np.array([curves.loss(ranges, np.array([p])) for p in samples])
        lines = (slopes * (samples - now)[:, None, None, None] + heights).max(axis=-1)
        assert (lines >= losses - 1e-9).all()
        assert heights.max(axis=-1) == pytest.approx(curves.loss(ranges, now))
        allowed = Interval(*curves.between(np.array([-1.0]), np.array([1.0])))
        assert allowed.widened(1e-9).holds(curves.outward(ranges) - losses.max(axis=0))
