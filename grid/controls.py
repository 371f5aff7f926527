"""Every control of a network in one numbered list: the counterpart of `Limits`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.inverters import forced_power, limited_q, reactive_range
from gridsteer.grid.limits import VIOLATION, Element, Kind, Limit, bus_at, generator_at
from gridsteer.grid.network import Network
from gridsteer.grid.stepping import is_live, label_of
from gridsteer.text import named


@dataclass(frozen=True, eq=False)
class ControlKind:
    """All the controls of one kind, in p.u."""

    read: Callable[[Dispatch], FloatArray]
    write: Callable[[Dispatch, FloatArray], Dispatch]
    low: FloatArray
    high: FloatArray
    rate: FloatArray  # per second
    generator: IntArray  # whose lock holds each one; -1 for none
    fixed: BoolArray  # held even while that generator is not locked
    # The equations that each one enters, and its effect there. They are every bus's P, every
    # bus's Q, then the held voltages.
    enters: tuple[tuple[IntArray, FloatArray | float], ...]
    is_relative: bool  # a change counts as a share of the present value
    element: Callable[[int], Element]
    ramp: Kind
    unit: str
    per_unit: float
    is_stepped: bool = False  # it takes whole steps, one in a time step, and each all at once
    in_turn: tuple[IntArray, ...] = ()  # pairs, of which one is at zero while the other moves


def _powers(network: Network) -> ControlKind:
    generators, at_the_end = network.generators, network.ranges_at(1.0)
    return ControlKind(
        read=lambda dispatch: dispatch.p,
        write=lambda dispatch, p: replace(dispatch, p=p),
        low=at_the_end.p_min,
        high=at_the_end.p_max,
        rate=generators.ramp,
        generator=np.arange(len(generators.ids)),
        fixed=np.zeros(len(generators.ids), dtype=bool),
        enters=((generators.bus, 1.0),),
        is_relative=False,
        element=lambda row: generator_at(network, row),
        ramp=Kind.P_RAMP,
        unit="MW",
        per_unit=network.base_mva,
    )


def _voltages(network: Network) -> ControlKind:
    """One for each held bus. Any generator on it that is locked or keeps its voltage locks it."""
    generators, held = network.generators, network.held_buses
    place = np.searchsorted(held, network.voltage_bus).clip(max=len(held) - 1)
    locked, owner = generators.locked & network.holds_voltage, network.voltage_holders.copy()
    for holding in (locked, network.keeps_voltage):
        owner[place[holding]] = np.flatnonzero(holding)
    at_held = np.isin(network.voltage_bus, held)
    return ControlKind(
        read=lambda dispatch: dispatch.v[network.voltage_holders],
        write=lambda dispatch, v: replace(dispatch, v=np.where(at_held, v[place], dispatch.v)),
        low=network.buses.v_min[held],
        high=network.buses.v_max[held],
        rate=np.full(len(held), network.voltage_ramp),
        generator=owner,
        fixed=network.keeps_voltage[owner],
        enters=((2 * network.bus_count + np.arange(len(held)), -1.0),),
        is_relative=True,
        element=lambda row: bus_at(network, held[row]),
        ramp=Kind.V_RAMP,
        unit="p.u.",
        per_unit=1.0,
    )


def _dc_flows(network: Network) -> ControlKind:
    """A line whose losses turn with its flow is two controls: the flow above zero, and below."""
    lines = network.steered_lines
    count, turns = len(lines.ids), lines.delivered != lines.returned
    rows = np.append(np.arange(count), np.flatnonzero(turns))
    is_back = np.arange(len(rows)) >= count
    side = np.where(turns[rows] & ~is_back, 0, -np.inf), np.where(is_back, 0, np.inf)
    arriving = np.where(is_back, lines.returned[rows], lines.delivered[rows])
    return ControlKind(
        read=lambda dispatch: np.clip(dispatch.devices.dc[rows], *side),
        write=lambda dispatch, dc: dispatch.with_devices(dc=sum_at(rows, dc, count)),
        low=np.clip(lines.p_min[rows], *side),
        high=np.clip(lines.p_max[rows], *side),
        rate=np.full(len(rows), np.inf),
        generator=np.full(len(rows), -1),
        fixed=np.zeros(len(rows), dtype=bool),
        enters=((lines.from_bus[rows], -1.0), (lines.to_bus[rows], arriving)),
        is_relative=False,
        element=lambda k: Element(
            "dcline", lines.ids[rows[k]], named("dcline", lines.ids[rows[k]])
        ),
        ramp=Kind.P_RAMP,
        unit="MW",
        per_unit=network.base_mva,
        in_turn=(np.flatnonzero(turns), np.flatnonzero(is_back)),
    )


def _inverter_q(network: Network) -> ControlKind:
    units, rows = network.inverters, network.inverter_rows
    low, high = reactive_range(network, forced_power(network))
    return ControlKind(
        read=lambda dispatch: dispatch.devices.q,
        write=lambda dispatch, q: dispatch.with_devices(q=q),
        low=low,
        high=high,
        rate=np.full(len(rows), np.inf),
        generator=rows,
        fixed=rows < 0,
        enters=((network.bus_count + network.generators.bus[rows], (rows >= 0).astype(float)),),
        is_relative=False,
        element=lambda k: Element("generator", units.ids[k], named("generator", units.ids[k])),
        ramp=Kind.P_RAMP,
        unit="MVAr",
        per_unit=network.base_mva,
    )


def _steps(network: Network) -> ControlKind:
    """Their effect depends on the voltages, so the proof's `StepTerms` gives it."""
    steppers = network.steppers
    return ControlKind(
        read=lambda dispatch: dispatch.devices.steps,
        write=lambda dispatch, steps: dispatch.with_devices(steps=np.round(steps) + 0.0),
        low=np.array([each.lowest for each in steppers], dtype=float),
        high=np.array([each.highest for each in steppers], dtype=float),
        rate=np.full(len(steppers), np.inf),
        generator=np.full(len(steppers), -1),
        fixed=np.array([not is_live(each, network) for each in steppers], dtype=bool),
        enters=(),
        is_relative=False,
        element=lambda row: Element("device", steppers[row].ids[0], label_of(steppers[row])),
        ramp=Kind.P_RAMP,
        unit="positions",
        per_unit=1.0,
        is_stepped=True,
    )


