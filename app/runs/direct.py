"""A run in one process, where the simulator calls the agent. It gives a wired run's numbers."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridsteer.runs.options import overrides_from
from gridsteer.runs.threads import one_thread

if TYPE_CHECKING:
    from gridsteer.records.result import RunResult
    from gridsteer.scenarios.scenario import Scenario
    from gridsteer.sim.desk import Desk
    from gridsteer.wire.messages import Message
    from gridsteer.wire.records import End


def run(
    scenario: "Scenario | str | Path",
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    seed: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> "RunResult":
    """Run a scenario, a scenario file or a bundled name, and return its tables.

    With `out`, the folder of `gridsteer run` is written too. `overrides` maps dotted scenario
    keys to values. A run that cannot go on is a result: its summary gives the cause.
    """
    from dataclasses import replace

    from gridsteer.agent.live import require_agent
    from gridsteer.records.recorder import Recorder
    from gridsteer.records.result import RunResult
    from gridsteer.runs.folder import open_folder, other_policies, record_comparison, write_report
    from gridsteer.scenarios.loading import load_scenario
    from gridsteer.scenarios.scenario import Scenario

    changes = {**(overrides or {}), **overrides_from(seed=seed, steps=steps, policy=policy)}
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario, changes)
    elif changes:
        scenario = scenario.with_overrides(changes)
    require_agent(scenario)
    others = other_policies(scenario)
    if out is None:
        compared = {name: _in_memory(other) for name, other in others.items()}
        return replace(_in_memory(scenario), compared=compared)

    with open_folder(scenario, Path(out), overwrite, own_agent=True) as folder:
        with Recorder(folder) as recorder:
            simulate_directly(scenario, recorder.write)
        for other in others.values():
            record_comparison(other, folder)
    write_report(folder)
    return RunResult.from_folder(folder)


def simulate_directly(
    scenario: "Scenario",
    emit: "Callable[[Message], None]",
    *,
    run: str = "run",
    desk: "Desk | None" = None,
) -> "End":
    from gridsteer.agent.live import Agent
    from gridsteer.sim.simulation import simulate

    with one_thread():
        return simulate(scenario, Agent(scenario).decide, emit, run=run, desk=desk)


def _in_memory(scenario: "Scenario") -> "RunResult":
    from gridsteer.records.result import RunResult

    messages: list[Message] = []
    simulate_directly(scenario, messages.append)
    return RunResult.from_messages(messages)
