"""The simulator's process, as `gridsteer run` and `gridsteer sim` share it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.errors import GridsteerError
from gridsteer.records.recorder import Recorder
from gridsteer.records.summary import Summary
from gridsteer.records.wording import describe
from gridsteer.runs.direct import record_comparison, write_report
from gridsteer.runs.process import Interrupts
from gridsteer.runs.progress import RunProgress, say
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.operator_port import Stop
from gridsteer.sim.server.server import Hooks, Server, Timing
from gridsteer.sim.simulation import simulate
from gridsteer.text import printable
from gridsteer.wire.messages import Message, Move
from gridsteer.wire.records import EXTERNAL, End, Note
from gridsteer.wire.sockets import Socket

_INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Session:
    scenario: Scenario
    folder: Path
    interrupts: Interrupts

    def record(
        self,
        run: str,
        feed: Socket,
        commands: Socket,
        timing: Timing,
        *,
        policy: str,
        watch: Callable[[], None] = lambda: None,
        linger_s: float = 0.0,
    ) -> tuple[Summary, End]:
        """Simulate against whoever answers on these sockets, and write the records."""

        def watch_all() -> None:
            self._stop_if_interrupted()
            watch()

        judge = StatusCheck(self.scenario)
        review = judge.review if policy == EXTERNAL else None
        hooks = Hooks(judge.check, HeadroomFinder(self.scenario).find, say, watch_all, review)
        server = Server(self.scenario, run, feed, commands, timing, hooks)
        with Recorder(self.folder) as recorder, RunProgress(self.scenario.name) as progress:

            def emit(message: Message) -> None:
                self.interrupts.defer()
                recorder.write(message)  # first, so that nobody sees what the journal lacks
                server.publish(message)
                if not (isinstance(message, Note) and message.code == "run_ends"):
                    progress.show(message)

            end = simulate(self.scenario, server.decide, emit, run=run, port=server, policy=policy)
        server.linger(linger_s)
        return recorder.summary, end

    def compare(self, others: Mapping[str, Scenario]) -> list[Summary]:
        summaries = []
        for policy, other in others.items():
            if self.interrupts.requested:
                say(f"Interrupted, so the {policy} policy was not run to compare.")
                continue
            with RunProgress(f"{policy}, to compare") as progress:

                def watch(message: Message, progress: RunProgress = progress) -> None:
                    if isinstance(message, Move):
                        self._stop_if_interrupted()
                    elif not isinstance(message, Note):  # its alarms are not this run's
                        progress.show(message)

                summaries.append(record_comparison(policy, other, self.folder, watch))
        return summaries

    def conclude(self, summary: Summary, compared: Sequence[Summary] = ()) -> None:
        print(printable(describe(summary, compared)), flush=True)
        print(printable(f"Report: {write_report(self.folder)}"), flush=True)

    def exit_status(self, summary: Summary, end: End, strict: bool) -> int:
        if self.interrupts.requested and end.cause == "stopped":
            raise GridsteerError(
                f"{_INTERRUPTED}; {self.folder} holds the {end.steps} finished steps"
            )
        if end.cause not in ("finished", "stopped"):
            cause = "" if _summary_is_beside_errors() else f": {end.reason}"
            raise GridsteerError(printable(f"the run ended after {end.steps} steps{cause}"))
        return 3 if strict and summary.fails_strict else 0

    def _stop_if_interrupted(self) -> None:
        if self.interrupts.requested:
            raise Stop(_INTERRUPTED)


def _summary_is_beside_errors() -> bool:
    """Whether stdout and stderr are one terminal or file. If not, each must make sense alone."""
    try:
        return os.path.sameopenfile(1, 2)
    except OSError:
        return False
