"""A plane through the setpoints: where the grid is feasible in it, and what a restriction holds.

These are pictures, found by sampling. No proof rests on them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import make_interp_spline

from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits, generator_at
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow

_NODES = 21  # power flows along each side of a picture
_HALVINGS = 7


@dataclass(frozen=True)
class Axis:
    """One setpoint, in the user's units. A voltage belongs to every generator at its bus."""

    network: Network
    kind: Literal["p", "v"]
    row: int

    @property
    def scale(self) -> float:
        return self.network.base_mva if self.kind == "p" else 1.0

    @property
    def title(self) -> str:
        quantity = "power (MW)" if self.kind == "p" else "voltage (p.u.)"
        return f"{generator_at(self.network, self.row).label.capitalize()} {quantity}"

    @property
    def range(self) -> tuple[float, float]:
        generators, buses = self.network.generators, self.network.buses
        if self.kind == "v":
            return buses.v_min[bus := self.network.voltage_bus[self.row]], buses.v_max[bus]
        return generators.p_min[self.row] * self.scale, generators.p_max[self.row] * self.scale

    def read(self, dispatch: Dispatch) -> float:
        return float((dispatch.p if self.kind == "p" else dispatch.v)[self.row] * self.scale)

    def set(self, dispatch: Dispatch, value: float) -> Dispatch:
        if self.kind == "v":
            bus = self.network.voltage_bus
            return Dispatch(
                dispatch.p, np.where(bus == bus[self.row], value, dispatch.v), dispatch.devices
            )
        p = dispatch.p.copy()
        p[self.row] = value / self.scale
        return Dispatch(p, dispatch.v, dispatch.devices)


Plane = tuple[Axis, Axis]


def axes_of(network: Network) -> list[Axis]:
    """Every setpoint that an operator chooses. A lone balancing generator's power is not one."""
    powers = [Axis(network, "p", int(row)) for row in np.flatnonzero(network.shares < 1)]
    return powers + [Axis(network, "v", int(row)) for row in network.voltage_holders]


def parse_controls(text: str, network: Network) -> Plane:
    """Two controls as in "p:2,v:3": a generator's power or voltage, by the generator's id."""
    parts = [re.fullmatch(r"([pv]):(.+)", part.strip(), re.IGNORECASE) for part in text.split(",")]
    named = [(part[1].lower(), part[2].strip()) for part in parts if part]
    if len(parts) != 2 or len(named) != 2:
        example = network.generators.ids[-1]
        raise InputError(
            f"--draw: {text!r} should name two controls, each p: or v: and then a generator's id, "
            f'as in "p:{example},v:{example}"'
        )
    across, up = (_control(kind, name, network) for kind, name in named)
    if across == up:
        raise InputError(f"--draw: {text!r} names the same control twice")
    return across, up


def _control(kind: str, name: str, network: Network) -> Axis:
    row = network.generator_position.get(name)
    if row is None:
        ids = network.generators.ids
        some = ", ".join(map(str, ids[:5])) + ", ..." * (len(ids) > 5)
        raise InputError(
            f"--draw: {network.name} has no generator {name} in service. It has {some}, "
            f"so a control is written as in {kind}:{ids[-1]}"
        )
    if kind == "p":
        if network.shares[row] == 1:
            raise InputError(
                f"--draw: generator {name} balances the grid, so its power is not a control"
            )
        return Axis(network, "p", row)
    if not network.holds_voltage[row]:
        raise InputError(f"--draw: generator {name} has no reactive range, so it holds no voltage")
    held = np.searchsorted(network.held_buses, network.voltage_bus[row])
    return Axis(network, "v", int(network.voltage_holders[held]))


def place(plane: Plane, dispatch: Dispatch) -> FloatArray:
    return np.array([control.read(dispatch) for control in plane])


def moved_to(plane: Plane, dispatch: Dispatch, where: FloatArray) -> Dispatch:
    return plane[1].set(plane[0].set(dispatch, where[0]), where[1])


def feasible_region(
    point: OperatingPoint, plane: Plane, across: FloatArray, up: FloatArray
) -> tuple[FloatArray, IntArray]:
    """How the limits stand on a grid of values, with the other setpoints as at `point`.

    Returns, by `up` and `across`, the largest excess as a share of its limit's span, which is
    not positive where the grid is feasible, and which limit that is; -1 for no solution.
    """
    limits = Limits(point.network)
    xs, ys = (np.linspace(axis[0], axis[-1], _NODES) for axis in (across, up))
    excess = np.array([list(_scan(point, limits, plane, xs, y)) for y in ys])
    unsolved = np.isnan(excess[..., 0])
    broken = np.flatnonzero((excess > VIOLATION).any(axis=(0, 1)))
    shares = np.nan_to_num(excess[..., broken] / limits.span[broken])
    # Each limit is smooth and their maximum is not, so interpolate first.
    layers, degree = np.dstack((2.0 * unsolved - 1, shares)), 1 if unsolved.any() else 3
    layers = make_interp_spline(ys, layers, degree, axis=0)(up)
    layers = make_interp_spline(xs, layers, degree, axis=1)(across)
    return layers.max(axis=2), np.append(-1, broken)[layers.argmax(axis=2)]


def _scan(
    point: OperatingPoint, limits: Limits, plane: Plane, xs: FloatArray, y: float
) -> Iterator[FloatArray]:
    guess = point.voltage
    for x in xs:
        dispatch = moved_to(plane, point.dispatch, np.array([x, y]))
        try:
            found = solve_power_flow(point.network, dispatch, point.load, guess)
        except PowerFlowError:
            guess = point.voltage
            yield np.full(len(limits), np.nan)
        else:
            guess = found.voltage
            yield limits.excess(found)


def certified_outline(
    problem: Problem, plane: Plane, size: FloatArray, rays: int = 32
) -> FloatArray:
    """How far one certificate reaches from its base point, in each direction, up to `size`."""
    base = problem.present
    centre = place(plane, base)

    def is_certified(where: FloatArray) -> bool:
        return judge(problem, moved_to(plane, base, where), or_nothing=True).status == "certified"

    outline = []
    for direction in directions(rays) * size:
        inside, outside = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            # Squaring puts the finer steps close to the base point.
            if is_certified(centre + middle**2 * direction):
                inside = middle
            else:
                outside = middle
        outline.append(centre + inside**2 * direction)
    return np.array(outline)


def directions(count: int) -> FloatArray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack((np.cos(angles), np.sin(angles)))
