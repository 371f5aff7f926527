"""What a run's folder holds besides its records: the scenario, and the runs to compare with."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridsteer.records.folder import (
    JOURNAL,
    SCENARIO,
    compare_folder,
    prepare_output,
    read_json,
    write_json,
)
from gridsteer.records.journal import read_journal
from gridsteer.records.recorder import Recorder
from gridsteer.records.summary import Summary
from gridsteer.runs.direct import simulate_directly
from gridsteer.runs.threads import one_thread
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.desk import RecordedDesk, Stop
from gridsteer.sim.simulation import simulate
from gridsteer.wire.actions import STATE_CHANGES
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import Outcome

_LAUNCH = "launch.json"


@contextmanager
def open_folder(
    scenario: Scenario, out: Path | None, overwrite: bool, *, own_agent: bool
) -> Iterator[Path]:
    """A folder with all that a replay needs. A run that never begins leaves nothing in it."""
    is_new = out is None or not out.exists()
    if overwrite and not is_new:
        _check_start(scenario)  # earlier results must not go for a run that cannot begin
    folder = prepare_output(out, "run", scenario.name, overwrite=overwrite, files=[_LAUNCH])
    try:
        scenario.save(folder / SCENARIO)
        write_json(folder / _LAUNCH, {"own_agent": own_agent})
        yield folder
    except BaseException:
        journal = folder / JOURNAL
        if not (journal.exists() and journal.stat().st_size):
            prepare_output(folder, "run", scenario.name, overwrite=True, files=[_LAUNCH])
            if is_new and len(list(folder.iterdir())) == 1:  # only the list of our files is left
                shutil.rmtree(folder)
        raise


def _check_start(scenario: Scenario) -> None:
    def stop(_: State) -> None:
        raise Stop("the start is sound")

    with one_thread():
        simulate(scenario, stop, lambda _: None, run="start")


def had_own_agent(folder: Path) -> bool:
    """False if the moves came from whoever connected to `gridsteer sim`."""
    return not (folder / _LAUNCH).exists() or bool(read_json(folder / _LAUNCH).get("own_agent"))


def other_policies(scenario: Scenario) -> dict[str, Scenario]:
    return {
        policy: scenario.with_overrides({"agent.policy": policy})
        for policy in scenario.spec.report.compare
        if policy != scenario.spec.agent.policy
    }


def record_comparison(
    other: Scenario, folder: Path, watch: Callable[[Message], None] = lambda _: None
) -> Summary:
    """Run another policy on the load, trips and targets of the run in `folder`."""
    desk = RecordedDesk(
        message
        for message in read_journal(folder)
        if isinstance(message, Outcome) and message.applied and message.action.key in STATE_CHANGES
    )
    with Recorder(compare_folder(folder, other.spec.agent.policy)) as recorder:

        def emit(message: Message) -> None:
            recorder.write(message)
            watch(message)

        simulate_directly(other, emit, desk=desk)
    return recorder.summary


def write_report(folder: Path) -> Path:
    from gridsteer.reports import run  # Plotly is slow to import, and only needed at the end

    return run.write_report(folder)
