"""The tables that make up a network: one row an element in service, in p.u. and radians.

A limit that the case does not give is infinite (zero for a lower voltage limit), never NaN.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    by_parts,
    complex_sum_at,
)

Id = int | str  # the case's own; compare ids from outside as `str(id)`

DEFAULT_V_MIN, DEFAULT_V_MAX = 0.9, 1.1  # for a bus whose case gives no limit


@dataclass(frozen=True, eq=False)
class Buses:
    ids: tuple[Id, ...]
    names: tuple[str, ...]  # the user's text, or ""
    area: IntArray
    v_min: FloatArray
    v_max: FloatArray
    shunt: ComplexArray  # admittance to ground
    transfer: ComplexArray  # constant injection that is not load: DC lines, wards
    coordinates: FloatArray  # bus by (x, y); NaN where the case gives none
    # The shares of the load that go with the voltage and with its square: P's plus j times Q's.
    const_i: ComplexArray | None = None
    const_z: ComplexArray | None = None
    emergency_v_min: FloatArray | None = None  # after an outage; NaN where the case states none
    emergency_v_max: FloatArray | None = None

    def load_factor(self, magnitude: FloatArray) -> ComplexArray:
        """What the voltage makes of a load that is given for 1 p.u.: P's factor plus j Q's."""
        if self.const_i is None or self.const_z is None:
            return np.full(len(magnitude), 1 + 1j)
        return np.asarray(
            1 + 1j + self.const_i * (magnitude - 1) + self.const_z * (magnitude**2 - 1)
        )

    def load_slope(self, magnitude: FloatArray) -> ComplexArray:
        """The derivative of `load_factor` by the logarithm of the voltage."""
        if self.const_i is None or self.const_z is None:
            return np.zeros(len(magnitude), dtype=complex)
        return np.asarray(self.const_i * magnitude + 2 * self.const_z * magnitude**2)

    def load_slope_size(self, magnitude: FloatArray) -> ComplexArray:
        """The sum of the sizes of the terms of `load_factor` that follow the voltage."""
        if self.const_i is None or self.const_z is None:
            return np.zeros(len(magnitude), dtype=complex)
        terms = np.array([self.const_i * magnitude, self.const_z * magnitude**2])
        return np.asarray(np.abs(terms.real).sum(axis=0) + 1j * np.abs(terms.imag).sum(axis=0))

    def load_factor_size(self, magnitude: FloatArray) -> ComplexArray:
        """The same with its constant term."""
        constant = self.load_factor(0 * magnitude)
        return np.abs(constant.real) + 1j * np.abs(constant.imag) + self.load_slope_size(magnitude)

    def drawn(self, load: ComplexArray, voltage: ComplexArray) -> ComplexArray:
        if self.const_i is None:
            return load
        return by_parts(load, self.load_factor(np.abs(voltage)))


@dataclass(frozen=True, eq=False)
class Branches:
    """Two-ports: the current into the from end is `y_ff V_from + y_ft V_to`, and so on."""

    ids: tuple[Id, ...]
    names: tuple[str, ...]
    from_bus: IntArray
    to_bus: IntArray
    y_ff: ComplexArray
    y_ft: ComplexArray
    y_tf: ComplexArray
    y_tt: ComplexArray
    rating_from: FloatArray
    rating_to: FloatArray
    rates_current: BoolArray  # the ratings bound |I| = |S| / |V| rather than |S|
    angle_min: FloatArray  # of the from bus's angle minus the to bus's
    angle_max: FloatArray
    emergency_from: FloatArray | None = None  # the ratings after an outage; NaN for the normal one
    emergency_to: FloatArray | None = None
    circuits: IntArray | None = None  # how many alike each one stands for; None if always one
    # The square of the turns ratio over |y_tt / y_ff|. None for 1, as where both shunts are alike.
    skew: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Generators:
    ids: tuple[Id, ...]
    names: tuple[str, ...]
    bus: IntArray
    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    p_set: FloatArray  # the case's own dispatch
    v_set: FloatArray
    ramp: FloatArray  # per second; infinite unless a scenario sets it
    weight: FloatArray  # in distributed balancing; NaN for the default, p_max - p_min
    locked: BoolArray  # keeps its setpoints and takes no part in balancing


@dataclass(frozen=True, eq=False)
class Capability:
    """A generator's Q limits as its P varies: straight between points, and within two constants."""

    generator: Id
    p: FloatArray  # rising
    q_min: FloatArray
    q_max: FloatArray
    q_floor: float
    q_ceiling: float
    extends: bool = False  # it is one straight line without end. Otherwise the end values hold

    @property
    def has_width(self) -> bool:
        """Without, Q follows from P, as at a fixed power factor."""
        return bool((self.q_max > self.q_min).any())


