"""How far the weather missed its forecast in each step: by two tables, or by a record."""

from collections.abc import Iterable
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.tables.blanks import ROUNDING_S
from gridsteer.scenarios.translate import network_for
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import StepResult

_GAP = 1.5  # times the usual spacing of rows
_MOST_VALUES = 10_000_000  # steps times units; longer tables are sampled evenly


class NothingMissed(InputError):
    """There is no miss of the weather to fit."""


class Misses(NamedTuple):
    source: str
    units: list[Id]
    shares: FloatArray  # of each unit's size, step by unit, and negative for less than forecast
    remarks: list[str]


def in_tables(scenario: Scenario) -> Misses:
    weather, step_s = scenario.weather, scenario.step_s
    if weather is None or not weather.actuals:
        raise InputError(
            f"{scenario.name} has no availability.actual, so there is no miss to fit. Name the "
            "table of what the weather did there, or give a run's record"
        )
    has_actual = ~weather.is_drawn
    own = weather.units[has_actual]
    tables = [k for k in (*weather.forecasts, *weather.actuals) if np.isin(k.units, own).any()]
    first = ceil((max(k.times_s[0] for k in tables) - ROUNDING_S) / step_s)
    last = floor((min(k.times_s[-1] for k in tables) + ROUNDING_S) / step_s)
    stride = 1 + (last - first) * len(own) // _MOST_VALUES
    starts_s = step_s * np.arange(first, last, stride, dtype=float)
    is_run = (starts_s >= 0) & (starts_s < scenario.steps * step_s)
    in_gap = np.any([_in_gaps(k.times_s, starts_s, step_s) for k in tables], axis=0) & ~is_run

    remarks = [f"One step in {stride:,} was read."] * (stride > 1)
    if in_gap.any():
        remarks.append(f"{in_gap.sum():,} steps fall in gaps of the tables, and are left out.")
    spacing = max(float(np.median(np.diff(k.times_s))) for k in weather.actuals)
    if spacing > _GAP * step_s:
        remarks.append(
            f"The actual rows are {spacing:g} s apart. Changes between them are not in the table, "
            "so the bound is likely too small for the true weather."
        )
    misses = weather.tabled_misses(starts_s[~in_gap])
    ids = [scenario.network.generators.ids[row] for row in own]
    return Misses("the tables", ids, _of_size(misses, weather.size[has_actual]), remarks)


def in_record(scenario: Scenario, messages: Iterable[Message], name: str) -> Misses:
    """A journal's results know the weather inside each step. States know it only at their own."""
    case, rows = scenario.network, np.flatnonzero(scenario.fleet.follows_weather)
    ids = [case.generators.ids[row] for row in rows]
    found, before = list[FloatArray](), None
    for message in messages:
        if isinstance(message, StepResult) and message.weather:
            own = dict(zip(map(str, message.weather.gen), message.weather.miss_mw, strict=True))
            found.append(np.array([own.get(str(unit), 0.0) for unit in ids]) / case.base_mva)
            before = None
        elif isinstance(message, State) and not message.what_if:
            network = _network(scenario, message, name)
            if before and abs(before[0] - message.time_s) <= ROUNDING_S:
                found.append(np.nan_to_num(_p_max(network, 0.0, ids) - before[1]))
            before = message.time_s + message.step_s, _p_max(network, 1.0, ids)
    if not found:
        raise NothingMissed(f"{name} has no two states that follow each other")
    return Misses(name, ids, _of_size(np.array(found), case.generators.p_max[rows]), [])


def _network(scenario: Scenario, state: State, name: str) -> Network:
    try:
        told = state if state.ranges else scenario.with_ranges(state, 1)
        return network_for(scenario.network, told)
    except InputError as error:
        raise InputError(f"{name}, step {state.step}: {error}") from None


def _p_max(network: Network, share: float, units: list[Id]) -> FloatArray:
    """NaN for a unit that is out."""
    rows = network.rows_of(units)
    return np.where(rows >= 0, network.ranges_at(share).p_max[rows], np.nan)


def _of_size(misses: FloatArray, size: FloatArray) -> FloatArray:
    return misses / np.where(size > 0, size, np.inf)


def _in_gaps(rows_s: FloatArray, starts_s: FloatArray, step_s: float) -> BoolArray:
    spacing = np.diff(rows_s)
    gaps_before = np.concatenate(([0], np.cumsum(spacing > _GAP * np.median(spacing))))
    first = np.searchsorted(rows_s, starts_s + ROUNDING_S) - 1
    last = np.searchsorted(rows_s, starts_s + step_s - ROUNDING_S)
    return np.asarray(gaps_before[first.clip(0)] != gaps_before[last.clip(max=len(spacing))])
