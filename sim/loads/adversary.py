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

from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.limits import VIOLATION, Kind, Limits, limits_of
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.rules import IDEAL, PlantRules
from gridsteer.grid.stepping import at_steps

_UNMOVED = 1e-9  # a limit that the whole set shifts by less is not worth aiming at
_NEAR_TIE = 0.1  # in multiples of the set


def aim(
    point: OperatingPoint | None,
    changes: LoadSet,
    random: np.random.Generator,
    rules: PlantRules = IDEAL,
    swings: FloatArray | None = None,
) -> tuple[ComplexArray, FloatArray | None]:
    """The change in `changes` that pushes hardest on the tightest limit of `point`.

    With it comes that limit's derivative by each generator's power. `swings` has a row for each
    way in which the weather can change those powers.
    """
    jitter = np.random.default_rng(random.integers(2**63))
    more_load = np.ones(len(changes.ball), dtype=complex)
    if point is None:
        return changes.furthest(more_load), None
    by_load, by_control = excess_gradients(point)
    by_power, push = by_control[:, : len(point.p)], changes.support(by_load)
    if swings is not None:
        push = push + (by_power * swings[:, None]).max(axis=0).sum(axis=1)
    for limit in ranked(point, push, jitter, rules)[:1]:
        return changes.furthest(by_load[limit]), by_power[limit]
    return changes.furthest(more_load), None


def ranked(
    point: OperatingPoint, push: FloatArray, jitter: np.random.Generator, rules: PlantRules
) -> IntArray:
    """The limits that can be broken, by the multiple of `push` that it takes, least first.

    A limit that `push` breaks always leads. Otherwise an agent tends to leave many limits equally
    tight, and the seed picks among them, so that different runs test different limits.
    """
    limits = limits_of(point.network)
    excess = limits.excess(point)
    movable = np.flatnonzero(np.isfinite(excess) & (push > _UNMOVED) & ~rules.guarded(limits))
    room = (VIOLATION - excess[movable]) / push[movable]
    if room.min(initial=np.inf) >= 1:
        room += jitter.uniform(0, _NEAR_TIE, len(room))
    return movable[np.argsort(room, kind="stable")]


def excess_gradients(point: OperatingPoint) -> tuple[ComplexArray, FloatArray]:
    """Each limit's derivatives: by each bus's load, as P's plus j Q's, and by each control."""
    limits = limits_of(point.network)
    network, branches, count = point.network, point.network.branches, point.network.bus_count
    angle, magnitude, imbalance = _state_response(point)
    voltage = point.voltage[:, None]
    change = voltage * (1j * angle + magnitude / np.abs(voltage))

    held = network.held_buses
    sent = change * (network.admittance @ voltage).conj()
    sent += voltage * (network.admittance @ change).conj()
    sent[np.arange(count), count + np.arange(count)] += 1j
    reactive = network.regulation.summing @ sent.imag

    ranged = {
        (Kind.V_MAX, Kind.V_MIN): magnitude,
        (Kind.P_MAX, Kind.P_MIN): network.shares[:, None] * imbalance[network.unit_island],
        (Kind.Q_MAX, Kind.Q_MIN): reactive,
        (Kind.ANGLE_MAX, Kind.ANGLE_MIN): angle[branches.from_bus] - angle[branches.to_bus],
    }
    slopes = np.empty((len(limits), 2 * count + len(held)))
    for (upper, lower), slope in ranged.items():
        slopes[limits.block[upper]], slopes[limits.block[lower]] = slope, -slope
    slopes[limits.block[Kind.FLOW]] = _flow_response(point, limits, change, magnitude)
    by_p, by_q, by_voltage = np.split(slopes, [count, 2 * count], axis=1)
    by_power, own = -by_p[:, network.generators.bus], np.eye(len(point.p))
    by_power[limits.block[Kind.P_MAX]] += own
    by_power[limits.block[Kind.P_MIN]] -= own
    by_flow = -sum(effect * by_p[:, bus] for bus, effect in controls_of(network).kinds["dc"].enters)
    by_inverter = -by_q[:, network.generators.bus[network.inverter_rows]]
    by_controls = by_power, by_voltage, by_flow, by_inverter, _by_steps(point, by_p + 1j * by_q)
    return by_p + 1j * by_q, np.hstack(by_controls)


def _by_steps(point: OperatingPoint, by_load: ComplexArray) -> FloatArray:
    """At the present voltages, a step draws more power at some buses, as a load would."""
    network, voltage, steps = point.network, point.voltage, point.devices.steps
    slopes = np.zeros((len(by_load), len(steps)))
    for row, stepper in enumerate(network.steppers):
        way = 1.0 if steps[row] < stepper.highest else -1.0
        if steps[row] + way >= stepper.lowest:
            stepped = at_steps(network, steps + way * (np.arange(len(steps)) == row))
            added = np.asarray(stepped.admittance @ voltage - network.admittance @ voltage)
            drawn = voltage * added.conj()
            slopes[:, row] = way * (by_load.conj() @ drawn).real
    return slopes


def _state_response(point: OperatingPoint) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Angles, magnitudes and the imbalance, by each bus's P, each Q, then each held voltage."""
    network, voltage, count = point.network, point.voltage, point.network.bus_count
    admittance, current = network.admittance, np.asarray(network.admittance @ voltage)
    at_bus, unit = sp.diags_array(voltage), sp.diags_array(voltage / np.abs(voltage))
    by_angle = (1j * at_bus @ (sp.diags_array(current) - admittance @ at_bus).conj()).tocsr()
    by_magnitude = at_bus @ (admittance @ unit).conj() + sp.diags_array(current.conj()) @ unit
    turning = np.delete(np.arange(count), network.references)
    # A unit that is at its limit may have no hold at all on a remote bus.
    limits, held = limits_of(network), network.held_buses
    rests = (limits.excess(point)[limits.reactive].reshape(2, -1) > -VIOLATION).any(axis=0)
    holding = np.flatnonzero(~rests | np.isin(held, network.regulation.sources))
    floating = np.delete(np.arange(count), held[holding])
    by_state = sp.hstack((by_angle[:, turning], by_magnitude.tocsr()[:, floating]), format="csr")
    shares = sp.csr_array((network.per_bus(network.shares), (np.arange(count), network.island)))
    by_q = -network.regulation.spreading[:, holding]
    jacobian = sp.block_array(
        [[by_state.real, -shares, None], [by_state.imag, None, by_q]], format="csc"
    )
    by_held = by_magnitude.tocsr()[:, held].toarray() * np.isin(np.arange(len(held)), holding)
    causes = np.hstack((np.eye(2 * count), np.vstack((by_held.real, by_held.imag))))
    response = splu(jacobian).solve(-causes)[: 2 * count - len(holding)]
    angle, magnitude = np.zeros((2, count, causes.shape[1]))
    magnitude[held[holding], 2 * count + holding] = 1
    angle[turning], magnitude[floating], imbalance = np.split(
        response, [len(turning), -network.island_count]
    )
    return angle, magnitude, imbalance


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
