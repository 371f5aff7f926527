"""What a move must respect."""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Dispatch


@dataclass(frozen=True, eq=False)
class Demands:
    controls: Interval  # ramps, locks and each setpoint's own range: never traded
    covers: float = 1.0  # the share of the load set that the limits must hold for
    reserve: float = 1.0  # the multiple of the set to keep clear, where that can be done
    yielding: BoolArray | None = None  # the limits that may be exceeded, at a price


def control_bounds(model: Linearisation, present: Dispatch, step_s: float = np.inf) -> Interval:
    """The controls u that keep each setpoint in its range, within a ramp of `present`."""
    low, high = model.network.setpoint_range(present, step_s)
    return Interval(model.controls(low), model.controls(high))
