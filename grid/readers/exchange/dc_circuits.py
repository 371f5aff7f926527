"""A DC line between two converters in a steady state, in kV, kA, ohms and MW."""

from collections.abc import Callable
from math import nan, sqrt

Loss = Callable[[float], float]  # a converter's, by its current


def current_for(power: float, voltage: float, resistance: float) -> float:
    """The I at which `(voltage + resistance I) I` is `power`, or NaN."""
    square = voltage**2 + 4 * resistance * power
    return 2 * power / (voltage + sqrt(square)) if square >= 0 else nan


def far_end(drawn: float, voltage: float, resistance: float, near: Loss, far: Loss) -> float:
    """What the converter that holds `voltage` draws from its bus, while the other draws `drawn`."""
    current = 0.0
    for _ in range(20):  # losses are small, so this settles at once
        current = current_for(drawn - near(abs(current)), voltage, resistance)
    return far(abs(current)) - voltage * current
