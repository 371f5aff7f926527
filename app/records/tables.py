"""The rows of a run's tables. The CSV files and the DataFrames both come from here."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridsteer.records.csvfile import Row
from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.actions import TRIPS
from gridsteer.wire.messages import BusLoads, Id, Message, Setpoints
from gridsteer.wire.records import End, Note, Outcome, StepResult

STEP_COLUMNS = (
    "step", "time_s", "status", "covers", "load_in_set", "violated", "worst_limit",
    "worst_excess_pu", "cost_per_h", "decide_ms", "origin", "absorbs", "reason",
)  # fmt: skip
GENERATOR_COLUMNS = (
    "step", "gen", "p_set_mw", "v_set_pu", "p_mw", "q_mvar", "p_target_mw", "v_target_pu",
)  # fmt: skip
LOAD_COLUMNS = ("step", "bus", "p_mw", "q_mvar", "forecast_p_mw", "forecast_q_mvar")


@dataclass(frozen=True)
class LogEntry:
    step: int
    level: str
    source: str
    text: str


def step_row(result: StepResult) -> Row:
    return [getattr(result, column) for column in STEP_COLUMNS]


def generator_rows(snapshot: Snapshot) -> Iterator[Row]:
    """One for each generator in service."""
    outputs = snapshot.state.generators
    setpoints, targets = (
        by_generator(snapshot.reading.setpoints),
        by_generator(snapshot.state.target),
    )
    for row, gen in enumerate(outputs.gen):
        q_mvar = outputs.q_mvar[row] if outputs.q_mvar else None
        target = targets.get(gen, (None, None))
        yield snapshot.step, gen, *setpoints[gen], outputs.p_mw[row], q_mvar, *target


def load_rows(snapshot: Snapshot) -> Iterator[Row]:
    """One for each bus that has a load, now or in the forecast."""
    state = snapshot.state
    now, forecast = by_bus(state.loads), by_bus(state.forecast or state.loads)
    for bus in now | forecast:
        yield state.step, bus, *now.get(bus, (0.0, 0.0)), *forecast.get(bus, (0.0, 0.0))


def log_entry(message: Message) -> LogEntry | None:
    """The line that `message` adds to the event log, if any."""
    if isinstance(message, Note):
        return LogEntry(message.step, message.level, "simulator", message.text)
    if isinstance(message, Outcome) and message.action.clock not in ("step", "stop"):
        level, prefix = ("info", "") if message.applied else ("warning", "Not done. ")
        if message.applied and message.action.key in TRIPS:
            level = "alarm"
        return LogEntry(message.step, level, message.source, prefix + message.text)
    if isinstance(message, End) and message.cause in ("stopped", "failed"):  # others have a note
        level = "info" if message.cause == "stopped" else "alarm"
        return LogEntry(message.steps, level, "simulator", message.reason or message.cause)
    return None


def by_generator(table: Setpoints | None) -> dict[Id, tuple[float, float]]:
    if table is None:
        return {}
    return dict(zip(table.gen, zip(table.p_mw, table.v_pu, strict=True), strict=True))


def by_bus(table: BusLoads) -> dict[Id, tuple[float, float]]:
    return dict(zip(table.bus, zip(table.p_mw, table.q_mvar, strict=True), strict=True))
