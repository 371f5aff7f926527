"""How far the plant's report is from the model, and how much to tighten the limits for it."""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, complex_sum_at, sum_at
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Kind, limits_of
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import point_at, solve_power_flow
from gridsteer.scenarios.schema import AgentSettings

_GROWTH = 2.0  # a mismatch is assumed at most to double during one step
_LEAST_LOSSES = 0.005  # of the load, so that a lossless grid may still round its figures
_ROUNDING = 1e-7  # less than this is two power flows rounding differently


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a plant reported."""

    network: Network
    present: Dispatch  # the outputs
    load: ComplexArray
    q: FloatArray | None  # summed per bus
    voltages: tuple[IntArray, FloatArray, FloatArray | None] | None  # buses, magnitudes, angles

    @property
    def sees_every_voltage(self) -> bool:
        if self.voltages is None or self.voltages[2] is None:
            return False
        return len(np.unique(self.voltages[0])) == self.network.bus_count

    def solve(self) -> OperatingPoint:
        """The model's power flow at the measured outputs. Reported voltages only start it."""
        if self.voltages is not None:
            buses, magnitude, angle = self.voltages
            if angle is not None and self.sees_every_voltage:
                guess = np.ones(self.network.bus_count, dtype=complex)
                guess[buses] = magnitude * np.exp(1j * angle)
                try:
                    return solve_power_flow(self.network, self.present, self.load, guess)
                except PowerFlowError:
                    pass
        return solve_power_flow(self.network, self.present, self.load)


@dataclass(frozen=True, eq=False)
class Disagreement:
    power: float  # in total generation, or in one bus's reactive output
    voltage: float  # in one bus's magnitude, or one branch's angle difference in radians
    seen: FloatArray  # per limit, in what was reported
    is_fully_seen: bool

    def allowance(self, model: Linearisation) -> FloatArray:
        """How much to tighten each limit."""
        differs = self.seen
        if not self.is_fully_seen and self.power > _ROUNDING:
            differs = np.maximum(differs, _unseen(model, self.power))
        return np.where(differs > _ROUNDING, _GROWTH * differs, 0)

    def objection(self, report: Measurement, settings: AgentSettings) -> str:
        """Why nothing can be proven about this plant, or "" if the mismatch is small enough."""
        base = report.network.base_mva
        total = np.abs(report.load.real).sum()
        most_power = max(settings.max_power_mismatch_percent / 100 * total, _ROUNDING)
        if self.power > most_power:
            found = (
                f"outputs differ from the model's by {self.power * base:.3g} MW or MVAr, and "
                f"agent.max_power_mismatch_percent allows {most_power * base:.3g}"
            )
        elif self.voltage > max(settings.max_voltage_mismatch_pu, _ROUNDING):
            found = (
                f"voltages differ from the model's by {self.voltage:.3g} p.u., and "
                f"agent.max_voltage_mismatch_pu allows {settings.max_voltage_mismatch_pu:g}"
            )
        else:
            return ""
        return f"the plant does not match the model: the reported {found}"


def _unseen(model: Linearisation, power: float) -> FloatArray:
    """What a mismatch in power could hide at each limit, by either of two explanations.

    It may be a load at whichever bus is worst for the limit. Or the losses may be wrong because
    the admittances are, by the same share, and then a small mismatch stands for a far larger one
    in reactive power.
    """
    headroom, point, ends = Headroom(model), model.point, model.layout.near_bus
    losses = max(model.injection.real.sum(), _LEAST_LOSSES * np.abs(point.load.real).sum(), power)
    share = power / losses
    consumed = np.tile(point.flow.reshape(2, -1).sum(axis=0), 2) / 2
    parts = (sum_at(ends, np.abs(part), len(point.load)) for part in (consumed.real, consumed.imag))
    at_buses = model.stacked(next(parts) + 1j * next(parts))
    one_by_one = model.errors(Interval(-at_buses, at_buses)).size
    all_alike = np.abs(model.response(model.stacked(model.injection)))
    reach = np.maximum(power * model.largest_response(), share * np.maximum(one_by_one, all_alike))
    reach[model.layout.watched.v_set] = 0
    hidden = headroom.taken_by(Interval(-reach, reach))
    flows = hidden[headroom.flow_rows]
    hidden[headroom.flow_rows] = np.maximum(flows, share * np.abs(headroom.flow))
    return hidden


def compare(report: Measurement, model: OperatingPoint) -> Disagreement:
    network, limits = model.network, limits_of(model.network)
    generator_bus, measured = network.generators.bus, model.voltage.copy()
    measured[generator_bus] *= report.present.v / np.abs(measured[generator_bus])
    if report.voltages is not None:
        buses, magnitude, angle = report.voltages
        turn = np.exp(1j * (np.angle(measured[buses]) if angle is None else angle))
        # The plant may measure its angles from another reference.
        islands = network.island[buses]
        offset = complex_sum_at(islands, measured[buses] * turn.conj(), network.island_count)
        measured[buses] = magnitude * turn * np.exp(1j * np.angle(offset[islands]))
    reported = replace(
        point_at(network, measured, model.load, model.p, model.devices), p=report.present.p
    )
    twist = np.abs(np.angle(np.exp(1j * (reported.angle_difference - model.angle_difference))))
    sag = np.abs(np.abs(measured) - np.abs(model.voltage))
    power = float(np.abs(network.per_island(model.p - report.present.p)).sum())
    if report.q is not None:
        reported = replace(reported, q=report.q)
        power = max(power, float(np.abs(report.q - model.q)[generator_bus].max()))

    with np.errstate(invalid="ignore"):
        seen = np.abs(np.nan_to_num(limits.excess(reported) - limits.excess(model)))
    # One bus's figure swings with the noise of its meter; the largest of them is steadier.
    is_held = np.isin(np.arange(network.bus_count), network.held_buses)
    for kind in (Kind.V_MAX, Kind.V_MIN):
        seen[limits.block[kind]] = np.where(is_held, sag[is_held].max(initial=0), sag.max())
    for kind in (Kind.Q_MAX, Kind.Q_MIN, Kind.FLOW):
        seen[limits.block[kind]] = np.maximum(seen[limits.block[kind]], power)
    voltage = float(max(sag.max(), twist.max(initial=0)))
    return Disagreement(power, voltage, seen, report.sees_every_voltage)
