"""The saved runs of a stress test. A run is on disk as soon as it ends, so a study can resume."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gridsteer.errors import InputError
from gridsteer.records.csvfile import append_csv, write_csv
from gridsteer.records.disk import GrowingFile
from gridsteer.records.folder import SCENARIO, claimed_output, exclusive, read_json, write_json
from gridsteer.stress.study import CRASHED, RECORD, Study, Trial, TrialRecord, TrialRow
from gridsteer.upgrade.stress import upgraded_study

STUDY, OUTCOMES, RUNS = "study.json", "runs.jsonl", "runs.csv"

_START_AFRESH = "Choose another --out, or pass --overwrite to replace them"


def columns(study: Study) -> list[str]:
    """Of runs.csv. The swept keys stand in place of a row's `value`."""
    names = (field.name for field in fields(TrialRow))
    return [own for name in names for own in (study.sweep.keys if name == "value" else [name])]


def cells(row: TrialRow, study: Study) -> list[object]:
    values = asdict(row) | study.sweep.cells(row.value)
    return [values[name] for name in columns(study)]


def write_runs(folder: Path, study: Study, rows: Iterable[TrialRow]) -> None:
    write_csv(folder / RUNS, columns(study), (cells(row, study) for row in rows))


class Store:
    """An open output folder. `runs.jsonl` only grows, and the last line of a trial counts."""

    def __init__(self, folder: Path, study: Study, file: GrowingFile) -> None:
        self.folder, self.study, self._file = folder, study, file
        self._offsets: dict[Trial, int] = {}
        self._crashed: set[Trial] = set()
        saved = [pair for pair in self._saved_rows() if study.includes(pair[0].trial)]
        for row, offset in saved:
            self._index(row, offset)
        write_runs(folder, study, (row for row, _ in saved))

    def has(self, trial: Trial) -> bool:
        """A run that crashed is tried again."""
        return trial in self._offsets and trial not in self._crashed

    def add(self, outcome: TrialRecord) -> None:
        self._index(outcome.row, self._file.add(RECORD.dump_json(outcome) + b"\n"))
        append_csv(self.folder / RUNS, [cells(outcome.row, self.study)])

    def outcomes(self, policy: str, value: str) -> Iterator[TrialRecord]:
        """In the order of their seeds, whatever order they ended in."""
        with (self.folder / OUTCOMES).open("rb") as file:
            for seed in self.study.seeds:
                if (offset := self._offsets.get(Trial(policy, seed, value))) is not None:
                    file.seek(offset)
                    if record := self.study.saved_record(file.readline()):
                        yield record

    def _index(self, row: TrialRow, offset: int) -> None:
        self._offsets[row.trial] = offset
        self._crashed.discard(row.trial)
        if row.outcome == CRASHED:
            self._crashed.add(row.trial)

    def _saved_rows(self) -> Iterator[tuple[TrialRow, int]]:
        """Each row with its offset. A last line that was cut short is dropped."""
        path, offset = self.folder / OUTCOMES, 0
        with path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    self._file.cut(offset)
                    return
                try:
                    if line.strip() and (record := self.study.saved_record(line)):
                        yield record.row, offset
                except ValueError:
                    raise InputError(
                        f"{path}, line {number}: not a saved run. Delete that line to run it again"
                    ) from None
                offset += len(line)


@contextmanager
def open_store(out: Path | None, study: Study, overwrite: bool) -> Iterator[Store]:
    """A new folder, or one that holds runs of the same scenario. Go on with its `study`."""
    with ExitStack() as stack:
        is_study = out is not None and (out / STUDY).is_file() and (out / OUTCOMES).is_file()
        if out is not None and is_study:
            stack.enter_context(exclusive(out))
            overwrite = overwrite or not (out / OUTCOMES).stat().st_size  # no run ever ended there
        if out is not None and is_study and not overwrite:
            study, saved = upgraded_study(out, study, read_json(out / STUDY))
            folder, known = out, _known_fingerprints(out, study, saved)
        else:
            stack.close()
            claim = claimed_output(
                out, "stress", study.scenario.name, overwrite=overwrite, files=(STUDY, OUTCOMES)
            )
            folder, saved, known = stack.enter_context(claim), {}, {}
            study.scenario.save(folder / SCENARIO)
        store = Store(folder, study, stack.enter_context(GrowingFile(folder / OUTCOMES, "ab")))
        identity = {"version": version("gridsteer"), "swept_key": study.sweep.name}
        write_json(folder / STUDY, saved | identity | {"scenarios": known | study.fingerprints()})
        yield store


def _known_fingerprints(folder: Path, study: Study, saved: dict[str, Any]) -> dict[str, str]:
    """Those of the saved runs, which must be runs of this very study."""
    known = saved.get("scenarios")
    if saved.get("version") != version("gridsteer"):
        raise InputError(f"{folder} holds runs by another version of gridsteer. {_START_AFRESH}")
    if saved.get("swept_key") != study.sweep.name or not isinstance(known, dict):
        raise InputError(f"{folder} holds runs of another sweep. {_START_AFRESH}")
    now = study.fingerprints()
    if any(known.get(value, digest) != digest for value, digest in now.items()):
        what = "scenario or controller" if study.controllers else "scenario"
        raise InputError(
            f"{folder} holds runs of another {what}, or of this one before it was changed. "
            f"{_START_AFRESH}"
        )
    return known
