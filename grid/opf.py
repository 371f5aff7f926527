"""A local AC optimal power flow, solved by Ipopt."""

from typing import Any, Literal

import casadi as ca
import numpy as np
import scipy.sparse as sp

from gridsteer.errors import OpfError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.ipopt import ISOLATED, interrupts_kept
from gridsteer.grid.limits import Kind, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import dc_voltages, point_at

Goal = Literal["opf", "least-generation"]

_OPTIONS = ISOLATED | {"tol": 1e-8, "bound_relax_factor": 0, "max_iter": 500}
_ROOMS = (0.05, 0.02, 0.005)  # shares of each range to keep clear, tried in this order


class OptimalPowerFlow:
    """Built once for a network, then solved from a cold start at any load."""

    @interrupts_kept()
    def __init__(self, network: Network, goal: Goal = "opf") -> None:
        self.network, self._limits = network, Limits(network)
        count, branches = network.bus_count, network.branches
        magnitude, angle = ca.MX.sym("magnitude", count), ca.MX.sym("angle", count)
        p, q = ca.MX.sym("p", len(network.generators.ids)), ca.MX.sym("q", len(network.held_buses))
        near = self._limits.end_bus
        far = np.concatenate((branches.to_bus, branches.from_bus))
        own = np.concatenate((branches.y_ff, branches.y_tt))
        across = np.concatenate((branches.y_ft, branches.y_tf))
        v_near, v_far = _pick(magnitude, near), _pick(magnitude, far)
        turn = _pick(angle, near) - _pick(angle, far)
        cos, sin = v_near * v_far * ca.cos(turn), v_near * v_far * ca.sin(turn)
        flow_p = own.real * v_near**2 + across.real * cos + across.imag * sin
        flow_q = -own.imag * v_near**2 + across.real * sin - across.imag * cos
        shunt, at_near = network.buses.shunt, _sum_at(near, count)
        served_p = _sum_at(network.generators.bus, count) @ p - shunt.real * magnitude**2
        served_q = (
            ca.DM(sp.csc_matrix(network.regulation.spreading)) @ q + shunt.imag * magnitude**2
        )
        # The load is a parameter, for the part of it that depends on the voltage.
        load = ca.MX.sym("load", count, 2)
        if (const_i := network.buses.const_i) is not None and (
            const_z := network.buses.const_z
        ) is not None:
            rise, square = magnitude - 1, magnitude**2 - 1
            served_p -= load[:, 0] * (const_i.real * rise + const_z.real * square)
            served_q -= load[:, 1] * (const_i.imag * rise + const_z.imag * square)
        self._rated = np.flatnonzero(np.isfinite(self._limits.bounds[Kind.FLOW]))
        squared = (flow_p**2 + flow_q**2) / v_near ** (2.0 * self._limits.end_rates_current)
        cost, piece_costs, piece_rows = _objective(network, goal, p)
        losses, above_lines, with_losses = _curves(network, p, q)
        helpers, piece_rows = ca.vertcat(piece_costs, losses), ca.vertcat(piece_rows, above_lines)
        self._piece_count, self._piece_row_count = helpers.shape[0], piece_rows.shape[0]
        rows = ca.vertcat(
            served_p - at_near @ flow_p,
            served_q - at_near @ flow_q,
            turn[: len(branches.ids)],
            _pick(squared, self._rated),
            piece_rows,
            with_losses,
        )
        unknowns = ca.vertcat(magnitude, angle, p, q, helpers)
        problem = {"x": unknowns, "p": ca.vec(load), "f": cost, "g": rows}
        options: dict[str, Any] = {"ipopt": _OPTIONS, "print_time": False, "expand": True}
        self._solver = ca.nlpsol("opf", "ipopt", problem, options)

    @interrupts_kept()
    def solve(
        self, load: ComplexArray | None = None, present: Dispatch | None = None, room: float = 0.0
    ) -> OperatingPoint:
        """The optimum at `load`, with the share `room` of every range left clear at each end.

        Locked generators keep their setpoints in `present`, by default the case's, and so do all
        other devices. Its steppers must be where the network has them.
        """
        network, count = self.network, self.network.bus_count
        load = network.load if load is None else load
        present = network.dispatch if present is None else present
        v_low, v_high = self._range(Kind.V_MIN, Kind.V_MAX, room)
        # Where ranges move, a unit that does not balance needs no room, which would curtail it.
        p_room = np.where(network.shares > 0, room, 0.0) if network.coming else room
        p_low, p_high = self._range(Kind.P_MIN, Kind.P_MAX, p_room)
        q_low, q_high = self._range(Kind.Q_MIN, Kind.Q_MAX, room)
        turn_low, turn_high = self._range(Kind.ANGLE_MIN, Kind.ANGLE_MAX, room)
        controls = controls_of(network)
        locked, pinned = (controls.locked[controls.of[kind]] for kind in ("power", "voltage"))
        p_low[locked] = p_high[locked] = present.p[locked]
        buses = network.held_buses[pinned]
        v_low[buses] = v_high[buses] = present.v[network.voltage_holders[pinned]]
        angle_reach = np.where(np.isin(np.arange(count), network.references), 0, np.inf)
        open_pieces = np.full(self._piece_count, np.inf)
        demand = (
            load
            - network.transfer(present.devices)
            - 1j * network.reactive_input(np.zeros(len(q_low)))
        )
        ratings = self._limits.bounds[Kind.FLOW][self._rated] * (1 - room)
        outward = np.concatenate((q_high, -q_low)) if network.curves else np.zeros(0)
        inequalities = np.concatenate((ratings**2, np.zeros(self._piece_row_count), outward))
        with np.errstate(invalid="ignore"):
            middle = np.where(np.isfinite(p_high - p_low), (p_low + p_high) / 2, present.p)
        unloaded = np.zeros(count, dtype=complex)
        shifts = np.angle(dc_voltages(network, unloaded.real, unloaded))
        guess = np.ones(count), shifts, middle, np.zeros(len(q_low) + self._piece_count)
        found = self._solver(
            x0=np.concatenate(guess),
            p=np.concatenate((load.real, load.imag)),
            lbx=np.concatenate((v_low, -angle_reach, p_low, q_low, -open_pieces)),
            ubx=np.concatenate((v_high, angle_reach, p_high, q_high, open_pieces)),
            lbg=np.concatenate(
                (demand.real, demand.imag, turn_low, np.full(len(inequalities), -np.inf))
            ),
            ubg=np.concatenate((demand.real, demand.imag, turn_high, inequalities)),
        )
        stats = self._solver.stats()
        if not stats["success"]:
            cause = stats["return_status"].replace("_", " ").lower()
            raise OpfError(f"the OPF found no dispatch within the limits (Ipopt: {cause})")
        x = found["x"].full().ravel()
        voltage = x[:count] * np.exp(1j * x[count : 2 * count])
        return point_at(
            network, voltage, load, x[2 * count : 2 * count + len(locked)], present.devices
        )

    def solve_with_room(
        self, load: ComplexArray | None = None, present: Dispatch | None = None
    ) -> OperatingPoint:
        """An optimum that stays clear of its limits where it can, so that load may move."""
        for room in _ROOMS:
            try:
                return self.solve(load, present, room)
            except OpfError:
                continue
        return self.solve(load, present)

    def _range(
        self, lower: Kind, upper: Kind, room: FloatArray | float
    ) -> tuple[FloatArray, FloatArray]:
        low, high = self._limits.bounds[lower], self._limits.bounds[upper]
        clear = room * np.where(np.isfinite(high - low), high - low, 0)
        return low + clear, high - clear


