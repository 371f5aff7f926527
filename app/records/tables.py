"""The rows of a run's tables. The CSV files and the DataFrames both come from here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

from gridsteer.grid.elements import Id
from gridsteer.records.csvfile import Row
from gridsteer.records.energy import StepEnergy, step_energy
from gridsteer.records.snapshot import Snapshot, by_bus, by_generator
from gridsteer.text import sentence
from gridsteer.wire.actions import TRIPS
from gridsteer.wire.messages import Message
from gridsteer.wire.records import BranchFlows, End, Header, Note, Outcome, StepResult, StepWeather

OUTAGES, DEVICES, BOTTLENECKS = "outages.csv", "devices.csv", "bottlenecks.csv"
BOTTLENECK_COLUMNS = ("step", "kind", "id", "outage", "unit", "price_per_h", "nearer_mw")
LOST_COLUMNS = ("lost_load_mw", "lost_generation_mw")
OUTAGE_COLUMNS = ("step", "outage", "proven", "cause", "loading", "incurable", "why", *LOST_COLUMNS)
STEP_COLUMNS = (
    "step", "time_s", "status", "covers", "load_in_set", "violated", "worst_limit",
    "worst_excess_pu", "cost_per_h", "decide_ms", "origin", "absorbs", "reason", "secure",
    "absorbs_mw",
)  # fmt: skip
GENERATOR_COLUMNS = (
    "step", "gen", "p_set_mw", "v_set_pu", "p_mw", "q_mvar", "p_target_mw", "v_target_pu",
    "p_available_mw",
)  # fmt: skip


@dataclass(frozen=True)
class LogEntry:
    step: int
    level: str
    source: str
    text: str


def outage_rows(result: StepResult) -> Iterator[Row]:
    for each in result.outages or ():
        figures = each.is_proven, each.cause, each.loading, each.has_no_cure
        lost = each.lost_load_mw or 0.0, each.lost_generation_mw or 0.0
        known = (None, None) if each.cause == "not_judged" else lost
        yield result.step, each.outage, *figures, each.text, *known


def bottleneck_rows(result: StepResult) -> Iterator[Row]:
    for each in result.bottlenecks or ():
        yield result.step, *(getattr(each, name) for name in BOTTLENECK_COLUMNS[1:])


def weather_rows(result: StepResult) -> Iterable[Row]:
    return zip(repeat(result.step), *dict(result.weather).values()) if result.weather else ()


class ResultTable(NamedTuple):
    columns: tuple[str, ...]
    rows: Callable[[StepResult], Iterable[Row]]
    is_in: Callable[[Header], bool] = lambda _: True  # a run's folder


RESULT_TABLES = {
    "steps": ResultTable(STEP_COLUMNS, lambda result: [[getattr(result, k) for k in STEP_COLUMNS]]),
    "outages": ResultTable(OUTAGE_COLUMNS, outage_rows, lambda header: bool(header.security)),
    "bottlenecks": ResultTable(BOTTLENECK_COLUMNS, bottleneck_rows),
    "weather": ResultTable(
        ("step", *StepWeather.model_fields),
        weather_rows,
        lambda header: header.generators.weather_error_mw is not None,
    ),
}


def result_files(header: Header) -> dict[str, ResultTable]:
    """The tables with rows for each finished step that this run's folder has, by file name."""
    return {f"{name}.csv": t for name, t in RESULT_TABLES.items() if t.is_in(header)}


def generator_rows(snapshot: Snapshot) -> Iterator[Row]:
    """One for each generator in service."""
    outputs = snapshot.state.generators
    setpoints, targets = (
        by_generator(snapshot.reading.setpoints),
        by_generator(snapshot.state.target),
    )
    for row, gen in enumerate(outputs.gen):
        q_mvar = outputs.q_mvar[row] if outputs.q_mvar else None
        target, available = targets.get(gen, (None, None)), snapshot.available.get(gen)
        yield snapshot.step, gen, *setpoints[gen], outputs.p_mw[row], q_mvar, *target, available


def load_rows(snapshot: Snapshot) -> Iterator[Row]:
    """One for each bus that has a load, now or in the forecast."""
    state = snapshot.state
    now, forecast = by_bus(state.loads), by_bus(state.forecast or state.loads)
    for bus in now | forecast:
        yield state.step, bus, *now.get(bus, (0.0, 0.0)), *forecast.get(bus, (0.0, 0.0))


def bus_rows(snapshot: Snapshot) -> Iterable[Row]:
    buses = snapshot.state.buses
    if buses is None:
        return ()
    return zip(repeat(snapshot.step), buses.bus, buses.vm_pu, buses.va_deg or repeat(None))


def branch_rows(snapshot: Snapshot) -> Iterable[Row]:
    """One for each branch in service."""
    flows = snapshot.reading.flows
    return () if flows is None else zip(repeat(snapshot.step), *dict(flows).values())


def device_rows(snapshot: Snapshot) -> Iterator[tuple[int, Id, str, float]]:
    for row in snapshot.reading.setpoints.device_rows():
        yield snapshot.step, *row
    if (stores := snapshot.state.generators.storage) is not None:
        yield from zip(repeat(snapshot.step), stores.gen, repeat("energy_mwh"), stores.energy_mwh)


def energy_rows(snapshot: Snapshot) -> Iterable[Row]:
    """One for the step that ends in this state."""
    step = step_energy(snapshot)
    return [(snapshot.step - 1, *step)] if step else []


class StateTable(NamedTuple):
    columns: tuple[str, ...]
    rows: Callable[[Snapshot], Iterable[Row]]
    is_in: Callable[[Header], bool] = lambda _: True  # a run's folder


STATE_TABLES = {
    "generators": StateTable(GENERATOR_COLUMNS, generator_rows),
    "loads": StateTable(
        ("step", "bus", "p_mw", "q_mvar", "forecast_p_mw", "forecast_q_mvar"), load_rows
    ),
    "buses": StateTable(("step", "bus", "vm_pu", "va_deg"), bus_rows),
    "branches": StateTable(("step", *BranchFlows.model_fields), branch_rows),
    "energy": StateTable(("step", *StepEnergy._fields), energy_rows),
    "devices": StateTable(
        ("step", "id", "quantity", "value"), device_rows, lambda header: header.has_devices
    ),
}


def state_files(header: Header) -> dict[str, StateTable]:
    """The tables with rows for each state that this run's folder has, by file name."""
    return {f"{name}.csv": t for name, t in STATE_TABLES.items() if t.is_in(header)}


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
        return LogEntry(
            message.steps, level, "simulator", sentence(message.reason or message.cause)
        )
    return None
