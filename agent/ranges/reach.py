"""The certified ranges from one state, in p.u. They take no account of ramps.

Each is one box of the any-order proof, so all that lies between its ends is proven too.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gridsteer.agent.judging.start import StepStart, own_minimum
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.ranges.fair_bands import fair_widths
from gridsteer.agent.ranges.trials import Extent, Probe, Trials
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridsteer.grid.detours import Detours
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.network import Network

_FARTHEST = 10.0  # times the load, for a range with no end


class Span(NamedTuple):
    """How far something may fall, and how far it may rise."""

    down: Extent
    up: Extent


class Reach:
    """Raises GridsteerError if not even a hold is certified."""

    def __init__(self, start: StepStart) -> None:
        self._start, self._timed = start, replace(start.problem, step_s=np.inf)
        self.problem = problem = self._timed.in_any_order
        if cause := start.objection or start.sign:
            raise GridsteerError(f"nothing is proven from this state: {cause}")
        rule = start.scenario.security
        self.trials = Trials(problem, rule if rule and rule.enforce else None)
        if cause := self.trials.hold.obstacle:
            raise GridsteerError(f"there is no headroom, since not even a hold is proven: {cause}")
        power, self._p = problem.controls.of["power"], problem.present.p
        self._is_locked = problem.controls.locked[power]
        self._is_slack = problem.model.network.shares == 1  # its setpoint does nothing
        farthest = _FARTHEST * np.abs(problem.model.point.load.real).sum()
        room = self._p - problem.controls.low[power], problem.controls.high[power] - self._p
        self._room = np.clip(room, 0, farthest) * ~self._is_locked

    def alone(self, unit: int) -> Span:
        """Its setpoint, while the others keep theirs."""
        one, label = np.eye(1, len(self._p), unit)[0], self.problem.model.network.unit_label(unit)
        if self._is_locked[unit] or self._is_slack[unit]:
            cause = "is locked" if self._is_locked[unit] else "balances the grid"
            return Span(*2 * [Extent(0.0, f"{label} {cause}")])
        ends = []
        for sign, room, end in zip((-1, 1), self._room[:, unit], ("Pmin", "Pmax"), strict=True):
            last = Extent(float(room), f"{label} {end}")
            first = self._by_linear_model(self._adverse[:, (sign > 0) * len(one) + unit])
            ends.append(self._moved(self.problem, self._p, sign * one, last, first))
        return Span(*ends)

    def transfer(self, sources: IntArray, sinks: IntArray) -> Span:
        """More from the `sources` and less from the `sinks`, each in proportion to its room."""
        ends, every, controls = [], np.arange(len(self._p)), self.problem.controls
        # An output follows only once its setpoint is back at the limiter that holds it.
        beyond, low, high = self.problem.beyond[every], controls.low[every], controls.high[every]
        start = np.clip(self._p - beyond, low, high)
        room = (self._room + np.outer([1, -1], start - self._p)).clip(0) * ~self._is_locked
        room = np.minimum(room, [start - low, high - start]) * [beyond >= 0, beyond <= 0]
        for rising, falling in ((sinks, sources), (sources, sinks)):
            up, down = (
                room[1] * np.isin(every, rising),
                room[0] * np.isin(every, falling),
            )
            most, way = min(up.sum(), down.sum()), _shares(up) - _shares(down)
            end = "rise are at Pmax" if up.sum() == most else "fall are at Pmin"
            last = Extent(most, f"the units that {end}")
            p = np.where(way != 0, start, self._p)
            # Lesser amounts then lie off the move's line, but within its box.
            problem = self._with_a_share_of_its_own if (p == self._p).all() else self.problem
            ends.append(self._moved(problem, p, way, last, most / 4))
        return Span(*ends)

    def together(self, weights: FloatArray) -> tuple[Interval, str]:
        """Changes of setpoint that all units may make at once, and what ends them."""
        most = np.minimum(self._room, self._circles + np.outer([1, -1], self._p))
        most, held = (most.clip(0) * ~self._is_slack).ravel(), self.trials.hold.excess
        assert held is not None
        room, weights = -held[self._counts], np.where(most > 0, np.tile(weights, 2), 0.0)
        fair = fair_widths(self._adverse, room, weights, most)

        def bands(scale: float) -> Interval:
            down, up = np.split(np.minimum(scale * fair, most), 2)
            return Interval(-down, up)

        def attempt(scale: float) -> Probe:
            return self.trials.of(replace(self.problem, leeway=bands(scale)), self.problem.present)

        whole = float((most[fair > 0] / fair[fair > 0]).max(initial=0))
        scale, obstacle = self.trials.furthest(attempt, Extent(whole, "the units' own ranges"), 0.7)
        return bands(scale), obstacle

    def load(self) -> Span:
        """Of the forecast, every load in proportion, as a share of it. The set grows with it."""
        model = self.problem.model
        load = model.point.load + model.forecast

        def grown(share: float) -> Problem:
            problem = self._start.problem_for(model.loads.scaled(1 + share))
            return _also(replace(problem, step_s=np.inf).in_any_order, load, share)

        return Span(
            self._held(partial(_also, self.problem, -load), Extent(1.0, "no load is left"), 0.05),
            self._held(grown, Extent(_FARTHEST, "the end of the search"), 0.02),
        )

    def weather(self, follows: BoolArray, sizes: FloatArray) -> Span:
        """What these units can give: less in proportion to their output, or more to their size."""
        model, ends, none = self.problem.model, [], 0 * self._p
        least = own_minimum(model.network, self._start.state, self._start.scenario)
        output = np.where(follows, model.point.p, 0.0).clip(0)
        unused = np.minimum(
            self._available(sizes) - model.point.p, self._circles - np.maximum(self._p, output)
        )
        unused = np.where(follows & ~self._is_locked, unused, 0.0).clip(0)

        def blown(way: FloatArray, amount: float) -> Problem:
            rise = amount * way
            network = _passing_through(model.network, way != 0, model.point.p + rise, least)
            leeway = Interval(none, rise.clip(0))
            return replace(self.problem.on(network), leeway=leeway)

        for way, end in (
            (-output, "they give nothing"),
            (unused, "they are at their sizes or their inverters' ratings"),
        ):
            most = float(abs(way.sum()))
            ends.append(self._held(partial(blown, way / (most or 1)), Extent(most, end), most / 4))
        return Span(*ends)

    def _available(self, sizes: FloatArray) -> FloatArray:
        """In the best weather: a unit may be derated, or be off for some of the step."""
        state, case, network = self._start.state, self._start.scenario, self.problem.model.network
        times_s = state.time_s + state.step_s * np.array(network.turning_points)
        rows = case.network.generator_rows(network)
        levels = np.array([*map(case.fleet.level, times_s.tolist())])[:, rows]
        runs_anyway = ~levels.any(axis=0) & (network.range_hull.p_max > VIOLATION)
        most = np.minimum(sizes, case.fleet.in_time_to_stop(times_s[-1])[rows])
        if stated := state.generators.p_max_mw:
            at = network.rows_of(state.generators.gen)
            np.minimum.at(most, at[at >= 0], np.divide(stated, network.base_mva)[at >= 0])
        return np.where((levels < 1).any(axis=0) & ~runs_anyway, 0.0, most)

    def _held(self, varied: Callable[[float], Problem], last: Extent, first: float) -> Extent:
        present = self.problem.present
        return self.trials.furthest(lambda k: self.trials.of(varied(k), present), last, first)

    def _moved(
        self, problem: Problem, p: FloatArray, way: FloatArray, last: Extent, first: float
    ) -> Extent:
        def attempt(amount: float) -> Probe:
            return self.trials.of(problem, self._at(p + amount * way))

        return self.trials.furthest(attempt, last, first)

    def _at(self, p: FloatArray) -> Dispatch:
        return replace(self.problem.present, p=p)

    @cached_property
    def _circles(self) -> FloatArray:
        """The most P at which each inverter still gives its Q."""
        network, most = self.problem.model.network, np.full(len(self._p), np.inf)
        rows, q = network.inverter_rows, self.problem.present.devices.q
        most[rows[rows >= 0]] = np.sqrt((network.inverters.s_max**2 - q**2).clip(0))[rows >= 0]
        return most

    @cached_property
    def _with_a_share_of_its_own(self) -> Problem:
        """Setpoints that travel together may then be at any share while the load is at any."""
        problem, forecast = self._timed, self.problem.model.forecast
        loads = problem.turning_loads
        shares, beyond = np.repeat([0.0, 1.0], len(loads)), np.vstack((loads, loads - forecast))
        return replace(problem, detours=Detours(shares, beyond))

    @cached_property
    def _counts(self) -> IntArray:
        """The limits that no limiter keeps."""
        assert self.trials.hold.excess is not None
        return np.flatnonzero(np.isfinite(self.trials.hold.excess[: len(self.problem.limits)]))

    @cached_property
    def _adverse(self) -> FloatArray:
        """On those limits, of a fall of each setpoint and then of a rise."""
        by_power = self.problem.model.by_control[:, : len(self._p)]
        slopes = np.asarray(self.problem.headroom.gradients(self._counts) @ by_power)
        return np.asarray(np.hstack((-slopes, slopes)).clip(0))

    def _by_linear_model(self, effects: FloatArray) -> float:
        assert self.trials.hold.excess is not None
        room = -self.trials.hold.excess[self._counts].clip(max=-1e-9)
        return float(0.9 / (effects / room).max(initial=1e-12))


def _shares(amounts: FloatArray) -> FloatArray:
    return amounts / (amounts.sum() or 1)


def _passing_through(
    network: Network, units: BoolArray, p_max: FloatArray, least: FloatArray
) -> Network:
    """In the step, the Pmax of these units may also be that. Their Pmin is `least`, up to it."""
    first = network.ranges_at(0.0)
    stop = first._replace(
        p_max=np.where(units, p_max, first.p_max),
        p_min=np.where(units, np.minimum(np.maximum(least, first.p_min), p_max), first.p_min),
    )
    return replace(network, passing=((network.turning_points[1] / 2, stop), *network.passing))


def _also(problem: Problem, more: ComplexArray, times: float) -> Problem:
    """Up to so many `times` `more` load may come on top, at any instant of a hold."""
    loads = problem.turning_loads
    loads = np.vstack((loads, loads + times * more))
    return replace(problem, detours=Detours(np.zeros(len(loads)), loads))
