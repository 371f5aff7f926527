"""A MATPOWER case as a pandapower net, built from elements.

pandapower's own importer changes the physics of tapped and charged transformers. Here every bus
has the same base voltage, a line is an `impedance`, and a branch with a tap or a shift is a
`trafo` whose charging is two shunts.
"""

import numpy as np
import pandapower as pp

from gridsteer.grid.elements import MatpowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.stepping import live_branches

_KV = 100.0


class ElementNet:
    """Bus k of `net` is the network's k-th bus, and likewise for `gen`."""

    def __init__(self, network: Network, source: MatpowerSource) -> None:
        self._network = network
        self.net = empty_net(sn_mva=network.base_mva)
        pp.create_buses(self.net, network.bus_count, vn_kv=_KV)
        rows = source.rows_of(network.branches.ids, network.idle_branches)
        self._impedance, self._tap = source.impedance[rows], source.tap[rows]
        self._charging, self._shift = source.charging[rows], source.shift[rows]
        for stepper, step in zip(network.steppers, network.steps, strict=True):
            if stepper.turns is not None and step:
                members, own = live_branches(stepper, network)
                self._tap[own] *= np.abs(turns := stepper.turns[step - stepper.lowest, members])
                self._shift[own] += np.angle(turns)
        self._tapped = (self._tap != 1) | (self._shift != 0)
        half = np.where(self._tapped, 0.5j * self._charging, 0)
        # Per branch end, the charging that pandapower sees as a shunt and a rating sees as flow.
        self.end_shunt = np.concatenate((half / self._tap**2, half), dtype=np.complex128)
        if source.end_shunts is not None:
            self.end_shunt += source.end_shunts[rows].T.ravel()
        self._add_lines()
        self._add_transformers()
        self._add_shunts()
        self._add_injections()

    @property
    def branches(self) -> list[str]:
        """What each of the network's branches is in `net`."""
        return [f"{'trafo' if tap else 'impedance'}:{k}" for k, tap in enumerate(self._tapped)]

    def _add_lines(self) -> None:
        rows, branches = np.flatnonzero(~self._tapped), self._network.branches
        if len(rows):
            pp.create_impedances(
                self.net,
                branches.from_bus[rows],
                branches.to_bus[rows],
                rft_pu=self._impedance[rows].real,
                xft_pu=self._impedance[rows].imag,
                bf_pu=self._charging[rows] / 2,
                sn_mva=self._network.base_mva,
                index=rows,
            )

    def _add_transformers(self) -> None:
        rows, branches = np.flatnonzero(self._tapped), self._network.branches
        impedance = self._impedance[rows]
        if len(rows):
            pp.create_transformers_from_parameters(
                self.net,
                branches.from_bus[rows],
                branches.to_bus[rows],
                sn_mva=self._network.base_mva,
                vn_hv_kv=_KV * self._tap[rows],
                vn_lv_kv=_KV,
                vkr_percent=100 * impedance.real,
                vk_percent=100 * np.copysign(np.abs(impedance), impedance.imag),
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=np.degrees(self._shift[rows]),
                index=rows,
            )

    def _add_shunts(self) -> None:
        network = self._network
        ends = network.branches.from_bus, network.branches.to_bus
        bus = np.concatenate((np.arange(network.bus_count), *ends))
        drawn = np.concatenate((network.buses.shunt, self.end_shunt)).conj() * network.base_mva
        if drawn.any():
            present = drawn != 0
            pp.create_shunts(
                self.net,
                bus[present],
                p_mw=drawn[present].real,
                q_mvar=drawn[present].imag,
                vn_kv=_KV,
            )

    def _add_injections(self) -> None:
        network, generators = self._network, self._network.generators
        drawn = (network.load - network.buses.transfer) * network.base_mva
        pp.create_loads(self.net, np.arange(network.bus_count), p_mw=drawn.real, q_mvar=drawn.imag)
        pp.create_gens(
            self.net,
            generators.bus,
            p_mw=generators.p_set * network.base_mva,
            vm_pu=1.0,
            slack=np.isin(
                np.arange(len(generators.ids)), np.unique(network.unit_island, return_index=True)[1]
            ),
        )
