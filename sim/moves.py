"""Which moves the plant's generators can follow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.controls import controls_of, device_out_of_range
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, generator_at
from gridsteer.grid.network import Network
from gridsteer.scenarios.translate import (
    dispatch_from,
    in_force,
    loads_from,
    network_for,
    outputs_from,
)
from gridsteer.wire.messages import Setpoints, State

# A setpoint beyond a bus's voltage limits is followed, and reported as a violation. These are
# the ends of the regulator's dial.
_LOWEST_VOLTAGE, _HIGHEST_VOLTAGE = 0.5, 1.5
_LOSS_ALLOWANCE = 0.01  # of the load: how far a change of losses may move the imbalance


@dataclass(frozen=True)
class MoveFault:
    code: Literal["invalid", "out_of_range", "ramp"]
    reason: str


def refusal(state: State, setpoints: Setpoints, network: Network) -> MoveFault | None:
    """Why `setpoints` cannot answer `state`, if so. `network` is the scenario's."""
    reach = RampReach(network := network_for(network, state), state)
    try:
        wanted = dispatch_from(setpoints, network, present=reach.present)
    except InputError as error:
        return MoveFault("invalid", str(error))
    return reach.refusal(wanted)


class RampReach:
    """Where the generators can go from one state, on the network of that state."""

    def __init__(self, network: Network, state: State) -> None:
        self.network = network
        self.present, self._outputs = in_force(state, network), outputs_from(state, network)
        self._controls, self._step_s = controls_of(network), state.step_s
        load, expected = (
            loads_from(each, network).real for each in (state.loads, state.forecast or state.loads)
        )
        self._load, self._load_change = map(network.over_islands, (np.abs(load), expected - load))

    def refusal(self, wanted: Dispatch) -> MoveFault | None:
        reason = self._power_out_of_range(wanted) or self._voltage_out_of_range(wanted)
        if reason := reason or device_out_of_range(self.network, wanted):
            return MoveFault("out_of_range", reason)
        if reason := self._too_fast(wanted):
            return MoveFault("ramp", reason)
        return None

    def share_within_ramps(self, wanted: Dispatch) -> float:
        """How much of the way to `wanted` one step allows."""
        change = self._controls.change(self.present, wanted)
        return self._controls.share_within_ramps(change, self._step_s)

    def _power_out_of_range(self, wanted: Dispatch) -> str | None:
        """A setpoint may lie outside the range by what balancing is expected to take back."""
        network, generators = self.network, self.network.ranges_at(1.0)
        imbalance = self._load_change - network.per_island(wanted.p - self._outputs.p)
        imbalance = np.clip(imbalance, -self._load, self._load)[network.unit_island]
        allowance = _LOSS_ALLOWANCE * self._load[network.unit_island]
        now = self.present.p, self._outputs.p
        low = np.min([generators.p_min, *now], 0) - network.shares * (imbalance + allowance).clip(0)
        high = np.max([generators.p_max, *now], 0) + network.shares * (allowance - imbalance).clip(
            0
        )
        row = _first((wanted.p < low - VIOLATION) | (wanted.p > high + VIOLATION))
        if row is None:
            return None
        base = network.base_mva
        return (
            f"{generator_at(network, row).label}: {wanted.p[row] * base:.6g} MW is out of range "
            f"({generators.p_min[row] * base:.6g} to {generators.p_max[row] * base:.6g} MW)"
        )

    def _voltage_out_of_range(self, wanted: Dispatch) -> str | None:
        low = np.minimum(_LOWEST_VOLTAGE, self.present.v) - VIOLATION
        high = np.maximum(_HIGHEST_VOLTAGE, self.present.v) + VIOLATION
        row = _first(self.network.holds_voltage & ((wanted.v < low) | (wanted.v > high)))
        if row is None:
            return None
        return (
            f"{generator_at(self.network, row).label}: {wanted.v[row]:.6g} p.u. is out of range "
            f"({_LOWEST_VOLTAGE} to {_HIGHEST_VOLTAGE} p.u.)"
        )

    def _too_fast(self, wanted: Dispatch) -> str | None:
        """A ramp counts from the setpoint in force or from the output, whichever is nearer."""
        controls = self._controls
        change = np.minimum(
            *(np.abs(controls.change(now, wanted)) for now in (self.present, self._outputs))
        )
        for k in controls.too_fast(change, self._step_s)[:1]:
            ramp = controls.ramp_limit(k, self._step_s)
            if controls.is_stepped[k]:
                fault = "is out of service" if controls.fixed[k] else "takes one step at a time"
                return f"{ramp.element.label} {fault}"
            label = generator_at(self.network, controls.generator[k]).label
            size = f"{change[k] * ramp.per_unit:.6g} {ramp.unit}"
            if controls.fixed[k]:
                return f"the voltage of {label} is fixed, so it cannot change by {size}"
            if controls.locked[k]:
                return f"{label} is locked, so a change of {size} is faster than the ramp allows"
            allowed = f"{ramp.bound:.6g} {ramp.unit}"
            return f"{label}: a change of {size} is faster than the ramp of {allowed} a step"
        return None


def same_setpoints(one: Dispatch, other: Dispatch, network: Network) -> bool:
    """Equal but for the rounding of a trip through MW."""
    return bool(np.abs(controls_of(network).change(one, other)).max() <= 1e-11)


def _first(faulty: BoolArray) -> int | None:
    return int(faulty.argmax()) if faulty.any() else None
