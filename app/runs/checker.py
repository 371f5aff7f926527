"""The agent's certificate, lent to an audit, and to a simulator that may not import it."""

from functools import cache

from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.server.claims import Certify


def checker_for(scenario: Scenario) -> Certify:
    """Judges a controller's `check` or claim. The agent is only imported when the first comes."""
    certify = cache(lambda: certificate_of(scenario))
    return lambda state: certify()(state)


def certificate_of(scenario: Scenario) -> Certify:
    """Judges a state's `proposal`, whatever the scenario's policy, and with no solver's licence."""
    from gridsteer.agent.live import Agent

    plain = {"agent.policy": "certified", "agent.solver": "clarabel"}
    return Agent(scenario.with_overrides(plain)).decide
