"""The corner of the uncertainty set that does most harm to the tightest limit.

It follows from how every limit's excess answers to a change of load, with the setpoints held.
The unknowns are each bus's angle and voltage magnitude and the imbalance that the generators
share. With S = V conj(Y V) the power that a bus sends into the network,

    dS = j diag(V) conj(diag(I) - Y diag(V)) d(angle)
         + (diag(V) conj(Y diag(V/|V|)) + diag(conj(I) V/|V|)) d|V|,

and Re dS - shares d(imbalance) = -dP at every bus, Im dS = -dQ at those that hold no voltage.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.limits import VIOLATION, Kind, Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint

_UNMOVED = 1e-9  # a limit that the whole set shifts by less is not worth aiming at
_NEAR_TIE = 0.1  # in multiples of the set


def aim(
    point: OperatingPoint | None, changes: LoadSet, random: np.random.Generator
) -> ComplexArray:
    """The change in `changes` that pushes hardest on the tightest limit of `point`.

    The tightest limit is the one that the smallest multiple of the set would break. A limit that
    the set can break is always taken. Otherwise an agent tends to leave many limits equally
    tight, and the seed picks among them, so that different runs test different limits.
    """
    jitter = np.random.default_rng(random.integers(2**63))
    more_load = np.ones(len(changes.ball), dtype=complex)
    if point is None:
        return changes.furthest(more_load)
    limits = Limits(point.network)
    excess = limits.excess(point)
    gradients = excess_gradients(point, limits)
    push = changes.support(gradients)
    movable = np.flatnonzero(np.isfinite(excess) & (push > _UNMOVED))
    if not len(movable):
        return changes.furthest(more_load)
    room = (VIOLATION - excess[movable]) / push[movable]
    if room.min() >= 1:
        room += jitter.uniform(0, _NEAR_TIE, len(room))
    return changes.furthest(gradients[movable[room.argmin()]])


def excess_gradients(point: OperatingPoint, limits: Limits) -> ComplexArray:
    """Limit by bus: the derivative of the excess by P, plus j times that by Q."""
    network, branches, count = point.network, point.network.branches, point.network.bus_count
    angle, magnitude, imbalance = _state_response(point)
    voltage = point.voltage[:, None]
    change = voltage * (1j * angle + magnitude / np.abs(voltage))

    held = network.held_buses
    sent = change * (network.admittance @ voltage).conj()
    sent += voltage * (network.admittance @ change).conj()
    reactive = sent[held].imag
    reactive[np.arange(len(held)), count + held] += 1

    ranged = {
        (Kind.V_MAX, Kind.V_MIN): magnitude,
        (Kind.P_MAX, Kind.P_MIN): np.outer(network.shares, imbalance),
        (Kind.Q_MAX, Kind.Q_MIN): reactive,
        (Kind.ANGLE_MAX, Kind.ANGLE_MIN): angle[branches.from_bus] - angle[branches.to_bus],
    }
    slopes = np.empty((len(limits), 2 * count))
    for (upper, lower), slope in ranged.items():
        slopes[limits.block[upper]], slopes[limits.block[lower]] = slope, -slope
    slopes[limits.block[Kind.FLOW]] = _flow_response(point, limits, change, magnitude)
    return np.asarray(slopes[:, :count] + 1j * slopes[:, count:])


def _state_response(point: OperatingPoint) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Angles, magnitudes and the imbalance, with a column for each bus's P and then each Q."""
    network, voltage, count = point.network, point.voltage, point.network.bus_count
    admittance, current = network.admittance, np.asarray(network.admittance @ voltage)
    at_bus, unit = sp.diags_array(voltage), sp.diags_array(voltage / np.abs(voltage))
    by_angle = (1j * at_bus @ (sp.diags_array(current) - admittance @ at_bus).conj()).tocsr()
    by_magnitude = at_bus @ (admittance @ unit).conj() + sp.diags_array(current.conj()) @ unit
    turning = np.delete(np.arange(count), network.reference)
    floating = np.delete(np.arange(count), network.held_buses)
    by_state = sp.hstack((by_angle[:, turning], by_magnitude.tocsr()[:, floating]), format="csr")
    shares = sp.csr_array(network.per_bus(network.shares)[:, None])
    jacobian = sp.block_array(
        [[by_state.real, -shares], [by_state[floating].imag, None]], format="csc"
    )
    equations = np.concatenate((np.arange(count), count + floating))
    response = splu(jacobian).solve(-np.eye(2 * count)[equations])
    angle, magnitude = np.zeros((2, count, 2 * count))
    angle[turning], magnitude[floating] = response[: count - 1], response[count - 1 : -1]
    return angle, magnitude, response[-1]


def _flow_response(
    point: OperatingPoint, limits: Limits, change: ComplexArray, magnitude: FloatArray
) -> FloatArray:
    """The derivatives of |I| at branch ends rated by current, and of |S| = |V| |I| at the rest."""
    branches, near = point.network.branches, limits.end_bus
    far = np.concatenate((branches.to_bus, branches.from_bus))
    own = np.concatenate((branches.y_ff, branches.y_tt))[:, None]
    mutual = np.concatenate((branches.y_ft, branches.y_tf))[:, None]
    voltage = point.voltage[:, None]
    current = own * voltage[near] + mutual * voltage[far]
    direction = np.exp(-1j * np.angle(current))
    of_current = (direction * (own * change[near] + mutual * change[far])).real
    of_power = np.abs(voltage[near]) * of_current + np.abs(current) * magnitude[near]
    return np.asarray(np.where(limits.end_rates_current[:, None], of_current, of_power))
