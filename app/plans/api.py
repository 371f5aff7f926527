"""From what a user names to a finished plan, for the command line and for Python alike."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from gridsteer.agent.live.policies import require_policy
from gridsteer.agent.planning.energy import with_lasting_stores
from gridsteer.agent.planning.plan import Method, Task
from gridsteer.agent.planning.planner import make_plan
from gridsteer.agent.planning.walk import OnStep
from gridsteer.errors import InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.frames import PlanResult
from gridsteer.plans.region import parse_controls
from gridsteer.plans.result import MOVES, PROOF, write_plan
from gridsteer.plans.terms import rules_of, wandering_loads, with_security
from gridsteer.records.folder import claimed_output
from gridsteer.records.tables import DEVICES, OUTAGES
from gridsteer.scenarios.dispatch_tables import Schedule
from gridsteer.scenarios.dispatches import resolve_dispatch, resolve_start
from gridsteer.scenarios.files import GOAL_WORDS
from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to


def plan(
    source: Any,
    start: Any = None,
    target: Any = None,
    *,
    method: Method = "sparse",
    max_moves: int = 100,
    load_set: bool = False,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> PlanResult:
    """Plan a certified path at a fixed load.

    `source` is a case or a scenario, loaded or by name. `start` and `target` are dispatch files or
    DataFrames, or "case", "opf" or "least-generation"; the target may also be "cheapest". With
    `load_set` the plan holds while load wanders within the scenario's uncertainty set. `overrides`
    changes scenario keys, such as `{"agent.weight": 10}`. Nothing is written unless `out` is given.
    """
    job = PlanJob(source, start, target, method, max_moves, load_set, dict(overrides or {}))
    with nullcontext() if out is None else job.claimed(Path(out), overwrite) as folder:
        return job.carry_out(folder)


class PlanJob:
    """Everything that can be refused is refused when this is made, before any output."""

    def __init__(
        self,
        source: Any,
        start: Any,
        target: Any,
        method: Method,
        max_moves: int,
        load_set: bool,
        overrides: dict[str, Any],
        draw: str | None = None,
    ) -> None:
        ends = {"start.dispatch": start, "target.dispatch": target}
        named = {key: dispatch_key(value) for key, value in ends.items() if value is not None}
        if start is None and target is not None:
            named |= _own_start(source, overrides)
        self.scenario = scenario_to_plan(source, overrides | named)
        self._plane = None
        if draw is not None:
            self._plane = parse_controls(draw, self.scenario.network)
        self.task, self._notes = task_for(self.scenario, method, max_moves, load_set)

    def claimed(self, out: Path | None, overwrite: bool) -> AbstractContextManager[Path]:
        name, files = self.scenario.name, (MOVES, PROOF, *[OUTAGES] * bool(self.scenario.security))
        files += (DEVICES,) * any(map(len, self.scenario.network.dispatch.devices))
        return claimed_output(out, "plan", name, overwrite=overwrite, files=files)

    def carry_out(self, folder: Path | None, on_step: OnStep | None = None) -> PlanResult:
        found = make_plan(self.task, on_step)
        found = replace(found, notes=(*self._notes, *found.notes))
        if folder is not None:
            from gridsteer.plans.report import write_report  # Plotly is slow to import

            write_plan(folder, found, self.scenario)
            write_report(found, folder, self._plane)
        return PlanResult(found, folder)


_ROOM_NOTE = (
    "The OPF keeps up to 5% of each range clear, since on several limits no unit can move alone."
)
_SLACK, _AS_IN_THE_PAPER = {"grid.balancing": "slack"}, {"plant.kind": "ideal"}


def scenario_to_plan(source: Any, overrides: dict[str, Any]) -> Scenario:
    """The scenario for a case or a scenario, with slack balancing unless it asks for another."""
    if isinstance(source, Scenario):
        scenario = source.with_overrides(overrides)
    elif not _names_scenario(source):
        return scenario_for_case(source, _SLACK | _AS_IN_THE_PAPER | overrides)
    else:
        try:
            scenario = load_scenario(source, overrides)
        except InputError:  # perhaps only for want of shares, which slack balancing does not need
            return load_scenario(source, _SLACK | overrides)
    # What an outage does depends on who makes up the loss, so a run must agree with its plan.
    is_asked = "balancing" in scenario.spec.grid.model_fields_set or scenario.security
    return scenario if is_asked else scenario.with_overrides(_SLACK)


def _names_scenario(source: Any) -> bool:
    return isinstance(source, str | PathLike) and is_scenario(source)


def _own_start(source: Any, overrides: dict[str, Any]) -> dict[str, object]:
    """A scenario that starts at its target still starts there when it is given another one."""
    if not (isinstance(source, Scenario) or _names_scenario(source)):
        return {}
    scenario = scenario_to_plan(source, overrides)
    if scenario.start != "target":
        return {}
    import pandas as pd  # slow to import

    own = dispatch_to(resolve_start(scenario, room=True)[0], scenario.network)
    return {"start.dispatch": pd.DataFrame({"gen": own.gen, "p_mw": own.p_mw, "v_pu": own.v_pu})}


def dispatch_key(dispatch: Any) -> object:
    """A dispatch as the value of a scenario key. A file is found from the working directory."""
    return Path(dispatch) if isinstance(dispatch, str) and dispatch not in GOAL_WORDS else dispatch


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
    require_policy("paper" if method == "paper" else "certified", scenario)
    if method == "paper" and with_load_set:
        raise InputError("the paper's method holds at one load only. Use --method sparse")
    if (rules := rules_of(scenario)).any_order and method == "paper":
        raise InputError(
            "the paper's method moves all setpoints together. Use --method sparse, or "
            "--set uncertainty.timing=lockstep"
        )
    room = with_load_set or rules.any_order
    setpoints, notes = resolve_start(scenario, room=room)
    if rules.any_order and {"opf", "least-generation"} & {
        str(scenario.start),
        str(scenario.target),
    }:
        notes += (_ROOM_NOTE,)
    start = solve_power_flow(scenario.network_at(0.0), setpoints, load)
    if rules.has_limiters:  # the plan starts where they leave the plant
        held = settle(start.network, setpoints, load, start.voltage, rules).point
        start = solve_power_flow(start.network, held.dispatch, load, held.voltage)
    target = _target(scenario, start.dispatch, room)
    if target is None:
        start = replace(start, network=with_lasting_stores(start, scenario.step_s))
    task = Task(start, target, method, max_moves, settings.weight, settings.solver, loads, rules)
    task = with_security(
        replace(task, step_gain=scenario.spec.controls.step_gain_percent / 100), scenario
    )
    if task.security and task.security.enforce and not task.is_secured:
        notes += ("The paper's method does not steer by outages, so they are only judged.",)
    return task, (*notes, *_left_out(scenario))


def _left_out(scenario: Scenario) -> Iterator[str]:
    """A plan has no clock, so what a scenario says of later times plays no part."""
    if isinstance(scenario.target, Schedule):
        yield "The target is the schedule's entry at the start. Later entries are not planned."
    if scenario.errors:
        yield "A plan has no meters. It is proven for the case itself, and not for [model]."
    if not scenario.fleet.is_steady:
        yield "Availability and commitment are those of the start, with no error."
    if scenario.network.storage.ids:
        yield "A store's energy lasts if the moves are made at the ramp rates, with no pause."
    if scenario.spec.event:
        yield "The scenario's events are left out: the plan is for the grid before any of them."


def _target(scenario: Scenario, present: Dispatch, room: bool) -> Dispatch | None:
    target = scenario.target
    if isinstance(target, Schedule):
        if (entry := target.at(0.0)) is None:
            raise InputError("the schedule has no entry at the start. Name one dispatch with --to")
        if target.has_voltages:
            return entry
        return resolve_start(scenario.with_overrides({"start.dispatch": "target"}), room)[0]
    if target == "cheapest":
        return None
    load = scenario.profile.load_at(0.0)
    return resolve_dispatch(target, scenario.network_at(0.0), load, room=room, present=present)
