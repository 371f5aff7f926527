"""Which moves the plant's generators can follow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, generator_label
from gridsteer.grid.network import Network
from gridsteer.scenarios.translate import dispatch_from, network_for
from gridsteer.wire.actions import SetpointEdit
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
    network = network_for(network, state)
    try:
        wanted = dispatch_from(setpoints, network)
    except InputError as error:
        return MoveFault("invalid", str(error))
    return Reach(network, state).refusal(wanted)


class Reach:
    """Where the generators can go from one state, on the network of that state."""

    def __init__(self, network: Network, state: State) -> None:
        self.network = network
        self.present = dispatch_from(state.generators, network)
        free = ~network.generators.locked
        self._power_ramp = np.where(free, network.generators.ramp * state.step_s, 0)
        voltage_ramp = np.where(free, network.voltage_ramp * state.step_s, 0)
        self._voltage_ramp = np.where(network.holds_voltage, voltage_ramp, np.inf)
        self._load = sum(map(abs, state.loads.p_mw)) / network.base_mva
        expected = state.forecast or state.loads
        self._load_change = (sum(expected.p_mw) - sum(state.loads.p_mw)) / network.base_mva

    def refusal(self, wanted: Dispatch) -> MoveFault | None:
        if reason := self._power_out_of_range(wanted) or self._voltage_out_of_range(wanted):
            return MoveFault("out_of_range", reason)
        if reason := self._too_fast(wanted):
            return MoveFault("ramp", reason)
        return None

    def share_within_ramps(self, wanted: Dispatch) -> float:
        """How much of the way to `wanted` one step allows."""
        change = np.abs(np.concatenate((wanted.p - self.present.p, wanted.v - self.present.v)))
        ramp = np.concatenate((self._power_ramp, self._voltage_ramp))
        over = change > ramp + VIOLATION
        return float((ramp[over] / change[over]).min(initial=1.0))

    def _power_out_of_range(self, wanted: Dispatch) -> str | None:
        """A setpoint may lie outside the range by what balancing is expected to take back."""
        network, generators, present = self.network, self.network.generators, self.present.p
        imbalance = np.clip(self._load_change - (wanted.p - present).sum(), -self._load, self._load)
        allowance = _LOSS_ALLOWANCE * self._load
        low = np.minimum(generators.p_min, present) - network.shares * max(imbalance + allowance, 0)
        high = np.maximum(generators.p_max, present) + network.shares * max(
            allowance - imbalance, 0
        )
        row = _first((wanted.p < low - VIOLATION) | (wanted.p > high + VIOLATION))
        if row is None:
            return None
        base = network.base_mva
        return (
            f"{generator_label(network, row)}: {wanted.p[row] * base:.6g} MW is out of range "
            f"({generators.p_min[row] * base:.6g} to {generators.p_max[row] * base:.6g} MW)"
        )

    def _voltage_out_of_range(self, wanted: Dispatch) -> str | None:
        low = np.minimum(_LOWEST_VOLTAGE, self.present.v) - VIOLATION
        high = np.maximum(_HIGHEST_VOLTAGE, self.present.v) + VIOLATION
        row = _first(self.network.holds_voltage & ((wanted.v < low) | (wanted.v > high)))
        if row is None:
            return None
        return (
            f"{generator_label(self.network, row)}: {wanted.v[row]:.6g} p.u. is out of range "
            f"({_LOWEST_VOLTAGE} to {_HIGHEST_VOLTAGE} p.u.)"
        )

    def _too_fast(self, wanted: Dispatch) -> str | None:
        network = self.network
        for change, ramp, scale, unit in (
            (wanted.p - self.present.p, self._power_ramp, network.base_mva, "MW"),
            (wanted.v - self.present.v, self._voltage_ramp, 1.0, "p.u."),
        ):
            row = _first(np.abs(change) > ramp + VIOLATION)
            if row is None:
                continue
            label, size = generator_label(network, row), f"{abs(change[row]) * scale:.6g} {unit}"
            if network.generators.locked[row]:
                return f"{label} is locked, so a change of {size} is faster than the ramp allows"
            allowed = f"{ramp[row] * scale:.6g} {unit}"
            return f"{label}: a change of {size} is faster than the ramp of {allowed} a step"
        return None


def edited(dispatch: Dispatch, edit: SetpointEdit, network: Network) -> Dispatch:
    """`dispatch` with the edit. A changed voltage applies to every generator at its bus."""
    p, v, bus = dispatch.p.copy(), dispatch.v.copy(), network.generators.bus
    changed: dict[int, float] = {}
    for k, generator in enumerate(edit.gen):
        row = network.generator_position.get(str(generator))
        if row is None:
            continue
        if edit.p_mw is not None:
            p[row] = edit.p_mw[k] / network.base_mva
        if edit.v_pu is not None and abs(edit.v_pu[k] - dispatch.v[row]) > 1e-12:
            if not network.holds_voltage[row]:
                continue
            if abs(changed.setdefault(bus[row], edit.v_pu[k]) - edit.v_pu[k]) > VIOLATION:
                raise InputError(_two_voltages(network, row))
            v[bus == bus[row]] = changed[bus[row]]
    return Dispatch(p, v)


def same_setpoints(one: Dispatch, other: Dispatch, network: Network) -> bool:
    """Equal but for the rounding of a trip through MW."""
    differences = np.concatenate((one.p - other.p, (one.v - other.v)[network.holds_voltage]))
    return bool(np.abs(differences).max(initial=0) <= 1e-11)


def _two_voltages(network: Network, row: int) -> str:
    bus = network.buses.ids[network.generators.bus[row]]
    return (
        f"{generator_label(network, row)} shares bus {bus} with another generator, "
        "so they need the same voltage setpoint"
    )


def _first(faulty: BoolArray) -> int | None:
    return int(faulty.argmax()) if faulty.any() else None
