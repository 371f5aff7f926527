"""What the terminal shows while a run goes. It all goes to stderr; stdout has the summary."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from gridsteer.records.steps import StepCounts
from gridsteer.text import printable
from gridsteer.wire.messages import Message
from gridsteer.wire.records import Header, Note, StepResult

_LOG_EVERY_S = 10.0


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class RunProgress:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, label: str) -> None:
        console = Console(stderr=True)
        self._label = printable(label)
        self._is_terminal = console.is_terminal
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[tally]}", markup=False),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task(self._label, total=None, tally="starting")
        self._steps, self._counts = 0, StepCounts()
        self._next_line = 0.0

    def __enter__(self) -> Self:
        if self._is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_terminal:
            self._bar.stop()

    def show(self, message: Message) -> None:
        if isinstance(message, Header):
            self._steps = message.steps
            self._bar.update(self._task, total=message.steps)
        elif isinstance(message, Note) and message.level == "alarm":
            say(f"{self._label}, step {message.step}: {message.text}")
        elif isinstance(message, StepResult):
            self._counts.add(message)
            done, counts = message.step + 1, self._counts.of
            secure = "" if message.secure is None else f"{counts['secure']} secure, "
            tally = f"{counts['certified']} certified, {secure}{counts['violating']} violating"
            self._bar.update(self._task, completed=done, tally=tally)
            if not self._is_terminal and time.monotonic() >= self._next_line:
                self._next_line = time.monotonic() + _LOG_EVERY_S
                say(f"{self._label}: {done} of {self._steps} steps, {tally}")