@dataclass(frozen=True, eq=False)
class Loads:
    """What a profile can scale. Uncontrolled generation is a negative load."""

    ids: tuple[str, ...]  # "bus:4" from MATPOWER; "load:2", "sgen:0", "storage:1" from pandapower
    bus: IntArray
    power: ComplexArray


class Weather(NamedTuple):
    """Of a unit that follows it, in p.u."""

    error: float  # by which its Pmax may differ from the forecast
    own_min: float  # its Pmin, whenever Pmax allows that much


class Ranges(NamedTuple):
    """What each generator can give at one moment."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray

    @classmethod
    def hull(cls, every: "list[Ranges]") -> "Ranges":
        least, most = np.min(every, axis=0), np.max(every, axis=0)
        return cls(least[0], most[1], least[2], most[3])

    def toward(self, other: "Ranges", share: float) -> "Ranges":
        with np.errstate(invalid="ignore"):  # an open end stays open
            ends = [
                np.where(a == b, a, a + share * (b - a)) for a, b in zip(self, other, strict=True)
            ]
        return other if share == 1 else Ranges(*ends)

    def of_rows(self, rows: IntArray) -> "Ranges":
        return Ranges(*(end[rows] for end in self))


@dataclass(frozen=True, eq=False)
class DcLines:
    """Their `injection` at `flow` is part of `Buses.transfer`."""

    ids: tuple[str, ...]
    from_bus: IntArray
    to_bus: IntArray
    flow: FloatArray  # into the from end
    p_min: FloatArray
    p_max: FloatArray
    delivered: FloatArray  # the share of a flow above zero that reaches the to end
    returned: FloatArray  # what the to end draws for each p.u. of flow below zero
    fixed: ComplexArray  # line by (from, to): what each end injects whatever the flow

    def injection(self, flow: FloatArray, bus_count: int) -> ComplexArray:
        """At each bus."""
        arriving = np.where(flow < 0, self.returned, self.delivered) * flow
        at_ends = np.concatenate((-flow, arriving)) + self.fixed.T.ravel()
        return complex_sum_at(np.concatenate((self.from_bus, self.to_bus)), at_ends, bus_count)


_NO_BUSES, _NO_POWERS = np.zeros(0, np.intp), np.zeros(0)
NO_DC_LINES = DcLines(
    (), _NO_BUSES, _NO_BUSES, _NO_POWERS, _NO_POWERS, _NO_POWERS, _NO_POWERS, _NO_POWERS,
    np.zeros((0, 2), dtype=complex),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Inverters:
    """Generators that follow a Q setpoint. In `Generators` they have no Q: this has all of it."""

    ids: tuple[Id, ...]
    q_set: FloatArray  # the case's own
    q_min: FloatArray
    q_max: FloatArray
    s_max: FloatArray


NO_INVERTERS = Inverters((), *np.zeros((4, 0)))


@dataclass(frozen=True, eq=False)
class Storage:
    """Generators whose energy is tracked, in p.u. times hours."""

    ids: tuple[Id, ...]
    p_min: FloatArray  # whatever the energy
    p_max: FloatArray
    e_min: FloatArray
    e_max: FloatArray
    e_start: FloatArray
    efficiency: FloatArray  # of charging, and again of discharging


NO_STORAGE = Storage((), *np.zeros((6, 0)))


@dataclass(frozen=True, eq=False)
class Stepper:
    """A switched shunt, or tap changers that move as one. Steps count from the case's position."""

    ids: tuple[str, ...]
    positions: tuple[float, ...]  # each one's in the case
    lowest: int
    branches: tuple[Id, ...] = ()
    admittances: ComplexArray | None = None  # by step from the lowest, (ff, ft, tf, tt) and branch
    turns: ComplexArray | None = None  # by step and branch, for a MATPOWER case: on its ratio
    bus: Id | None = None
    shunts: ComplexArray | None = None  # by step from the lowest

    @property
    def highest(self) -> int:
        table = self.shunts if self.admittances is None else self.admittances
        assert table is not None
        return self.lowest + len(table) - 1


