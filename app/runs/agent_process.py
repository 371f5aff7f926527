"""The agent's process under `gridsteer run`: both the parent's handle on it and its program.

The child is a fork, or a new program that gets one line of JSON on its input. However the parent
ends, the child goes with it. It does not wait on its input for that: on Windows, loading numpy
hangs while another thread reads there.
"""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Self

import psutil

from gridsteer.errors import GridsteerError
from gridsteer.progress import show_progress
from gridsteer.runs.process import collect_seldom, tolerate_any_character
from gridsteer.runs.source import Source

_MAX_RESTARTS = 3
_REFUSED = 2
_STDIN, _STDOUT, _STDERR = range(3)
_PARENT_CHECK_S = 0.2


class AgentProcess:
    def __init__(self, source: Source, feed: str, commands: str) -> None:
        self._endpoints, self._controller = (feed, commands), source.controller
        self._restarts = 0
        self._process: _Fork | subprocess.Popen[bytes]
        if sys.platform == "linux":  # elsewhere, a fork is unsafe or does not exist
            self._process = _Fork(source, self._endpoints)
        else:
            self._process = _start(source, self._endpoints)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def keep_alive(self, saved_scenario: Path, say: Callable[[str], None]) -> None:
        """A state is complete, so a new agent carries on where a killed one stopped."""
        if (status := self._process.poll()) is None:
            return
        saved = Source(str(saved_scenario.resolve()), policy=self._controller)
        if status == _REFUSED:
            # The child keeps quiet, as the parent mostly meets the same fault first. Meet it now.
            saved.load_agent()
        fate = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        if self._restarts == _MAX_RESTARTS:
            raise GridsteerError(f"the agent's process {fate}, after {_MAX_RESTARTS} restarts")
        say(f"The agent's process {fate}. Starting it again.")
        self.stop()
        self._restarts += 1
        self._process = _start(saved, self._endpoints)

    def stop(self) -> None:
        self._process.kill()  # it holds nothing that needs saving
        self._process.wait()


class _Fork:
    """A copy of this process, which need not import and read everything a second time.

    Only for the first agent, since a run under way has threads and holds locks.
    """

    def __init__(self, source: Source, endpoints: tuple[str, str]) -> None:
        source.load()
        parent_id = os.getpid()

        def in_the_child() -> None:
            os.setsid()
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
            os.dup2(_STDERR, _STDOUT)
            sys.stdout = sys.stderr
            sys.exit(_follow(source, endpoints, parent_id))

        self._child = multiprocessing.get_context("fork").Process(target=in_the_child)
        self._child.start()
        self.kill, self.wait = self._child.kill, self._child.join

    def poll(self) -> int | None:
        return self._child.exitcode


def _start(source: Source, endpoints: tuple[str, str]) -> "subprocess.Popen[bytes]":
    # -P keeps the working directory off the import path. A session of its own keeps Ctrl-C away.
    process = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "gridsteer.runs.agent_process"],
        stdin=subprocess.PIPE,
        stdout=_STDERR,  # what a controller prints is shown, apart from the summary
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )
    assert process.stdin is not None
    with suppress(OSError), process.stdin:  # `keep_alive` reports a child that died
        process.stdin.write(json.dumps([asdict(source), endpoints, os.getpid()]).encode() + b"\n")
    return process


def _exit_with(parent_id: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PARENT_CHECK_S)
    os._exit(0)


def _follow(source: Source, endpoints: tuple[str, str], parent_id: int) -> int:
    threading.Thread(target=_exit_with, args=(parent_id,), daemon=True).start()

    from gridsteer.agent.service import Follower
    from gridsteer.wire.sockets import Security, Sockets

    try:
        decide = source.load_agent()
    except GridsteerError:
        return _REFUSED
    with Sockets(Security()) as sockets:
        Follower(sockets, *endpoints, say=lambda _: None).follow(decide, 0)
    return 0


def _main() -> int:
    if not (line := sys.stdin.buffer.readline()):
        return 0
    source, (feed, commands), parent_id = json.loads(line)
    collect_seldom()
    tolerate_any_character()
    show_progress()
    return _follow(Source(**source), (feed, commands), parent_id)


if __name__ == "__main__":
    sys.exit(_main())
