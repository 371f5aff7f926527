"""How the plant carries out a move: when each setpoint arrives, and when the load changes.

A step's way depends only on the seed and the step, so an audit can walk it again.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.detours import NO_DETOURS, ON_THE_LINE, Detours
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.limits import VIOLATION, Limit
from gridsteer.grid.network import OperatingPoint
from gridsteer.scenarios.schema import Response
from gridsteer.sim.loads.adversary import excess_gradients, ranked
from gridsteer.sim.loads.noise import Stream
from gridsteer.sim.plant import Plant
from gridsteer.wire.records import StepWeather

POINTS_PER_STEP = 4  # where limits are checked, the last at the step's end


@dataclass(frozen=True, eq=False)
class Step:
    start: OperatingPoint
    ordered: Dispatch
    forecast: ComplexArray
    load: ComplexArray  # at the end
    stuck: Collection[Id] = ()
    detours: Detours = NO_DETOURS
    in_force: Dispatch | None = None  # at the start. Without them, the outputs stand in
    weather: StepWeather | None = None  # if it can miss its forecast. `start` has the true ranges

    @property
    def origin(self) -> Dispatch:
        return self.in_force or self.start.dispatch

    def surprises(self, told: Detours, any_order: bool) -> list[ComplexArray]:
        """The changes of load that a set must hold, for a proof that knew `told` to cover this."""
        noise = self.load - self.forecast
        found = [noise]
        for share in np.union1d(self.detours.shares, told.shares).tolist():
            off = 0 * noise + self.detours.at(share) - told.at(share)
            if np.abs(off).max() > ON_THE_LINE:  # in lockstep, the set grows along the step
                found += [off, off + noise] if any_order else [off / share + noise]
        return found

    @property
    def followed(self) -> Dispatch:
        """A stuck generator holds. So does its bus's voltage, unless another unit holds that."""
        network, present = self.start.network, self.origin
        stuck = np.isin(list(map(str, network.generators.ids)), list(map(str, self.stuck)))
        is_steered = network.per_voltage_bus((network.holds_voltage & ~stuck).astype(float)) > 0
        frozen = network.holds_voltage & ~is_steered[network.voltage_bus]
        p, v = (
            np.where(stuck, present.p, self.ordered.p),
            np.where(frozen, present.v, self.ordered.v),
        )
        q = np.where(stuck[network.inverter_rows], present.devices.q, self.ordered.devices.q)
        return Dispatch(p, v, self.ordered.devices._replace(q=q))

    def walk(
        self, plant: Plant, response: Response, seed: tuple[int, int], points: int = POINTS_PER_STEP
    ) -> list[OperatingPoint]:
        """The points at which the step is solved. The last is its end."""
        end = self.followed
        if response == "lockstep":
            return plant.walk(self.start, end, self.load, points, self.detours, self.origin)
        controls, present = controls_of(plant.network), self.origin
        change = controls.change(present, end)
        loads = np.array((self.forecast - self.start.load, self.load - self.forecast))
        random = np.random.default_rng([Stream.RESPONSE, *seed])
        if response == "random":
            arrivals = _at_random(len(change) + len(loads), points - 1, random)
        else:
            arrivals = self._at_worst(plant, change, loads, points - 1, random)
        turns, path = plant.turns(self.detours), []
        if len(turns):
            at_turns = np.vstack((arrivals, np.ones(len(change) + len(loads))))
            at_turns = at_turns[(turns * len(at_turns)).astype(np.intp)]
            at_turns[:, len(change)] = turns
            arrivals = np.vstack((arrivals, at_turns))
        for shares in arrivals:
            setpoints = controls.values(present) + shares[: len(change)] * change
            progress = float(shares[len(change)])  # the units' ranges move with the forecast
            load = self.start.load + shares[len(change) :] @ loads + self.detours.at(progress)
            path.append(plant.solve(controls.with_values(present, setpoints), load, progress))
        return [*path, plant.solve(end, self.load, 1.0)]

    def over_ramps(self, plant: Plant, step_s: float) -> list[tuple[Limit, float]]:
        """The outputs that the order would change too much at the forecast load, worst first."""
        controls = controls_of(plant.network)
        ramps = controls.output_ramps(self.start.p, step_s)
        if not plant.rules.output_ramps or np.isinf(ramps).all():
            return []
        try:
            over = np.abs(plant.solve(self.ordered, self.forecast, 1.0).p - self.start.p) - ramps
        except PowerFlowError:
            return []  # the step itself will show whether the grid collapses
        rows = [k for k in np.argsort(-over, kind="stable") if over[k] > VIOLATION]
        return [(controls.ramp_limit(k, step_s), float(over[k])) for k in rows]

    def _at_worst(
        self,
        plant: Plant,
        change: FloatArray,
        loads: ComplexArray,
        count: int,
        random: np.random.Generator,
    ) -> FloatArray:
        """For each of the tightest limits, all that harms it arrives, and nothing else."""
        by_load, by_control = excess_gradients(self.start)
        effects = np.hstack((by_control * change, (by_load.conj() @ loads.T).real))
        tightest = ranked(self.start, effects.clip(0).sum(axis=1), random, plant.rules)
        return np.asarray(effects[tightest[:count]] > 0, dtype=float)


def _at_random(parts: int, count: int, random: np.random.Generator) -> FloatArray:
    """Each part waits, and then travels at a pace of its own, or jumps."""
    delay = random.uniform(0, 1, parts)
    taken = (1 - delay) * random.uniform(-0.5, 1, parts).clip(1e-9)
    instants = np.arange(1, count + 1)[:, None] / (count + 1)
    return np.asarray(((instants - delay) / taken).clip(0, 1))