# The proof needs power first and voltage second. A new kind goes after them.
KINDS: dict[str, Callable[[Network], ControlKind]] = {
    "power": _powers,
    "voltage": _voltages,
    "dc": _dc_flows,
    "inverter_q": _inverter_q,
    "steps": _steps,
}


class Controls:
    """A vector of controls lists each kind in turn. `of` tells where, by the kind's name."""

    def __init__(self, network: Network) -> None:
        self.kinds = {name: kind(network) for name, kind in KINDS.items()}
        kinds = self.kinds.values()
        sizes = [len(kind.low) for kind in kinds]
        self._starts = np.cumsum([0, *sizes])
        self.of = {name: slice(*self._starts[k : k + 2]) for k, name in enumerate(KINDS)}
        self.is_device = np.repeat([name not in ("power", "voltage") for name in KINDS], sizes)
        self.low = np.concatenate([kind.low for kind in kinds])
        self.high = np.concatenate([kind.high for kind in kinds])
        self.generator = np.concatenate([kind.generator for kind in kinds])
        self.fixed = np.concatenate([kind.fixed for kind in kinds])
        self.locked = np.append(network.generators.locked, False)[self.generator] | self.fixed
        self.rate = np.where(self.locked, 0, np.concatenate([kind.rate for kind in kinds]))
        self.entries = [  # equations, controls and effects
            (equations, start + np.arange(len(equations)), effects)
            for kind, start in zip(kinds, self._starts, strict=False)
            for equations, effects in kind.enters
        ]
        self._network = network
        self.is_stepped = np.repeat([kind.is_stepped for kind in kinds], sizes)
        self.is_relative = np.repeat([kind.is_relative for kind in kinds], sizes)

    def __len__(self) -> int:
        return len(self.low)

    def values(self, dispatch: Dispatch) -> FloatArray:
        return np.concatenate([kind.read(dispatch) for kind in self.kinds.values()])

    def apart(self, change: FloatArray) -> BoolArray:
        """The controls that cannot travel evenly with the others through this change."""
        found: BoolArray = self.is_stepped & (change != 0)
        for name, kind in self.kinds.items():
            if kind.in_turn:
                pairs = self.of[name].start + np.array(kind.in_turn)
                found[pairs] = (change[pairs] != 0).all(axis=0)
        return found

    def output_ramps(self, outputs: FloatArray, step_s: float) -> FloatArray:
        """How far each of these outputs may change.

        The weather does not keep to ramps. Where a range leaves an output more than a ramp behind,
        its ramp counts from the end of that range, which also bars the other direction.
        """
        ramps = self.reach(step_s)[self.of["power"]]
        if (coming := self._network.coming) is None:
            return ramps
        forced = np.maximum(outputs - coming.p_max, coming.p_min - outputs)
        stores = self._network.rows_of(self._network.storage.ids)
        forced[stores[stores >= 0]] = 0  # it could have slowed down in time
        return ramps + np.where(forced > ramps, forced, 0)

    def with_values(self, dispatch: Dispatch, values: FloatArray) -> Dispatch:
        for name, kind in self.kinds.items():
            dispatch = kind.write(dispatch, values[self.of[name]])
        return dispatch

    def change(self, before: Dispatch, after: Dispatch) -> FloatArray:
        return self.values(after) - self.values(before)

    def reach(self, step_s: float) -> FloatArray:
        """How far each control can move in this time, which may be infinite."""
        with np.errstate(invalid="ignore"):
            reach = np.nan_to_num(self.rate * step_s, posinf=np.inf)
        return np.where(self.is_stepped, np.minimum(reach, 1), reach)

    def allowed(self, present: Dispatch, step_s: float = np.inf) -> tuple[Dispatch, Dispatch]:
        """The lowest and highest setpoints that `step_s` seconds allow from `present`.

        A setpoint that is outside its range must return to it as fast as its ramp allows.
        """
        now, reach = self.values(present), self.reach(step_s)
        low, high = (np.clip(end, now - reach, now + reach) for end in (self.low, self.high))
        return self.with_values(present, low), self.with_values(present, high)

    def clipped(self, wanted: Dispatch, present: Dispatch, step_s: float = np.inf) -> Dispatch:
        low, high = map(self.values, self.allowed(present, step_s))
        found = self.with_values(present, np.clip(self.values(wanted), low, high))
        return found.with_devices(q=limited_q(self._network, found.p, found.devices.q))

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
        name = next(name for name, places in self.of.items() if index < places.stop)
        kind, bound = self.kinds[name], float(self.reach(step_s)[index])
        element = kind.element(int(index - self.of[name].start))
        return Limit(kind.ramp, element, kind.unit, kind.per_unit, bound * kind.per_unit)


