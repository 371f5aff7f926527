"""One move to be made: where it starts, what may change, and how the step is travelled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import Limiters
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.start_errors import StartErrors
from gridsteer.cores import once
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.controls import Controls
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.rules import IDEAL, PlantRules


@dataclass(frozen=True, eq=False)
class Problem:
    """The certificate and the search both take this, and nothing else about the grid."""

    headroom: Headroom  # the network to prove, linearised, with its loads and limits
    present: Dispatch  # the setpoints in force, which a hold repeats
    step_s: float
    load_jumps: bool  # to anywhere in the set at any instant; else it travels with the setpoints
    rules: PlantRules
    # A change counts from the point's outputs. `origin` is the one that each control starts at.
    origin: FloatArray
    beyond: FloatArray  # how far each command starts past the limiter that holds it
    detours: Detours = NO_DETOURS  # of the forecast
    knows_outputs: bool = True  # the point's are the plant's own
    leeway: Interval | None = None  # it holds zero; each P may be this far off at any instant

    @classmethod
    def at(
        cls,
        point: OperatingPoint,
        forecast: ComplexArray | None = None,
        loads: LoadSet | None = None,
        *,
        present: Dispatch | None = None,
        step_s: float = np.inf,
        load_jumps: bool = False,
        rules: PlantRules = IDEAL,
        errors: StartErrors | None = None,
        detours: Detours = NO_DETOURS,
    ) -> "Problem":
        """`forecast` is the expected change of load, and `loads` the set about it."""
        assert forecast is None or not load_jumps or not forecast.any(), (
            "the proof has no such case"
        )
        headroom = Headroom(Linearisation(point, forecast, loads, errors))
        none = np.zeros(len(headroom.model.layout.controls))
        return cls(
            headroom, present or point.dispatch, step_s, load_jumps, rules, none, none, detours
        )

    def on(self, network: Network) -> "Problem":
        """The same, for a network that differs in its limits alone."""
        model, point = self.model, replace(self.model.point, network=network)
        model = Linearisation(point, model.forecast, model.loads, model.start_errors)
        return replace(self, headroom=Headroom(model))

    @property
    def model(self) -> Linearisation:
        return self.headroom.model

    @property
    def controls(self) -> Controls:
        return self.model.layout.controls

    @property
    def limits(self) -> Limits:
        return self.model.layout.limits

    @property
    def in_any_order(self) -> "Problem":
        """What is proven of this is true of setpoints that move together, too."""
        return self if self.rules.any_order else self._apart

    @cached_property
    def _apart(self) -> "Problem":
        return replace(self, rules=replace(self.rules, any_order=True))

    @cached_property
    def ramps_from(self) -> tuple[Dispatch, ...]:
        """A setpoint may be one ramp from the one in force, or from an output that is known."""
        return self.present, *[self.model.point.dispatch] * self.knows_outputs

    @property
    def starts_at_rest(self) -> bool:
        """Whether the point is a solution, with no command past its limiter."""
        errors = self.model.start_errors
        return not self.beyond.any() and (errors is None or errors.is_at_rest)

    @once
    def limiters(self) -> Limiters:
        return Limiters(self.headroom, self.rules)

    @cached_property
    def output_ramps(self) -> FloatArray:
        """How far each generator's output may change, at the forecast load."""
        p, errors = self.model.point.p, self.model.start_errors
        if errors and (coming := self.model.network.coming):  # from where its range forces it least
            true = errors.output[: len(p)].shifted(p)
            p = np.clip(np.clip(p, coming.p_min, coming.p_max), true.low, true.high)
        reach = self.controls.output_ramps(p, self.step_s)
        return reach if self.rules.output_ramps else np.full(len(reach), np.inf)

    @property
    def turning_loads(self) -> ComplexArray:
        """The forecast's change of load at each end of the step, and at each turning point."""
        forecast, detours = self.model.forecast, self.detours
        turns = (at * forecast + off for at, off in zip(detours.shares, detours.loads, strict=True))
        return np.array([0 * forecast, *turns, forecast])

    @cached_property
    def load_way(self) -> Interval:
        """Each bus's change of P and then of Q, at any instant, by the forecast."""
        return Interval.spanning(np.hstack((self.turning_loads.real, self.turning_loads.imag)))

    @cached_property
    def load_range(self) -> tuple[FloatArray, FloatArray]:
        """The least and the most that each bus draws in the step."""
        model, errors = self.model, self.model.start_errors
        change = self.load_way[: model.network.bus_count].widened(model.loads.reach[0])
        if errors:
            change = change.widened(errors.load + errors.load_share.real * change.size)
        return model.point.load.real + change.low, model.point.load.real + change.high

    def ranges_end_as_told(self, covers: float) -> bool:
        """The weather's error counts whole with any part of the load set."""
        return not (covers and self.model.network.weather)

    def is_straight(self, change: FloatArray) -> bool:
        """Whether all that changes in the step can do so evenly."""
        network = self.model.network
        turns = self.leeway or self.detours or network.passing or network.weather
        return not (turns or self.controls.apart(change).any())
