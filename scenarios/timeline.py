"""Place a run in its profile: where it starts, how many steps it has, and whether they fit."""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.profiles import Gap, LoadSeries, Profile, seconds_since_midnight
from gridsteer.scenarios.renewables import Renewables
from gridsteer.scenarios.schema import DEFAULT_STEPS, MAX_STEPS, ScenarioSpec
from gridsteer.scenarios.tables.blanks import Hole, require_none_within
from gridsteer.scenarios.tables.dates import clock_seconds, date_readings
from gridsteer.scenarios.tables.table import quoted
from gridsteer.scenarios.tables.times import DAY_S, seconds_between
from gridsteer.scenarios.validation import under
from gridsteer.text import duration

_ROUNDING = 1e-3  # of a step: spreadsheets round their times
_OTHER_UNITS = "; for minutes or hours, name the column time_min or time_h"
_DAY_STREAM = 6  # keeps the draw of a day apart from the other uses of the seed


def place_run(
    spec: ScenarioSpec, series: LoadSeries, network: Network
) -> tuple[Profile, int, list[str]]:
    """The run's profile, its number of steps, and notes."""
    plants, step_s = Renewables.of(spec.load, network), spec.time.step_s
    if not series.name:
        series = _dated(spec, series)
        return Profile(series, plants, _start_s(spec, series)), spec.time.steps or DEFAULT_STEPS, []
    profile, span_s = Profile(series, plants, _start_s(spec, series)), float(series.times_s[-1])
    if not spec.load.history:
        with under("load.profile"):  # before the table is called too short
            run_s = (spec.time.steps or 1) * step_s
            require_none_within(series.holes, profile.offset_s, profile.offset_s + run_s)
    if not 0 <= profile.offset_s <= span_s:
        side = "before the first" if profile.offset_s < 0 else "after the last"
        raise InputError(f"time.start: {spec.time.start} is {side} row of {series.name}")
    notes = [*series.notes, *_start_notes(spec, profile)]
    if spec.load.history:
        steps = _bounded(spec.time.steps or max(int(DAY_S / step_s), 1))
        profile = _on_drawn_day(profile, steps * step_s, spec.seed, notes)
    else:
        steps = _fitting_steps(spec, series, span_s - profile.offset_s)
    with under("load.profile"):
        require_none_within(series.holes, profile.offset_s, profile.offset_s + steps * step_s)
    if (
        series.holes
        and series.holes[-1].end_s == np.inf
        and not (spec.time.steps or spec.load.history)
    ):
        notes.append(Caveat(f"{series.holes[-1].words}, so the run ends before it."))
    gaps = _gaps_within(series, profile.offset_s, steps * step_s)
    for gap in gaps:
        if not gap.may_fill:
            raise InputError(
                f"load.profile: {gap.words}. Add the rows, or set load.max_gap_s = "
                f"{math.ceil(gap.end_s - gap.start_s)} to fill it with a straight line"
            )
    if gaps:
        others = f", as do {len(gaps) - 1} more gaps" if len(gaps) > 1 else ""
        notes.append(Caveat(f"{gaps[0].words}. It gets a straight line{others}."))
    if series.assumed_seconds and span_s < (len(series.times_s) - 1) * min(step_s, 60):
        notes.append(Caveat(f"The times in {series.name} are read as seconds{_OTHER_UNITS}."))
    return profile, steps, notes


def _start_notes(spec: ScenarioSpec, profile: Profile) -> list[str]:
    """A number that names no row may have been meant as hours or minutes."""
    start, series = spec.time.start, profile.series
    off_row_s = np.abs(series.times_s - profile.offset_s).min()
    if start is None or isinstance(start, str) or off_row_s <= _ROUNDING * spec.time.step_s:
        return []
    return [
        f"time.start = {start:g} is read as seconds, which is between two rows of {series.name}. "
        'For hours and minutes, write it like "06:30".'
    ]


