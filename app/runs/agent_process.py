"""The agent's process under `gridsteer run`: both the parent's handle on it and its program.

The parent writes one line of JSON to the child's input, and then keeps that pipe open. However
the parent ends, the pipe closes, and the child goes with it.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Self

from gridsteer.errors import GridsteerError
from gridsteer.runs.source import Source

_MAX_RESTARTS = 3
_REFUSED = 2
_STDERR = 2


class AgentProcess:
    def __init__(self, source: Source, feed: str, commands: str) -> None:
        self._endpoints, self._controller = (feed, commands), source.controller
        self._restarts = 0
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
        with suppress(OSError):
            if self._process.stdin is not None:
                self._process.stdin.close()


def _start(source: Source, endpoints: tuple[str, str]) -> "subprocess.Popen[bytes]":
    # -P keeps the working directory off the import path. A session of its own keeps Ctrl-C away.
    process = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "gridsteer.runs.agent_process"],
        stdin=subprocess.PIPE,
        stdout=_STDERR,  # what a controller prints is shown, apart from the summary
        start_new_session=True,
    )
    assert process.stdin is not None
    with suppress(BrokenPipeError):  # `keep_alive` reports a child that died
        process.stdin.write(json.dumps([asdict(source), endpoints]).encode() + b"\n")
        process.stdin.flush()
    return process


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def _main() -> int:
    if not (line := sys.stdin.buffer.readline()):
        return 0
    source, (feed, commands) = json.loads(line)
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    from gridsteer.agent.service import Follower
    from gridsteer.wire.sockets import Security, Sockets

    try:
        decide = Source(**source).load_agent()
    except GridsteerError:
        return _REFUSED
    with Sockets(Security()) as sockets:
        Follower(sockets, feed, commands, say=lambda _: None).follow(decide, 0)
    return 0


if __name__ == "__main__":
    sys.exit(_main())
