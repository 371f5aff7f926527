"""The plant: setpoints and loads in, an operating point out."""

import numpy as np

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    complex_sum_at,
    sum_at,
)
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network, OperatingPoint, surplus_beyond_losses
from gridsteer.sim.plant.circuit import circuit_of
from gridsteer.sim.plant.newton import Newton

_MAX_SWITCHING_ROUNDS = 40
_DEAD_BAND = 1e-9  # p.u.; keeps rounding from switching a bus to and fro
_NO_SOLUTION = "the power flow does not converge"


class Plant:
    """One network in pandapower's model of it. Each flow starts from the last solution.

    With `switch_at_q_limits`, a bus whose generators reach a reactive limit stays at that limit
    and lets its voltage go. Otherwise it holds its voltage, and the excess is a violation.
    """

    def __init__(self, network: Network, *, switch_at_q_limits: bool = False) -> None:
        if network.cut_off_buses:
            raise PowerFlowError(network.describe_island())
        if not len(network.held_buses):
            raise PowerFlowError("no generator is left that holds a voltage")
        self.network, self._switches = network, switch_at_q_limits
        self._circuit = circuit_of(network)
        self._node, self._node_count = self._circuit.node, self._circuit.node_count
        self._shares = sum_at(self._node[network.generators.bus], network.shares, self._node_count)
        self._q_min = network.per_bus(network.generators.q_min)[network.held_buses]
        self._q_max = network.per_bus(network.generators.q_max)[network.held_buses]
        self._at_limit = np.zeros(len(network.held_buses), dtype=int)  # +1 at Qmax, -1 at Qmin
        self._newton: Newton | None = None
        self._last: ComplexArray | None = None

    @property
    def switched_buses(self) -> BoolArray:
        """Which held buses the last flow left at a reactive limit."""
        return np.asarray(self._at_limit != 0)

    def start_from(self, point: OperatingPoint) -> None:
        """Begin the next flow at these voltages, which may be from before an outage."""
        self._last = self._circuit.spread(point.voltage)

    def solve(self, dispatch: Dispatch, load: ComplexArray) -> OperatingPoint:
        """Raises PowerFlowError if no solution is found. The plant stays usable."""
        at_limit, released = self._at_limit, np.zeros(len(self._at_limit), dtype=int)
        for _ in range(_MAX_SWITCHING_ROUNDS):
            point = self._flow(dispatch, load, at_limit)
            wanted = self._next_limits(point, dispatch, at_limit) if self._switches else at_limit
            # A bus that keeps returning to its limit stays there, or the rounds would never end.
            released += (at_limit != 0) & (wanted == 0)
            wanted = np.where((released > 2) & (wanted == 0), at_limit, wanted)
            if (wanted == at_limit).all():
                self._at_limit = at_limit
                return point
            at_limit = wanted
        raise PowerFlowError(f"{_NO_SOLUTION}: reactive limits keep switching")

    def walk(
        self, start: OperatingPoint, dispatch: Dispatch, load: ComplexArray, points: int = 2
    ) -> list[OperatingPoint]:
        """Evenly spaced points on the straight line from `start`; the last is its end."""
        origin = start.dispatch
        path = []
        for share in np.arange(1, points) / points:
            between = origin.toward(dispatch, share)
            path.append(self.solve(between, start.load + share * (load - start.load)))
        return [*path, self.solve(dispatch, load)]

    def _flow(self, dispatch: Dispatch, load: ComplexArray, at_limit: IntArray) -> OperatingPoint:
        network, node, holding = self.network, self._node, at_limit == 0
        q = network.fixed_q.copy()
        q[network.held_buses[~holding]] = np.where(at_limit > 0, self._q_max, self._q_min)[~holding]
        # The case's own load is pandapower's reading of it. Only the change from it is ours.
        passive = self._circuit.injection - complex_sum_at(
            node, load - network.load, self._node_count
        )
        generated = complex_sum_at(node, network.per_bus(dispatch.p) + 1j * q, self._node_count)
        held = node[network.held_buses[holding]]
        voltage, imbalance = self._solve_nodes(
            passive + generated, held, dispatch.v[network.voltage_holders[holding]]
        )
        q[network.held_buses] = (self._circuit.power(voltage) - passive).imag[
            node[network.held_buses]
        ]
        reference = voltage[node[network.reference]]
        return OperatingPoint(
            network,
            voltage=voltage[node] * (reference.conj() / abs(reference)),
            load=load,
            p=dispatch.p + network.shares * imbalance,
            q=q,
            flow=self._circuit.flows(voltage),
        )

    def _solve_nodes(
        self, injection: ComplexArray, held: IntArray, magnitude: FloatArray
    ) -> tuple[ComplexArray, float]:
        is_held = np.zeros(self._node_count, dtype=bool)
        is_held[held] = True
        if self._newton is None or (self._newton.held != is_held).any():
            self._newton = Newton(self._circuit, self._shares, is_held)
        balanced = injection - self._shares * surplus_beyond_losses(injection.real)
        for guess in self._circuit.guesses(balanced, self._last):
            guess[held] *= magnitude / np.abs(guess[held])
            if (found := self._newton.solve(injection, guess)) is not None:
                self._last = found[0]
                return found
        raise PowerFlowError(_NO_SOLUTION)

    def _next_limits(
        self, point: OperatingPoint, dispatch: Dispatch, at_limit: IntArray
    ) -> IntArray:
        """Pin buses that pass a limit. Free those whose voltage has passed its setpoint."""
        buses = self.network.held_buses
        q, holding = point.q[buses], at_limit == 0
        rise = np.abs(point.voltage[buses]) - dispatch.v[self.network.voltage_holders]
        wanted = np.where(at_limit * rise > _DEAD_BAND, 0, at_limit)
        wanted[holding & (q > self._q_max + _DEAD_BAND)] = 1
        wanted[holding & (q < self._q_min - _DEAD_BAND)] = -1
        if wanted.all():  # some bus must set the voltage level: the one with the most range
            wanted[np.where(holding, self._q_max - self._q_min, -1).argmax()] = 0
        return wanted
