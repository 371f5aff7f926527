"""`gridsteer.run`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridsteer.agent.live import Agent
from gridsteer.agent.live.controller import ControlFunction, Controller
from gridsteer.errors import ControllerError, InputError
from gridsteer.records.recorder import Recorder
from gridsteer.runs.direct import (
    comparisons,
    open_folder,
    record_comparison,
    simulate_directly,
    write_report,
)
from gridsteer.runs.result import ResultBuilder, RunResult
from gridsteer.runs.source import names_controller, overrides_from
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.log import Emit


def run(
    scenario: Scenario | str | Path | Any,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    seed: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    controller: ControlFunction | None = None,
    shield: bool = False,
) -> RunResult:
    """Run a scenario, a scenario file, a bundled name or a pandapower net, and return its tables.

    With `out`, the folder of `gridsteer run` is written too. `overrides` maps dotted scenario
    keys to values. A run that cannot go on is a result: its summary gives the cause.

    `controller(state)` chooses the setpoints in place of the policy, and with `shield` the nearest
    certified move to them is made. What it raises is raised here, with the run so far as its
    `gridsteer_result`.
    """
    if controller is not None and names_controller(policy):
        raise InputError(f"give the controller or the policy {policy}, not both")
    named = overrides_from(seed=seed, steps=steps, policy=policy, shield=shield)
    scenario = load_scenario(scenario, {**(overrides or {}), **named})
    given = policy if names_controller(policy) else controller
    own = None if given is None else Controller.of(given)
    Agent(scenario, controller=own)  # refuses what cannot run, before any output
    others = comparisons(scenario, own is not None)
    if out is None:
        result, failure = _in_memory(scenario, own)
        if failure is None:
            compared = {name: _in_memory(other, name=name)[0] for name, other in others.items()}
            result = replace(result, compared=compared)
    else:
        with open_folder(scenario, Path(out), overwrite, own_agent=own is None) as folder:
            with Recorder(folder) as recorder:
                failure = _failure_of(scenario, own, recorder.write)
            for name, other in () if failure else others.items():
                record_comparison(name, other, folder)
            write_report(folder)
        result = RunResult.from_folder(folder)
    if failure is not None:
        vars(failure)["gridsteer_result"] = result
        kept = "this error's gridsteer_result" if out is None else out
        failure.add_note(f"The {result.summary.steps} steps before it are in {kept}.")
        raise failure
    return result


def _in_memory(
    scenario: Scenario, controller: Controller | None = None, name: str | None = None
) -> tuple[RunResult, BaseException | None]:
    builder = ResultBuilder()
    failure = _failure_of(scenario, controller, builder.add, name)
    return replace(builder.result(), _scenario=scenario.to_files()), failure


def _failure_of(
    scenario: Scenario, controller: Controller | None, emit: Emit, name: str | None = None
) -> BaseException | None:
    """Run, and return what the controller raised, if anything."""
    try:
        simulate_directly(scenario, emit, controller=controller, name=name)
    except ControllerError as error:
        return error.__cause__
    return None
