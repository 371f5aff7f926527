"""What a state reads, in one vector, with the bounds of its meters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray, sum_at
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.scenarios.translate import (
    dispatch_from,
    flows_from,
    loads_from,
    outputs_from,
    voltages_from,
)
from gridsteer.wire.messages import State

ROUNDING = 2e-7  # p.u.: two power flows may differ by this much
UNKNOWN = 1e4  # p.u.: no power is larger
_VOLTAGES = 0.3, 2.0  # p.u.: nor is a voltage outside these


class Entries:
    """Where each quantity of a network is in the vector. A power has its P's, then its Q's."""

    def __init__(self, network: Network) -> None:
        ends, buses = 2 * len(network.branches.ids), network.bus_count
        sizes = buses, 2 * ends, len(network.generators.ids), len(network.held_buses), 2 * buses
        self.size = sum(sizes)
        blocks = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.voltage, self.flow, self.p, self.q, self.load = blocks
        self.outputs = np.append(self.p, self.q)

    def of_branch(self, row: int) -> IntArray:
        return self.flow.reshape(4, -1)[:, row]

    def at(self, point: OperatingPoint) -> FloatArray:
        q = point.q[point.network.held_buses]
        parts = np.abs(point.voltage), stacked(point.flow), point.p, q, stacked(point.load)
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Readings:
    """An entry may have any number of meters, which are listed by `entry`."""

    network: Network
    rules: PlantRules
    errors: StatedErrors
    entry: IntArray
    value: FloatArray
    count: FloatArray  # of floors in its error: a bus's Q is the sum of its units' readings
    size: FloatArray  # of which its error is a share
    load: ComplexArray
    outputs: Dispatch
    setpoints: Dispatch  # in force, or what stands in for them
    is_set: BoolArray  # by control: its setpoint is known to be that
    # At buses whose units give a fixed Q: by how much their readings miss it, `count` and `size`.
    fixed_q: FloatArray = field(default_factory=lambda: np.zeros((3, 0)))

    @classmethod
    def of(
        cls, state: State, network: Network, rules: PlantRules, errors: StatedErrors
    ) -> "Readings":
        at, load, outputs = (
            Entries(network),
            loads_from(state.loads, network),
            outputs_from(state, network),
        )
        rows, into_from, into_to = flows_from(state.flows, network)
        meters = [
            (at.voltage[network.voltage_bus], outputs.v),
            (at.flow.reshape(4, -1)[:, rows].ravel(), stacked(np.append(into_from, into_to))),
            (at.p, outputs.p),
            (at.load, stacked(load)),
        ]
        if state.buses:
            buses, magnitude, _ = voltages_from(state.buses, network)
            meters.append((at.voltage[buses], magnitude))
        entry, value = map(np.concatenate, zip(*meters, strict=True))
        count, size = np.ones(len(value)), np.abs(value)
        fixed_q = np.zeros((3, 0))
        if (q := _reactive_outputs(state, network)) is not None:
            is_read = ~np.isin(np.arange(len(q)), network.inverter_rows)
            sums = np.array(
                [network.per_voltage_bus(np.where(is_read, k, 0.0)) for k in (q, 1.0, np.abs(q))]
            )
            value, count, size = np.hstack(((value, count, size), sums[:, network.held_buses]))
            entry, sums[0] = np.append(entry, at.q), np.abs(sums[0] - network.fixed_q)
            fixed_q = np.delete(sums, network.held_buses, axis=1)

        controls, table = controls_of(network), state.setpoints or state.ordered
        place = "setpoints" if state.setpoints else "ordered"
        setpoints, is_set = outputs, controls.is_stepped
        if table:
            setpoints = dispatch_from(table, network, place, outputs).with_devices(
                steps=outputs.devices.steps
            )
            # A device that the table leaves out has its reading for a setpoint.
            others = outputs.with_devices(
                dc=np.abs(outputs.devices.dc) + 1, q=outputs.devices.q + 1
            )
            again = dispatch_from(table, network, place, others)
            is_set = controls.change(setpoints, again) == 0
            is_set[controls.of["dc"]] = (setpoints.devices.dc == again.devices.dc).all()
            is_set |= controls.is_stepped
        return cls(
            network,
            rules,
            errors,
            entry,
            value,
            count,
            size,
            load,
            outputs,
            setpoints,
            is_set,
            fixed_q,
        )

    @cached_property
    def at(self) -> Entries:
        return Entries(self.network)

    @cached_property
    def error(self) -> FloatArray:
        """Of each meter."""
        errors, entry, at = self.errors, self.entry, self.at
        of_power = errors.power * self.size + errors.floor * self.count + ROUNDING
        of_others = np.where(entry >= at.load[0], errors.of_load(self.value), of_power)
        return np.where(entry <= at.voltage[-1], errors.voltage + ROUNDING, of_others)

    @cached_property
    def bounds(self) -> Interval:
        """By entry."""
        known = Interval.around(np.zeros(self.at.size), np.full(self.at.size, UNKNOWN))
        known.low[self.at.voltage], known.high[self.at.voltage] = _VOLTAGES
        np.maximum.at(known.low, self.entry, self.value - self.error)
        np.minimum.at(known.high, self.entry, self.value + self.error)
        return known

    @property
    def is_astray(self) -> BoolArray:
        """By control: it has a setpoint of its own that is not the stated one, and may be any."""
        return ~self.is_set & (self.setpoints is not self.outputs)

    @property
    def keeps_fixed_q(self) -> bool:
        missed, count, size = self.fixed_q
        return bool(
            (missed <= self.errors.power * size + self.errors.floor * count + ROUNDING).all()
        )

    @cached_property
    def is_read(self) -> BoolArray:
        return np.isin(np.arange(self.at.size), self.entry)

    @cached_property
    def device_errors(self) -> FloatArray:
        """By control: of a device whose reading stands in for its setpoint."""
        controls = controls_of(self.network)
        is_unknown = controls.is_device & ~self.is_set
        return np.where(is_unknown, self.errors.of_power(controls.values(self.outputs)), 0.0)

    @cached_property
    def transfer_errors(self) -> FloatArray:
        """What that makes of each bus's P, and then of its Q."""
        found = np.zeros(size := 2 * self.network.bus_count)
        for equations, controls, effects in controls_of(self.network).entries:
            if self.device_errors[controls].any():
                found += sum_at(equations, np.abs(effects) * self.device_errors[controls], size)
        return found

    @property
    def expected(self) -> FloatArray:
        """The loads as they were read, and the units at their setpoints. Zero for the rest."""
        at, found = self.at, np.zeros(self.at.size)
        found[at.p], found[at.load] = self.setpoints.p, stacked(self.load)
        found[at.voltage[self.network.voltage_bus]] = self.setpoints.v
        return found

    def filled_in(self, guess: FloatArray) -> FloatArray:
        """The mean of each entry's readings, or else `guess`."""
        counts = sum_at(self.entry, np.ones(len(self.entry)), self.at.size)
        means = sum_at(self.entry, self.value, self.at.size) / counts.clip(1)
        return np.where(self.is_read, means, guess)

    def without(self, entries: IntArray) -> "Readings":
        kept = ~np.isin(self.entry, entries)
        columns = {k: getattr(self, k)[kept] for k in ("entry", "value", "count", "size")}
        return replace(self, **columns)

    def with_open(self, row: int) -> "Readings":
        """On the network without this branch."""
        gone, left = self.at.of_branch(row), self.without(self.at.of_branch(row))
        network = self.network.without([self.network.branches.ids[row]])
        return replace(left, network=network, entry=left.entry - np.searchsorted(gone, left.entry))


def stacked(power: ComplexArray) -> FloatArray:
    return np.append(power.real, power.imag)


def unstacked(parts: FloatArray) -> ComplexArray:
    real, imaginary = np.split(parts, 2)
    return np.asarray(real + 1j * imaginary)


def _reactive_outputs(state: State, network: Network) -> FloatArray | None:
    if state.generators.q_mvar is None:
        return None
    by_row = dict(
        zip(network.rows_of(state.generators.gen).tolist(), state.generators.q_mvar, strict=True)
    )
    return np.array([by_row[row] / network.base_mva for row in range(len(network.generators.ids))])
