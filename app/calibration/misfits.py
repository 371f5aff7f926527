"""How a state misses the case's power flow, and how each kind of error alone would make it miss.

The misfits are each reading against the model, and the sums of those in which most errors cancel:
over both ends of a branch, at a bus, across a branch's voltages, and over the units that balance.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gridsteer.agent.judging.branch_laws import laws_of
from gridsteer.agent.judging.model_bounds import by_the_model
from gridsteer.agent.judging.readings import ROUNDING, Readings
from gridsteer.agent.proof.limiters import limiters_in
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import BoolArray, FloatArray, sum_at
from gridsteer.grid.network import Network
from gridsteer.grid.stated_errors import StatedErrors

KINDS = tuple(field.name for field in fields(StatedErrors))
# The bound on impedances has three parts, which may be far apart. The first stands for x.
PARTS = (*KINDS, "r", "charging")
_TRIAL = 1e-3  # small enough that the misfits are in proportion to it
_CLEAR = 0.1  # of an output, or of its range up to 1 p.u.: no limiter holds one this far inside


@dataclass(frozen=True, eq=False)
class Sample:
    readings: Readings
    guess: FloatArray  # by entry, for an output or a load whose meter is left out

    @cached_property
    def misfits(self) -> FloatArray | None:
        """NaN for one that lacks a meter. None if the case has no power flow at the readings."""
        try:
            return self._misfits_of(self.readings.value)
        except PowerFlowError:
            return None

    def responses(self, random: np.random.Generator) -> FloatArray:
        """By part, the misfits from errors of that part, each of size 1 and with a sign by lot."""
        readings, at = self.readings, self.readings.at

        def off(count: int) -> FloatArray:
            return np.asarray(_TRIAL * random.choice([-1, 1], count))

        exact = at.at(by_the_model(readings, self._inputs(readings.value)))
        shared = exact.copy()
        shared[at.p] += off(len(at.p)) * self._balancing(exact[at.p])
        values = {"share": at.at(by_the_model(readings, shared))[readings.entry]}
        for part in ("impedance", "r", "charging"):
            other = replace(readings, network=_with_errors(readings.network, part, off))
            values[part] = at.at(by_the_model(other, exact))[readings.entry]
        for kind in (kind for kind in KINDS if kind not in values):
            bound = replace(readings, errors=StatedErrors(**{"load": 0.0, kind: 1.0})).error
            bound = np.where(bound > ROUNDING, bound, 0.0)
            values[kind] = exact[readings.entry] + bound * off(len(bound))
        found = np.array([self._misfits_of(values[kind]) for kind in PARTS])
        return np.asarray((found - self._misfits_of(exact[readings.entry])) / _TRIAL)

    def _misfits_of(self, value: FloatArray) -> FloatArray:
        readings, at, network = self.readings, self.readings.at, self.readings.network
        read = replace(readings, value=value).filled_in(np.full(at.size, np.nan))
        off = read - at.at(by_the_model(readings, self._inputs(value)))
        count, branches = network.bus_count, network.branches
        near = np.append(branches.from_bus, branches.to_bus)
        places = near, count + near, network.generators.bus
        at_buses = sum_at(np.concatenate(places), np.append(off[at.flow], -off[at.p]), 2 * count)
        at_buses[count:] -= np.asarray(network.regulation.spreading @ off[at.q])
        p_from, p_to, q_from, q_to = off[at.flow].reshape(4, -1)
        unshared = read[at.p] - readings.setpoints.p - self._balancing(read[at.p])
        return np.concatenate(
            (
                off[at.voltage],
                off[at.voltage[branches.from_bus]] - off[at.voltage[branches.to_bus]],
                p_from + p_to,
                q_from + q_to,
                p_from - p_to,
                q_from - q_to,
                at_buses + off[at.load],
                off[at.q],
                network.per_island(off[at.p]),
                np.where(self._is_free[: len(at.p)], unshared, np.nan),
            )
        )

    def _inputs(self, value: FloatArray) -> FloatArray:
        """The readings, but for the voltages that are surely at their setpoints."""
        readings, at, network = self.readings, self.readings.at, self.readings.network
        found, is_free = replace(readings, value=value).filled_in(self.guess), self._is_free
        buses = at.voltage[network.held_buses][is_free[len(at.p) :]]
        found[buses] = readings.expected[buses]
        return found

    def _balancing(self, p: FloatArray) -> FloatArray:
        """Each free unit's stated part of what they all give beyond their setpoints."""
        network, is_free = self.readings.network, self._is_free[: len(p)]
        beyond, shares = np.where(is_free, (p - self.readings.setpoints.p, network.shares), 0.0)
        each = network.per_island(beyond) / network.per_island(shares).clip(ROUNDING)
        return np.asarray(shares * each[network.unit_island])

    @cached_property
    def _is_free(self) -> BoolArray:
        """By output: its setpoint is known, and its reading shows that no limiter holds it."""
        readings, at, network = self.readings, self.readings.at, self.readings.network
        read = readings.filled_in(self.guess)[at.outputs]
        units, reactive = network.generators, network.reactive_ranges(read[: len(at.p)], 0.0)
        low, high = (
            np.append(p, network.per_held_bus(q))
            for p, q in zip((units.p_min, units.p_max), reactive, strict=True)
        )
        clear = _CLEAR * np.maximum(np.minimum(high - low, 1.0), np.abs(read))
        is_clear = (low + clear < read) & (read < high - clear) & readings.is_read[at.outputs]
        is_limited = limiters_in(network, readings.rules)
        return np.asarray(readings.is_set[: len(read)] & (is_clear | ~is_limited))


def _with_errors(network: Network, part: str, off: Callable[[int], FloatArray]) -> Network:
    """Each x, or each r, or each charging and shunt, is off by its own share."""
    laws, branches, count = laws_of(network, 0.0), network.branches, len(network.branches.ids)
    z = laws.z[:count]
    y = 1 / (z + (1j * z.imag * (part == "impedance") + z.real * (part == "r")) * off(count))
    to_ground = part == "charging"
    own = np.tile(y, 2) + laws.charging.conj() * np.tile(1 + to_ground * off(count), 2)
    y_ff, y_tt = np.split(own * laws.per_ratio, 2)
    y_ft, y_tf = branches.y_ft * y * z, branches.y_tf * y * z
    return replace(
        network,
        buses=replace(
            network.buses, shunt=network.buses.shunt * (1 + to_ground * off(network.bus_count))
        ),
        branches=replace(branches, y_ff=y_ff, y_ft=y_ft, y_tf=y_tf, y_tt=y_tt),
    )