def _objective(network: Network, goal: Goal, p: Any) -> tuple[Any, Any, Any]:
    """The cost, a variable for each piecewise cost, and the rows that hold it above its lines."""
    if goal == "least-generation":
        return ca.sum1(p), ca.MX(0, 1), ca.MX(0, 1)
    costs = network.require_costs()
    piecewise = np.flatnonzero(costs.piecewise)
    piece_costs = ca.MX.sym("piece_cost", len(piecewise))
    lines = sorted(
        {
            (k, slope, intercept)
            for k, row in enumerate(piecewise)
            for slope, intercept in zip(costs.slopes[row], costs.intercepts[row], strict=True)
        }
    )
    owner, slopes, intercepts = np.reshape(lines, (-1, 3)).T
    owner = owner.astype(np.intp)
    unit = max(float(np.abs(slopes).max(initial=0)), 1.0)  # keeps these rows near p.u. in size
    rows = (
        slopes / unit * _pick(p, piecewise[owner]) + intercepts / unit - _pick(piece_costs, owner)
    )
    linear = np.where(costs.piecewise, 0, costs.slopes[:, 0])
    cost = ca.sum1(costs.quadratic * p**2 + linear * p) + unit * ca.sum1(piece_costs)
    return cost, piece_costs, rows


def _curves(network: Network, p: Any, q: Any) -> tuple[Any, Any, Any]:
    """A variable for what each side of a capability curve takes, the rows that hold it above its
    lines, and each held bus's Q toward its two limits with that added.
    """
    if (curves := network.curves) is None:
        return ca.MX(0, 1), ca.MX(0, 1), ca.MX(0, 1)
    ends, start = curves.outward(network.ranges_at(0.0)), network.generators.p_set
    slopes, heights = curves.lines_above_loss(ends, start)
    losses, (side, unit, _) = ca.MX.sym("loss", ends.size), np.indices(slopes.shape).reshape(3, -1)
    change = _pick(p, curves.units[unit]) - start[curves.units[unit]]
    rows = slopes.ravel() * change + heights.ravel() - _pick(losses, side * ends.shape[1] + unit)
    return losses, rows, ca.vertcat(q, -q) + _sum_at(curves.limits.ravel(), 2 * q.shape[0]) @ losses


def _sum_at(where: IntArray, size: int) -> Any:
    entries = np.ones(len(where)), (where, np.arange(len(where)))
    return ca.DM(sp.csc_matrix(entries, (size, len(where))))


def _pick(column: Any, rows: IntArray) -> Any:
    return column[rows.tolist(), 0]
