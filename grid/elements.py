"""The tables that make up a network: one row an element in service, in p.u. and radians.

A limit that the case does not give is infinite (zero for a lower voltage limit), never NaN.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray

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
    emergency_rating: FloatArray | None = None  # of |S| after an outage; NaN for the normal one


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


@dataclass(frozen=True, eq=False)
class Loads:
    """What a profile can scale. Uncontrolled generation is a negative load."""

    ids: tuple[str, ...]  # "bus:4" from MATPOWER; "load:2", "sgen:0", "storage:1" from pandapower
    bus: IntArray
    power: ComplexArray


class Ranges(NamedTuple):
    """What each generator can give at one moment."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray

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
    """At the case's own `flow`, what they draw and deliver is part of `Buses.transfer`."""

    ids: tuple[str, ...]
    from_bus: IntArray
    to_bus: IntArray
    flow: FloatArray  # into the from end
    p_min: FloatArray
    p_max: FloatArray
    delivered: FloatArray  # the share of any more flow that reaches the other end


NO_DC_LINES = DcLines((), np.zeros(0, np.intp), np.zeros(0, np.intp), *np.zeros((4, 0)))


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A power and a voltage setpoint for each generator, and a flow for each steered DC line."""

    p: FloatArray
    v: FloatArray
    dc: FloatArray = field(default_factory=lambda: np.zeros(0))

    def toward(self, other: "Dispatch", share: float) -> "Dispatch":
        """The setpoints this far along the straight line to `other`."""
        pairs = (self.p, other.p), (self.v, other.v), (self.dc, other.dc)
        return Dispatch(*(own + share * (theirs - own) for own, theirs in pairs))

    def of_rows(self, rows: IntArray | BoolArray) -> "Dispatch":
        """For some of the generators."""
        return Dispatch(self.p[rows], self.v[rows], self.dc)


@dataclass(frozen=True, eq=False)
class MatpowerSource:
    """Each branch as the file gave it, so that a plant can derive its own admittances."""

    impedance: ComplexArray
    charging: FloatArray
    tap: FloatArray
    shift: FloatArray
    ids: tuple[Id, ...] | None = None  # None where they are row numbers
    end_shunts: ComplexArray | None = None  # branch by (from, to): admittances right at the buses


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