@lru_cache(maxsize=8)
def controls_of(network: Network) -> Controls:
    return Controls(network)


def device_out_of_range(network: Network, setpoints: Dispatch, blur: float = 0.0) -> str | None:
    """Words for the first DC flow, inverter's Q or position that its device cannot take.

    `blur` is for measurements. An order gets none: at the top of an inverter's circle, a little
    less P would allow much more Q.
    """
    lines, base, (dc, q, steps) = network.steered_lines, network.base_mva, setpoints.devices
    for row in np.flatnonzero(np.maximum(dc - lines.p_max, lines.p_min - dc) > VIOLATION / 2):
        return (
            f"{named('dcline', lines.ids[row])}: {dc[row] * base:.6g} MW is out of range "
            f"({lines.p_min[row] * base:.6g} to {lines.p_max[row] * base:.6g} MW)"
        )
    p = np.maximum(np.abs(setpoints.p), forced_power(network))
    low, high = reactive_range(network, np.maximum(p - blur, 0))
    rounding = 1e-7 * np.hypot(p[network.inverter_rows], q)  # the root of a float's precision
    for k in np.flatnonzero(np.maximum(q - high, low - q) > blur + rounding):
        return (
            f"{named('generator', network.inverters.ids[k])}: {q[k] * base:.6g} MVAr is out of "
            f"range ({low[k] * base:.6g} to {high[k] * base:.6g} MVAr at "
            f"{setpoints.p[network.inverter_rows[k]] * base:.6g} MW)"
        )
    for each, step in zip(network.steppers, steps.tolist(), strict=True):
        if not each.lowest <= step <= each.highest:
            wanted, first, last = (each.positions[0] + k for k in (step, each.lowest, each.highest))
            return f"{label_of(each)}: position {wanted:g} is out of range ({first:g} to {last:g})"
    return None
