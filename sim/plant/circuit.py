"""pandapower's own matrices for a net. Only this part of the plant uses its private API."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandapower as pp
import scipy.sparse as sp
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.dSbus_dV import dSbus_dV
from pandapower.pypower.makeBdc import makeBdc
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse.linalg import splu

from gridsteer.grid.arrays import ComplexArray, IntArray, by_parts, complex_sum_at, connected_parts
from gridsteer.grid.elements import MatpowerSource, PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.readers.pandapower import internals
from gridsteer.grid.readers.pandapower.columns import flags
from gridsteer.grid.readers.pandapower.devices import set_position
from gridsteer.grid.trips import circuits_of
from gridsteer.sim.plant.elements import ElementNet


@dataclass(frozen=True, eq=False)
class Circuit:
    """In p.u., over pandapower's nodes: the network's buses, and the loose ends of branches."""

    node: IntArray  # of each bus of the network
    admittance: Any
    end_admittance: Any  # the current into each branch: all from ends, then all to ends
    end_node: IntArray
    ratio: ComplexArray  # of each branch, at its from end
    injection: ComplexArray  # of everything but the generators, at the case's own load
    load_shares: ComplexArray  # of constant current and of constant impedance: P's plus j Q's
    island: IntArray
    tables: tuple[Any, Any, IntArray]  # pandapower's buses and branches, and which buses are nodes

    @property
    def node_count(self) -> int:
        return len(self.injection)

    @cached_property
    def first_nodes(self) -> IntArray:
        """One of each island."""
        return np.unique(self.island, return_index=True)[1]

    def drawn_beyond(self, load: ComplexArray, voltage: ComplexArray) -> ComplexArray:
        """What the voltage adds to a load that is given for 1 p.u."""
        (current, impedance), magnitude = self.load_shares, np.abs(voltage)
        return by_parts(load, current * (magnitude - 1) + impedance * (magnitude**2 - 1))

    def power(self, voltage: ComplexArray) -> ComplexArray:
        """What each node injects."""
        return np.asarray(voltage * (self.admittance @ voltage).conj())

    def flows(self, voltage: ComplexArray) -> ComplexArray:
        return np.asarray(voltage[self.end_node] * (self.end_admittance @ voltage).conj())

    def without_branch(self, row: int) -> "Circuit":
        """Far quicker than building pandapower's model again."""
        ends = np.array([row, row + len(self.end_node) // 2])
        at_nodes = sp.csr_matrix((np.ones(2), (self.end_node[ends], [0, 1])), (self.node_count, 2))
        kept = np.delete(np.arange(len(self.end_node)), ends)
        return replace(
            self,
            admittance=(self.admittance - at_nodes @ self.end_admittance[ends]).tocsr(),
            end_admittance=self.end_admittance[kept],
            end_node=self.end_node[kept],
            ratio=np.delete(self.ratio, row),
        )

    def plus(self, admittances: ComplexArray, shunts: ComplexArray) -> "Circuit":
        """With these added: (ff, ft, tf, tt) of each branch, and the shunt of each bus."""
        (f, t), ends = np.split(self.end_node, 2), np.arange(len(self.end_node))
        rows = np.repeat(ends.reshape(2, -1), 2, axis=0).ravel()
        places, shape = (rows, np.concatenate((f, t, f, t))), self.end_admittance.shape
        at_ends = sp.csr_matrix((admittances.ravel(), places), shape)
        at_nodes = sp.csr_matrix((np.ones(len(ends)), (self.end_node, ends)), shape[::-1])
        to_ground = sp.diags(complex_sum_at(self.node, shunts, self.node_count))
        return replace(
            self,
            admittance=(self.admittance + at_nodes @ at_ends + to_ground).tocsr(),
            end_admittance=(self.end_admittance + at_ends).tocsr(),
        )

    def derivatives(self, load: ComplexArray, voltage: ComplexArray) -> Any:
        """Of `power` plus `drawn_beyond`, by magnitude and by angle."""
        by_magnitude, by_angle = dSbus_dV(self.admittance, voltage)
        current, impedance = self.load_shares
        by_load = by_parts(load, current + 2 * impedance * np.abs(voltage))
        return by_magnitude + sp.diags(by_load), by_angle

    def spread(self, bus_voltage: ComplexArray) -> ComplexArray:
        """Voltages for all nodes. No current enters at a loose end."""
        return self._extended(self.node, bus_voltage)

    def _extended(self, nodes: IntArray, given: ComplexArray) -> ComplexArray:
        """With no current entering at any other node."""
        voltage = np.zeros(self.node_count, dtype=complex)
        voltage[nodes] = given
        if len(loose := np.setdiff1d(np.arange(self.node_count), nodes)):
            rows = self.admittance[loose]
            voltage[loose] = splu(rows[:, loose].tocsc()).solve(-(rows @ voltage))
        return voltage

    def guesses(self, injection: ComplexArray, last: ComplexArray | None) -> Iterator[ComplexArray]:
        """Where to start Newton's method, best first."""
        if last is not None:
            yield last.copy()
        with suppress(RuntimeError, FloatingPointError):  # a branch without reactance
            yield self._dc_voltages(injection)
        yield np.ones(self.node_count, dtype=complex)
        with suppress(RuntimeError):  # equal voltages fail across a tap with next to no impedance
            yield self._extended(self.first_nodes, np.ones(len(self.first_nodes), dtype=complex))

    def _dc_voltages(self, injection: ComplexArray) -> ComplexArray:
        """The surplus that will be losses is spread over the loads, not left to one node."""
        with np.errstate(divide="raise", invalid="raise"):
            susceptance, _, shifted, *_ = makeBdc(*self.tables[:2])
        weight, kept = np.abs(self.injection.real) + 1e-12, self.tables[2]
        surplus = np.bincount(self.island, injection.real) / np.bincount(self.island, weight)
        power = injection.real - surplus[self.island] * weight - shifted[kept]
        angle, free = (
            np.zeros(self.node_count),
            np.delete(np.arange(self.node_count), self.first_nodes),
        )
        matrix = sp.csc_matrix(susceptance.real)[kept[free]][:, kept[free]]
        angle[free] = splu(matrix.tocsc()).solve(power.real[free])
        return np.asarray(np.exp(1j * angle))


@dataclass(frozen=True)
class _CircuitKey:
    """Networks that differ only in their generators' ranges, locks or service share a circuit."""

    parts: tuple[object, ...]
    network: Network = field(compare=False)


def circuit_of(network: Network) -> Circuit:
    buses = (
        network.buses.ids,
        network.buses.transfer.tobytes(),
        network.buses.shunt.tobytes(),
        network.load.tobytes(),
    )
    branches = network.branches.ids, circuits_of(network).tobytes()
    parts = network.source, *buses, *branches, network.steppers, network.steps
    return _built(_CircuitKey(parts, network))


@lru_cache(maxsize=8)
def _built(key: _CircuitKey) -> Circuit:
    network = key.network
    with internals.quietly():
        if isinstance(network.source, MatpowerSource):
            elements = ElementNet(network, network.source)
            buses = list(range(network.bus_count))
            circuit = _circuit(elements.net, network, buses, elements.branches, elements.end_shunt)
            if network.buses.const_i is not None:
                circuit.load_shares[:, circuit.node] = network.buses.const_i, network.buses.const_z
            return circuit
        net = _passive_copy(network, network.source)
        no_shunt = np.zeros(2 * len(network.branches.ids), dtype=complex)
        branches = [str(branch) for branch in network.branches.ids]
        circuit = _circuit(net, network, list(network.buses.ids), branches, no_shunt)
        # pandapower has a DC line's power among its generators, which the circuit leaves out.
        dc = network.dc_lines.injection(network.dc_lines.flow, network.bus_count)
        at_nodes = complex_sum_at(circuit.node, dc, circuit.node_count)
        return replace(circuit, injection=circuit.injection + at_nodes)


def _passive_copy(network: Network, source: PandapowerSource) -> Any:
    """The user's net after the outages, without the steered units that it counts as load."""
    net = copy.deepcopy(source.net)
    switch_out(net, network)
    for generator in (*network.generators.ids, *network.idle_generators):
        table, index, *_ = str(generator).split(":")
        if table in ("sgen", "storage"):
            net[table].at[int(index), "in_service"] = False
    for stepper, step in zip(network.steppers, network.steps, strict=True):
        for device, position in zip(stepper.ids, stepper.positions, strict=True):
            set_position(net, device, position + step)
    _give_each_island_a_slack(net, network)
    return net


def _give_each_island_a_slack(net: Any, network: Network) -> None:
    """pandapower leaves out whatever is joined to none."""
    position = network.bus_position

    def islands_of(table: Any) -> IntArray:
        rows = np.array([position.get(str(bus), -1) for bus in table.bus], dtype=np.intp)
        return np.where((rows >= 0) & table.in_service.to_numpy(bool), network.island[rows], -1)

    grids, gens = islands_of(net.ext_grid), islands_of(net.gen)
    for island in np.setdiff1d(network.island, [*grids, *gens[flags(net.gen, "slack")]]):
        if island in gens:
            net.gen.at[net.gen.index[gens == island][0], "slack"] = True
        else:
            pp.create_ext_grid(net, network.buses.ids[int((network.island == island).argmax())])


def _circuit(
    net: Any, network: Network, buses: list[Any], branches: list[str], end_shunt: ComplexArray
) -> Circuit:
    internals.build_model(net)
    layout = internals.circuit_of(net)
    bus, branch = layout.supplied_tables
    admittance, into_from, into_to = (part.tocsr() for part in makeYbus(net.sn_mva, bus, branch))
    live = [name for name, closed in zip(layout.branch_ids, layout.closed, strict=True) if closed]
    row_of = {name: row for row, name in enumerate(live)}
    rows = np.array([row_of[name] for name in branches], dtype=np.intp)
    lost = [row_of[name] for name in _lost_windings(network) if name in row_of]
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T
    for row in lost:
        for into, end in zip((into_from, into_to), ends, strict=True):
            admittance -= sp.csr_matrix(([1.0], ([end[row]], [0])), (len(bus), 1)) @ into[row]
    # pandapower also has the parts that the network leaves out, if a slack is there.
    own = np.array([layout.node_of[name] for name in buses], dtype=np.intp)
    one_end, other_end = np.delete(ends, lost, axis=1)
    part, island = connected_parts(one_end, other_end, len(bus)), np.full(len(bus), -1)
    island[part[own]] = network.island
    kept = np.flatnonzero(island[part] >= 0)
    node = np.searchsorted(kept, own)
    end_node = node[np.concatenate((network.branches.from_bus, network.branches.to_bus))]
    at_ends = sp.vstack((into_from[rows], into_to[rows]), format="csr")[:, kept]
    charging = sp.csr_matrix((end_shunt, (np.arange(len(end_node)), end_node)), at_ends.shape)
    tap, shift = branch[rows][:, [idx_brch.TAP, idx_brch.SHIFT]].real.T
    return Circuit(
        node=node,
        admittance=admittance.tocsr()[kept][:, kept],
        end_admittance=(at_ends + charging).tocsr(),
        end_node=end_node,
        ratio=np.where(tap, tap, 1) * np.exp(1j * np.radians(shift)),
        injection=-(bus[kept, idx_bus.PD] + 1j * bus[kept, idx_bus.QD]) / net.sn_mva,
        load_shares=internals.load_shares(bus[kept]),
        island=island[part[kept]],
        tables=(bus, branch, kept),
    )


def _lost_windings(network: Network) -> list[str]:
    if not isinstance(source := network.source, PandapowerSource):
        return []
    lost = (str(each) for each in network.idle_branches if each not in source.open_ended)
    return [name for name in lost if name.startswith("trafo3w:")]


def switch_out(net: Any, network: Network) -> None:
    """Take out of `net` every branch and circuit that `network` has lost since it was read.

    A winding stays: pandapower can only open it at one end, which would leave it magnetised.
    """
    assert isinstance(network.source, PandapowerSource)
    for branch in network.idle_branches:
        table, index, *winding = str(branch).split(":")
        if not winding and branch not in network.source.open_ended:
            net[table].at[int(index), "closed" if table == "switch" else "in_service"] = False
    if (circuits := network.branches.circuits) is not None:
        for branch, count in zip(network.branches.ids, circuits.tolist(), strict=True):
            table, _, index = str(branch).partition(":")
            if table in ("line", "trafo"):
                net[table].at[int(index), "parallel"] = count
