"""Where the simulator's messages go, and the event log among them."""

from collections.abc import Callable
from typing import Literal

from gridsteer.wire.messages import Message
from gridsteer.wire.records import Note, NoteCode

Emit = Callable[[Message], None]


class Log:
    def __init__(self, emit: Emit, run: str, step_s: float) -> None:
        self.emit, self.run, self.step_s = emit, run, step_s
        self.step = 0  # the open one
        self.alarms = 0

    @property
    def time_s(self) -> float:
        return self.step * self.step_s

    def note(self, level: Literal["info", "warning", "alarm"], code: NoteCode, text: str) -> None:
        self.alarms += level == "alarm"
        self.emit(
            Note(
                run=self.run, step=self.step, time_s=self.time_s, level=level, code=code, text=text
            )
        )
