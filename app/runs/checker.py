"""The agent's certificate, lent to a simulator that may not import it."""

from functools import cache

from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.server.claims import Certify


def checker_for(scenario: Scenario) -> Certify:
    """Judges a controller's `check` or claim. The agent is only imported when the first comes."""

    @cache
    def decide() -> Certify:
        from gridsteer.agent.live import Agent

        # A check must not depend on a solver's licence.
        plain = {"agent.policy": "certified", "agent.solver": "clarabel"}
        return Agent(scenario.with_overrides(plain)).decide

    return lambda state: decide()(state)
