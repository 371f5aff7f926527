"""The plant: setpoints and loads in, an operating point out."""

from bisect import bisect
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    complex_sum_at,
    sum_at,
)
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.inverters import limited_q
from gridsteer.grid.network import Network, OperatingPoint, surplus_beyond_losses
from gridsteer.grid.rules import IDEAL, PlantRules
from gridsteer.grid.stepping import at_steps
from gridsteer.sim.plant.circuit import Circuit
from gridsteer.sim.plant.newton import Newton
from gridsteer.sim.plant.true_grid import TrueGrid, true_circuit

_MAX_SWITCHING_ROUNDS = 100
_ALL_AT_ONCE = 8  # rounds. Switching one bus at a time is slower, but does not go round in circles
_SMALL_STEPS = 16
_DEAD_BAND = 1e-9  # p.u.; keeps rounding from switching a bus to and fro
_NO_SOLUTION = "the power flow does not converge"


class Plant:
    """One network in pandapower's model of it. Each flow starts from the last solution.

    With limiters, a bus whose generators reach a reactive limit stays at it and lets its voltage
    go, and a unit stops at a power limit. Without, the excess is a violation. An inverter always
    keeps its Q within what it can give. With `truth`, admittances and shares are not the network's.
    """

    def __init__(
        self,
        network: Network,
        rules: PlantRules = IDEAL,
        circuit: Circuit | None = None,
        truth: TrueGrid | None = None,
    ) -> None:
        network.require_supply()
        self.network, self.rules, self._first = network, rules, network
        self.truth, self._circuit = truth, circuit or true_circuit(network, truth)
        self.shares = truth.shares(network) if truth else network.shares
        self._node, self._node_count = self._circuit.node, self._circuit.node_count
        self._reach(0.0)
        self._at_limit = np.zeros(len(network.held_buses), dtype=int)  # +1 at Qmax, -1 at Qmin
        self._generation: FloatArray | None = None  # in each island, at the last solution
        self._newton: Newton | None = None
        self._last: ComplexArray | None = None
        self._asked: tuple[Dispatch, ComplexArray] | None = None  # of the last solution

    def start_from(self, point: OperatingPoint) -> None:
        """Begin the next flow at these voltages, unless buses have come back or islands met."""
        rows = point.network.bus_rows(self.network)
        if (rows >= 0).all() and point.network.island_count <= self.network.island_count:
            self._last = self._circuit.spread(point.voltage[rows])

    def copy(self) -> "Plant":
        """One that solves exactly as this would, limiters and all, and leaves it untouched."""
        twin = copy(self)
        twin._newton = copy(self._newton)
        return twin

    def carried_on(self, network: Network) -> "Plant":
        """The same plant in the next step, in which the generators have other ranges."""
        plant = Plant(
            at_steps(network, self.network.dispatch.devices.steps),
            self.rules,
            self._circuit,
            self.truth,
        )
        plant._last, plant._generation, plant._asked = self._last, self._generation, self._asked
        is_alike = np.array_equal(network.regulation.sources, self.network.regulation.sources)
        if is_alike and np.array_equal(network.held_buses, self.network.held_buses):
            plant._at_limit, plant._newton = self._at_limit, self._newton
        return plant

    def _reach(self, progress: float) -> None:
        self._progress, self._ranges = progress, self.network.ranges_at(progress)

    def _take_q_limits(self, p: FloatArray) -> None:
        network = self.network
        ends = network.reactive_ranges(p, self._progress)
        self._q_min, self._q_max = (network.per_held_bus(q) for q in ends)

    def solve(
        self, dispatch: Dispatch, load: ComplexArray, progress: float = 0.0
    ) -> OperatingPoint:
        """At this share of the step. Raises PowerFlowError, and the plant stays usable."""
        if (stepped := at_steps(self._first, dispatch.devices.steps)).steps != self.network.steps:
            self.network, self._newton = stepped, None
            self._circuit = true_circuit(stepped, self.truth)
        if self.network.coming is not None:
            self._reach(progress)
        if (point := self._settle(dispatch, load)) is None and self._asked is not None:
            origin, before = self._asked
            origin = origin.with_devices(steps=dispatch.devices.steps)
            for share in np.linspace(0, 1, _SMALL_STEPS + 1)[1:]:
                point = self._settle(
                    origin.toward(dispatch, share), before + share * (load - before)
                )
                if point is None:
                    break
        if point is None:
            raise PowerFlowError(f"{_NO_SOLUTION}: limiters keep switching")
        return point

    def _settle(self, dispatch: Dispatch, load: ComplexArray) -> OperatingPoint | None:
        """Switch limiters until none has anything to change.

        Where a choice of them has no solution, a more cautious one is tried.
        """
        at_limit = cautious = self._at_limit
        start, is_remote = self._last, self._is_remote
        base, shares = self._balancing(dispatch.p, self._generation)
        self._take_q_limits(base)
        for done in range(_MAX_SWITCHING_ROUNDS):
            try:
                pinned = np.where(at_limit > 0, self._q_max, self._q_min)
                point = self._flow(replace(dispatch, p=base), shares, load, at_limit == 0, pinned)
            except PowerFlowError:
                self._last = start
                if (cautious == at_limit).all() and not done:
                    cautious = self._without_remote_control(replace(dispatch, p=base), shares, load)
                if (cautious == at_limit).all():
                    raise
                at_limit = cautious
                continue
            self._take_q_limits(point.p)
            missed = point.q[self.network.held_buses] - np.where(
                at_limit > 0, self._q_max, self._q_min
            )
            is_on_curves = (
                not self.network.curves or (np.abs(missed[at_limit != 0]) <= _DEAD_BAND).all()
            )
            wanted = every = self._next_limits(point, dispatch, at_limit)
            one = np.where(np.cumsum(wanted != at_limit) > 1, at_limit, wanted)
            if done >= _ALL_AT_ONCE and not len(self._unheld_islands(one)):
                wanted = one
            generation = self.network.per_island(point.p)
            base, shares = self._balancing(dispatch.p, generation)
            is_balanced = not self.rules.p_limiters or np.abs(base - point.p).max() <= _DEAD_BAND
            if is_balanced and is_on_curves and (wanted == at_limit).all():
                self._at_limit, self._generation = at_limit, generation
                self._asked = dispatch, load
                return point
            cautious = self._with_the_worst_alone(point, dispatch, at_limit, every)
            if (is_remote & (wanted != at_limit)).any():  # a weak hold may have led far astray
                self._last = start
            at_limit = wanted
        return None

    def _balancing(self, p: FloatArray, totals: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        """Outputs that give each island's total, and who takes what share of any more."""
        network, low, high = self.network, self._ranges.p_min, self._ranges.p_max
        if not self.rules.p_limiters:
            return p, self.shares
        totals = network.per_island(np.clip(p, low, high)) if totals is None else totals
        found = np.empty((2, len(p)))
        for island, total in enumerate(totals.tolist()):
            own = network.unit_island == island
            found[:, own] = _sharing(p[own], low[own], high[own], self.shares[own], total)
        return found[0], found[1]

    def walk(
        self,
        start: OperatingPoint,
        dispatch: Dispatch,
        load: ComplexArray,
        points: int = 2,
        detours: Detours = NO_DETOURS,
        origin: Dispatch | None = None,
    ) -> list[OperatingPoint]:
        """Evenly spaced points on the way from `start`, and every turn of it; the last is its end.

        The setpoints leave from `origin`, or else the outputs. Taps and shunts step half-way.
        """
        origin, path = origin or start.dispatch, []
        for share in np.union1d(np.arange(1, points) / points, self.turns(detours)).tolist():
            steps = (dispatch if share >= 0.5 else origin).devices.steps
            between = origin.toward(dispatch, share).with_devices(steps=steps)
            drawn = start.load + share * (load - start.load) + detours.at(share)
            path.append(self.solve(between, drawn, share))
        return [*path, self.solve(dispatch, load, 1.0)]

    def turns(self, detours: Detours) -> FloatArray:
        """The shares inside the step at which the load or a unit's range changes its course."""
        return np.union1d(detours.shares, self.network.turning_points[1:-1])

    def _flow(
        self,
        dispatch: Dispatch,
        shares: FloatArray,
        load: ComplexArray,
        holding: BoolArray,
        pinned: FloatArray,
    ) -> OperatingPoint:
        """Each held bus that is not `holding` gets its `pinned` Q."""
        network, node = self.network, self._node
        q = network.reactive_input(np.where(holding, 0.0, pinned))
        # The case's own load is pandapower's reading of it. Only the change from it is ours.
        devices = dispatch.devices._replace(q=limited_q(network, dispatch.p, dispatch.devices.q))
        drawn = load - network.load - (network.transfer(devices) - network.buses.transfer)
        passive = self._circuit.injection - complex_sum_at(node, drawn, self._node_count)
        generated = complex_sum_at(node, network.per_bus(dispatch.p) + 1j * q, self._node_count)
        at_nodes = complex_sum_at(node, load, self._node_count)
        voltage, imbalance = self._solve_nodes(
            passive + generated,
            at_nodes,
            sum_at(node[network.generators.bus], shares, self._node_count),
            holding,
            dispatch.v[network.voltage_holders[holding]],
        )
        passive -= self._circuit.drawn_beyond(at_nodes, voltage)
        q = network.reactive_sums((self._circuit.power(voltage) - passive).imag[node])
        return OperatingPoint(
            network,
            voltage=network.from_references(voltage[node]),
            load=load,
            p=dispatch.p + shares * imbalance[network.unit_island],
            q=q,
            flow=self._circuit.flows(voltage),
            devices=devices,
            progress=self._progress,
        )

    def _solve_nodes(
        self,
        injection: ComplexArray,
        load: ComplexArray,
        shares: FloatArray,
        holding: BoolArray,
        magnitude: FloatArray,
    ) -> tuple[ComplexArray, FloatArray]:
        held = self._node[self.network.held_buses[holding]]
        if self._newton is None or not np.array_equal(self._newton.held, held):
            self._newton = Newton(self._circuit, shares, held, self._balances_of_q(holding))
        self._newton.shares = shares  # its factors are renewed if they no longer serve
        balanced = injection - shares * surplus_beyond_losses(injection.real, self._circuit.island)
        for guess in self._circuit.guesses(balanced, self._last):
            guess[held] *= magnitude / np.abs(guess[held])
            if (found := self._newton.solve(injection, load, guess)) is not None:
                self._last = found[0]
                return found
        raise PowerFlowError(_NO_SOLUTION)

    def _balances_of_q(self, holding: BoolArray) -> Any:
        """Rows by node. Buses that hold a voltage give any Q, but in their fixed parts."""
        regulation, node, count = self.network.regulation, self._node, self._node_count
        given = np.delete(np.arange(count), node[regulation.are_sources(holding)])
        rows = sp.eye_array(count, format="csr")[given]
        if (unshared := regulation.unshared(holding)) is None:
            return rows
        at_nodes = sp.eye_array(count, format="csr")[node]
        return sp.vstack((rows, unshared[np.unique(unshared.tocoo().row)] @ at_nodes), format="csr")

    def _next_limits(
        self, point: OperatingPoint, dispatch: Dispatch, at_limit: IntArray
    ) -> IntArray:
        """Pin buses that pass a limit. Free those whose voltage has passed its setpoint."""
        if not self.rules.q_limiters:
            return at_limit
        buses = self.network.held_buses
        q, holding = point.q[buses], at_limit == 0
        rise = np.abs(point.voltage[buses]) - dispatch.v[self.network.voltage_holders]
        wanted = np.where(at_limit * rise > _DEAD_BAND, 0, at_limit)
        wanted[holding & (q > self._q_max + _DEAD_BAND)] = 1
        wanted[holding & (q < self._q_min - _DEAD_BAND)] = -1
        for island in self._unheld_islands(wanted):  # the bus with the most range sets its level
            own = self.network.island[buses] == island
            opposed = own & ~holding & np.isin(-wanted, wanted[own & holding])  # it could relieve
            among = opposed if opposed.any() else own & holding
            wanted[np.where(among, self._q_max - self._q_min, -1).argmax()] = 0
        return wanted

    @property
    def _is_remote(self) -> BoolArray:
        """By held bus: no unit of its own holds it."""
        return ~np.isin(self.network.held_buses, self.network.regulation.sources)

    def _without_remote_control(
        self, dispatch: Dispatch, shares: FloatArray, load: ComplexArray
    ) -> IntArray:
        """A unit may have lost its hold on a remote bus. It then runs to the limit on that side."""
        network, ends = self.network, (self._q_min, self._q_max)
        is_tried = self._is_remote & np.isfinite(ends).all(axis=0) & self.rules.q_limiters
        tried = np.where(is_tried, 1, self._at_limit)
        if not is_tried.any() or len(self._unheld_islands(tried)):
            return self._at_limit
        idle = np.where(is_tried, np.clip(0, *ends), np.where(tried > 0, ends[1], ends[0]))
        voltage = self._flow(dispatch, shares, load, tried == 0, idle).voltage[network.held_buses]
        side = np.where(np.abs(voltage) < dispatch.v[network.voltage_holders], 1, -1)
        return np.where(is_tried, side, self._at_limit)

    def _with_the_worst_alone(
        self, point: OperatingPoint, dispatch: Dispatch, at_limit: IntArray, wanted: IntArray
    ) -> IntArray:
        """It pins only the bus furthest out for its range, and frees only one remote bus."""
        q, is_pinned = point.q[self.network.held_buses], (at_limit == 0) & (wanted != 0)
        beyond = np.abs(q - q.clip(self._q_min, self._q_max))
        beyond /= np.clip(self._q_max - self._q_min, _DEAD_BAND, 1 / _DEAD_BAND)
        is_pinned[np.where(is_pinned, beyond, -1).argmax()] = False
        voltage = np.abs(point.voltage[self.network.held_buses])
        rise = np.abs(voltage - dispatch.v[self.network.voltage_holders])
        is_freed = (at_limit != 0) & (wanted == 0) & self._is_remote
        is_freed[np.where(is_freed, rise, -1).argmax()] = False
        return np.where(is_pinned | is_freed, at_limit, wanted)

    def _unheld_islands(self, at_limit: IntArray) -> IntArray:
        islands = self.network.island[self.network.held_buses]
        return np.setdiff1d(islands, islands[at_limit == 0])


def _sharing(
    p: FloatArray, low: FloatArray, high: FloatArray, shares: FloatArray, total: float
) -> tuple[FloatArray, FloatArray]:
    def outputs(imbalance: float) -> FloatArray:
        return np.clip(p + shares * imbalance, low, high)

    # The sum of the outputs is straight between the imbalances at which a unit meets a limit.
    with np.errstate(divide="ignore", invalid="ignore"):
        kinks = np.concatenate(((low - p) / shares, (high - p) / shares, [0.0]))
    kinks = np.unique(kinks[np.isfinite(kinks)])
    kinks = np.concatenate(([kinks[0] - 1], kinks, [kinks[-1] + 1]))
    at = min(max(bisect(kinks.tolist(), total, key=lambda x: outputs(x).sum()), 1), len(kinks) - 1)
    before, after = outputs(kinks[at - 1]), outputs(kinks[at])
    # With every unit at its limit they must all exceed it, which is then a violation.
    taken = after - before if (after - before).sum() > 0 else shares
    taken = taken / taken.sum()
    return before + taken * (total - before.sum()), taken
