"""A finished run, as DataFrames."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from pathlib import Path

import pandas as pd

from gridsteer.records import tables
from gridsteer.records.csvfile import Row
from gridsteer.records.folder import compared_folders
from gridsteer.records.journal import read_journal
from gridsteer.records.snapshot import Pairing
from gridsteer.records.summary import Summary, Tally
from gridsteer.records.wording import describe
from gridsteer.wire.messages import Message
from gridsteer.wire.records import StepResult

_OPTIONAL_NUMBERS = (
    "worst_excess_pu", "cost_per_h", "absorbs", "q_mvar", "p_target_mw", "v_target_pu",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class RunResult:
    """`steps`, `generators` and `loads` have the columns of the CSV files of those names."""

    summary: Summary
    steps: pd.DataFrame
    generators: pd.DataFrame
    loads: pd.DataFrame
    events: pd.DataFrame
    folder: Path | None = None
    compared: Mapping[str, "RunResult"] = field(default_factory=dict)

    @classmethod
    def from_folder(cls, folder: Path | str) -> "RunResult":
        """Reads the journal, so it also works on a run that was killed."""
        path = Path(folder)
        result = cls.from_messages(read_journal(path))
        compared = {other.name: cls.from_folder(other) for other in compared_folders(path)}
        return replace(result, folder=path, compared=compared)

    @classmethod
    def from_messages(cls, messages: Iterable[Message]) -> "RunResult":
        tally, pairing = Tally(), Pairing()
        steps: list[Row] = []
        events: list[Row] = []
        generators: dict[int, list[Row]] = {}
        loads: dict[int, list[Row]] = {}
        for message in messages:
            tally.add(message)
            if snapshot := pairing.add(message):
                generators[snapshot.step] = list(tables.generator_rows(snapshot))
                loads[snapshot.step] = list(tables.load_rows(snapshot))
            elif isinstance(message, StepResult):
                steps.append(tables.step_row(message))
            elif entry := tables.log_entry(message):
                events.append(astuple(entry))
        return cls(
            summary=tally.summary(),
            steps=_frame([steps], tables.STEP_COLUMNS),
            generators=_frame(generators.values(), tables.GENERATOR_COLUMNS),
            loads=_frame(loads.values(), tables.LOAD_COLUMNS),
            events=_frame([events], [column.name for column in fields(tables.LogEntry)]),
        )

    def __repr__(self) -> str:
        return describe(self.summary, [other.summary for other in self.compared.values()])


def _frame(batches: Iterable[list[Row]], columns: Iterable[str]) -> pd.DataFrame:
    frame = pd.DataFrame([row for batch in batches for row in batch], columns=list(columns))
    return frame.astype({name: float for name in _OPTIONAL_NUMBERS if name in frame})
