"""`gridsteer.fit_errors`."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from gridsteer.agent.judging.start import StepStart
from gridsteer.calibration import bounds as fitted
from gridsteer.calibration.faults import is_within
from gridsteer.calibration.misfits import Sample
from gridsteer.calibration.record import messages_in, sample_of
from gridsteer.calibration.result import ErrorFit
from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.scenarios.error_settings import ModelSettings, errors_to
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import counted, listed, rounded_up, sentence
from gridsteer.wire.messages import State


def fit_errors(
    scenario: Scenario | str | Path | Any,
    record: str | Path | Iterable[State],
    *,
    overrides: Mapping[str, Any] | None = None,
) -> ErrorFit:
    """Propose `[model]` and `[meters]` for the scenario's case, from states of the true grid.

    `record` is a file with one state on each line, a journal, a run's folder, or the states
    themselves. The bounds that the scenario already states play no part.
    """
    loaded = load_scenario(scenario, overrides)
    if isinstance(record, str | PathLike):
        name, (states, count) = str(record), sample_of(messages_in(Path(record)))
    else:
        name, (states, count) = "the record", sample_of(map(State.model_validate, record))
    if count < fitted.FEWEST_STATES:
        raise InputError(
            f"{name} has {counted(count, 'state')}, and a fit needs {fitted.FEWEST_STATES} or more"
        )
    samples = {key: _sample(state, loaded, name) for key, state in enumerate(states)}
    try:
        bounds, is_shown = fitted.estimated(samples)
        if faults := fitted.faults_in(samples, bounds):
            samples |= {key: sample for key, (_, sample) in faults.items()}
            bounds, is_shown = fitted.estimated(samples)
        fitted.require_statable(bounds, is_shown)
        wider, unexplained = fitted.widening(samples, bounds)
    except fitted.Misfit as sign:
        raise InputError(
            f"{name} does not fit the case: {sign}. Check its ids, its units and the signs of its "
            "flows, and that grid.balancing and plant.kind describe the plant"
        ) from None

    errors, suspects = fitted.errors_at(wider * bounds), dict[str, list[int]]()
    keys = {
        f"{'model' if key in ModelSettings.model_fields else 'meters'}.{key}": rounded_up(value, 2)
        for key, value in errors_to(errors, loaded.network.base_mva)
    }
    for key in sorted(faults):
        suspects.setdefault(faults[key][0], []).append(states[key].step)
    not_shown = [key for key, shown in zip(keys, is_shown, strict=True) if not shown]
    remarks = [
        f"Estimated from {f'{len(states)} of ' * (len(states) < count)}{count:,} states. "
        "Where you know a bound, such as a meter's class, state that instead.",
        *_on_the_bounds(bounds, wider, not_shown),
        *(
            sentence(f"{k}, in {_steps(at)}. The bounds leave that out")
            for k, at in suspects.items()
        ),
    ]
    if unexplained:
        steps = _steps([states[key].step for key in unexplained])
        remarks.append(f"No bounds and no one fault explain {steps}.")
    if is_within(samples[0].readings, errors) is None:
        remarks.append("With errors this large, too little is metered to prove a move.")
    return ErrorFit(keys, not_shown, suspects, remarks)


def _sample(state: State, scenario: Scenario, name: str) -> Sample:
    try:  # an order is no setpoint, since a unit may have missed it
        readings = StepStart(state.model_copy(update={"ordered": None}), scenario).readings
    except InputError as error:
        raise InputError(f"{name}, step {state.step}: {error}") from None
    return Sample(readings, readings.expected)


def _on_the_bounds(bounds: FloatArray, wider: FloatArray, not_shown: list[str]) -> Iterator[str]:
    if not bounds.any():
        yield "The readings match the case, so there is no error to state."
        return
    yield "Each is for errors that are spread evenly, with a margin of two standard errors."
    for what, kinds in fitted.GROUPS.items():
        if (times := wider[kinds].max()) > 1:
            yield (
                f"Those of the {what} are then widened {times:.2g} times, to be "
                f"{fitted.MARGIN - 1:.0%} above what the worst state needs."
            )
    for key in not_shown:
        if key == "model.share_percent" and bounds[fitted.SHARE] == fitted.ASSUMED_SHARE:
            yield f"The record does not show {key}. This one is assumed: state your own."
        else:
            yield f"The record does not show {key}. This one is mostly margin."


def _steps(steps: list[int]) -> str:
    if len(steps) > 3:
        return f"{len(steps)} states from step {steps[0]} to step {steps[-1]}"
    return listed("step", steps)
