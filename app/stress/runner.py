"""Carries out a stress test: runs what is missing, saves it, and returns what is there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from dask.system import CPU_COUNT

from gridsteer.agent.live.controller import ControlFunction
from gridsteer.errors import InputError
from gridsteer.records.folder import REPORT, SCENARIO, SUMMARY, write_json
from gridsteer.runs.source import names_controller, overrides_from
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.overrides import parse_value
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.sources import SCENARIO_FILE
from gridsteer.stress import cluster
from gridsteer.stress.findings import StressFindings
from gridsteer.stress.groups import gather, worst_row
from gridsteer.stress.report import stress_page
from gridsteer.stress.store import Store, cells, columns, open_store, write_runs
from gridsteer.stress.study import Study, TrialRecord, TrialRow
from gridsteer.stress.trial import run_trial

_ESTIMATES = (
    "violating_run_rate", "violating_step_rate", "certified_step_rate",
    "cost", "cost_above_opf_percent",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class StressResult:
    """What `gridsteer.stress_test` returns. Printing it gives the findings in plain words."""

    _findings: StressFindings
    folder: Path | None

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each run, as in runs.csv."""
        study = self._findings.study
        rows = [cells(row, study) for row in self._findings.rows]
        return pd.DataFrame(rows, columns=columns(study))

    @property
    def rates(self) -> pd.DataFrame:
        """A row for each policy and swept value. Bounds end in `_low` and `_high`."""
        rows = []
        for group in self._findings.groups:
            row = asdict(group.figures)
            del row["places"], row["value"]
            for name in _ESTIMATES:
                estimate = row.pop(name) or {}
                row[name] = estimate.get("value")
                row |= {f"{name}_{side}": estimate.get(side) for side in ("low", "high")}
            rows.append(self._labels(group.rows[0]) | row)
        return pd.DataFrame(rows)

    @property
    def violations(self) -> pd.DataFrame:
        """A row for each limit that a policy violated."""
        rows = [
            self._labels(group.rows[0]) | {"limit": name} | asdict(place)
            for group in self._findings.groups
            for name, place in group.figures.places.items()
        ]
        labels = self._labels(self._findings.rows[0])
        return pd.DataFrame(
            rows, columns=[*labels, "limit", "runs", "steps", "worst_excess", "unit"]
        )

    @property
    def broken_certificates(self) -> int:
        """Certified steps that violated a limit with the load inside the set. It must be zero."""
        return self._findings.broken_certificates

    @property
    def fails_strict(self) -> bool:
        """Whether any run would fail `gridsteer run --strict`."""
        return self._findings.fails_strict

    @property
    def worst_command(self) -> str:
        """What repeats the worst run alone: a command, or Python if no file has the scenario."""
        return self._findings.command(worst_row(self._findings.rows))

    def __str__(self) -> str:
        return self._findings.describe()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return stress_page(self._findings).in_a_notebook()

    def _labels(self, row: TrialRow) -> dict[str, Any]:
        return {"policy": row.policy} | self._findings.study.sweep.cells(row.value)


class _FindingsInMemory(StressFindings):
    """No file has the scenario, so only Python can repeat one of its runs."""

    def command(self, row: TrialRow) -> str:
        study, chooser = self.study, f"policy={row.policy!r}"
        if row.policy in study.controllers and not names_controller(row.policy):
            chooser = f"controller={row.policy}"
        arguments = ["scenario", f"seed={row.seed}", chooser]
        arguments += ["shield=True"] * study.is_shielded(row.policy)
        if typed := study.sweep.typed[row.value]:
            arguments.append(f"overrides={ {key: parse_value(own) for key, own in typed.items()} }")
        return f"gridsteer.run({', '.join(arguments)})"


@dataclass
class Headway:
    """How far a test has come."""

    done: int
    total: int
    workers: int = 0
    broken_certificates: int = 0


def stress_test(
    scenario: Scenario | str | Path | Any,
    runs: int,
    *,
    policies: Sequence[str] | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    controller: ControlFunction | None = None,
    shield: bool = False,
) -> StressResult:
    """Run `runs` seeds of a scenario under each policy, and at each combination of swept values.

    The runs go to the Dask `scheduler`, or to `workers` new processes (one for each core by
    default), or with `workers=0` are made in this process. Files are kept only if `out` is given,
    and a folder that holds runs of the same scenario is resumed. `controller` and `shield` are as
    for `run`.
    """
    check_cluster(workers, scheduler)
    arguments = [str(scenario)]
    if not isinstance(scenario, str | Path):
        arguments = [] if out is None else [str(Path(out, SCENARIO, SCENARIO_FILE))]
    loaded = load_scenario(scenario, overrides_from(shield=shield))
    names = [policies] if isinstance(policies, str) else policies
    study = Study.of(loaded, runs, names, sweep, controller)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if out is None else out)
        store = stack.enter_context(open_store(folder, study, overwrite))
        run_missing(store, workers, scheduler)
        findings = findings_of(store, arguments)
        if out is not None:
            write_up(findings, folder)
    return StressResult(findings, None if out is None else folder)


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if workers is not None and workers < 0:
        raise InputError(f"the number of workers cannot be {workers}")
    if scheduler is not None:
        cluster.check_address(scheduler)


def run_missing(
    store: Store,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[Headway], None] = lambda status: None,
) -> None:
    study = store.study
    status = Headway(sum(map(store.has, study.trials())), study.size)
    show(status)
    if status.done == status.total:
        return

    def on_wait(worker_count: int) -> None:
        status.workers = worker_count
        show(status)

    missing = (trial for trial in study.trials() if not store.has(trial))
    with ExitStack() as stack:
        outcomes: Iterator[TrialRecord]
        if workers == 0:
            outcomes = (
                run_trial(study.variants[trial.value], trial, study.controllers.get(trial.policy))
                for trial in missing
            )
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


def findings_of(store: Store, scenario_arguments: Sequence[str]) -> StressFindings:
    study = store.study
    groups = (
        gather(store.outcomes(policy, value))
        for policy in study.policies
        for value in study.variants
    )
    kind = StressFindings if scenario_arguments else _FindingsInMemory
    return kind(study, [group for group in groups if group], scenario_arguments)


def write_up(findings: StressFindings, folder: Path) -> None:
    """runs.csv was written in the order that runs ended, and is now put in order."""
    write_runs(folder, findings.study, findings.rows)
    write_json(folder / SUMMARY, findings.summary())
    stress_page(findings).write(folder / REPORT)
