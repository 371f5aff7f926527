"""The load of a run, one step at a time."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.network import OperatingPoint
from gridsteer.scenarios.profiles import TypicalDay
from gridsteer.scenarios.renewables import Renewables
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.loads.adversary import aim
from gridsteer.sim.loads.noise import Bounded, Gaussian, Jumping, Noise, Stream, bounded_step

# The plant at the setpoints that the step ends on, under a given load; None if it has no solution.
Preview = Callable[[ComplexArray], OperatingPoint | None]
Swings = Callable[[OperatingPoint], FloatArray | None]  # what the weather can do to its outputs


class LoadModel:
    """Per bus, load = level x (the profile's demand + shifts) - wind and solar.

    The noise multiplies `level`. That is the present load times the profile's ratio, and stays
    defined where a profile passes through zero.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        network, settings = scenario.network, scenario.spec.load
        self._plants = Renewables.of(settings, network)
        self._weather = Stream.RENEWABLES.of(scenario.seed)
        self._whim = Stream.ADVERSARY.of(scenario.seed)
        self._step = 0
        self._level = np.ones(network.bus_count)
        self._shift = np.zeros(network.bus_count, dtype=complex)
        self._surplus = np.zeros(len(self._plants.bus))  # each plant's output above the expected
        self.present: ComplexArray = scenario.profile.load_at(0.0)
        # What more power of each generator does to the limit that the adversary last aimed at.
        self.harm = np.zeros(len(network.generators.ids))
        self._typical = None
        if settings.forecast == "typical":
            self._typical = TypicalDay(scenario.profile.series, scenario.step_s)
        self._noises = self._make_noises()

    def copy(self) -> "LoadModel":
        """One that will draw the same noise."""
        return deepcopy(self, {id(self._scenario): self._scenario})

    def forecast(self, steps: int = 1) -> ComplexArray:
        """What the agent is told about the state that is so many steps ahead."""
        if self._scenario.spec.load.forecast == "none" or self._step >= self._scenario.steps:
            return self.present
        if self._typical is None:
            return self._load(self._step + steps)
        now, then = (self._plants.per_bus(self._output(self._step + k)) for k in (0, steps))
        demand, scenario = self.present + now, self._scenario
        for step in range(self._step, self._step + steps):
            demand = self._typical.forecast(
                demand, scenario.profile.offset_s + step * scenario.step_s
            )
        return demand - then

    def shift(self, change: ComplexArray) -> None:
        """Add a lasting change to the present load, as an operator or an event does."""
        self._shift = self._shift + change / self._level
        self.present = self.present + change

    def advance(self, preview: Preview, swings: Swings = lambda _: None) -> ComplexArray:
        """Go to the next state and return its load. Only the adversary calls the two."""
        if self._scenario.spec.load.adversary:
            self._move_to(self._corner(preview, swings))
        else:
            self._add_noise()
        self._step += 1
        self.present = self._load(self._step)
        return self.present

    def _make_noises(self) -> list[Noise]:
        scenario, settings = self._scenario, self._scenario.spec.load
        area, step_s, seed = scenario.network.buses.area, scenario.step_s, scenario.seed
        noises: list[Noise] = [Bounded(settings, len(area), seed)]
        if settings.gaussian:
            noises.append(Gaussian(settings.gaussian, area, step_s, seed))
        if settings.jumps:
            loaded = (scenario.network.load != 0) | (self._demand(0) != 0)
            noises.append(Jumping(settings.jumps, area, loaded, step_s, seed))
        return noises

    def _clock_s(self, step: int) -> float:
        return self._scenario.profile.clock_s(step * self._scenario.step_s)

    def _demand(self, step: int) -> ComplexArray:
        """The profile without its wind and solar, and with the shifts."""
        net = self._scenario.profile.load_at(step * self._scenario.step_s)
        expected = self._plants.per_bus(self._plants.expected(self._clock_s(step)))
        return np.asarray(net + expected + self._shift)

    def _output(self, step: int) -> FloatArray:
        plants, clock_s = self._plants, self._clock_s(step)
        return np.clip(plants.expected(clock_s) + self._surplus, 0, plants.ceiling(clock_s))

    def _load(self, step: int) -> ComplexArray:
        return self._level * self._demand(step) - self._plants.per_bus(self._output(step))

    def _add_noise(self) -> None:
        factor = np.prod([noise.step() for noise in self._noises], axis=0)
        self._level = self._level * factor
        plants, clock_s = self._plants, self._clock_s(self._step + 1)
        surplus = self._output(self._step + 1) - plants.expected(clock_s)
        pull = -self._scenario.spec.load.revert_percent / 100 * surplus
        # A state does not tell a surplus from demand, so the set scales both. The noise must too.
        self._surplus = surplus * factor[plants.bus]
        self._surplus += bounded_step(self._weather, plants.bound(clock_s), pull)

    def _corner(self, preview: Preview, swings: Swings) -> ComplexArray:
        forecast = self.forecast()
        scenario, point = self._scenario, preview(forecast)
        case = scenario.network
        live = point.network if point else case
        changes = scenario.uncertainty.on(live, forecast, self._step * scenario.step_s)
        gusts = swings(point) if point else None
        change, harm = aim(point, changes, self._whim, scenario.rules, gusts)
        self.harm = np.zeros(len(case.generators.ids))
        if harm is not None:
            self.harm[case.generator_rows(live)] = harm
        return forecast + case.served(change, live)

    def _move_to(self, load: ComplexArray) -> None:
        """Make `load` the next one. The part that keeps the power factor follows the profile."""
        demand = self._level * self._demand(self._step + 1)
        change = load - self._load(self._step + 1)
        share = np.divide(change, demand, out=np.zeros_like(change), where=np.abs(demand) > 1e-9)
        self._level = self._level * (1 + np.where(np.abs(share) < 0.5, share.real, 0))
        self._shift = self._shift + (load - self._load(self._step + 1)) / self._level
