"""The power flow equations around a solved point, split into a linear part and a residual.

Write V_k = V0_k exp(rho_k + j theta_k). A branch end at bus k that faces bus m has
w = (rho_m - rho_k) + j (theta_k - theta_m) and c = V0_k conj(y_km V0_m). With s0 the injection
at V0 and ds its change, the equations of bus k are, exactly,

    (s0 + ds) exp(-2 rho) - s0 = sum over its ends of c (exp(w) - 1)

and a held bus adds exp(rho) = 1 + nu. Their linear part is E y = d + r, where d is the change of
load and r the residual. Solving for the state gives z = z_lin(u, d) + K r, with K = W inverse(J).
A load that depends on the voltage adds its slope to E, and `stepping` adds taps and shunts.
"""

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.dipoles import Dipoles
from gridsteer.agent.proof.gains import Gains
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.layout import layout_of, sparse
from gridsteer.agent.proof.levels import Responses, responder
from gridsteer.agent.proof.start_errors import StartErrors
from gridsteer.agent.proof.stepping import StepTerms
from gridsteer.cores import once
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, by_parts
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.factors import Factors
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint

_SOLVED = 1e-7  # the most that a further Newton step may move any watched quantity or flow


class Linearisation:
    """The linear model at `point`, for the load change `forecast` plus any change in `loads`."""

    def __init__(
        self,
        point: OperatingPoint,
        forecast: ComplexArray | None = None,
        loads: LoadSet | None = None,
        start_errors: StartErrors | None = None,
    ) -> None:
        self.point, self.network, self.start_errors = point, point.network, start_errors
        self.layout = layout = layout_of(self.network)
        count, voltage, branches = self.network.bus_count, point.voltage, self.network.branches
        self.forecast = np.zeros(count, dtype=complex) if forecast is None else forecast
        self.loads = LoadSet.empty(count) if loads is None else loads
        across = np.concatenate((branches.y_ft, branches.y_tf))
        self.coupling = voltage[layout.near_bus] * (across * voltage[layout.far_bus]).conj()
        self.injection: ComplexArray = (
            voltage * np.asarray(self.network.admittance @ voltage).conj()
        )
        self._setpoints = layout.controls.values(point.dispatch)
        self.load_factor = self.network.buses.load_factor(np.abs(voltage))
        self.steps = StepTerms(layout.stepping, point, self.coupling)
        self.equations = self._equations()
        try:
            self._factors = Factors(self.equations[:, : layout.changes.state_size], *layout.pivots)
        except RuntimeError as error:
            cause = "the grid is at the point of voltage collapse"
            if self.network.regulation.is_remote.any():
                cause += ", or a unit has no hold on the bus whose voltage it regulates"
            raise PowerFlowError(cause) from error
        self._require_solved()

    @once
    def load_reach(self) -> FloatArray:
        """How far the load set can move each watched quantity."""
        together = (np.abs(self.response(self.drawn(row))) for row in self.loads.together)
        return sum(together, self._gains.load_reach)

    def change_to(self, dispatch: Dispatch) -> FloatArray:
        """The change u of the controls that leads to these setpoints."""
        controls = self.layout.controls
        values, now = controls.values(dispatch), self._setpoints
        ratio = np.divide(values, now, out=np.ones_like(now), where=controls.is_relative)
        return np.where(controls.is_relative, ratio - 1, values - now)

    def dispatch(self, change: FloatArray) -> Dispatch:
        controls, now = self.layout.controls, self._setpoints
        values = np.where(controls.is_relative, now * (1 + change), now + change)
        return controls.with_values(self.point.dispatch, values)

    def predict(self, change: FloatArray) -> FloatArray:
        """z by the linear model, at the forecast load."""
        y = np.concatenate((np.zeros(self.layout.changes.state_size), change))
        driven = self.drawn(self.forecast) - self.equations @ y
        y[: len(driven)] = self._factors.solve(driven)
        return np.asarray(self.layout.watch @ y)

    @once
    def by_control(self) -> FloatArray:
        """S: the linear effect of each control on z."""
        controls = self.layout.changes.controls
        found, direct = (
            self._responses(-self.equations[:, controls]),
            self.layout.watch[:, controls].tocoo(),
        )
        found[direct.row, direct.col] += direct.data
        return found

    @once
    def size_by_control(self) -> FloatArray:
        return np.abs(self.by_control)

    def drawn(self, load_change: ComplexArray) -> FloatArray:
        """d, for this change of load."""
        return self.stacked(by_parts(load_change, self.load_factor))

    def stacked(self, power: ComplexArray, held: FloatArray | None = None) -> FloatArray:
        """One value for each equation: P, Q, the held voltages, and the reference angles."""
        held = np.zeros(len(self.network.held_buses)) if held is None else held
        return np.concatenate((power.real, power.imag, held, np.zeros(self.network.island_count)))

    def response(self, residual: FloatArray) -> FloatArray:
        """K times `residual`."""
        return np.asarray(self.layout.watch_state @ self._factors.solve(residual))

    def by_control_of(self, weights: "sp.csr_array[np.float64]") -> FloatArray:
        """`weights` times S, for less work than all of S if they have few rows."""
        on_changes, size = (weights @ self.layout.watch).toarray(), self.layout.changes.state_size
        adjoint = self._factors.solve_transposed(on_changes[:, :size].T)
        return np.asarray(on_changes[:, size:] - (self.equations[:, size:].T @ adjoint).T)

    def errors(self, residual: Interval) -> Interval:
        """Bounds on K r for every r in `residual`."""
        middle = self.response(residual.middle.T).T
        return Interval.around(middle, self._gains.times(residual.radius))

    @once
    def dipoles(self) -> Dipoles:
        assert self.start_errors is not None
        return Dipoles(self.layout, self._responses, self.start_errors.series, self.coupling)

    def end_changes(self, watched: FloatArray) -> ComplexArray:
        """w at each branch end."""
        layout = self.layout
        forward = 1j * watched[..., layout.end_angle] - watched[..., layout.end_log_ratio]
        return np.asarray(layout.end_sign * forward)

    def _equations(self) -> "sp.csr_array[np.float64]":
        network, y = self.network, self.layout.changes
        near, far, count = self.layout.near_bus, self.layout.far_bus, network.bus_count
        every_bus, held, regulation = np.arange(count), network.held_buses, network.regulation
        generator_bus, controls = network.generators.bus, self.layout.controls
        by_load = by_parts(self.point.load, network.buses.load_slope(np.abs(self.point.voltage)))
        ends, stepping = self.steps.ends, self.layout.stepping
        shift = self.coupling[ends] * self.layout.end_sign[ends] * np.tile(stepping.slope.conj(), 2)
        power = (
            (near, y.log_voltage[far], -self.coupling),
            (near, y.log_voltage[near], self.coupling),
            (near, y.angle[near], -1j * self.coupling),
            (near, y.angle[far], 1j * self.coupling),
            (every_bus, y.log_voltage, -2 * self.injection - by_load),
            (near[ends], y.steps[np.tile(stepping.taps, 2)], -shift),
            (self.steps.buses, y.steps[self.steps.steppers], -self.steps.jump),
        )
        pins = 2 * count + np.arange(len(held) + network.island_count)
        return sparse(
            (y.state_size, y.size),
            *((rows, columns, values.real) for rows, columns, values in power),
            *((rows + count, columns, values.imag) for rows, columns, values in power),
            *((rows, y.controls[own], effects) for rows, own, effects in controls.entries),
            (generator_bus, y.imbalance[network.unit_island], network.shares),
            (regulation.sources + count, y.q[regulation.group], regulation.part),
            (pins[: len(held)], y.log_voltage[held], 1.0),
            (pins[len(held) :], y.angle[network.references], 1.0),
        )

    def _require_solved(self) -> None:
        """The bounds are about a solution: noise in V0 would pass into them unseen."""
        network, point = self.network, self.point
        q = network.reactive_input(point.q[network.held_buses])
        supplied = network.per_bus(point.p) + 1j * q + network.transfer(point.devices)
        supplied -= network.buses.drawn(point.load, point.voltage)
        shift = self.response(self.stacked(self.injection - supplied))
        flow_shift = np.abs(self.coupling * self.end_changes(shift))
        if not max(np.abs(shift).max(), flow_shift.max(initial=0)) <= _SOLVED:
            raise PowerFlowError("the operating point is not solved closely enough for a proof")

    @once
    def _responses(self) -> Responses:
        return responder(self._factors, self.layout.watch_state)

    @once
    def _gains(self) -> Gains:
        each, ball = (by_parts(k, self.load_factor) for k in (self.loads.each, self.loads.ball))
        return Gains(self.network, self._responses, each, ball)
