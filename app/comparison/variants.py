"""The runs of a comparison, each under a name of its own."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from gridsteer.errors import InputError
from gridsteer.records.folder import COMPARE, JOURNAL, kind_of
from gridsteer.records.summary import Summary
from gridsteer.reports.history import RunHistory
from gridsteer.runs.result import RunResult, stored_scenario

GivenRun = RunResult | str | PathLike[str]

_NOT_RUNS = {
    "plan": "a plan",
    "stress": "a stress test, whose variants --sweep sets side by side",
    "comparison": "a comparison",
}


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    history: RunHistory
    files: Mapping[str, bytes]  # of its scenario
    home: Path | None  # the folder that has those

    @property
    def summary(self) -> Summary:
        return self.history.summary

    @property
    def duration_s(self) -> float:
        return self.summary.steps * self.summary.step_s

    @property
    def has_operator(self) -> bool:
        return any(entry.source == "operator" for entry in self.history.log)

    @property
    def load_mwh(self) -> float:
        """What was served. As with the cost, a step counts at its end."""
        ends = (totals.load_mw for step, totals in self.history.totals.items() if step)
        return sum(ends) * self.summary.step_s / 3600


def folder_of(run: GivenRun) -> Path | None:
    if isinstance(run, RunResult):
        return run.folder
    if not isinstance(run, str | PathLike):
        raise InputError(f"compare takes runs or their folders, not a {type(run).__name__}")
    path = Path(run).expanduser()
    return path.parent if path.name == JOURNAL else path


def variants_of(runs: Sequence[GivenRun] | Mapping[str, GivenRun]) -> list[Variant]:
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    if len(given) < 2:
        raise InputError(f"a comparison needs at least two runs, and has {len(given)}")
    folders = [folder_of(run) for run in given]
    paths = [run for run in given if not isinstance(run, RunResult)]
    for path, count in Counter(_run_folder(each).resolve() for each in paths).items():
        if count > 1:
            raise InputError(f"{path} is given twice. Give the folders of different runs")
    histories = [
        run._history if isinstance(run, RunResult) else RunHistory.from_folder(_run_folder(run))
        for run in given
    ]
    names = [*map(str, runs)] if isinstance(runs, Mapping) else _names(folders, histories)
    span_s, variants = max(each.span_s for each in histories), []
    for run, folder, history, name in zip(given, folders, histories, names, strict=True):
        home = folder and _home(folder)
        files = run._scenario if isinstance(run, RunResult) else {}
        files = files or (stored_scenario(home) if home else {})
        variants.append(Variant(name, history.beside_others(name, span_s), files, home))
    return variants


def _run_folder(given: str | PathLike[str]) -> Path:
    folder = folder_of(given)
    assert folder is not None
    if (folder / JOURNAL).is_file():
        return folder
    cause = f"has no {JOURNAL}" if folder.is_dir() else "is no folder"
    if what := _NOT_RUNS.get(kind_of(folder)):
        cause = f"holds {what}"
    raise InputError(f"{folder} {cause}. Give the output folders of `gridsteer run`")


def _home(folder: Path) -> Path:
    """The run of another policy has the scenario of the run that it lies in."""
    whole = folder.resolve()
    is_inside = whole.parent.name == COMPARE and (whole.parents[1] / JOURNAL).is_file()
    return whole.parents[1] if is_inside and not stored_scenario(folder) else folder


def _names(folders: Sequence[Path | None], histories: Sequence[RunHistory]) -> list[str]:
    """The ends of the paths, as long as it takes to tell them apart; or the scenarios' names."""
    paths = [
        Path(os.path.abspath(folder)).parts if folder else (history.header.scenario,)  # noqa: PTH100
        for folder, history in zip(folders, histories, strict=True)
    ]

    def shortest(own: tuple[str, ...]) -> str:
        others = [path for path in paths if path != own]
        length = next(k for k in range(1, 999) if all(own[-k:] != path[-k:] for path in others))
        return "/".join(own[-length:])

    names = [*map(shortest, paths)]
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]
