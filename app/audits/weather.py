"""A journal's weather, against its scenario."""

from dataclasses import replace

import numpy as np

from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.journal import agrees
from gridsteer.audits.record import StepMessages
from gridsteer.errors import GridsteerError
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.response import Step
from gridsteer.sim.weather import under_weather, weather_end
from gridsteer.wire.records import StepResult


class WeatherAudit:
    """Give it every step, in order."""

    def __init__(self, scenario: Scenario, findings: AuditFindings) -> None:
        self._scenario, self._findings = scenario, findings
        self._available = scenario.weather.tabled(0.0) if scenario.weather else np.zeros(0)

    def again(self, made: Step, step: StepMessages, result: StepResult, place: str) -> Step:
        """The step under the weather that the seed and the tables give."""
        weather, case, recorded = self._scenario.weather, self._scenario.network, result.weather
        if weather is None:
            return made
        if recorded is None or len(recorded.actual_mw) != len(weather.units):
            raise GridsteerError("its `weather` does not have each unit that follows the weather")
        # Only the journal tells whether an adversary chose a lull or a gust.
        present, every = self._available, np.ones(len(case.generators.ids))
        lull, gust = (weather_end(weather, result.step, present, way * every) for way in (-1, 1))
        is_gust = np.array(recorded.actual_mw) / case.base_mva > (lull + gust) / 2
        self._available = np.where(is_gust, gust, lull)

        told, now_s = made.start.network, step.last.state.time_s
        rows = case.generator_rows(told)
        since_s = {case.generator_position[unit]: at for unit, at in step.locked_s.items()}
        held = {row: since_s.get(row, 0.0) for row in rows[told.generators.locked].tolist()}
        fleet, follows = replace(self._scenario.fleet, held=held), np.isin(rows, weather.units)
        expected = weather.as_expected(fleet, now_s, present)
        for share in told.turning_points:
            due = expected.ranges(now_s + share * self._scenario.step_s).p_max[rows][follows]
            if not agrees(told.ranges_at(share).p_max[follows].tolist(), due.tolist()):
                self._findings.fault(f"{place}: its state's weather is not the scenario's")
                break
        made = under_weather(made, weather, fleet, result.step, present, self._available)
        for key, value in made.weather or ():
            if not agrees(getattr(recorded, key), value):
                self._findings.fault(f"{place}: its weather's `{key}` is not the scenario's")
        return made
