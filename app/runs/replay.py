"""Repeating a run from its folder, message by message against the journal."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gridsteer.agent.live import Agent
from gridsteer.agent.live.policies import POLICIES
from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.errors import InputError
from gridsteer.records.folder import SCENARIO
from gridsteer.records.journal import read_header, read_journal
from gridsteer.runs.direct import had_own_agent
from gridsteer.runs.process import one_thread
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.operator_port import RecordedOperator
from gridsteer.sim.simulation import simulate
from gridsteer.wire.codec import type_of
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import EXTERNAL, Control, End, Header, StepResult

_NOT_COMPARED = ("decide_ms", "meta")
_ID_COLUMNS = ("gen", "bus", "branch")

# The fields of a recorded message that the replay must give again. None skips the message.
Compared = Callable[[Message], dict[str, Any] | None]


@dataclass(frozen=True)
class Replay:
    steps: int  # how many were found the same
    difference: str | None
    is_whole: bool  # whether the journal reaches the run's own end
    recomputed_moves: int
    copied_moves: int

    def __str__(self) -> str:
        return self.told("is identical to")

    def told(self, matches: str) -> str:
        if self.difference:
            return f"The first difference is at {self.difference}"
        lines = [f"The replay {matches} the journal in all {self.steps} finished steps."]
        if not self.is_whole:
            lines.append("The run was cut short there.")
        lines.append(
            f"Moves made again by the agent: {self.recomputed_moves}. "
            f"Taken from the journal: {self.copied_moves}."
        )
        return " ".join(lines)


@dataclass(frozen=True)
class _Survey:
    header: Header
    starting_speed: float | None
    repeatable_messages: int
    is_whole: bool


class _Over(BaseException):
    """Leaves the simulation at once, past its handling of a run's own errors."""


def every_field(message: Message) -> dict[str, Any] | None:
    return message.model_dump()


def replay(
    folder: Path,
    *,
    recompute: bool = False,
    tolerance: float = 0.0,
    watch: Callable[[Message], None] = lambda _: None,
) -> Replay:
    read_header(folder)  # a folder that holds no run is told as that
    if not (folder / SCENARIO).is_dir():
        raise InputError(f"{folder}: the run's {SCENARIO} folder is missing, and a replay needs it")
    scenario = load_scenario(folder / SCENARIO)
    return repeat(folder, scenario, recompute or had_own_agent(folder), tolerance, watch)


def repeat(
    folder: Path,
    scenario: Scenario,
    asks_agent: bool,
    tolerance: float,
    watch: Callable[[Message], None],
    compared: Compared = every_field,
) -> Replay:
    survey = _survey(folder)
    header = survey.header
    port = RecordedOperator(read_journal(folder), survey.starting_speed)
    journal = islice(read_journal(folder), survey.repeatable_messages)
    own_agent = had_own_agent(folder)
    if asks_agent and not own_agent and header.policy not in (EXTERNAL, *POLICIES):
        raise InputError(
            f"--recompute: the moves are those of the controller {header.policy}, and a replay "
            "runs no code that a folder names. Leave it out to take them from the journal"
        )
    agent = _agent(scenario, own_agent) if asks_agent else None
    reader = _Reader(journal, agent, tolerance, compared)

    def emit(message: Message) -> None:
        watch(message)
        reader.compare(message)

    with one_thread(), suppress(_Over):
        simulate(scenario, reader.decide, emit, run=header.run, port=port, policy=header.policy)
    return Replay(
        reader.steps, reader.difference, survey.is_whole, reader.recomputed, reader.copied
    )


def _survey(folder: Path) -> _Survey:
    """A run that was stopped from outside can be repeated up to its last finished step."""
    header, repeatable, is_whole = None, 1, False
    speeds: list[float | None] = []
    for count, message in enumerate(read_journal(folder), start=1):
        if isinstance(message, Header):
            header = header or message
        elif isinstance(message, Control) and not speeds:
            speeds.append(message.speed)
        elif isinstance(message, StepResult):
            repeatable = count
        elif isinstance(message, End) and message.cause not in ("stopped", "failed"):
            repeatable, is_whole = count, True
    if header is None:
        raise InputError(f"{folder}: the journal has no header, so the run never began")
    return _Survey(header, speeds[0] if speeds else None, repeatable, is_whole)


def _agent(scenario: Scenario, own_agent: bool) -> Callable[[State], Move]:
    """The agent as the simulator heard it: `gridsteer sim` checks the status of each move."""
    if own_agent:
        return Agent(scenario).decide
    decide = Agent(scenario.with_overrides({"agent.shield": None})).decide
    review = StatusCheck(scenario).review
    return lambda state: review(decide(state), state)[0]


class _Reader:
    """Walks the journal in step with the simulator. Without `agent`, it answers from there."""

    def __init__(
        self,
        journal: Iterator[Message],
        agent: Callable[[State], Move] | None,
        tolerance: float,
        compared: Compared,
    ) -> None:
        self._compared = compared
        self.steps = self.recomputed = self.copied = 0
        self.difference: str | None = None
        self._agent = agent
        self._tolerance = tolerance
        self._journal = (pair for pair in enumerate(journal, start=1) if self._counts(pair[1]))
        self._advance()

    def decide(self, state: State) -> Move | None:
        recorded = self._next
        if not isinstance(recorded, Move):
            return None  # the answer was late
        if self._agent is not None and not recorded.out_of_time:
            self.recomputed += 1
            return self._agent(state)
        self.copied += 1
        return recorded

    def compare(self, message: Message) -> None:
        recorded = self._next
        if recorded is None or self.difference:
            raise _Over
        if not self._counts(message):
            return
        if message != recorded and (found := self._first_difference(recorded, message)):
            step = getattr(recorded, "step", self.steps)
            self.difference = f"step {step}, journal line {self._line}: {found}."
            raise _Over
        self.steps += isinstance(message, StepResult)
        self._advance()
        if self._next is None:
            raise _Over

    def _advance(self) -> None:
        following: tuple[int, Message | None] = next(self._journal, (0, None))
        self._line, self._next = following

    def _counts(self, message: Message) -> bool:
        return self._compared(message) is not None

    def _first_difference(self, recorded: Message, repeated: Message) -> str | None:
        if type(recorded) is not type(repeated):
            kinds = type_of(recorded), type_of(repeated)
            return f"the journal has a `{kinds[0]}` message, and the replay a `{kinds[1]}`"
        old, new = self._compared(recorded), repeated.model_dump()
        return next(_differences(old, new, type_of(recorded), self._tolerance), None)


def _differences(old: Any, new: Any, place: str, tolerance: float) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        key = next((name for name in _ID_COLUMNS if isinstance(old.get(name), list)), None)
        for name in (name for name in old if name not in _NOT_COMPARED):
            if key and name != key and _same_length(old[key], old[name], new[name]):
                for row, one, other in zip(old[key], old[name], new[name], strict=True):
                    yield from _differences(one, other, f"{place}.{name} of {key} {row}", tolerance)
            else:
                yield from _differences(old[name], new[name], f"{place}.{name}", tolerance)
    elif _same_length(old, new):
        for at, (one, other) in enumerate(zip(old, new, strict=True)):
            yield from _differences(one, other, f"{place}[{at}]", tolerance)
    elif old != new:
        if isinstance(old, float) and isinstance(new, float) and abs(old - new) <= tolerance:
            return
        yield f"{place} is {_brief(old)} in the journal, and {_brief(new)} in the replay"


def _same_length(*values: Any) -> bool:
    return all(isinstance(each, list) for each in values) and len(set(map(len, values))) == 1


def _brief(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:120]}..."
