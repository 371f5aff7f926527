"""What the meters mean for a move: the room to keep for their noise, and what to say of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridsteer.agent.judging.readings import Readings
from gridsteer.agent.judging.situation import Situation
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.tuning import JITTER
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import Element, Kind, Limit
from gridsteer.scenarios.error_settings import errors_to
from gridsteer.scenarios.translate import limit_id
from gridsteer.wire.messages import MeterReading, Remark

_STEADIER = 0.3  # a bound through the model rests on many meters, whose noise partly cancels
_ALL_CLOSED = (
    "The proof takes on trust that no other branch is open than those that are reported or "
    "suspected. Some have no reading of their own that shows them closed."
)
_NO_ORDER = (
    "The readings refute the last order, so the proof takes on trust its estimate of the "
    "setpoints in force. A state's `setpoints` would tell."
)


def jitter(situation: Situation | None, problem: Problem) -> FloatArray | float:
    """By how much the next readings may put each limit nearer, with nothing changed.

    A mere guess allows for no error, so it keeps clear of what the stated ones might hide, too.
    """
    if situation is None or situation.is_exact:
        return 0.0
    readings, is_metered = situation.readings, _by_limit(situation, situation.readings.is_read)
    if problem.model.start_errors:
        noise = JITTER * problem.headroom.blur.clip(0)
        return np.asarray(np.where(is_metered, noise, _STEADIER * noise))
    unread = 2 * readings.errors.impedance * problem.limits.span
    hidden = np.where(
        is_metered, (1 + JITTER) * _by_limit(situation, readings.bounds.radius), unread
    )
    return np.where(problem.limits.of_kinds(Kind.ANGLE_MAX, Kind.ANGLE_MIN), 0.0, hidden.clip(0))


def about_meters(
    situation: Situation, given: Readings, problem: Problem, worth: FloatArray | None
) -> dict[str, Any]:
    """The fields of a move."""
    readings, suspects = situation.readings, situation.suspects
    found: dict[str, Any] = {
        "suspects": [_remark(each.element, each.text) for each in suspects] or None,
        "on_trust": _on_trust(situation, given),
    }
    if problem.model.start_errors is None:
        return found
    limits, is_metered = problem.limits, _by_limit(situation, readings.is_read)
    value = limits.excess(problem.model.point)
    error = np.nan_to_num(problem.headroom.present - value).clip(0)
    is_shown = limits.of_kinds(Kind.V_MAX, Kind.V_MIN, Kind.FLOW)
    tightest = limits.worst(np.where(is_shown, (value + error) / limits.span, -np.inf), -np.inf)
    found["error_bounds"] = errors_to(readings.errors, readings.network.base_mva)
    found["readings"] = [_reading(limits[k], value[k], error[k], is_metered[k]) for k in tightest]
    if (
        worth is not None
        and (costs := worth * error * (is_shown & ~is_metered)).max() > 1e-6 * worth.max()
    ):
        limit, amount = limits[k := int(costs.argmax())], error[k] * limits[k].per_unit
        text = (
            f"{limit.element.label} has no reading to go by, so {amount:.3g} {limit.unit} of its "
            f"{limit.kind.value} go unused. No other missing meter holds this move back as much"
        )
        found["missing_meter"] = _remark(limit.element, text)
    return found


def _by_limit(situation: Situation, by_entry: NDArray[Any]) -> NDArray[Any]:
    at = situation.readings.at
    flows = np.maximum(*np.split(by_entry[at.flow], 2))
    ranged = (by_entry[entries] for entries in (at.voltage, at.p, at.q) for _ in ("upper", "lower"))
    return np.concatenate((*ranged, flows, flows))


def _on_trust(situation: Situation, given: Readings) -> str | None:
    said = {
        _ALL_CLOSED: not situation.is_shown_closed.all(),
        _NO_ORDER: situation.sets_aside(given),
    }
    return " ".join(text for text, applies in said.items() if applies) or None


def _reading(limit: Limit, excess: float, error: float, is_metered: bool) -> MeterReading:
    value = limit.bound + excess * limit.per_unit * (-1 if limit.kind is Kind.V_MIN else 1)
    return MeterReading(
        limit=limit.name, id=limit_id(limit), unit=limit.unit, value=value,
        error=error * limit.per_unit, bound=limit.bound, metered=bool(is_metered),
    )  # fmt: skip


def _remark(element: Element, text: str) -> Remark:
    return Remark(element=element.kind, id=element.id, text=f"{text[0].upper()}{text[1:]}.")
