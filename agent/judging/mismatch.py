"""With no errors stated: how far the readings are from the model, and bounds that may cover it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.judging.readings import ROUNDING, Readings
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import FloatArray, IntArray, complex_sum_at
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.scenarios.schema import AgentSettings

Voltages = tuple[IntArray, FloatArray, FloatArray | None]  # buses, magnitudes, angles

_LEAST_LOSSES = 0.005  # of the load, so that a lossless grid may still round its figures
_USUAL_DROP = 0.1  # p.u. or radians, which a share of the impedances is a share of
_TIMES = (2, 6, 20)  # the mismatch that is seen is the least that the errors can be
_MOST_IMPEDANCE = 0.3


@dataclass(frozen=True, eq=False)
class Disagreement:
    point: OperatingPoint  # the model's power flow at the measured outputs
    generation: float  # in its total
    power: float  # in that, or in any one reading of power
    voltage: float  # in one bus's magnitude, or one branch's angle difference in radians

    @property
    def is_rounding(self) -> bool:
        return max(self.power, self.voltage) <= ROUNDING / 2

    def objection(self, settings: AgentSettings) -> str:
        """Why bounds are not taken for granted, or "" if the mismatch is small enough."""
        base, total = self.point.network.base_mva, np.abs(self.point.load.real).sum()
        most_power = max(settings.max_power_mismatch_percent / 100 * total, ROUNDING)
        if self.power > most_power:
            found = (
                f"outputs differ from the model's by {self.power * base:.3g} MW or MVAr, and "
                f"agent.max_power_mismatch_percent allows {most_power * base:.3g}"
            )
        elif self.voltage > max(settings.max_voltage_mismatch_pu, ROUNDING):
            found = (
                f"voltages differ from the model's by {self.voltage:.3g} p.u., and "
                f"agent.max_voltage_mismatch_pu allows {settings.max_voltage_mismatch_pu:g}"
            )
        else:
            return ""
        return f"the plant does not match the model: the reported {found}"

    def bounds(self) -> Iterator[StatedErrors]:
        """Ever wider ones. The model is doubted before the meters are.

        Losses may be wrong because the impedances are, by the same share. A small mismatch in power
        then stands for a far larger one in the flows.
        """
        point = self.point
        load = max(float(np.abs(point.load.real).sum()), ROUNDING)
        losses = max(float(point.flow.real.sum()), _LEAST_LOSSES * load)
        share = max(self.generation / losses, self.voltage / _USUAL_DROP, self.power / load)
        for times in _TIMES:
            impedance, power = (
                min(times * share, _MOST_IMPEDANCE),
                min(times * self.power / load, 0.5),
            )
            yield (errors := StatedErrors(impedance, power=0.0, load=power))
            floor = times * self.power / point.network.bus_count
            yield replace(errors, voltage=min(times * self.voltage, 0.05), power=power, floor=floor)


def compare(readings: Readings, voltages: Voltages | None) -> Disagreement:
    """Raises PowerFlowError if the model has no solution at the measured outputs."""
    network, at, point = readings.network, readings.at, _solved(readings, voltages)
    off = np.abs(readings.value - at.at(point)[readings.entry])
    generation = float(np.abs(network.per_island(point.p - readings.outputs.p)).sum())
    is_voltage, twist = readings.entry <= at.voltage[-1], 0.0
    if voltages is not None and (angle := voltages[2]) is not None:
        # The plant may measure its angles from another reference.
        buses, turn = voltages[0], np.ones(network.bus_count, dtype=complex)
        turn[buses] = np.exp(1j * (angle - np.angle(point.voltage[buses])))
        offset = complex_sum_at(network.island[buses], turn[buses], network.island_count)
        turn[buses] *= offset[network.island[buses]].conj()
        across = turn[network.branches.from_bus] * turn[network.branches.to_bus].conj()
        twist = np.abs(np.angle(across)).max(initial=0)
    power = max(generation, float(np.append(off[~is_voltage], readings.fixed_q[0]).max()))
    return Disagreement(point, generation, power, float(max(off[is_voltage].max(), twist)))


def _solved(readings: Readings, voltages: Voltages | None) -> OperatingPoint:
    """Reported voltages only start it."""
    network, outputs = readings.network, readings.outputs
    if voltages and voltages[2] is not None and len(np.unique(voltages[0])) == network.bus_count:
        guess = np.ones(network.bus_count, dtype=complex)
        guess[voltages[0]] = voltages[1] * np.exp(1j * voltages[2])
        with suppress(PowerFlowError):
            return solve_power_flow(network, outputs, readings.load, guess)
    return solve_power_flow(network, outputs, readings.load)
