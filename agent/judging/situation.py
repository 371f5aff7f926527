"""What the readings of a state establish: a start with its errors, or else a best guess."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.error_bounds import within_bounds
from gridsteer.agent.judging.estimate import Estimate, at_values, exactly
from gridsteer.agent.judging.mismatch import Disagreement, Voltages, compare
from gridsteer.agent.judging.model_bounds import by_the_model
from gridsteer.agent.judging.narrowing import Contradiction, Narrowed, narrowed
from gridsteer.agent.judging.readings import Readings
from gridsteer.agent.judging.suspects import Suspect, suspects_in
from gridsteer.errors import GridsteerError, PowerFlowError
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.scenarios.error_settings import errors_to
from gridsteer.scenarios.schema import AgentSettings

_TABLES = {"impedance_percent": "model", "share_percent": "model"}


@dataclass(frozen=True, eq=False)
class Situation:
    estimate: Estimate
    readings: Readings  # those that it rests on, with the bounds that it takes
    is_shown_closed: BoolArray  # by branch
    suspects: tuple[Suspect, ...] = ()
    objection: str = ""  # why it is only a guess, from which nothing is proven
    disagreement: Disagreement | None = None

    @property
    def is_exact(self) -> bool:
        return self.disagreement is not None and self.disagreement.is_rounding


def situation_of(
    readings: Readings, voltages: Voltages | None, settings: AgentSettings, is_told: bool
) -> Situation:
    """`is_told` says that the plant itself states its setpoints. Raises GridsteerError."""
    if readings.errors:
        return _within_stated(readings, is_told)
    found, network = compare(readings, voltages), readings.network
    is_seen = np.isin(np.arange(network.bus_count), voltages[0] if voltages else [])
    is_shown = is_seen[network.branches.from_bus] & is_seen[network.branches.to_bus]
    is_shown |= readings.is_read[readings.at.flow[: len(is_shown)]]
    if found.is_rounding:
        return Situation(exactly(readings, found.point), readings, is_shown, disagreement=found)
    tried = (_fitting(replace(readings, errors=errors), is_told) for errors in found.bounds())
    objection, covering = found.objection(settings), next(filter(None, tried), None)
    if covering and not objection:
        return Situation(within_bounds(covering), covering.readings, is_shown, disagreement=found)
    explained = replace(_within_stated(readings, is_told), disagreement=found)
    if not explained.objection:
        return explained
    objection = objection or "the plant does not match the model, and no small errors explain it"
    if covering is None:
        return replace(explained, objection=objection)
    keys = _as_keys(covering.readings.errors, network.base_mva)
    advice = f"{objection}. It would be covered by {keys}"
    guess = replace(within_bounds(covering), errors=None)
    return Situation(guess, covering.readings, is_shown, (), advice, found)


def _within_stated(readings: Readings, is_told: bool) -> Situation:
    suspects, found = list[Suspect](), None
    objection = "the readings contradict the stated errors"
    try:
        found = narrowed(readings)
    except Contradiction as contradiction:
        if is_told or not (found := _fitting(readings, is_told)):
            suspects, found = suspects_in(readings, contradiction.blame)
    except GridsteerError as error:
        objection = str(error)
    if found:
        return Situation(within_bounds(found), found.readings, found.is_shown_closed, (*suspects,))
    trusted = suspects[0].readings if suspects else readings
    is_shown = np.ones(len(trusted.network.branches.ids), dtype=bool)  # no proof trusts anything
    return Situation(_best_guess(trusted), trusted, is_shown, (*suspects,), objection)


def _fitting(readings: Readings, is_told: bool) -> Narrowed | None:
    """An order only stands in for the setpoints for as long as the readings bear it out."""
    unset = replace(readings, is_set=readings.is_set & controls_of(readings.network).is_device)
    for each in (
        (readings,) if is_told or (unset.is_set == readings.is_set).all() else (readings, unset)
    ):
        with suppress(Contradiction, GridsteerError):
            return narrowed(each)
    return None


def _best_guess(readings: Readings) -> Estimate:
    """The readings where there are any, and the model's power flow for the rest."""
    at, network, load = readings.at, readings.network, readings.load
    model = by_the_model(readings, readings.filled_in(readings.expected))
    with suppress(PowerFlowError):
        model = settle(network, readings.setpoints, load, model.voltage, readings.rules).point
    values = readings.filled_in(at.at(model))
    # The model knows better than a noisy meter where its own setpoints and limiters hold a unit.
    held = at.voltage[network.held_buses]
    values[at.outputs], values[held] = at.at(model)[at.outputs], at.at(model)[held]
    return exactly(readings, at_values(readings, values, np.angle(model.voltage)))


def _as_keys(errors: StatedErrors, base_mva: float) -> str:
    """Rounded up to two digits."""
    bounds = errors_to(errors, base_mva).model_dump()
    steps = {key: 10 ** np.floor(np.log10(value) - 1) for key, value in bounds.items() if value}
    return ", ".join(
        f"{_TABLES.get(key, 'meters')}.{key} = {np.ceil(bounds[key] / step) * step:.2g}"
        for key, step in steps.items()
    )
