"""How far the plant's report is from the model, and how much to tighten the limits for it."""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.live.situation import Situation
from gridsteer.agent.proof.layout import layout_of
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import Kind
from gridsteer.grid.point import OperatingPoint
from gridsteer.grid.powerflow import point_at
from gridsteer.scenarios.agent_settings import AgentSettings

_GROWTH = 2.0  # a mismatch is assumed at most to double during one step
_ROUNDING = 1e-7  # less than this is two power flows rounding differently


@dataclass(frozen=True, eq=False)
class Disagreement:
    power: float  # in total generation, or in one bus's reactive output
    voltage: float  # in one bus's magnitude, or one branch's angle difference in radians
    allowance: FloatArray  # per limit

    def objection(self, situation: Situation, settings: AgentSettings) -> str:
        """Why nothing can be proven about this plant, or "" if the mismatch is small enough."""
        base = situation.network.base_mva
        total = np.abs(situation.load.real).sum()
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


def compare(situation: Situation, model: OperatingPoint) -> Disagreement:
    network, limits = model.network, layout_of(model.network).limits
    reported, voltage = model, 0.0
    if situation.voltages is not None:
        buses, magnitude, angle = situation.voltages
        measured = model.voltage.copy()
        turn = np.exp(1j * (np.angle(measured[buses]) if angle is None else angle))
        # The plant may measure its angles from another reference.
        turn *= np.exp(1j * np.angle((measured[buses] * turn.conj()).sum()))
        measured[buses] = magnitude * turn
        reported = point_at(network, measured, model.load, model.p)
        twist = np.angle(np.exp(1j * (reported.angle_difference - model.angle_difference)))
        sag = np.abs(measured) - np.abs(model.voltage)
        voltage = float(np.abs(np.concatenate((sag, twist))).max())
    power = abs(float((model.p - situation.present.p).sum()))
    if situation.q is not None:
        reported = replace(reported, q=situation.q)
        power = max(power, float(np.abs(situation.q - model.q)[network.held_buses].max(initial=0)))

    with np.errstate(invalid="ignore"):
        differs = limits.excess(replace(reported, p=situation.present.p)) - limits.excess(model)
    allowance = np.abs(np.nan_to_num(differs))
    for kind in (Kind.Q_MAX, Kind.Q_MIN, Kind.FLOW):
        allowance[limits.block[kind]] = np.maximum(allowance[limits.block[kind]], power)
    for kind in (Kind.V_MAX, Kind.V_MIN):
        allowance[limits.block[kind]] = voltage
        allowance[limits.block[kind]][network.held_buses] = 0  # these follow their setpoints
    return Disagreement(power, voltage, np.where(allowance > _ROUNDING, _GROWTH * allowance, 0))
