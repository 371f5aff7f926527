"""A state, read into arrays and solved again on the agent's own model."""

from dataclasses import dataclass

import numpy as np

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network
from gridsteer.grid.point import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.translate import dispatch_from, loads_from, network_for, voltages_from
from gridsteer.wire.messages import State


@dataclass(frozen=True, eq=False)
class Situation:
    network: Network
    step_s: float
    present: Dispatch  # the measured outputs
    load: ComplexArray
    forecast: ComplexArray  # the load expected at the next state
    target: Dispatch | None
    target_is_opf: bool
    proposal: Dispatch | None
    q: FloatArray | None  # measured, summed per bus
    voltages: tuple[IntArray, FloatArray, FloatArray | None] | None  # buses, magnitudes, angles

    @classmethod
    def of(cls, state: State, case: Network) -> "Situation":
        """Raises InputError, naming the field, if the state does not fit the case."""
        network = network_for(case, state)
        load = loads_from(state.loads, network)
        forecast, target, proposal = state.forecast, state.target, state.proposal
        return cls(
            network=network,
            step_s=state.step_s,
            present=dispatch_from(state.generators, network),
            load=load,
            forecast=load if forecast is None else loads_from(forecast, network, "forecast"),
            target=None if target is None else dispatch_from(target, network, "target"),
            target_is_opf=bool(state.target_is_opf),
            proposal=None if proposal is None else dispatch_from(proposal, network, "proposal"),
            q=_measured_q(state, network),
            voltages=None if state.buses is None else voltages_from(state.buses, network),
        )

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


def _measured_q(state: State, network: Network) -> FloatArray | None:
    if state.generators.q_mvar is None:
        return None
    by_id = dict(zip(map(str, state.generators.gen), state.generators.q_mvar, strict=True))
    q_mvar = np.array([by_id[str(generator)] for generator in network.generators.ids])
    return network.per_bus(q_mvar / network.base_mva)
