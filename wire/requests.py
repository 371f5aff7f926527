"""Messages about the exchange itself. None of them is part of a journal."""

from typing import Any, Literal

from pydantic import Field

from gridsteer.wire.messages import Count, Message, RunName, Setpoints, State

ErrorCode = Literal["invalid", "stale", "duplicate", "out_of_range", "ramp", "unavailable"]


class Ack(Message):
    """The command was taken. A command that was not gets an `error`."""

    type: Literal["ack"] = "ack"
    run: RunName
    step: Count
    applied: Literal[True] = True
    reason: str = Field("", description="Anything that the sender should know about it.")


class Error(Message):
    """The message was refused, and changed nothing."""

    type: Literal["error"] = "error"
    run: RunName | None = None
    step: Count | None = None
    code: ErrorCode = "invalid"
    reason: str


class Check(Message):
    """Asks what can be proven about these setpoints. The answer is a `move`; nothing is applied."""

    type: Literal["check"] = "check"
    run: RunName
    step: Count
    generators: Setpoints
    state: State | None = Field(
        None, description="Where the move begins. By default, the run's latest state."
    )
    number: Count | None = Field(None, description="Comes back as the answer's `check`.")


class Clock(Message):
    """The simulator's heartbeat: how time runs, and whom it waits for."""

    type: Literal["clock"] = "clock"
    run: RunName
    step: Count
    paused: bool
    speed: float | None = Field(None, description="Simulated seconds a second; none in lockstep.")
    waiting_for: Literal["agent", "operator", "clock"]
    waited_s: float


class CatchUp(Message):
    """Asks a simulator for what an observer that joins late has missed."""

    type: Literal["catch_up"] = "catch_up"


class History(Message):
    """The header of the run, then its most recent messages in order."""

    type: Literal["history"] = "history"
    run: RunName
    messages: list[dict[str, Any]]
