"""The solution that a file stores: the one sign that we read its grid as its author did."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.powerflow import injection_at, solve_power_flow
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.text import named

_AGREEMENT = 1e-3  # in p.u. of voltage, in radians, and as a share of all generation


class Miss(NamedTuple):
    """Of a power flow from the stored solution: by bus, by bus, and by generator."""

    magnitude: FloatArray
    angle: FloatArray
    output: FloatArray

    def fits(self, generation: float) -> bool:
        worst = self.magnitude.max(), self.angle.max(), self.output.max() / generation
        return bool(max(worst) <= _AGREEMENT)


def stored_solution_notes(network: Network, places: BusPlaces) -> tuple[list[str], bool]:
    """And whether the stored voltages solve this grid, at whatever setpoints."""
    stored = places.stored[places.positions(network.buses.ids)]
    if not places.is_solved or np.isnan(stored).all():
        return ["The file stores no solution to check the reading against."], False
    units = network.generators
    # A compensator keeps its target while it is at a limit.
    at_limit = network.keeps_voltage & _is_at_limit(network, stored)[network.voltage_bus]
    units = replace(units, v_set=np.where(at_limit, abs(stored[network.voltage_bus]), units.v_set))
    network = replace(network, generators=units, balancing="slack")
    generation = max(abs(network.generators.p_set).sum(), 1.0)
    miss = miss_of(network, network.dispatch, stored)
    if miss is not None and miss.fits(generation):
        return [], True
    balanced = miss_of(network, _as_balanced(network, stored), stored)
    finding = _in_words(network, miss)
    if balanced is not None and balanced.fits(generation):
        cause = "The stored voltages are for other generator setpoints than the file's"
        is_near = miss is not None and miss.magnitude.max() <= _AGREEMENT
        return [(str if is_near else Caveat)(f"{cause}: at those, {finding}.")], True
    return [Caveat(f"The file was not solved as it is read here: {finding}.")], False


def miss_of(network: Network, dispatch: Dispatch, stored: ComplexArray) -> Miss | None:
    """None if the power flow fails. A bus with no stored voltage misses nothing."""
    guess, is_stored = _completed(network, stored), np.isfinite(stored)
    try:
        point = solve_power_flow(network, dispatch, guess=guess)
    except PowerFlowError:
        return None
    return Miss(
        abs(abs(point.voltage) - abs(guess)) * is_stored,
        abs(np.angle(point.voltage / network.from_references(guess))) * is_stored,
        abs(point.p - dispatch.p),
    )


def _is_at_limit(network: Network, stored: ComplexArray) -> BoolArray:
    """By bus: its units give all the Q that they can, or take all."""
    units, q = network.generators, network.reactive_sums(_generation(network, stored).imag)
    room = np.minimum(
        q - network.per_voltage_bus(units.q_min), network.per_voltage_bus(units.q_max) - q
    )
    return np.asarray(room < _AGREEMENT) & np.isfinite(stored)


def _generation(network: Network, stored: ComplexArray) -> ComplexArray:
    """By bus, what the stored voltages imply."""
    buses, voltage = network.buses, _completed(network, stored)
    return injection_at(network, voltage) + buses.drawn(network.load, voltage) - buses.transfer


def _in_words(network: Network, miss: Miss | None) -> str:
    if miss is None:
        return "the power flow does not converge from the stored voltages"
    buses, unit = network.buses.ids, network.generators.ids[miss.output.argmax()]
    return (
        f"the power flow is {miss.magnitude.max():.2g} p.u. off the stored voltage at bus "
        f"{buses[miss.magnitude.argmax()]}, {np.degrees(miss.angle.max()):.2g} degrees off at bus "
        f"{buses[miss.angle.argmax()]}, and {miss.output.max() * network.base_mva:,.1f} MW off the "
        f"output of {named('generator', unit)}"
    )


def _completed(network: Network, stored: ComplexArray) -> ComplexArray:
    """No current enters where no voltage is stored, as at a star point."""
    is_known = np.isfinite(stored)
    is_blank = ~np.isin(network.island, network.island[is_known])
    voltage = np.where(is_known, stored, 1.0 * is_blank)
    if len(unknown := np.flatnonzero(~is_known & ~is_blank)):
        rows = network.admittance[unknown]
        voltage[unknown] = spsolve(rows[:, unknown].tocsc(), -(rows @ voltage))
    return voltage


def _as_balanced(network: Network, stored: ComplexArray) -> Dispatch:
    """The setpoints that the voltages imply. The author's program may have shared the imbalance."""
    units = network.generators
    beyond = _generation(network, stored).real - network.per_bus(units.p_set)
    held = np.where(np.isfinite(level := abs(stored[network.voltage_bus])), level, units.v_set)
    count = network.per_bus(np.ones(len(units.ids)))
    return Dispatch(units.p_set + beyond[units.bus] / count[units.bus], held)
