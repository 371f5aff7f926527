"""Reading a state: from readings to the point that a proof starts from, with its errors."""

from functools import cached_property

import numpy as np

from gridsteer.agent.judging.mismatch import Disagreement, Measurement, compare
from gridsteer.agent.judging.missing_limiters import missing_limiter
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.judging.reasons import Explained, explained
from gridsteer.agent.proof.certificate import Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import (
    detours_from,
    dispatch_from,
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
        self.network = network = network_for(scenario.network, state)
        self.load = loads_from(state.loads, network)
        self.present = dispatch_from(state.generators, network)
        forecast = state.forecast
        self.forecast = self.load if forecast is None else loads_from(forecast, network, "forecast")
        self._detours = detours_from(state, network)
        voltages = voltages_from(state.buses, network) if state.buses else None
        q = _measured_q(state, network)
        self._report = Measurement(network, self.present, self.load, q, voltages)
        # These two are known once a problem has been asked for.
        self.disagreement: Disagreement | None = None
        self.sign = ""  # that the plant is not of the scenario's kind

    @cached_property
    def problem(self) -> Problem:
        """Raises GridsteerError if nothing can be proven from this state."""
        if self._loads is not None:
            return self.problem_for(self._loads)
        forecast = forecast_of(self.state, self.scenario.network)
        return self.problem_for(
            self.scenario.uncertainty.on(self.network, forecast, self.state.time_s)
        )

    def problem_for(self, loads: LoadSet | None) -> Problem:
        point = self._report.solve()
        self.disagreement = found = compare(self._report, point)
        if objection := found.objection(self._report, self.settings):
            raise GridsteerError(objection)
        problem = Problem.at(
            point,
            self.forecast - self.load,
            loads,
            present=self.present,
            step_s=self.step_s,
            rules=self.scenario.rules,
            allowance=found.allowance,
            detours=self._detours,
        )
        self.sign = missing_limiter(problem)
        return problem

    @cached_property
    def outages(self) -> OutageProofs | None:
        """None if the scenario lists none. Raises GridsteerError as `problem` does."""
        security = self.scenario.security
        return OutageProofs(self.problem, security) if security else None

    def verdict(
        self, setpoints: Dispatch, *, unavoidable: bool = False, known: Certificate | None = None
    ) -> Explained:
        try:
            return explained(self.problem, setpoints, unavoidable=unavoidable, known=known)
        except (GridsteerError, MemoryError) as error:
            return Explained(reason=str(error) or "memory ran out")


def _measured_q(state: State, network: Network) -> FloatArray | None:
    if state.generators.q_mvar is None:
        return None
    rows = (network.generator_position.get(str(unit)) for unit in state.generators.gen)
    by_row = dict(zip(rows, state.generators.q_mvar, strict=True))
    q_mvar = np.array([by_row[row] for row in range(len(network.generators.ids))])
    q_mvar[network.inverter_rows[network.inverter_rows >= 0]] = 0
    return network.per_bus(q_mvar / network.base_mva)
