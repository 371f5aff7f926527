"""Every control of a network in one numbered list: the counterpart of `Limits`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Element, Kind, Limit, bus_at, generator_at
from gridsteer.grid.network import Network


@dataclass(frozen=True, eq=False)
class ControlKind:
    """All the controls of one kind, in p.u."""

    read: Callable[[Dispatch], FloatArray]
    write: Callable[[Dispatch, FloatArray], Dispatch]
    low: FloatArray
    high: FloatArray
    rate: FloatArray  # per second
    generator: IntArray  # whose lock holds each one
    fixed: BoolArray  # held even while that generator is not locked
    equation: IntArray  # that it enters: every bus's P, every bus's Q, then the held voltages
    effect: float  # on that equation
    is_relative: bool  # a change counts as a share of the present value
    element: Callable[[int], Element]
    ramp: Kind
    unit: str
    per_unit: float


def _powers(network: Network) -> ControlKind:
    generators = network.generators
    return ControlKind(
        read=lambda dispatch: dispatch.p,
        write=lambda dispatch, p: Dispatch(p, dispatch.v),
        low=generators.p_min,
        high=generators.p_max,
        rate=generators.ramp,
        generator=np.arange(len(generators.ids)),
        fixed=np.zeros(len(generators.ids), dtype=bool),
        equation=generators.bus,
        effect=1.0,
        is_relative=False,
        element=lambda row: generator_at(network, row),
        ramp=Kind.P_RAMP,
        unit="MW",
        per_unit=network.base_mva,
    )


def _voltages(network: Network) -> ControlKind:
    """One for each held bus. Any generator there that is locked or keeps its voltage locks it."""
    generators, held = network.generators, network.held_buses
    place = np.searchsorted(held, generators.bus).clip(max=len(held) - 1)
    locked, owner = generators.locked & network.holds_voltage, network.voltage_holders.copy()
    for holding in (locked, network.keeps_voltage):
        owner[place[holding]] = np.flatnonzero(holding)
    at_held = np.isin(generators.bus, held)
    return ControlKind(
        read=lambda dispatch: dispatch.v[network.voltage_holders],
        write=lambda dispatch, v: Dispatch(dispatch.p, np.where(at_held, v[place], dispatch.v)),
        low=network.buses.v_min[held],
        high=network.buses.v_max[held],
        rate=np.full(len(held), network.voltage_ramp),
        generator=owner,
        fixed=network.keeps_voltage[owner],
        equation=2 * network.bus_count + np.arange(len(held)),
        effect=-1.0,
        is_relative=True,
        element=lambda row: bus_at(network, held[row]),
        ramp=Kind.V_RAMP,
        unit="p.u.",
        per_unit=1.0,
    )


class Controls:
    """A vector of controls lists each kind in turn."""

    def __init__(self, network: Network) -> None:
        self.kinds = kinds = _powers(network), _voltages(network)
        sizes = [len(kind.low) for kind in kinds]
        self._starts = np.cumsum([0, *sizes])
        self.low = np.concatenate([kind.low for kind in kinds])
        self.high = np.concatenate([kind.high for kind in kinds])
        self.generator = np.concatenate([kind.generator for kind in kinds])
        self.fixed = np.concatenate([kind.fixed for kind in kinds])
        self.locked = network.generators.locked[self.generator] | self.fixed
        self.rate = np.where(self.locked, 0, np.concatenate([kind.rate for kind in kinds]))
        self.equation = np.concatenate([kind.equation for kind in kinds])
        self.effect = np.repeat([kind.effect for kind in kinds], sizes)
        self.is_relative = np.repeat([kind.is_relative for kind in kinds], sizes)

    def __len__(self) -> int:
        return len(self.low)

    def values(self, dispatch: Dispatch) -> FloatArray:
        return np.concatenate([kind.read(dispatch) for kind in self.kinds])

    def with_values(self, dispatch: Dispatch, values: FloatArray) -> Dispatch:
        for kind, part in zip(self.kinds, np.split(values, self._starts[1:-1]), strict=True):
            dispatch = kind.write(dispatch, part)
        return dispatch

    def change(self, before: Dispatch, after: Dispatch) -> FloatArray:
        return self.values(after) - self.values(before)

    def reach(self, step_s: float) -> FloatArray:
        """How far each control can move in this time, which may be infinite."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.rate * step_s, posinf=np.inf)

    def allowed(self, present: Dispatch, step_s: float = np.inf) -> tuple[Dispatch, Dispatch]:
        """The lowest and highest setpoints that `step_s` seconds allow from `present`.

        A setpoint that is outside its range must return to it as fast as its ramp allows.
        """
        now, reach = self.values(present), self.reach(step_s)
        low, high = (np.clip(end, now - reach, now + reach) for end in (self.low, self.high))
        return self.with_values(present, low), self.with_values(present, high)

    def clipped(self, wanted: Dispatch, present: Dispatch, step_s: float = np.inf) -> Dispatch:
        low, high = map(self.values, self.allowed(present, step_s))
        return self.with_values(present, np.clip(self.values(wanted), low, high))

    def too_fast(self, change: FloatArray, step_s: float) -> IntArray:
        """The controls that `change` asks too much of."""
        return np.flatnonzero(np.abs(change) > self.reach(step_s) + VIOLATION)

    def share_within_ramps(self, change: FloatArray, step_s: float) -> float:
        over = self.too_fast(change, step_s)
        return float((self.reach(step_s)[over] / np.abs(change[over])).min(initial=1.0))

    def seconds_for(self, change: FloatArray, grace: float = VIOLATION) -> float:
        """What the slowest control needs for its change, less `grace` p.u."""
        left = np.abs(change) - grace
        with np.errstate(divide="ignore"):
            return float((left[left > 0] / self.rate[left > 0]).max(initial=0))

    def ramp_limit(self, index: int, step_s: float) -> Limit:
        block = int(np.searchsorted(self._starts, index, side="right")) - 1
        kind, bound = self.kinds[block], float(self.reach(step_s)[index])
        element = kind.element(int(index - self._starts[block]))
        return Limit(kind.ramp, element, kind.unit, kind.per_unit, bound * kind.per_unit)


@lru_cache(maxsize=8)
def controls_of(network: Network) -> Controls:
    return Controls(network)
