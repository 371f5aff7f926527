"""What the readings of a state establish: a start with its errors, or else a best guess."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.error_bounds import within_bounds
from gridsteer.agent.judging.estimate import StartPoint, at_values, exactly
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
    estimate: StartPoint
    readings: Readings  # those that it rests on, with the bounds that it takes
    is_shown_closed: BoolArray  # by branch
    suspects: tuple[Suspect, ...] = ()
    objection: str = ""  # why it is only a guess, from which nothing is proven
    disagreement: Disagreement | None = None
    is_exact: bool = False  # the plant is the model

    def sets_aside(self, given: Readings) -> bool:
        """Whether an estimate stands in for an order that the readings refute."""
        is_dropped = (given.is_set & ~self.readings.is_set).any()
        return bool(not self.suspects and (is_dropped or self.estimate.is_guessed))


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
    start = exactly(readings, found.point)
    if found.is_rounding and not (start.is_in_doubt or (is_told and start.is_guessed)):
        return Situation(start, readings, is_shown, disagreement=found, is_exact=True)
    tried = (_fitting(replace(readings, errors=errors), is_told) for errors in found.bounds())
    objection, covering = found.objection(settings), next(filter(None, tried), None)
    if covering and not objection:
        return Situation(within_bounds(covering), covering.readings, is_shown, disagreement=found)
    explained = replace(_within_stated(readings, is_told), disagreement=found)
    # Those laws read no angles, so a suspect must also leave the model agreeing with all the rest.
    if explained.suspects and not explained.objection and _agrees(explained.readings, voltages):
        return explained
    objection = objection or "the plant does not match the model, and no small errors explain it"
    if covering is None:
        return replace(
            explained, estimate=replace(explained.estimate, errors=None), objection=objection
        )
    keys = _as_keys(covering.readings.errors, network.base_mva)
    advice = f"{objection}. These readings fit {keys}, though the plant may need more. "
    advice += "`gridsteer fit` proposes the bounds from a record"
    guess = replace(within_bounds(covering), errors=None)
    return Situation(guess, covering.readings, is_shown, (), advice, found)


def _agrees(readings: Readings, voltages: Voltages | None) -> bool:
    with suppress(PowerFlowError):
        return compare(readings, voltages).is_rounding
    return False


def _within_stated(readings: Readings, is_told: bool) -> Situation:
    suspects, found = list[Suspect](), None
    objection = "the readings contradict the stated errors"
    try:
        found = narrowed(readings)
    except Contradiction as contradiction:
        if is_told or not (found := _fitting(readings, is_told)):
            suspects, found = suspects_in(readings, contradiction.blame)
            objection += ", and no one fault explains it" * (not suspects)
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


def _best_guess(readings: Readings) -> StartPoint:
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
