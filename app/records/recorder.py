"""Writing a run's folder as the run goes, and writing it again from the journal."""

import time
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Self

from gridsteer.errors import GridsteerError
from gridsteer.records import tables
from gridsteer.records.account import Account
from gridsteer.records.csvfile import CsvWriter
from gridsteer.records.disk import drafts
from gridsteer.records.folder import SUMMARY, adopt_tables, is_being_written, write_json
from gridsteer.records.journal import JournalWriter, read_header, read_journal
from gridsteer.records.summary import Summary
from gridsteer.wire.messages import Message
from gridsteer.wire.records import Header, StepResult

_SUMMARY_EVERY_S = 2.0


class _TableWriter:
    """Keeps the CSV files and the summary abreast of the messages."""

    def __init__(self, path_of: Callable[[str], Path], spared: Collection[str] = ()) -> None:
        self.account = Account()
        self._path_of, self._spared = path_of, spared
        self._written_step: int | None = None
        self._summary_due = 0.0
        self._results: dict[CsvWriter, tables.ResultTable] = {}
        self._states: dict[CsvWriter, tables.StateTable] = {}

    def write(self, message: Message) -> None:
        if snapshot := self.account.add(message):
            again, self._written_step = snapshot.step == self._written_step, snapshot.step
            for writer, table in self._states.items():
                writer.write(table.rows(snapshot), replace_last=again)
        elif isinstance(message, Header):
            for name, of_results in tables.result_files(message).items():
                if name not in self._spared:
                    self._results[CsvWriter(self._path_of(name), of_results.columns)] = of_results
            for name, table in tables.state_files(message).items():
                if name not in self._spared:
                    self._states[CsvWriter(self._path_of(name), table.columns)] = table
        elif isinstance(message, StepResult):
            for writer, of_results in self._results.items():
                writer.write(of_results.rows(message))
        if time.monotonic() >= self._summary_due:
            self._write_summary()

    def close(self) -> None:
        for writer in (*self._results, *self._states):
            writer.close()
        self._write_summary()

    def _write_summary(self) -> None:
        if self.account.begun:
            write_json(self._path_of(SUMMARY), asdict(self.account.summary()))
            self._summary_due = time.monotonic() + _SUMMARY_EVERY_S


class Recorder:
    """Its `write` is the simulator's `emit`. The folder comes from `claimed_output`."""

    def __init__(self, folder: Path) -> None:
        self._journal = JournalWriter(folder)
        self._tables = _TableWriter(folder.joinpath)
        self._folder = folder
        self._cut_short = False
        self._failure: GridsteerError | None = None

    @property
    def summary(self) -> Summary:
        return self._tables.account.summary()

    def write(self, message: Message) -> None:
        """After a failure nothing more is written, so the journal has no gap. `close` tells."""
        if self._failure is not None:
            return
        try:
            self._journal.write(message)
            self._tables.write(message)
        except KeyboardInterrupt:
            self._cut_short = True
            raise
        except GridsteerError as error:
            self._failure = error
            raise

    def close(self) -> None:
        try:
            with closing(self._journal):
                self._tables.close()
        except GridsteerError as error:
            self._failure = self._failure or error
        if self._failure is not None:
            if not self._tables.account.begun:
                raise self._failure
            raise GridsteerError(
                f"{self._failure}. The journal has the run up to there. Once files can be "
                f"written, `gridsteer report {self._folder}` makes its tables and report"
            )
        if self._cut_short and self._tables.account.begun:
            # Ctrl-C fell between the journal and the tables, so they may disagree.
            self._tables.account = _rewrite_tables(self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def rebuild_tables(folder: Path) -> Summary:
    """Write the CSV files and the summary again, from the journal alone.

    Those of a run that is still going are up to date, and are left to it.
    """
    account = Account()
    for message in read_journal(folder):  # so that a damaged journal costs no table
        account.add(message)
    if is_being_written(folder):
        return account.summary()
    header = read_header(folder)
    spared = adopt_tables(folder, [*tables.result_files(header), *tables.state_files(header)])
    return _rewrite_tables(folder, spared).summary()


def _rewrite_tables(folder: Path, spared: Collection[str] = ()) -> Account:
    with (
        drafts() as beside,
        closing(_TableWriter(lambda name: beside(folder / name), spared)) as writer,
    ):
        for message in read_journal(folder):
            writer.write(message)
    return writer.account
