"""Messages about the exchange itself. None of them is part of a journal."""

from typing import Any, Literal

from pydantic import Field

from gridsteer.errors import InputError
from gridsteer.wire.actions import SetpointEdit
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
    run: RunName | None = None
    step: Count | None = None
    generators: SetpointEdit = Field(description="Whatever is left out stays as it is.")
    state: State | None = Field(
        None, description="Where the move begins. By default, the run's latest state."
    )

    def question(self, latest: State | None) -> State:
        """The state that asks an agent about these setpoints."""
        state = state_meant(self.state, latest, self.run, self.step)
        present, edit = state.setpoints or state.ordered or state.generators, self.generators
        row = {str(gen): at for at, gen in enumerate(present.gen)}
        columns: list[list[Any]] = [list(present.p_mw), list(present.v_pu), [None] * len(row)]
        p_mw, v_pu, q_mvar = columns
        for at, gen in enumerate(edit.gen):
            if str(gen) not in row:
                raise InputError(f"generators.gen: no generator {gen} is in service")
            for column, values in zip(columns, (edit.p_mw, edit.v_pu, edit.q_mvar), strict=True):
                if values is not None:
                    column[row[str(gen)]] = values[at]
        proposal = Setpoints(
            gen=present.gen,
            p_mw=p_mw,
            v_pu=v_pu,
            q_mvar=edit.q_mvar and q_mvar,
            dc_lines=edit.dc_lines,
            positions=edit.positions,
        )
        return state.model_copy(update={"proposal": proposal})


def state_meant(
    given: State | None, latest: State | None, run: str | None, step: int | None
) -> State:
    """The one that a request brings, or else the latest of its run."""
    state = given or latest
    if state is None or run not in (None, state.run):
        raise InputError("state: missing, and no state of this run is known")
    if step not in (None, state.step):
        raise InputError(f"step: stale; the state to check against is of step {state.step}")
    return state


class Clock(Message):
    """The simulator's heartbeat: how time runs, and whom it waits for."""

    type: Literal["clock"] = "clock"
    run: RunName
    step: Count
    paused: bool
    real_time: bool = Field(description="Whether a step goes ahead without its answer.")
    speed: float | None = Field(None, description="Simulated seconds a second, if there is a pace.")
    waiting_for: Literal["agent", "operator", "clock"]
    waited_s: float
    published: Count = Field(description="How many of the journal's messages were sent so far.")


class CatchUp(Message):
    """Asks a simulator for what an observer that joins late has missed."""

    type: Literal["catch_up"] = "catch_up"


class History(Message):
    """The header of the run, then its most recent messages in order."""

    type: Literal["history"] = "history"
    run: RunName
    published: Count
    messages: list[dict[str, Any]]
