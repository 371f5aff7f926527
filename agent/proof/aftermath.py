"""The grid after one outage, as one more problem: at its own solution, with the same move."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.certificate import Certificate, certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limited_flow import Settled, settle
from gridsteer.grid.limits import limits_of
from gridsteer.grid.network import Network
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import Strain, judged_after_outage

_STILL = 1e-12  # a setpoint that differs by less from its output is not held by a limiter


class Aftermath:
    """Raises PowerFlowError if no solution is found for the outage at the step's start."""

    def __init__(self, intact: Problem, emergency: Network, outage: Outage) -> None:
        self.intact, self.outage = intact, outage
        model = intact.model
        self.network = network = outage.supplied(emergency, *intact.load_range)
        self.units, self.buses = emergency.generator_rows(network), emergency.bus_rows(network)
        self.limits, self.forecast = limits_of(network), model.forecast[self.buses]
        self._held = np.searchsorted(emergency.held_buses, self.buses[network.held_buses])
        self.judged = judged_after_outage(self.limits, intact.rules)
        load, voltage = model.point.load[self.buses], model.point.voltage[self.buses]
        self._commands = model.dispatch(intact.beyond)
        self._settled = self._settle(self._commands, load, voltage)
        self.point = self._settled.point
        self.excess = self.limits.excess(self.point)
        self.strain = Strain.worst(self.limits, self.excess, intact.rules)

    def strain_at_end(self, setpoints: Dispatch) -> Strain | None:
        """By a power flow at the forecast load. Raises PowerFlowError."""
        load = self.point.load + self.forecast
        end = self._settle(setpoints, load, self.point.voltage, 1.0).point
        return Strain.worst(self.limits, self.limits.excess(end), self.intact.rules)

    def problem(self) -> Problem:
        """Large, so it is not kept. Raises PowerFlowError at the point of collapse."""
        intact, wanted, errors = self.intact, self._settled.wanted, self.intact.model.start_errors
        if errors:
            count, devices = len(intact.present.p), np.flatnonzero(intact.controls.is_device)
            controls = np.concatenate((self.units, count + self._held, devices))
            taken = wanted.p - self._commands.p[self.units]
            errors = errors.after_outage(
                intact.model.point, self.point, self.buses, self._branches, controls, taken
            )
        model = Linearisation(self.point, self.forecast, intact.model.loads.at(self.buses), errors)
        rules, beyond = replace(intact.rules, output_ramps=False), self.beyond(model)
        detours = intact.detours.served(self.network, intact.model.network)
        return Problem(
            Headroom(model), wanted, np.inf, intact.load_jumps, rules, beyond, beyond, detours
        )

    def beyond(self, model: Linearisation) -> FloatArray:
        """How far each command is past the limiter that holds it."""
        beyond = model.change_to(self._settled.wanted)
        return np.where(np.abs(beyond) > _STILL, beyond, 0.0)

    @cached_property
    def _branches(self) -> IntArray:
        position = self.intact.model.network.branch_position
        return np.array([position[str(k)] for k in self.network.branches.ids], dtype=np.intp)

    @cached_property
    def places(self) -> IntArray:
        """Where each limit is among those of the intact grid."""
        intact, branches = self.intact.limits, self._branches
        ranged, count = (
            (self.buses, self.units, self._held, branches),
            len(intact.network.branches.ids),
        )
        kept = [rows for rows in ranged for _ in ("upper", "lower")]
        kept.append(np.concatenate((branches, count + branches)))
        blocks = intact.block.values()
        return np.concatenate(
            [block.start + rows for block, rows in zip(blocks, kept, strict=True)]
        )

    def by_intact_controls(self, slopes: FloatArray) -> FloatArray:
        """Rows of slopes by this grid's controls, as slopes by those of the intact grid."""
        before, held = self.intact.model.point, self.network.held_buses
        power, voltage, devices = np.split(slopes, np.cumsum([len(self.units), len(held)]), axis=1)
        found = np.zeros((len(slopes), len(before.p) + len(before.network.held_buses)))
        found[:, self.units] = power
        ratio = np.abs(before.voltage[self.buses[held]] / self.point.voltage[held])
        found[:, len(before.p) + self._held] = voltage * ratio
        controls = controls_of(self.network)
        has_range = (controls.low < controls.high)[len(self.units) + len(held) :]
        return np.hstack((found, devices * has_range))

    def certify(self, problem: Problem, setpoints: Dispatch) -> Certificate | None:
        """The move that takes the intact grid to `setpoints`."""
        before = self._surviving(self.intact.model.dispatch(self.intact.origin))
        now, after = problem.model.dispatch(problem.origin), self._surviving(setpoints)
        moved = Dispatch(now.p + (after.p - before.p), now.v + (after.v - before.v), after.devices)
        return certify(problem, problem.model.change_to(moved))

    def _surviving(self, setpoints: Dispatch) -> Dispatch:
        controls = self.intact.controls
        shared = controls.with_values(setpoints, controls.values(setpoints))  # one voltage a bus
        return self.network.surviving(shared, self.intact.model.network)

    def _settle(
        self, setpoints: Dispatch, load: ComplexArray, guess: ComplexArray, progress: float = 0.0
    ) -> Settled:
        try:
            return settle(
                self.network, self._surviving(setpoints), load, guess, self.intact.rules, progress
            )
        except InputError:
            raise PowerFlowError("no generator is left to balance the grid") from None
