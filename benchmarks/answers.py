"""What prices and headroom cost, and how good they are, from an OPF at a steady load.

Headroom is that of the first state, and is held against the simulator's plant, which is
pandapower's model of the grid. A true range is found there by bisection, at the forecast load.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
from printing import print_header, print_row
from setups import steady
from yardstick import YardstickOpf

import gridsteer
from gridsteer.agent.judging.start import StepStart
from gridsteer.agent.live import searching
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.limits import VIOLATION
from gridsteer.sim.plant import Plant

STEPS, CORNERS = 24, 1000
A_STEADY_LOAD = {"load.each_load_percent": None, "load.all_loads_percent": None}
THE_SET = {"uncertainty.each_load_percent": 0.5, "uncertainty.all_loads_percent": 0.3}


class Truth:
    def __init__(self, start: StepStart) -> None:
        self._start, self._random = start, np.random.default_rng(1)
        self._plant = Plant(start.network, start.scenario.rules)

    def keeps_limits(self, p_mw: FloatArray, load: ComplexArray) -> bool:
        start = self._start
        try:
            point = self._plant.solve(replace(start.present, p=p_mw / start.network.base_mva), load)
        except PowerFlowError:
            return False
        return bool(start.problem.limits.excess(point).max() <= VIOLATION)

    def holds_at_a_corner(self, p_mw: FloatArray, scale: float = 1.0) -> bool:
        """Of the uncertainty set, drawn at random."""
        way = self._random.normal(size=len(self._start.forecast)) + 0j
        load = self._start.forecast + self._start.problem.model.loads.furthest(way)
        return self.keeps_limits(p_mw, scale * load)

    def end(self, now: FloatArray, unit: int, farthest: float) -> float:
        good, bad = now[unit], farthest
        for tried in range(12):
            mw = (good + bad) / 2 if tried else bad
            if self.keeps_limits(with_one(now, unit, mw), self._start.forecast):
                good = mw
            else:
                bad = mw
            if good == bad:
                break
        return float(good)


def with_one(now: FloatArray, unit: int, mw: float) -> FloatArray:
    return np.where(np.arange(len(now)) == unit, mw, now)


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = process_time()
    work(*arguments)
    return process_time() - began


def times(scenario: gridsteer.Scenario, states: list[gridsteer.State]) -> None:
    pricing, prices_of, agent = [], searching.prices_of, gridsteer.Agent(scenario)

    def timed(*arguments: Any) -> Any:
        began, prices = process_time(), prices_of(*arguments)
        pricing.append(process_time() - began)
        return prices

    with patch.object(searching, "prices_of", timed):
        decisions = [seconds(agent.decide, state) for state in states]
    headroom = median(seconds(agent.headroom, state) for state in states[::5])
    print_row("a decision, with its prices", f"{1000 * median(decisions):.0f} ms")
    print_row("what prices add to it", f"{sum(pricing) / (sum(decisions) - sum(pricing)):.0%}")
    print_row("all headroom of a state", f"{headroom / median(decisions):.1f} decisions")


def ranges(scenario: gridsteer.Scenario, state: gridsteer.State) -> None:
    found, truth = gridsteer.Agent(scenario).headroom(state), Truth(StepStart(state, scenario))
    alone, bands, load, network = found.alone, found.together, found.load, scenario.network
    assert alone and bands and load
    now, low, high = np.array([alone.now_mw, alone.min_mw, alone.max_mw])
    least, most = np.array([network.generators.p_min, network.generators.p_max]) * network.base_mva
    units = np.flatnonzero(most > least)
    true = sum(truth.end(now, k, most[k]) - truth.end(now, k, least[k]) for k in units)
    share = f"{(high - low).sum() / true:.0%} of {true:,.0f} MW"
    print_row("the ranges alone, as a share of the true ones", share)

    ends = [(with_one(now, k, end[k]), 1.0) for k in units for end in (low, high)]
    ends += [(now, end / load.now_mw) for end in (load.min_mw, load.max_mw)]
    kept = sum(all(truth.holds_at_a_corner(*end) for _ in range(10)) for end in ends)
    print_row("ends that keep the limits, each at 10 corners of the set", f"{kept} of {len(ends)}")

    corners = np.random.default_rng(2).random((CORNERS, len(now))) < 0.5
    kept = sum(map(truth.holds_at_a_corner, np.where(corners, bands.min_mw, bands.max_mw)))
    print_row("the bands, summed", f"{sum(bands.max_mw) - sum(bands.min_mw):,.0f} MW")
    print_row("their corners that keep the limits", f"{kept:,} of {CORNERS:,}")


def price(scenario: gridsteer.Scenario, result: gridsteer.RunResult) -> None:
    dearest = next(each for each in result.summary.bottlenecks or () if each.kind == "flow")
    network, load = scenario.network, StepStart(result.state(0), scenario).forecast
    rating = network.branches.rating_from[network.branch_position[str(dearest.id)]]
    cure = {"branch": [{"id": dearest.id, "rating_mva": float(rating * network.base_mva + 1)}]}
    grids = network, scenario.with_overrides(cure).network
    before, after = (YardstickOpf(grid).solve(load).cost_per_h for grid in grids)
    print_row(f"the price of {dearest.limit}", f"{dearest.mean_price_per_h:.1f} an hour")
    print_row("what one more MVA saves, by two OPFs", f"{before - after:.1f} an hour")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case118_ieee")
    keys = {"plant.kind": "real"} | A_STEADY_LOAD | THE_SET
    scenario = steady(parser.parse_args().case, 1.0, STEPS, keys)
    result = gridsteer.run(scenario)
    states = [result.state(step) for step in range(STEPS)]
    print_header("figure", "measured")
    times(scenario, states)
    ranges(scenario, states[0])
    price(scenario, result)


if __name__ == "__main__":
    main()