def _start_s(spec: ScenarioSpec, series: LoadSeries) -> float:
    """`time.start`, in seconds from the first row."""
    start = spec.time.start
    if start is None:
        return 0.0
    if not isinstance(start, str):
        return start - series.first_s if series.numbered else start
    if (clock := clock_seconds(start)) is not None:
        if series.origin is None:
            ahead = clock - series.first_s
            return ahead + DAY_S if ahead < 0 and not series.numbered else ahead
        midnight = series.origin.replace(hour=0, minute=0, second=0, microsecond=0)
        moment = midnight + timedelta(days=clock < series.first_s, seconds=clock)
        return seconds_between(series.origin, moment)
    moment = _start_date(spec, start)
    if series.origin is not None:
        return seconds_between(series.origin, moment)
    if series.name:
        raise InputError(f"time.start: {series.name} has no dates. Give seconds or a time of day")
    return seconds_since_midnight(moment)


def _dated(spec: ScenarioSpec, series: LoadSeries) -> LoadSeries:
    """Without a profile, a date in `time.start` is what a schedule's dates are measured from."""
    start = spec.time.start
    if not isinstance(start, str) or clock_seconds(start) is not None:
        return series
    moment = _start_date(spec, start)
    return replace(series, origin=moment, first_s=seconds_since_midnight(moment))


def _start_date(spec: ScenarioSpec, start: str) -> datetime:
    readings = date_readings(start)
    if re.match(r"\d+\.\d+\.", start):  # with dots, the year comes last
        readings.pop("year-first", None)
    if spec.load.date_order in readings:
        readings = {spec.load.date_order: readings[spec.load.date_order]}
    if len(set(readings.values())) != 1:
        problem = "could be either of two dates" if readings else "is not a time"
        raise InputError(
            f'time.start: {quoted(start)} {problem}. Write "2026-04-03 06:30", "06:30", or a '
            "number of seconds without quotes"
        )
    moment = next(iter(readings.values()))
    if spec.load.time_zone and moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(spec.load.time_zone))
    return moment


def _fitting_steps(spec: ScenarioSpec, series: LoadSeries, left_s: float) -> int:
    step_s = spec.time.step_s
    most = int(left_s / step_s + _ROUNDING)
    steps = spec.time.steps or max(most, 1)
    if steps > most:
        after = " after time.start" if spec.time.start else ""
        fix = f"Set time.steps to {most} or fewer" if most else "Shorten time.step_s"
        units = f". Its times are read as seconds{_OTHER_UNITS}" if series.assumed_seconds else ""
        raise InputError(
            f"load.profile: {series.name} is shorter than the run: it covers {duration(left_s)}"
            f"{after}, and {steps} x {step_s:g} s need {duration(steps * step_s)}. "
            f"{fix}, or add rows{units}"
        )
    return _bounded(steps)


def _bounded(steps: int) -> int:
    if steps > MAX_STEPS:
        raise InputError(
            f"time.steps: the profile makes {steps:,} steps, and the limit is {MAX_STEPS:,}. "
            "Set time.steps, or a longer time.step_s"
        )
    return steps


def _on_drawn_day(profile: Profile, run_s: float, seed: int, notes: list[str]) -> Profile:
    series = profile.series
    starts = np.arange(profile.offset_s, series.times_s[-1] - run_s + 0.5, DAY_S)
    breaks: list[Gap | Hole] = [*series.holes, *(gap for gap in series.gaps if not gap.may_fill)]
    for gap in breaks:
        starts = starts[(starts >= gap.end_s) | (starts + run_s <= gap.start_s)]
    if not len(starts):
        raise InputError(
            f"load.history: {series.name} has no day with {duration(run_s)} of unbroken rows. "
            "Set fewer time.steps, or add rows"
        )
    start_s = float(starts[np.random.default_rng([_DAY_STREAM, seed]).integers(len(starts))])
    drawn = replace(profile, offset_s=start_s)
    moment = drawn.moment(0)
    day = f"{moment:%Y-%m-%d}" if moment else f"day {int(start_s // DAY_S) + 1}"
    notes.append(f"Of the {len(starts)} usable days in {series.name}, the seed drew {day}.")
    return drawn


def _gaps_within(series: LoadSeries, start_s: float, run_s: float) -> list[Gap]:
    return [gap for gap in series.gaps if gap.start_s < start_s + run_s and gap.end_s > start_s]
