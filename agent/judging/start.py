"""Reading a state: from readings to the point that a proof starts from, with its errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridsteer.agent.judging.missing_limiters import missing_limiter
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.judging.readings import Readings
from gridsteer.agent.judging.reasons import Explained, explained
from gridsteer.agent.judging.situation import Situation, situation_of
from gridsteer.agent.proof.certificate import Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch, Weather
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import (
    detours_from,
    forecast_of,
    loads_from,
    network_for,
    voltages_from,
)
from gridsteer.wire.messages import State


class StepStart:
    """Raises InputError, naming the field, if the state does not fit the case.

    `loads`, at the live buses, takes the place of the scenario's uncertainty set.
    """

    def __init__(self, state: State, scenario: Scenario, loads: LoadSet | None = None) -> None:
        if state.ranges is None and not scenario.fleet.is_steady:  # a plant that does not say
            state = scenario.with_ranges(state, scenario.spec.agent.horizon_steps)
        self.state, self.scenario, self._loads = state, scenario, loads
        self.settings, self.step_s = scenario.spec.agent, state.step_s
        network = network_for(scenario.network, state)
        if errors := scenario.weather_error:
            units = zip(network.generators.ids, own_minimum(network, state, scenario), strict=True)
            weather = {k: Weather(errors[k], least) for k, least in units if k in errors}
            network = replace(network, weather=weather)
        self.network = network
        self.readings = readings = Readings.of(state, network, scenario.rules, scenario.errors)
        self.load, self.present = readings.load, readings.setpoints
        forecast = state.forecast
        self.forecast = self.load if forecast is None else loads_from(forecast, network, "forecast")
        self._detours = detours_from(state, network)
        self._voltages = voltages_from(state.buses, network) if state.buses else None
        # These two are known once a problem has been asked for.
        self.situation: Situation | None = None
        self.sign = ""  # that the plant is not of the scenario's kind

    @cached_property
    def problem(self) -> Problem:
        """Raises GridsteerError if there is not even a guess. See `objection`."""
        if self._loads is not None:
            return self.problem_for(self._loads)
        forecast = forecast_of(self.state, self.scenario.network)
        return self.problem_for(
            self.scenario.uncertainty.on(self.network, forecast, self.state.time_s)
        )

    def problem_for(self, loads: LoadSet | None) -> Problem:
        is_told = self.state.setpoints is not None
        self.situation = self.situation or situation_of(
            self.readings, self._voltages, self.settings, is_told
        )
        start = self.situation.estimate
        problem = Problem.at(
            start.point,
            self.forecast - self.load,
            loads,
            present=self.present,
            step_s=self.step_s,
            rules=self.scenario.rules,
            errors=start.errors,
            detours=self._detours,
        )
        self.sign = "" if self.situation.objection else missing_limiter(problem)
        is_exact = self.situation.is_exact
        return replace(problem, origin=start.origin, beyond=start.beyond, knows_outputs=is_exact)

    @property
    def objection(self) -> str:
        """Why `problem` is only a guess, or "". Raises GridsteerError as that does."""
        return self.situation.objection if self.problem and self.situation else ""

    @cached_property
    def outages(self) -> OutageProofs | None:
        """None if the scenario lists none, or nothing is proven. Raises GridsteerError."""
        security = self.scenario.security
        return OutageProofs(self.problem, security) if security and not self.objection else None

    def verdict(
        self, setpoints: Dispatch, *, unavoidable: bool = False, known: Certificate | None = None
    ) -> Explained:
        try:
            if self.objection:
                return Explained(reason=f"nothing is proven: {self.objection}")
            return explained(self.problem, setpoints, unavoidable=unavoidable, known=known)
        except (GridsteerError, MemoryError) as error:
            return Explained(reason=str(error) or "memory ran out")


def own_minimum(network: Network, state: State, scenario: Scenario) -> FloatArray:
    """Each unit's Pmin in any weather. Where that holds it down, a state may not show it."""
    case, table = scenario.network, state.generators
    least = case.generators.p_min[case.generator_rows(network)]
    if table.p_min_mw:
        at = network.rows_of(table.gen)
        np.maximum.at(least, at[at >= 0], np.divide(table.p_min_mw, case.base_mva)[at >= 0])
    for told in network.told_ranges:
        least[(told.p_min >= told.p_max) & (told.p_min > least + VIOLATION)] = np.inf
    return least
