"""Carries out a stress test: runs what is missing, saves it, and writes up what is there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from dask.system import CPU_COUNT

from gridsteer.errors import InputError
from gridsteer.records.csvfile import write_csv
from gridsteer.records.folder import REPORT, SCENARIO, SUMMARY, write_json
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.sources import SCENARIO_FILE
from gridsteer.stress import cluster
from gridsteer.stress.findings import Findings
from gridsteer.stress.groups import gather
from gridsteer.stress.outcome import Outcome
from gridsteer.stress.report import write_report
from gridsteer.stress.result import StressResult
from gridsteer.stress.store import RUNS, Store, cells, columns, open_store
from gridsteer.stress.study import Study
from gridsteer.stress.trial import run_trial


@dataclass
class Status:
    """How far a test has come."""

    done: int
    total: int
    workers: int = 0
    broken_certificates: int = 0


def stress_test(
    scenario: Scenario | str | Path,
    runs: int,
    *,
    policies: Sequence[str] | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> StressResult:
    """Run `runs` seeds of a scenario under each policy, and at each value of one swept key.

    The runs go to the Dask `scheduler`, or to `workers` new processes (one for each core by
    default), or with `workers=0` are made in this process. Files are kept only if `out` is given,
    and a folder that holds runs of the same scenario is resumed.
    """
    if sweep is not None and len(sweep) > 1:
        raise InputError(f"one key can be swept at a time, not {' and '.join(sweep)}")
    check_cluster(workers, scheduler)
    arguments = ["SCENARIO" if isinstance(scenario, Scenario) else str(scenario)]
    if isinstance(scenario, Scenario) and out is not None:
        arguments = [str(Path(out, SCENARIO, SCENARIO_FILE))]
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    names = [policies] if isinstance(policies, str) else policies
    study = Study.of(loaded, runs, names, next(iter(sweep.items())) if sweep else None)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if out is None else out)
        store = stack.enter_context(open_store(folder, study, overwrite))
        run_missing(study, store, workers, scheduler)
        findings = findings_of(study, store, arguments)
        if out is not None:
            write_up(findings, folder)
    return StressResult(findings, None if out is None else folder)


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    if workers is not None and workers < 0:
        raise InputError(f"the number of workers cannot be {workers}")
    if scheduler is not None:
        cluster.check_address(scheduler)


def run_missing(
    study: Study,
    store: Store,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[Status], None] = lambda status: None,
) -> None:
    status = Status(sum(map(store.has, study.trials())), study.size)
    show(status)
    if status.done == status.total:
        return

    def on_wait(worker_count: int) -> None:
        status.workers = worker_count
        show(status)

    missing = (trial for trial in study.trials() if not store.has(trial))
    with ExitStack() as stack:
        outcomes: Iterator[Outcome]
        if workers == 0:
            outcomes = (run_trial(study.variants[trial.value], trial) for trial in missing)
        else:
            count = min(workers or CPU_COUNT, status.total - status.done)
            client = stack.enter_context(cluster.connect(count, scheduler))
            outcomes = stack.enter_context(
                closing(cluster.outcomes(client, study, missing, on_wait))
            )
        for outcome in outcomes:
            store.add(outcome)
            status.done += 1
            status.broken_certificates += outcome.row.broken_certificates
            show(status)


def findings_of(study: Study, store: Store, scenario_arguments: Sequence[str]) -> Findings:
    groups = (
        gather(store.outcomes(policy, value))
        for policy in study.policies
        for value in study.variants
    )
    return Findings(study, [group for group in groups if group], scenario_arguments)


def write_up(findings: Findings, folder: Path) -> None:
    """runs.csv was written in the order that runs ended, and is now put in order."""
    study = findings.study
    rows = (cells(row, study) for row in findings.rows)
    write_csv(folder / RUNS, list(columns(study).values()), rows)
    write_json(folder / SUMMARY, findings.summary())
    write_report(folder / REPORT, findings)
