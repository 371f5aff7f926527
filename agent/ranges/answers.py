"""From a state and a question to headroom in MW."""

from itertools import compress
from typing import Any

import numpy as np

from gridsteer.agent.judging.start import StepStart
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.ranges.questions import UnitsMeant, sizes_of
from gridsteer.agent.ranges.reach import Reach, Span
from gridsteer.cores import repeatable
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import all_named
from gridsteer.wire.headroom import (
    Bands,
    HeadroomPart,
    HeadroomQuery,
    HeadroomResult,
    PowerRange,
    RangesAlone,
    inward,
    scope_of,
)
from gridsteer.wire.messages import State
from gridsteer.wire.requests import state_meant

_DIGITS = 6  # of a MW


class HeadroomFinder:
    """Keeps the proofs of the last state, so that its units may be asked about one by one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._last: tuple[State, _StateRanges] | None = None

    def find(self, query: HeadroomQuery, latest: State | None = None) -> HeadroomResult:
        """A question that does not fit is an InputError, and no proof a GridsteerError."""
        state = state_meant(query.state, latest, query.run, query.step)
        meant = UnitsMeant.by(query, self._scenario.network)
        try:
            with repeatable():
                if self._last is None or self._last[0] != state:
                    reach = Reach(StepStart(state, self._scenario))
                    self._last = state.model_copy(deep=True), _StateRanges(reach, self._scenario)
                found = self._last[1].parts(query.parts, meant)
        except MemoryError:
            raise GridsteerError("memory ran out") from None
        return HeadroomResult(run=state.run, step=state.step, **found)


class _StateRanges:
    def __init__(self, reach: Reach, scenario: Scenario) -> None:
        self._reach, self._scenario = reach, scenario
        self._network, self._p = reach.problem.model.network, reach.problem.present.p
        self._in_service = scenario.network.generator_rows(self._network)

    def parts(self, wanted: list[HeadroomPart], meant: UnitsMeant) -> dict[str, Any]:
        parts, live = self._scope(), self._in_service
        if meant.sides:
            parts["transfer"] = self._transfer(*map(self._rows, meant.sides))
        if "alone" in wanted:
            parts["alone"] = self._alone(self._rows(meant.asked))
        if "together" in wanted:
            parts["together"] = self._together(self._rows(meant.asked), meant.weights[live])
        if "load" in wanted:
            parts["load"] = self._load()
        if "weather" in wanted and (follows := self._scenario.fleet.follows_weather[live]).any():
            span = self._reach.weather(follows, sizes_of(self._scenario.network)[live])
            parts["weather"] = self._range(0.0, span)
        return parts

    def _scope(self) -> dict[str, Any]:
        rule, trials = self._scenario.security, self._reach.trials
        kept = {outage.name for outage in trials.kept}
        unproven = [outage.name for outage in trials.listed if outage.name not in kept]
        return {
            "scope": scope_of(len(trials.listed), unproven, rule.enforce if rule else None),
            "secure": None if rule is None else bool(kept) and not unproven,
            "unproven_outages": unproven or None,
        }

    def _alone(self, rows: IntArray) -> RangesAlone:
        spans = [self._reach.alone(row) for row in rows.tolist()]
        down, up = np.array([[end.amount for end in span] for span in spans]).T
        return RangesAlone(
            **self._intervals(rows, -down, up),
            min_limit=[span.down.obstacle for span in spans],
            max_limit=[span.up.obstacle for span in spans],
        )

    def _together(self, rows: IntArray, weights: FloatArray) -> Bands:
        bands, limit = self._reach.together(weights)
        return Bands(**self._intervals(rows, bands.low[rows], bands.high[rows]), limit=limit)

    def _load(self) -> PowerRange:
        model = self._reach.problem.model
        total = float((model.point.load + model.forecast).real.sum())
        less, more = (end._replace(amount=end.amount * abs(total)) for end in self._reach.load())
        # Where sun that is not steered outweighs the load, more of both lowers the total.
        return self._range(total, Span(less, more) if total >= 0 else Span(more, less))

    def _transfer(self, sources: IntArray, sinks: IntArray) -> PowerRange:
        if len(set(self._network.unit_island[[*sources, *sinks]])) > 1:
            raise GridsteerError("the units of the transfer are not all in one island")
        return self._range(0.0, self._reach.transfer(sources, sinks))

    def _rows(self, of_the_case: BoolArray) -> IntArray:
        if not len(rows := np.flatnonzero(of_the_case[self._in_service])):
            units = all_named(
                "generator", compress(self._scenario.network.generators.ids, of_the_case)
            )
            raise GridsteerError(f"there is no headroom for what is out of service: {units}")
        return rows

    def _intervals(self, rows: IntArray, low: FloatArray, high: FloatArray) -> dict[str, Any]:
        now, least, most = zip(*map(self._in_mw, self._p[rows], low, high), strict=True)
        return {
            "gen": [self._network.generators.ids[row] for row in rows],
            "name": [self._network.unit_label(row) for row in rows],
            "now_mw": now,
            "min_mw": least,
            "max_mw": most,
        }

    def _range(self, now: float, span: Span) -> PowerRange:
        now, low, high = self._in_mw(now, -span.down.amount, span.up.amount)
        ends = {"min_limit": span.down.obstacle, "max_limit": span.up.obstacle}
        return PowerRange(now_mw=now, min_mw=low, max_mw=high, **ends)

    def _in_mw(self, now: float, fall: float, rise: float) -> tuple[float, float, float]:
        """Rounded inward, but never past the present value, which is proven."""
        now, low, high = (float(now + k) * self._network.base_mva for k in (0.0, fall, rise))
        low, high = inward(low, high, _DIGITS)
        return now, min(low, now), max(high, now)


def absorbed_mw(problem: Problem, multiple: float) -> float:
    """The largest change of the total load, in that multiple of the uncertainty set."""
    network = problem.model.network
    total = problem.model.loads.support(np.ones((1, network.bus_count), dtype=complex))[0]
    return inward(0.0, multiple * float(total) * network.base_mva, _DIGITS)[1]
