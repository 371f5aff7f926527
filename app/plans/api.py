"""Planning, for the command line and for Python alike."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gridsteer.agent.planning.plan import Method, Plan
from gridsteer.agent.planning.planner import make_plan
from gridsteer.agent.planning.walk import Watcher
from gridsteer.plans.request import dispatch_key, scenario_to_plan, task_for
from gridsteer.plans.result import PlanResult
from gridsteer.plans.store import MOVES, PROOF, write_plan
from gridsteer.records.folder import prepare_output


def plan(
    source: Any,
    start: str | PathLike[str] | None = None,
    target: str | PathLike[str] | None = None,
    *,
    method: Method = "sparse",
    max_moves: int = 100,
    load_set: bool = False,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> PlanResult:
    """Plan a certified path at a fixed load.

    `source` is a case or a scenario, loaded or by name. `start` and `target` are dispatch files,
    or "case", "opf" or "least-generation"; the target may also be "cheapest". With `load_set`
    the plan holds while load wanders within the scenario's uncertainty set. `overrides` changes
    scenario keys, such as `{"agent.weight": 10}`. Nothing is written unless `out` is given.
    """
    job = PlanJob(source, start, target, method, max_moves, load_set, dict(overrides or {}))
    if out is not None:
        job.claim(Path(out), overwrite)
    return job.carry_out()


class PlanJob:
    """Everything that can be refused is refused when this is made, before any output."""

    def __init__(
        self,
        source: Any,
        start: str | PathLike[str] | None,
        target: str | PathLike[str] | None,
        method: Method,
        max_moves: int,
        load_set: bool,
        overrides: dict[str, Any],
        draw: str | None = None,
    ) -> None:
        ends = {"start.dispatch": start, "target.dispatch": target}
        named = {key: dispatch_key(value) for key, value in ends.items() if value is not None}
        self.scenario = scenario_to_plan(source, overrides | named)
        self._plane = None
        if draw is not None:
            from gridsteer.plans.region import parse_controls

            self._plane = parse_controls(draw, self.scenario.network)
        self.task, self._notes = task_for(self.scenario, method, max_moves, load_set)
        self._folder: Path | None = None

    def claim(self, out: Path | None, overwrite: bool) -> None:
        name, files = self.scenario.name, (MOVES, PROOF)
        self._folder = prepare_output(out, "plan", name, overwrite=overwrite, files=files)

    def carry_out(self, on_step: Watcher | None = None) -> PlanResult:
        found = make_plan(self.task, on_step)
        found = replace(found, notes=(*self._notes, *found.notes))
        if self._folder is not None:
            self._write(found, self._folder)
        return PlanResult(found, self._folder)

    def _write(self, found: Plan, folder: Path) -> None:
        from gridsteer.plans.report import write_report

        write_plan(folder, found, self.scenario)
        write_report(found, folder, self._plane)
