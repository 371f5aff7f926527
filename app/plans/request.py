"""From what a user names to the planner's task."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from gridsteer.agent.planning.plan import Method, Task
from gridsteer.agent.planning.planner import check_task
from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.dispatch_tables import Schedule
from gridsteer.scenarios.dispatches import resolve_dispatch, resolve_start
from gridsteer.scenarios.files import GOAL_WORDS
from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.uncertainty import load_set

_SLACK = {"grid.balancing": "slack"}


def scenario_to_plan(source: Any, overrides: dict[str, Any]) -> Scenario:
    """The scenario for a case or a scenario, with slack balancing unless it asks for another."""
    if isinstance(source, Scenario):
        scenario = source.with_overrides(overrides)
    elif not (isinstance(source, str | PathLike) and is_scenario(source)):
        return scenario_for_case(source, _SLACK | overrides)
    else:
        try:
            scenario = load_scenario(source, overrides)
        except InputError:  # perhaps only for want of shares, which slack balancing does not need
            return load_scenario(source, _SLACK | overrides)
    is_asked = "balancing" in scenario.spec.grid.model_fields_set
    return scenario if is_asked else scenario.with_overrides(_SLACK)


def dispatch_key(dispatch: str | PathLike[str]) -> str | Path:
    """A dispatch as the value of a scenario key: a word, or a file in the working directory."""
    return dispatch if isinstance(dispatch, str) and dispatch in GOAL_WORDS else Path(dispatch)


def wandering_loads(scenario: Scenario) -> LoadSet:
    return load_set(scenario, scenario.profile.load_at(0.0), 0.0)


def task_for(
    scenario: Scenario, method: Method, max_moves: int, with_load_set: bool
) -> tuple[Task, tuple[str, ...]]:
    """The task at the scenario's first load, and notes on what was chosen or left out."""
    if method not in get_args(Method):
        raise InputError(f"there is no method {method!r}. Choose sparse or paper")
    if max_moves < 1:
        raise InputError(f"--max-moves must be at least 1, not {max_moves}")
    settings, load = scenario.spec.agent, scenario.profile.load_at(0.0)
    loads = wandering_loads(scenario) if with_load_set else None
    check_task(scenario.network, method, settings.solver, loads)
    setpoints, notes = resolve_start(scenario, room=with_load_set)
    start = solve_power_flow(scenario.network, setpoints, load)
    target = _target(scenario, start.dispatch, with_load_set)
    task = Task(start, target, method, max_moves, settings.weight, settings.solver, loads)
    return task, (*notes, *_left_out(scenario))


def _left_out(scenario: Scenario) -> Iterator[str]:
    """A plan has no clock, so what a scenario says of later times plays no part."""
    if isinstance(scenario.target, Schedule):
        yield "The target is the schedule's entry at the start. Later entries are not planned."
    if scenario.spec.event:
        yield "The scenario's events are left out: the plan is for the grid before any of them."


def _target(scenario: Scenario, present: Dispatch, room: bool) -> Dispatch | None:
    target = scenario.target
    if isinstance(target, Schedule):
        if (entry := target.at(0.0)) is None:
            raise InputError("the schedule has no entry at the start. Name one dispatch with --to")
        return entry
    if target == "cheapest":
        return None
    load = scenario.profile.load_at(0.0)
    return resolve_dispatch(target, scenario.network, load, room=room, present=present)
