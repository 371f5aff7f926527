"""Wind and solar plants, as negative load."""

from dataclasses import dataclass

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.scenarios.tables.times import DAY_S
from gridsteer.scenarios.variability import LoadSettings

_SUNRISE_S, _SUNSET_S = 6 * 3600.0, 18 * 3600.0


def bus_row(network: Network, bus: Id, key: str) -> int:
    if str(bus) not in network.bus_position:
        raise InputError(f"{key}: the case has no bus {bus} in service")
    return network.bus_position[str(bus)]


@dataclass(frozen=True, eq=False)
class Renewables:
    """One row a plant, in p.u. A `clock_s` counts seconds from a midnight."""

    bus_count: int
    bus: IntArray
    solar: BoolArray
    peak: FloatArray
    change: FloatArray
    capacity: FloatArray

    @classmethod
    def of(cls, load: LoadSettings, network: Network) -> "Renewables":
        plants, base = load.renewable, network.base_mva
        return cls(
            network.bus_count,
            np.array([bus_row(network, p.bus, "load.renewable.bus") for p in plants], np.intp),
            np.array([plant.kind == "solar" for plant in plants], bool),
            np.array([plant.p_mw for plant in plants]) / base,
            np.array([plant.change_mw for plant in plants]) / base,
            np.array([np.inf if p.capacity_mw is None else p.capacity_mw for p in plants]) / base,
        )

    def expected(self, clock_s: float) -> FloatArray:
        return self.peak * self._daylight(clock_s)

    def ceiling(self, clock_s: float) -> FloatArray:
        daylight = self._daylight(clock_s)
        return np.where(daylight > 0, self.capacity, 0.0) * daylight

    def bound(self, clock_s: float) -> FloatArray:
        """The most by which each plant can miss its forecast for this time."""
        return self.change * self._daylight(clock_s)

    def per_bus(self, per_plant: FloatArray) -> FloatArray:
        return sum_at(self.bus, per_plant, self.bus_count)

    def _daylight(self, clock_s: float) -> FloatArray:
        part_of_day = (clock_s % DAY_S - _SUNRISE_S) / (_SUNSET_S - _SUNRISE_S)
        sun = np.sin(np.pi * part_of_day) if 0 < part_of_day < 1 else 0.0
        return np.where(self.solar, sun, 1.0)
