"""Where each quantity sits in the vectors of the linear model. It depends on the network alone."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gridsteer.agent.proof.stepping import StepChanges
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.factors import elimination_order
from gridsteer.grid.limits import Kind, limits_of
from gridsteer.grid.network import Network

Places = NDArray[np.integer[Any]]
Entries = tuple[Places, Places, FloatArray | float]  # rows, columns and values of a matrix


class Changes:
    """The vector y = (x, u): the state that the grid settles, then the controls."""

    def __init__(self, network: Network) -> None:
        buses, held = network.bus_count, len(network.held_buses)
        controls = controls_of(network)
        blocks, self.size = _blocks(buses, buses, held, network.island_count, len(controls))
        # rho, theta, dq, Delta and u
        self.log_voltage, self.angle, self.q, self.imbalance, self.controls = blocks
        self.p_set, self.v_set, self.steps = (  # dp, and nu = dv / v0
            self.controls[controls.of[kind]] for kind in ("power", "voltage", "steps")
        )
        self.devices = self.controls[controls.is_device]
        self.state_size = self.size - len(self.controls)


class Watched:
    """The vector z = W y, on which the residual and every limit depend."""

    def __init__(self, network: Network, stepped_branches: int) -> None:
        branches, held = len(network.branches.ids), len(network.held_buses)
        controls = controls_of(network)
        sizes = branches, branches, network.bus_count, held, network.island_count, len(controls)
        blocks, self.size = _blocks(*sizes, stepped_branches)
        self.log_ratio, self.angle, self.log_voltage = blocks[:3]  # a and phi per branch; rho
        self.q, self.imbalance, self.setpoints = blocks[3:6]  # what each control sets
        self.unshifted_angle = blocks[6]  # of the branches whose phi holds a step's shift
        self.of = {kind: self.setpoints[places] for kind, places in controls.of.items()}
        self.p, self.v_set, self.steps = self.of["power"], self.of["voltage"], self.of["steps"]
        self.devices = self.setpoints[controls.is_device]
        self.unitless = slice(0, 2 * branches + network.bus_count)


class Layout:
    """The changes, the watched quantities, and which watched quantity each limit bounds."""

    def __init__(self, network: Network) -> None:
        self.changes = y = Changes(network)
        self.stepping = stepping = StepChanges(network)
        self.watched = z = Watched(network, len(stepped := stepping.branches))
        self.limits, self.controls = limits_of(network), controls_of(network)
        f, t = network.branches.from_bus, network.branches.to_bus
        self.watch = sparse(
            (z.size, y.size),
            (z.log_ratio, y.log_voltage[f], 1.0),
            (z.log_ratio, y.log_voltage[t], -1.0),
            (z.angle, y.angle[f], 1.0),
            (z.angle, y.angle[t], -1.0),
            (z.log_voltage, y.log_voltage, 1.0),
            (z.setpoints, y.controls, 1.0),
            (z.p, y.imbalance[network.unit_island], network.shares),
            (z.q, y.q, 1.0),
            (z.imbalance, y.imbalance, 1.0),
            (z.log_ratio[stepped], y.steps[stepping.taps], -stepping.slope.real),
            (z.angle[stepped], y.steps[stepping.taps], -stepping.slope.imag),
            (z.unshifted_angle, y.angle[f[stepped]], 1.0),
            (z.unshifted_angle, y.angle[t[stepped]], -1.0),
        )
        self.watch_state = self.watch[:, : y.state_size]
        self.pivots = _pivots(network, y)
        self.near_bus, self.far_bus = np.concatenate((f, t)), np.concatenate((t, f))
        self.end_log_ratio, self.end_angle = np.tile(z.log_ratio, 2), np.tile(z.angle, 2)
        self.end_sign = np.repeat([1.0, -1.0], len(f))  # w = sign (-a + j phi)

        # A held voltage is bounded through its setpoint, which is exact.
        voltage = z.log_voltage.copy()
        voltage[network.held_buses] = z.v_set
        self.angle_difference = z.angle.copy()
        self.angle_difference[stepped] = z.unshifted_angle
        ranged = voltage, z.p, z.q, self.angle_difference
        self.bounded = np.concatenate([rows for rows in ranged for _ in ("upper", "lower")])
        self.direction = np.concatenate([np.repeat([1.0, -1.0], len(rows)) for rows in ranged])
        self.rated_ends = np.flatnonzero(np.isfinite(self.limits.bounds[Kind.FLOW]))


def _pivots(network: Network, y: Changes) -> tuple[IntArray, IntArray]:
    """The equations in the order of their elimination, and the unknown that each one settles."""
    count, held, references = network.bus_count, network.held_buses, network.references
    by_p, by_q = y.angle.copy(), y.log_voltage[network.regulation.pivots()]
    by_p[references], by_q[network.regulation.leads] = y.imbalance, y.q
    settled = np.concatenate((by_p, by_q, y.log_voltage[held], y.angle[references]))
    buses = elimination_order(network)
    rows = np.append(np.arange(2 * count, y.state_size), np.column_stack((count + buses, buses)))
    return rows, settled[rows]


@lru_cache(maxsize=8)
def layout_of(network: Network) -> Layout:
    return Layout(network)


def sparse(shape: tuple[int, int], *entries: Entries) -> "sp.csr_array[np.float64]":
    """A matrix from blocks of entries. Entries in one place add up."""
    if not entries:
        return sp.csr_array(shape)
    rows = np.concatenate([block[0] for block in entries])
    columns = np.concatenate([block[1] for block in entries])
    values = np.concatenate([np.zeros(len(block[0])) + block[2] for block in entries])
    kept = values != 0
    return sp.csr_array((values[kept], (rows[kept], columns[kept])), shape)


def _blocks(*sizes: int) -> tuple[list[IntArray], int]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), sum(sizes)
