"""A load history as forecasts and what came of them, and the set that fits their errors."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gridsteer.calibration.load_set import Fit, SetShape, fit_set
from gridsteer.errors import InputError
from gridsteer.files import read_file
from gridsteer.grid.arrays import FloatArray
from gridsteer.scenarios.profiles import TypicalDay, read_series
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.tables.reading import read_table

_GAP = 1.5  # times the usual spacing of rows
_MOST_VALUES = 10_000_000  # steps times buses; a longer history is sampled evenly


def fitted_table(
    scenario: Scenario,
    path: Path,
    coverage: float,
    shape: SetShape,
    forecast: Literal["none", "typical"],
) -> tuple[list[str], str]:
    """Remarks on the fit, and the `[uncertainty]` table in TOML."""
    network, settings, step_s = scenario.network, scenario.spec.load, scenario.step_s
    table = read_table(read_file(path), str(path), settings)
    series = read_series(table, network, settings.scale)
    if series.times_s[-1] < step_s:
        raise InputError(f"{path} is shorter than one step of {step_s:g} s")
    spacing = float(np.median(np.diff(series.times_s)))
    starts, skipped = _step_starts(series.times_s, step_s, _GAP * spacing)
    starts = starts[:: 1 + len(starts) * network.bus_count // _MOST_VALUES]
    now, then = (
        np.array([series.load_at(time_s) for time_s in times]).reshape(-1, network.bus_count)
        for times in (starts, starts + step_s)
    )
    try:
        if forecast == "typical":
            day = TypicalDay(series, step_s)
            now = np.array([day.forecast(*pair) for pair in zip(now, starts, strict=True)])
        fit = fit_set(network, now, then, coverage, shape)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    remarks = _remarks(fit, step_s, forecast)
    if "bus" not in fit.settings:
        remarks.append(
            "No load in the history moves on its own. Raise each_load_percent if real ones do."
        )
    if skipped:
        remarks.append(f"{skipped:,} steps fall in gaps of the history, and are left out.")
    if spacing > _GAP * step_s:
        remarks.append(
            f"The rows are {spacing:g} s apart. Changes between them are not in the history, "
            "so the set is likely too small."
        )
    return remarks, _toml(fit.settings)


def _step_starts(times_s: FloatArray, step_s: float, gap_s: float) -> tuple[FloatArray, int]:
    """The rows that begin a step, about one a step, and how many more run into a gap."""
    starts = times_s[np.unique(times_s // step_s, return_index=True)[1]]
    starts = starts[starts + step_s <= times_s[-1]]
    gaps_before = np.concatenate(([0], np.cumsum(np.diff(times_s) > gap_s)))
    first, last = np.searchsorted(times_s, starts), np.searchsorted(times_s, starts + step_s)
    whole = gaps_before[first] == gaps_before[last]
    return starts[whole], int((~whole).sum())


def _remarks(fit: Fit, step_s: float, forecast: str) -> list[str]:
    remarks = [
        f"Holds {100 * fit.held:.4g}% of {fit.steps:,} steps of {step_s:g} s, "
        f'about the forecast load.forecast = "{forecast}".'
    ]
    if fit.held_out is None:
        return [*remarks, "The history is too short to check the fit on steps that it never saw."]
    check = f"Fitted to the first 70% alone, it holds {100 * fit.held_out:.4g}% of the rest."
    return [*remarks, check]


def _toml(settings: dict[str, Any]) -> str:
    """One line for each bus or area. JSON's numbers and strings are TOML's too."""

    def pairs(table: dict[str, Any]) -> list[str]:
        return [f"{key} = {text(value)}" for key, value in table.items()]

    def text(value: object) -> str:
        if not isinstance(value, list):
            return json.dumps(value, ensure_ascii=False)
        return "".join(["[\n", *(f"  {{ {', '.join(pairs(row))} }},\n" for row in value), "]"])

    return "\n".join(["[uncertainty]", *pairs(settings), ""])
