"""Loads with a part of constant current or impedance, as `runpp` models them."""

from dataclasses import replace

import numpy as np

from gridsteer.grid.network import Network
from gridsteer.grid.readers.pandapower.layout import BusMap
from gridsteer.grid.readers.wording import note_on


def with_voltage_dependence(network: Network, layout: BusMap) -> Network:
    const_i, const_z = layout.circuit.load_shares[:, layout.nodes]
    if not (depends := (const_i != 0) | (const_z != 0)).any():
        return network
    units, buses = network.generators, network.buses
    is_converter = np.array([str(unit).startswith(("sgen:", "storage:")) for unit in units.ids])
    is_mixed = (network.per_bus(1.0 * is_converter) > 0) | (buses.transfer != 0)
    notes = [
        *note_on(
            "bus",
            buses.ids,
            depends,
            "The load depends on the voltage at",
            "as in runpp, by the mean const_z and const_i of the loads there, for all that is not "
            "steered. Profiles and records give it at 1 p.u",
            minor=True,
        ),
        *note_on(
            "bus",
            buses.ids,
            depends & is_mixed,
            "Results differ from runpp's at",
            "it would make a ward or a steered unit there depend on the voltage too",
        ),
    ]
    buses = replace(buses, const_i=const_i, const_z=const_z)
    return replace(network, buses=buses, notes=(*network.notes, *notes))
