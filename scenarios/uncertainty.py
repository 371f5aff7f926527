"""The set of load changes that a scenario asks the agent to certify against."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, ComplexArray, IntArray
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network
from gridsteer.grid.rules import PlantRules
from gridsteer.scenarios.profiles import Profile, require_days
from gridsteer.scenarios.renewables import Renewables, bus_row
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.variability import AreaBound


@dataclass(frozen=True, eq=False)
class Uncertainty:
    spec: ScenarioSpec
    network: Network
    profile: Profile
    rules: PlantRules

    def on(self, live: Network, forecast: ComplexArray, time_s: float) -> LoadSet:
        """As `about`, but the set is at the buses of a network that switching may have changed."""
        case = self.network
        if live.buses.ids is case.buses.ids:
            return self.about(forecast, time_s)
        rows = live.bus_rows(case)
        found, turn = self.about(forecast * (rows >= 0), time_s), _occurrence(rows) * (rows >= 0)
        # Loads that a switch has brought to one bus still move apart.
        apart = [row * (turn == k) for k in range(turn.max() + 1) for row in found.each]
        apart += [found.ball * (turn == k) for k in range(1, turn.max() + 1)]
        each, together = (
            np.array([live.served(row, case) for row in part]).reshape(len(part), live.bus_count)
            for part in (apart, found.together)
        )
        ball = live.served(found.ball * (turn == 0), case)
        return LoadSet(_without_zero_rows(each), together, ball)

    def about(self, forecast: ComplexArray, time_s: float) -> LoadSet:
        """The set about `forecast`, for the step that starts at `time_s`.

        The agent proves its move for this set and the simulator judges the load against it, so it
        depends on nothing that a state does not hold.
        """
        network, load, settings = self.network, self.spec.load, self.spec.uncertainty
        each_percent, all_percent = settings.bounds_percent(load)
        own = np.full(network.bus_count, each_percent / 100)
        absolute = np.zeros(network.bus_count, dtype=complex)
        for bound in settings.bus:
            row = bus_row(network, bound.id, "uncertainty.bus.id")
            if bound.percent is not None:
                own[row] = bound.percent / 100
            absolute[row] += complex(bound.p_mw, bound.q_mvar) / network.base_mva

        demand = np.asarray(forecast, dtype=complex)
        if load.renewable:
            plants = Renewables.of(load, network)
            clock_s = self.profile.clock_s(time_s + self.spec.time.step_s)
            demand = demand + plants.per_bus(plants.expected(clock_s))
            absolute += plants.per_bus(plants.bound(clock_s))

        reactive = 1j * (absolute.imag + settings.each_q_percent / 100 * np.abs(demand.imag))
        is_round = settings.shape == "ellipsoid"
        each = [own * demand * (not is_round), absolute.real, reactive]
        together = [all_percent / 100 * demand]
        together += [_area_direction(network, bound, demand) for bound in settings.area]
        return LoadSet(
            _without_zero_rows(settings.scale * np.array(each)),
            _without_zero_rows(settings.scale * np.array(together)),
            settings.scale * own * demand * is_round,
        )

    def describe(self) -> str:
        """The set in one phrase, such as "each load by 0.5%, all loads together by 0.3%"."""
        settings, load = self.spec.uncertainty, self.spec.load
        each, together = (settings.scale * bound for bound in settings.bounds_percent(load))
        rounded = " within an ellipsoid" if settings.shape == "ellipsoid" else ""
        parts = [f"each load by {each:g}%{rounded}", f"all loads together by {together:g}%"]
        if settings.each_q_percent:
            parts.append(f"each Q by a further {settings.scale * settings.each_q_percent:g}%")
        for count, one, many in (
            (len(settings.bus), "bus", "buses"),
            (len(settings.area), "area", "areas"),
            (len(load.renewable), "wind or solar plant", "wind or solar plants"),
        ):
            if count:
                parts.append(f"separate bounds for {count} {one if count == 1 else many}")
        if weather := settings.scale * self.spec.availability.error_percent:
            parts.append(f"the weather at each unit by {weather:g}% of its size")
        return ", ".join(parts)

    def notes(self) -> tuple[str, ...]:
        """What a user must be told about the set. Raises InputError if it does not fit the case."""
        if self.spec.load.forecast == "typical":
            require_days(self.profile.series, self.spec.time.step_s, 'load.forecast = "typical"')
        return (*self._set_notes(), *self._plant_notes())

    def _plant_notes(self) -> Iterator[str]:
        rules = self.rules
        if not rules.any_order and self.spec.response != "lockstep":
            yield (
                f"The proof assumes that setpoints move together, but plant.response is "
                f'"{self.spec.response}". For a proof that covers it, set uncertainty.timing = '
                '"any-order".'
            )
        if rules.any_order and not rules.p_limiters and (self.network.shares % 1).any():
            yield (
                "In any order, balancing can push a unit that is at a power limit over it, so "
                "units are kept clear of theirs. If they stop there, set "
                'grid.power_limits = "saturate".'
            )

    def _set_notes(self) -> tuple[str, ...]:
        settings, load = self.spec.uncertainty, self.spec.load
        if self.about(self.profile.load_at(0.0), 0.0).is_empty:
            return (
                "The uncertainty set is empty: a certified move is proven only for a load that "
                "equals its forecast exactly.",
            )
        each, together = (settings.scale * bound for bound in settings.bounds_percent(load))
        if load.adversary or settings.bus or settings.area:
            return ()
        if load.each_load_percent > each or (
            load.each_load_percent + load.all_loads_percent > each + together
        ):
            return ("The load noise is larger than the uncertainty set, so the load can leave it.",)
        return ()


def area_buses(network: Network, area: int, key: str) -> BoolArray:
    inside = np.asarray(network.buses.area == area)
    if not inside.any():
        known = ", ".join(str(number) for number in np.unique(network.buses.area))
        raise InputError(f"{key}: the case has no area {area}. Its areas are {known}")
    return inside


def _area_direction(network: Network, bound: AreaBound, demand: ComplexArray) -> ComplexArray:
    inside = demand * area_buses(network, bound.id, "uncertainty.area.id")
    consuming = inside * (inside.real > 0)
    per_mw = consuming / max(float(consuming.real.sum()), 1e-300) / network.base_mva
    return np.asarray(bound.percent / 100 * inside + bound.p_mw * per_mw)


def _without_zero_rows(rows: ComplexArray) -> ComplexArray:
    return np.asarray(rows[rows.any(axis=1)])


def _occurrence(values: IntArray) -> IntArray:
    """How often each value has come before."""
    order = np.argsort(values, kind="stable")
    earlier = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return np.asarray(earlier[np.argsort(order)])
