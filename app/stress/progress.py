"""Shows how far a stress test has come: a bar on a terminal, and a few lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from gridsteer.stress.runner import Headway
from gridsteer.text import counted

_LINE_EVERY_S = 15


@contextmanager
def progress_display(folder: Path) -> Iterator[Callable[[Headway], None]]:
    console = Console(stderr=True)
    bar = Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=600,
    )
    last_line = time.monotonic()

    def show(status: Headway) -> None:
        nonlocal last_line
        if not bar.tasks:
            saved = f"; {status.done:,} are already there" if status.done else ""
            print(f"Saving {counted(status.total, 'run')} in {folder}{saved}", file=sys.stderr)
            bar.add_task("", total=status.total, completed=status.done)
        text = f"on {counted(status.workers, 'worker')}"
        if not status.workers:
            text = "waiting for a worker"
        if status.broken_certificates:
            text += f", BROKEN CERTIFICATES: {status.broken_certificates}"
        bar.update(bar.task_ids[0], completed=status.done, description=text)
        if bar.disable and time.monotonic() - last_line >= _LINE_EVERY_S:
            print(f"{status.done:,} of {status.total:,} runs, {text}", file=sys.stderr)
            last_line = time.monotonic()

    bar.start()
    try:
        yield show
    finally:
        bar.live.stop()
