"""Real processes that skip the imports, which take longer than most commands under test.

Each is a fork of one server that has imported the package, and has done nothing else.
"""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import forkserver

import dask.config
import distributed  # noqa: F401  its defaults must be in place before one is changed

from gridsteer.cli import main

_IMPORTED = [
    "gridsteer.cli.commands",
    "gridsteer.console.server",
    "gridsteer.grid.opf",
    "gridsteer.reports.run",
    "gridsteer.runs.launch",
    "gridsteer.runs.session",
    "gridsteer.stress",
]


def _start_server():
    forkserver.set_forkserver_preload(_IMPORTED)
    forkserver.ensure_running()


@contextmanager
def as_workers():
    """Of the Dask clusters that this process starts."""
    _start_server()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


class ForkedCommand:
    """The part of `subprocess.Popen` that the tests use, with text in two pipes."""

    def __init__(self, arguments, cwd=None):
        _start_server()
        self.args = ["gridsteer", *map(str, arguments)]
        context = multiprocessing.get_context("forkserver")
        readers, writers = zip(*(context.Pipe(duplex=False) for _ in range(2)), strict=True)
        self._process = context.Process(target=_run, args=(self.args, cwd or ".", writers))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill
        self.stdout, self.stderr = (os.fdopen(os.dup(each.fileno())) for each in readers)
        for end in (*readers, *writers):
            end.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdout.close()
        self.stderr.close()
        self.wait()

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            self.kill()  # or the readers of its pipes would wait for ever
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def communicate(self, timeout):
        with ThreadPoolExecutor(2) as pool:
            texts = [pool.submit(pipe.read) for pipe in (self.stdout, self.stderr)]
            self.wait(timeout)
        return tuple(text.result() for text in texts)


def _run(arguments, cwd, writers):
    for number, writer in enumerate(writers, start=1):
        os.dup2(writer.fileno(), number)
        writer.close()
    # The server's own streams remember what kind of file they had.
    sys.stdout, sys.stderr = os.fdopen(1, "w"), os.fdopen(2, "w", buffering=1)
    os.chdir(cwd)
    sys.argv = arguments
    main()