class Devices(NamedTuple):
    """The setpoints beyond the generators' P and V. Outages leave their number as it is."""

    dc: FloatArray  # into each steered DC line
    q: FloatArray  # of each inverter
    steps: FloatArray  # of each stepper

    def toward(self, other: "Devices", share: float) -> "Devices":
        dc, q, steps = (share * (theirs - own) for own, theirs in zip(self, other, strict=True))
        return Devices(self.dc + dc, self.q + q, self.steps + np.trunc(steps))


NO_DEVICES = Devices(*np.zeros((3, 0)))


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A power and a voltage setpoint for each generator, and those of the other devices."""

    p: FloatArray
    v: FloatArray
    devices: Devices = NO_DEVICES

    def toward(self, other: "Dispatch", share: float) -> "Dispatch":
        """The setpoints this far along the straight line to `other`, less any part of a step."""
        p, v = self.p + share * (other.p - self.p), self.v + share * (other.v - self.v)
        return Dispatch(p, v, self.devices.toward(other.devices, share))

    def of_rows(self, rows: IntArray | BoolArray) -> "Dispatch":
        """For some of the generators."""
        return Dispatch(self.p[rows], self.v[rows], self.devices)

    def with_devices(self, **setpoints: FloatArray) -> "Dispatch":
        return Dispatch(self.p, self.v, self.devices._replace(**setpoints))


@dataclass(frozen=True, eq=False)
class MatpowerSource:
    """Each branch as the file gave it, so that a plant can derive its own admittances."""

    impedance: ComplexArray
    charging: FloatArray
    tap: FloatArray
    shift: FloatArray
    ids: tuple[Id, ...] | None = None  # None where they are row numbers
    end_shunts: ComplexArray | None = None  # branch by (from, to): admittances right at the buses

    def rows_of(self, branches: tuple[Id, ...], idle: tuple[Id, ...]) -> IntArray:
        """Where each branch in service is. Those that have tripped are the last of `idle`."""
        if self.ids is not None:
            row_of = {branch: row for row, branch in enumerate(self.ids)}
            return np.array([row_of[branch] for branch in branches], dtype=np.intp)
        tripped = len(self.tap) - len(branches)
        return np.searchsorted(np.sort([*branches, *idle[len(idle) - tripped :]]), branches)


@dataclass(frozen=True, eq=False)
class SpareBranches:
    """Those that a MATPOWER case has open. Their ends are positions among `buses`."""

    buses: tuple[Id, ...]
    branches: Branches
    source: MatpowerSource


@dataclass(frozen=True, eq=False)
class PandapowerSource:
    """The user's own net. A plant runs on a copy of it."""

    net: Any
    open_ended: tuple[Id, ...] = ()  # idle branches that are still energised: shunts stand for them


@dataclass(frozen=True, eq=False)
class Costs:
    """Each generator costs `quadratic p^2` plus the highest of its lines `slope p + intercept`.

    A polynomial has one line and a convex piecewise-linear cost has several. A generator with
    fewer lines than the table is wide repeats one of them.
    """

    quadratic: FloatArray  # per generator
    slopes: FloatArray  # generator by line
    intercepts: FloatArray  # generator by line

    @property
    def piecewise(self) -> BoolArray:
        """Which generators have more than one line."""
        return np.asarray((self.slopes != self.slopes[:, :1]).any(axis=1))

    def per_hour(self, p: FloatArray) -> float:
        lines = self.slopes * p[:, None] + self.intercepts
        return float(self.quadratic @ p**2 + lines.max(axis=1).sum())

    def marginal(self, p: FloatArray) -> FloatArray:
        highest = (self.slopes * p[:, None] + self.intercepts).argmax(axis=1)
        return np.asarray(2 * self.quadratic * p + self.slopes[np.arange(len(p)), highest])
