"""The voltages that a file stores: the one sign that we read its grid as its author did."""

from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.parsing import column
from gridsteer.grid.readers.validation import CaseOrigin

_AGREEMENT = 1e-3  # p.u.


def stored_solution_notes(
    network: Network, places: BusPlaces, automatic: str, origin: CaseOrigin
) -> list[str]:
    """A miss is refused if there are `automatic` controls, whose positions are then in doubt."""
    magnitude, angle = column(places.records, "vm"), np.radians(column(places.records, "va"))
    if not np.ptp(angle) > 0:
        return ["The file stores no solution to check the reading against."]
    at = np.array([network.bus_position.get(str(bus), -1) for bus in places.every_id])
    stored = np.zeros(network.bus_count, dtype=complex)
    stored[at[at >= 0]] = (magnitude * np.exp(1j * angle))[at >= 0]
    is_star = ~np.isin(np.arange(network.bus_count), at)
    stored[is_star] = -((network.admittance @ stored) / network.admittance.diagonal())[is_star]
    network = replace(network, balancing="slack")
    miss = _miss(network, network.dispatch, stored)
    if miss.max() <= _AGREEMENT:
        return []
    if _miss(network, _as_balanced(network, stored), stored).max() <= _AGREEMENT:
        return ["The stored voltages are for other generator outputs than the file's setpoints."]
    finding = "the power flow does not converge from the stored voltages"
    if np.isfinite(miss).all():
        bus = network.buses.ids[np.where(is_star, 0, miss).argmax()]
        finding = (
            f"the power flow is {miss[~is_star].max():.2g} p.u. off the stored voltage at bus {bus}"
        )
    if automatic:
        raise InputError(
            f"{origin.name}: {finding} while {automatic} stay put, and their control cannot be "
            "modelled. Solve the case and save it again, or lock them"
        )
    return [Caveat(f"The file was not solved as it is read here: {finding}.")]


def _miss(network: Network, dispatch: Dispatch, stored: ComplexArray) -> FloatArray:
    try:
        point = solve_power_flow(network, dispatch, guess=stored)
    except PowerFlowError:
        return np.full(len(stored), np.inf)
    return np.asarray(np.abs(np.abs(point.voltage) - np.abs(stored)))


def _as_balanced(network: Network, stored: ComplexArray) -> Dispatch:
    """The outputs that the voltages imply: the author's program may have shared the imbalance."""
    units = network.generators
    given = (stored * (network.admittance @ stored).conj() + network.load).real
    beyond, count = given - network.per_bus(units.p_set), network.per_bus(np.ones(len(units.ids)))
    return Dispatch(units.p_set + beyond[units.bus] / count[units.bus], units.v_set)
