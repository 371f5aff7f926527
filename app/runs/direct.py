"""Runs in this process, which give a wired run's numbers, and what a run's folder holds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridsteer.agent.live import Agent
from gridsteer.agent.live.controller import Controller
from gridsteer.agent.live.policies import require_policy
from gridsteer.records.folder import (
    JOURNAL,
    SCENARIO,
    claimed_output,
    compare_folder,
    read_json,
    remove_if_unused,
    remove_output,
    write_json,
)
from gridsteer.records.journal import read_journal
from gridsteer.records.recorder import Recorder
from gridsteer.records.summary import Summary
from gridsteer.records.tables import DEVICES, OUTAGES
from gridsteer.records.wording import WITHOUT_SECURITY
from gridsteer.runs.process import one_thread
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.validation import under
from gridsteer.sim.log import Emit
from gridsteer.sim.operator_port import OperatorPort, RecordedOperator, Stop
from gridsteer.sim.simulation import simulate
from gridsteer.wire.actions import STATE_CHANGES, Action
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import End, Outcome


def simulate_directly(
    scenario: Scenario,
    emit: Emit,
    *,
    controller: Controller | None = None,
    port: OperatorPort | None = None,
    name: str | None = None,
) -> End:
    """`name` stands in the records for the policy."""
    agent = Agent(scenario, controller=controller)
    with one_thread():
        return simulate(
            scenario, agent.decide, emit, run="run", port=port, policy=name or agent.name
        )


def compared_policies(scenario: Scenario, has_controller: bool) -> list[str]:
    """A controller is shown beside the scenario's own policy, unless `report.compare` is empty."""
    report, own = scenario.spec.report, scenario.spec.agent.policy
    if not has_controller:
        return [policy for policy in report.compare if policy != own or scenario.spec.agent.shield]
    return [] if _declines(scenario) else list(dict.fromkeys((own, *report.compare)))


def comparisons(scenario: Scenario, has_controller: bool) -> dict[str, Scenario]:
    """The scenario of each of those policies, and of a secure run without N-1, by name.

    One that cannot run is refused now.
    """
    others = {}
    for policy in compared_policies(scenario, has_controller):
        others[policy] = scenario.with_overrides({"agent.policy": policy, "agent.shield": None})
        with under("report.compare"):
            require_policy(policy, others[policy])
    rule, is_own = (
        scenario.security,
        scenario.spec.agent.policy == "certified" and not has_controller,
    )
    if rule and rule.enforce and is_own and scenario.network.costs and not _declines(scenario):
        others[WITHOUT_SECURITY] = scenario.with_overrides({"security": None})
    return others


def _declines(scenario: Scenario) -> bool:
    return "compare" in scenario.spec.report.model_fields_set and not scenario.spec.report.compare


_LAUNCH = "launch.json"


@contextmanager
def open_folder(
    scenario: Scenario, out: Path | None, overwrite: bool, *, own_agent: bool
) -> Iterator[Path]:
    """A folder with all that a replay needs. A run that never begins leaves nothing in it."""
    is_new = out is None or not out.exists()
    if overwrite and not is_new:
        _check_start(scenario)  # earlier results must not go for a run that cannot begin
    folder, files = None, [_LAUNCH, *[OUTAGES] * bool(scenario.security)]
    files += [DEVICES] * scenario.network.has_devices
    try:
        with claimed_output(out, "run", scenario.name, overwrite=overwrite, files=files) as folder:
            try:
                scenario.save(folder / SCENARIO)
                write_json(folder / _LAUNCH, {"own_agent": own_agent})
                yield folder
            except BaseException:
                journal = folder / JOURNAL
                if not (journal.exists() and journal.stat().st_size):
                    remove_output(folder)
                raise
    except BaseException:
        if is_new and folder is not None:
            remove_if_unused(folder)  # only now, as Windows removes no file that is open
        raise


def _check_start(scenario: Scenario) -> None:
    def stop(_: State) -> None:
        raise Stop("the start is sound")

    with one_thread():
        simulate(scenario, stop, lambda _: None, run="start")


def had_own_agent(folder: Path) -> bool:
    """False if the moves came from a user's controller, or whoever answered `gridsteer sim`."""
    return not (folder / _LAUNCH).exists() or bool(read_json(folder / _LAUNCH).get("own_agent"))


def record_comparison(
    name: str, other: Scenario, folder: Path, watch: Callable[[Message], None] = lambda _: None
) -> Summary:
    """Run another policy on the load, trips and targets of the run in `folder`, and as long."""
    port = RecordedOperator(_shared_actions(folder))
    with Recorder(compare_folder(folder, name)) as recorder:

        def emit(message: Message) -> None:
            recorder.write(message)
            watch(message)

        simulate_directly(other, emit, port=port, name=name)
    return recorder.summary


def _shared_actions(folder: Path) -> Iterator[Outcome]:
    for message in read_journal(folder):
        if isinstance(message, Outcome) and message.applied and message.action.key in STATE_CHANGES:
            yield message
        elif isinstance(message, End) and message.cause == "stopped":
            # A stop that comes while the agent is asked has no outcome of its own.
            yield Outcome(
                run=message.run,
                step=message.steps,
                time_s=0.0,
                source="operator",
                action=Action(clock="stop"),
                applied=True,
                text=message.reason,
            )


def write_report(folder: Path) -> Path:
    from gridsteer.reports import run  # Plotly is slow to import, and only needed at the end

    return run.write_report(folder)
