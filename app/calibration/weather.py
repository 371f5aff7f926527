"""`gridsteer.fit_weather`."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridsteer.calibration.load_set import TRAINING_SHARE, fewest_steps, quantile
from gridsteer.calibration.record import messages_in
from gridsteer.calibration.result import WeatherFit
from gridsteer.calibration.weather_misses import Misses, NothingMissed, in_record, in_tables
from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import counted, named, rounded_up
from gridsteer.wire.messages import State

_ROUNDING = 1e-7  # of a unit's size


def fit_weather(
    scenario: Scenario | str | Path | Any,
    record: str | Path | Iterable[State] | None = None,
    *,
    coverage: float = 0.99,
    overrides: Mapping[str, Any] | None = None,
) -> WeatherFit:
    """Propose `availability.error_percent`, so that this share of the steps stays within it.

    It reads the scenario's forecast and `availability.actual`, over all the time that they share.
    With a `record`, as `fit_errors` takes it, it reads what each state expected and the next found.
    """
    if not 0.5 <= coverage <= 1:
        raise InputError(f"coverage must be from 0.5 to 1, not {coverage}")
    loaded = load_scenario(scenario, overrides)
    if not loaded.fleet.availability:
        raise NothingMissed(f"{loaded.name} has no unit that follows the weather")
    if record is None:
        misses = in_tables(loaded)
    elif isinstance(record, str | PathLike):
        misses = in_record(loaded, messages_in(Path(record)), str(record))
    else:
        misses = in_record(loaded, map(State.model_validate, record), "the record")
    worst = np.abs(misses.shares).max(axis=1)
    if worst.max(initial=0) <= _ROUNDING:
        raise NothingMissed(f"the weather never misses its forecast in {misses.source}")
    percent = rounded_up(round(100 * quantile(worst, coverage), 9), 3)
    if percent <= 100 * _ROUNDING:
        raise InputError("at this coverage the bound is 0: the weather seldom misses. Raise it")
    keys = {"availability.error_percent": min(percent, 100.0)}
    if (correlation := _correlation(misses.shares)) is not None:
        keys["availability.correlation"] = correlation
    held = float((worst <= percent / 100 + _ROUNDING).mean())
    return WeatherFit(keys, held, [*_remarks(misses, worst, held, coverage), *misses.remarks])


def _correlation(shares: FloatArray) -> float | None:
    """The mean over all pairs of units. None unless two have missed."""
    varying = shares[:, shares.std(axis=0) > _ROUNDING]
    if (count := varying.shape[1]) < 2:
        return None
    mean = np.asarray(np.corrcoef(varying.T))[np.triu_indices(count, 1)].mean()
    return round(max(0.0, float(mean)), 2)


def _remarks(misses: Misses, worst: FloatArray, held: float, coverage: float) -> Iterator[str]:
    unit = misses.units[int(np.abs(misses.shares).max(axis=0).argmax())]
    yield (
        f"The weather's bound holds {100 * held:.4g}% of {counted(len(worst), 'step')} in "
        f"{misses.source}. The largest miss is {100 * worst.max():.3g}%, "
        f"at {named('generator', unit)}."
    )
    cut = int(TRAINING_SHARE * len(worst))
    if len(worst) < (needed := fewest_steps(coverage)):
        yield (
            f"A coverage of {100 * coverage:g}% needs {needed:,} steps. This bound is the largest "
            f"miss, which a new step passes about 1 time in {len(worst) + 1:,}."
        )
    elif cut >= needed:
        later = (worst[cut:] <= quantile(worst[:cut], coverage) + _ROUNDING).mean()
        yield (
            f"Fitted to the first {TRAINING_SHARE:.0%} alone, it holds {100 * later:.4g}% of "
            "the rest."
        )
