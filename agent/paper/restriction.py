"""Theorem 2: a convex set of setpoints, each with a power flow solution inside the limits."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridsteer.agent.paper.basis import phase_adjusted_basis, selection, split_balance
from gridsteer.agent.paper.envelopes import WIDEST_TURN, Bounds, Envelopes, Expression
from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Kind, Limits
from gridsteer.grid.network import Network, OperatingPoint

MOST_BUSES = 700  # K is dense, and so is the solver's factor of it


def require_size(network: Network) -> None:
    if network.bus_count > MOST_BUSES:
        raise InputError(
            f"{network.name} has {network.bus_count} buses, and the paper's method takes at most "
            f"{MOST_BUSES} because its program is dense. Use the default method"
        )


class PaperRestriction:
    """The constraints (19) and (20) on the controls u = (`dp`, `dv`), changes from `point`.

    `ramp_s` keeps the controls within that many seconds of ramping. `forgive` moves each limit
    that `point` already exceeds out to it. `injection` is a further change of active and of
    reactive power at each bus, for a study that steers loads.
    """

    def __init__(
        self,
        point: OperatingPoint,
        *,
        ramp_s: float | None = None,
        forgive: bool = False,
        injection: tuple[Expression, Expression] | None = None,
    ) -> None:
        self.point = point
        self.constraints: list[Any] = []
        network = self._network = point.network
        require_size(network)
        self._basis = phase_adjusted_basis(point)
        self._limits = Limits(network)
        room = -self._limits.excess(point)
        self._room = np.maximum(room, 0) if forgive else room
        self._pq = np.setdiff1d(np.arange(network.bus_count), network.held_buses)
        self._pick_pq = selection(self._pq, network.bus_count)
        self._pick_held = selection(network.held_buses, network.bus_count)

        self._p_range, self._v_range = self._control_ranges(ramp_s, forgive)
        self.dp, self.dv = self._control(self._p_range), self._control(self._v_range)
        extra: Expression = injection or np.zeros((2, network.bus_count))
        extra_p, self._extra_q = extra
        self._injected_p = (
            selection(network.generators.bus, network.bus_count).T @ self.dp + extra_p
        )

        # The polytope P(b) of (14). At a held bus, both ends are the setpoint.
        self._angle = Bounds.unknown(len(network.branches.ids))
        self._voltage = Bounds(
            *(
                self._pick_held.T @ self.dv + self._pick_pq.T @ end
                for end in Bounds.unknown(len(self._pq)).ends
            )
        )
        turn = self._allowed(Kind.ANGLE_MIN, Kind.ANGLE_MAX)
        turn = Bounds(np.maximum(turn.low, -WIDEST_TURN), np.minimum(turn.high, WIDEST_TURN))
        envelopes = Envelopes(point, self._voltage, self._angle, turn)
        self.constraints += envelopes.constraints
        self._g = envelopes.g
        # psi is g plus linear terms, so its bounds need no quadratic constraints of their own.
        self._psi = (
            self._g
            + self._angle.through(self._basis.psi_by_angle)
            + self._voltage.through(self._basis.psi_by_voltage)
        )

        self._other_buses, self._imbalance = split_balance(network.per_bus(network.shares))
        self._require_self_mapping()
        self.output = self._output_bounds()
        self._require_limits(turn)
        self._require_ratings()

    def dispatch(self) -> Dispatch:
        """The setpoints of the solution, put exactly inside their ranges."""
        start = self.point.dispatch
        dp = np.clip(self.dp.value, *self._p_range.ends)
        dv = self._pick_held.T @ np.clip(self.dv.value, *self._v_range.ends)
        return Dispatch(start.p + dp, start.v + dv[self._network.generators.bus], start.devices)

    def _control_ranges(self, ramp_s: float | None, forgive: bool) -> tuple[Bounds, Bounds]:
        """u_min <= u <= u_max of (20), narrowed by ramps and locks."""
        network, start = self._network, self.point.dispatch
        ends = controls_of(network).allowed(start, np.inf if ramp_s is None else ramp_s)
        p = Bounds(*(end.p - start.p for end in ends))
        v = Bounds(*((end.v - start.v)[network.voltage_holders] for end in ends))
        if forgive:
            p, v = (Bounds(np.minimum(u.low, 0), np.maximum(u.high, 0)) for u in (p, v))
        return p, v

    def _control(self, allowed: Bounds) -> Expression:
        control = cp.Variable(len(allowed.low))
        # Two opposite inequalities leave an interior-point solver no interior.
        fixed = allowed.high - allowed.low < 1e-9
        if fixed.any():
            self.constraints.append(control[fixed] == allowed.low[fixed])
        self._require_within(Bounds(control, control), allowed, ~fixed)
        return control

    def _require_self_mapping(self) -> None:
        """(19): Newton's step (12) maps P(b) into itself, so a solution lies in it (Brouwer)."""
        basis, network = self._basis, self._network
        M_eq = sp.vstack([self._other_buses @ basis.M.real, self._pick_pq @ basis.M.imag])
        tau = cp.hstack([self._other_buses @ self._injected_p, self._extra_q[self._pq]])
        E_ns = basis.E[np.delete(np.arange(network.bus_count), network.reference)]
        J_psi = sp.hstack([basis.psi_by_angle @ E_ns.T, basis.psi_by_voltage[:, self._pq]])
        A = sp.block_diag([E_ns.T, sp.eye_array(len(self._pq))], format="csr")
        J = sp.csc_array(M_eq @ J_psi)
        try:
            K = -A @ splu(J).solve(M_eq.toarray())
        except RuntimeError as error:
            raise GridsteerError(
                "the power flow Jacobian is singular: the grid is at the point of voltage collapse"
            ) from error
        K[np.abs(K) < 1e-12] = 0  # rounding, where the network's structure gives zero

        # The terms of (19) that are linear in u are A x, where x solves the linearised (7).
        x = cp.Variable(J.shape[1])
        by_setpoints = basis.psi_by_voltage @ self._pick_held.T @ self.dv
        self.constraints.append(J @ x + M_eq @ by_setpoints == tau)
        image = self._g.through(sp.csr_array(K)).shifted(A @ x)
        b = [
            cp.hstack([angle, voltage[self._pq]])
            for angle, voltage in zip(self._angle.ends, self._voltage.ends, strict=True)
        ]
        self.constraints += [b[0] <= image.low, image.high <= b[1]]

        # Adding the shares to the setpoints changes no output. Of all those equal answers, take
        # the one that leaves nothing to balance at first order.
        linear_injection = basis.M.real @ (J_psi @ x + by_setpoints)
        self.constraints.append(self._imbalance @ (linear_injection - self._injected_p) == 0)

    def _output_bounds(self) -> Bounds:
        """(22) and its mirror image: the change in each generator's output, balancing included."""
        M_slack = self._imbalance @ self._basis.M.real
        bounds = self._psi.through(M_slack).shifted(-self._imbalance @ self._injected_p)
        imbalance = Bounds(cp.Variable(), cp.Variable())
        self.constraints += [imbalance.low <= bounds.low, bounds.high <= imbalance.high]
        return Bounds(*(self.dp + self._network.shares * end for end in imbalance.ends))

    def _require_limits(self, turn: Bounds) -> None:
        """The first three lines of (20): generators' outputs, and b <= b_max."""
        network = self._network
        q = self._psi.through(self._pick_held @ self._basis.M.imag)
        q = q.shifted(-self._extra_q[network.held_buses])
        self._require_within(self.output, self._allowed(Kind.P_MIN, Kind.P_MAX), network.shares > 0)
        self._require_within(q, self._allowed(Kind.Q_MIN, Kind.Q_MAX))
        self._require_within(self._angle, turn)
        is_pq = np.isin(np.arange(network.bus_count), self._pq)
        self._require_within(self._voltage, self._allowed(Kind.V_MIN, Kind.V_MAX), is_pq)

    def _require_ratings(self) -> None:
        """The last three lines of (20). A current rating allows least at the lowest voltage."""
        limits, point = self._limits, self.point
        rated = np.flatnonzero(np.isfinite(limits.bounds[Kind.FLOW]))
        if not len(rated):
            return
        bus, current = limits.end_bus[rated], limits.end_rates_current[rated]
        v_0 = np.where(current, np.abs(point.voltage[bus]), 1.0)
        rating = np.abs(point.flow[rated]) / v_0 + self._room[limits.block[Kind.FLOW]][rated]
        s_max = rating * v_0 + cp.multiply(rating * current, self._voltage.low[bus])
        s_bar = cp.Variable((2, len(rated)))
        L, s_0 = self._basis.L[rated], point.flow[rated]
        for row, (part, base) in enumerate([(L.real, s_0.real), (L.imag, s_0.imag)]):
            s = self._psi.through(part).shifted(base)
            self.constraints += [s.high <= s_bar[row], -s.low <= s_bar[row]]
        self.constraints.append(cp.SOC(s_max, s_bar, axis=0))

    def _allowed(self, lower: Kind, upper: Kind) -> Bounds:
        """The changes that a pair of limits leaves room for."""
        block = self._limits.block
        return Bounds(-self._room[block[lower]], self._room[block[upper]])

    def _require_within(self, value: Bounds, allowed: Bounds, where: Any = True) -> None:
        low: FloatArray = allowed.low
        high: FloatArray = allowed.high
        if (rows := np.isfinite(low) & where).any():
            self.constraints.append(value.low[rows] >= low[rows])
        if (rows := np.isfinite(high) & where).any():
            self.constraints.append(value.high[rows] <= high[rows])
