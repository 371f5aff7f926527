"""The terms that a scenario sets for a plan's proof, and so for its audit."""

from dataclasses import replace

from gridsteer.agent.planning.plan import Task
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.rules import IDEAL, PlantRules
from gridsteer.scenarios.scenario import Scenario


def rules_of(scenario: Scenario) -> PlantRules:
    """In lockstep a plan leaves every limiter idle, so the proof for an ideal plant serves."""
    rules = scenario.rules
    return rules if rules.any_order else IDEAL


def with_security(task: Task, scenario: Scenario) -> Task:
    return replace(task, security=scenario.security, rules_after_outage=scenario.rules)


def wandering_loads(scenario: Scenario) -> LoadSet:
    return scenario.uncertainty.about(scenario.profile.load_at(0.0), 0.0)
