"""One move to be made: where it starts, what may change, and how the step is travelled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import Limiters
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.cores import once
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.controls import Controls
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.inverters import limited_q
from gridsteer.grid.limits import Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.rules import IDEAL, PlantRules


@dataclass(frozen=True, eq=False)
class Problem:
    """The certificate and the search both take this, and nothing else about the grid."""

    headroom: Headroom  # the network to prove, linearised, with its loads and limits
    present: Dispatch  # the measured outputs, from which ramps count
    step_s: float
    load_jumps: bool  # to anywhere in the set at any instant; else it travels with the setpoints
    rules: PlantRules
    leash: FloatArray | float = np.inf  # on each control's change; for the search alone
    beyond: FloatArray | float = 0.0  # how far each command starts past the limiter that holds it
    steps: FloatArray | float = 0.0  # of each stepper, which the search takes as given
    detours: Detours = NO_DETOURS  # of the forecast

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
        allowance: Callable[[Linearisation], FloatArray | float] = lambda _: 0.0,
        detours: Detours = NO_DETOURS,
    ) -> "Problem":
        """`forecast` is the expected change of load, and `loads` the set about it."""
        assert forecast is None or not load_jumps or not forecast.any(), (
            "the proof has no such case"
        )
        model = Linearisation(point, forecast, loads)
        headroom, present = Headroom(model, allowance(model)), present or point.dispatch
        return cls(headroom, present, step_s, load_jumps, rules, detours=detours)

    @property
    def model(self) -> Linearisation:
        return self.headroom.model

    @property
    def controls(self) -> Controls:
        return self.model.layout.controls

    @property
    def limits(self) -> Limits:
        return self.model.layout.limits

    @cached_property
    def in_any_order(self) -> "Problem":
        """What is proven of this is true of setpoints that move together, too."""
        return replace(self, rules=replace(self.rules, any_order=True))

    @once
    def limiters(self) -> Limiters:
        return Limiters(self.headroom, self.rules)

    @cached_property
    def output_ramps(self) -> FloatArray:
        """How far each generator's output may change, at the forecast load."""
        reach = self.controls.output_ramps(self.model.point.p, self.step_s)
        return reach if self.rules.output_ramps else np.full(len(reach), np.inf)

    @cached_property
    def bounds(self) -> Interval:
        """The changes that ramps, locks and each setpoint's own range allow. Never traded."""
        ends = map(self.model.change_to, self.controls.allowed(self.present, self.step_s))
        free = (np.clip(end, -self.leash, self.leash) for end in ends)
        return Interval(*(np.where(self.controls.is_stepped, self.hold, end) for end in free))

    @cached_property
    def hold(self) -> FloatArray:
        """The change that takes the given steps, and moves nothing else."""
        change = np.zeros(len(self.controls))
        change[self.controls.is_stepped] = self.steps
        return change

    @cached_property
    def load_way(self) -> Interval:
        """Each bus's change of P and then of Q, at any instant, by the forecast."""
        forecast, detours = self.model.forecast, self.detours
        turns = (at * forecast + off for at, off in zip(detours.shares, detours.loads, strict=True))
        way = np.array([0 * forecast, *turns, forecast])
        return Interval.spanning(np.hstack((way.real, way.imag)))

    def is_straight(self, change: FloatArray) -> bool:
        """Whether all that changes in the step can do so evenly."""
        turns = self.detours or self.model.network.passing
        return not (turns or self.controls.apart(change).any())

    def part_of(self, change: FloatArray, share: float) -> FloatArray:
        """Steps are not shortened, and nor is what a limiter would enforce anyway."""
        part = np.where(self.controls.is_stepped, self.hold, share * change)
        if self.model.network.coming is None or not self.rules.p_limiters:
            return part
        is_forced = ~self.controls.is_relative & self.limiters.acts
        return np.where(is_forced, np.clip(part, self.bounds.low, self.bounds.high), part)

    def admissible(self, change: FloatArray) -> FloatArray:
        """A solver's answer, rid of its rounding."""
        change, point = np.clip(change, self.bounds.low, self.bounds.high), self.model.point
        p, _, dc, q, _ = self.controls.by_kind(change)
        if len(dc):  # a line carries power one way at a time
            dc[:] = self.controls.by_kind(self.model.change_to(self.model.dispatch(change)))[2]
        q[:] = limited_q(point.network, point.p + p, point.devices.q + q) - point.devices.q
        return change
