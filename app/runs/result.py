"""A finished run, as DataFrames."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from gridsteer.agent.live.agent import checked
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.agent.ranges.questions import UnitNames, query_for
from gridsteer.errors import InputError
from gridsteer.records import tables
from gridsteer.records.csvfile import Row
from gridsteer.records.energy import StepEnergy
from gridsteer.records.folder import SCENARIO, compared_folders
from gridsteer.records.journal import read_journal
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.summary import Summary
from gridsteer.records.wording import describe
from gridsteer.reports.history import RunHistory
from gridsteer.runs.headroom import BAND_COLUMNS, band_rows, no_such_step, scenario_of
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.wire.codec import encode
from gridsteer.wire.headroom import HeadroomResult
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import StepResult

_OPTIONAL_NUMBERS = (
    "worst_excess_pu", "cost_per_h", "absorbs", "q_mvar", "p_target_mw", "v_target_pu",
    "loading_percent", "loading", "p_available_mw", "price_per_h", "nearer_mw", "absorbs_mw",
    *StepEnergy._fields,
)  # fmt: skip
_MOST_LOOSE_ROWS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class RunResult:
    """What `gridsteer.run` returns. Printing it gives the summary in plain words.

    In a notebook it shows its verdict and its charts. `summary` has the fields of summary.json. The
    DataFrames `steps`, `generators`, `loads`, `buses`, `branches`, `energy`, `devices`, `outages`,
    `bottlenecks` and `weather` have the columns of the CSV files of those names, and `events` is
    the event log. `compared` holds the runs that it is compared with, by name, and `folder` is
    where it was written, if anywhere.
    """

    summary: Summary
    steps: pd.DataFrame
    generators: pd.DataFrame
    loads: pd.DataFrame
    events: pd.DataFrame
    folder: Path | None = None
    compared: Mapping[str, "RunResult"] = field(default_factory=dict)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    energy: pd.DataFrame = field(default_factory=pd.DataFrame)
    bottlenecks: pd.DataFrame = field(default_factory=pd.DataFrame)
    weather: pd.DataFrame = field(default_factory=pd.DataFrame)
    _history: RunHistory = field(kw_only=True)
    _scenario: Mapping[str, bytes] = field(default_factory=dict, kw_only=True)  # its files
    _states: Mapping[int, bytes] = field(default_factory=dict, kw_only=True)  # compressed

    @classmethod
    def from_folder(cls, folder: Path | str) -> "RunResult":
        """The result of an earlier run, from its journal. The run may have been killed."""
        path = Path(folder)
        result = cls.from_messages(read_journal(path))
        compared = {other.name: cls.from_folder(other) for other in compared_folders(path)}
        return replace(result, folder=path, compared=compared, _scenario=stored_scenario(path))

    @classmethod
    def from_messages(cls, messages: Iterable[Message]) -> "RunResult":
        builder = ResultBuilder()
        for message in messages:
            builder.add(message)
        return builder.result()

    def state(self, step: int) -> State:
        """The state that a step began in, as the agent read it."""
        if step not in self._states:
            raise no_such_step(step, max(self._states, default=None))
        return State.model_validate_json(zlib.decompress(self._states[step]))

    def check(self, step: int, setpoints: Any) -> Move:
        """As `Agent.check`, from the state of that step."""
        return checked(self.state(step), self._as_run, setpoints)

    def headroom(self, step: int, **question: Any) -> HeadroomResult:
        """As `Agent.headroom`, with the same keywords, from the state of that step."""
        query = query_for(self._as_run.network, **question)
        return HeadroomFinder(self._as_run).find(query, self.state(step))

    def bands(
        self, *, gen: UnitNames | None = None, weights: Mapping[Any, float] | None = None
    ) -> pd.DataFrame:
        """The bands of every step, with the columns of bands.csv."""
        query = query_for(self._as_run.network, gen=gen, weights=weights)
        rows = band_rows(self._as_run, map(self.state, self._states), query)
        frame = pd.DataFrame(rows, columns=BAND_COLUMNS, dtype=object)
        return frame.astype({"step": int} | dict.fromkeys(("now_mw", "min_mw", "max_mw"), float))

    @cached_property
    def _as_run(self) -> Scenario:
        if self.folder is not None:
            return scenario_of(self.folder)
        if not self._scenario:
            raise InputError("this result has no scenario, so nothing can be proven from it")
        with TemporaryDirectory() as folder:
            for name, data in self._scenario.items():
                Path(folder, name).write_bytes(data)
            return load_scenario(Path(folder))

    def __repr__(self) -> str:
        return describe(self.summary, [other.summary for other in self.compared.values()])

    def _repr_html_(self) -> str:
        from gridsteer.reports.run import run_page  # Plotly is slow to import

        return run_page([k._history for k in (self, *self.compared.values())]).in_a_notebook()


def stored_scenario(folder: Path) -> dict[str, bytes]:
    """The files of the scenario that a folder ran. Empty if they cannot be read."""
    try:
        return {k.name: k.read_bytes() for k in (folder / SCENARIO).iterdir() if k.is_file()}
    except OSError:
        return {}


class ResultBuilder:
    """Give `add` every message of a run. It keeps the tables, and the states compressed."""

    def __init__(self) -> None:
        self._history = RunHistory()
        self._open: Snapshot | None = None  # an action may still replace it
        self._states: dict[int, bytes] = {}
        self._frames = {name: _Frame(table.columns) for name, table in tables.STATE_TABLES.items()}
        self._frames |= {
            name: _Frame(table.columns) for name, table in tables.RESULT_TABLES.items()
        }

    def add(self, message: Message) -> None:
        if snapshot := self._history.add(message):
            if self._open and self._open.step != snapshot.step:
                self._close_state()
            self._open = snapshot
        elif isinstance(message, StepResult):
            for name, table in tables.RESULT_TABLES.items():
                self._frames[name].add(table.rows(message))

    def result(self) -> RunResult:
        self._close_state()
        frames: dict[str, Any] = {name: frame.whole() for name, frame in self._frames.items()}
        history, columns = self._history.finish(), [k.name for k in fields(tables.LogEntry)]
        events = pd.DataFrame(map(astuple, history.log), columns=columns)
        return RunResult(
            summary=history.summary, events=events, _history=history, _states=self._states, **frames
        )

    def _close_state(self) -> None:
        if self._open:
            for name, table in tables.STATE_TABLES.items():
                self._frames[name].add(table.rows(self._open))
            if not (state := self._open.as_read).final:
                self._states[state.step] = zlib.compress(encode(state), 1)
        self._open = None


class _Frame:
    """Rows take ten times the memory of a DataFrame, so they are packed as they pile up."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._columns = list(columns)
        self._rows: list[Row] = []
        self._packed: list[pd.DataFrame] = []

    def add(self, rows: Iterable[Row]) -> None:
        self._rows.extend(rows)
        if len(self._rows) > _MOST_LOOSE_ROWS:
            self._pack()

    def whole(self) -> pd.DataFrame:
        if self._rows or not self._packed:
            self._pack()
        return pd.concat(self._packed, ignore_index=True)

    def _pack(self) -> None:
        frame, self._rows = pd.DataFrame(self._rows, columns=self._columns), []
        self._packed.append(frame.astype({x: float for x in _OPTIONAL_NUMBERS if x in frame}))
