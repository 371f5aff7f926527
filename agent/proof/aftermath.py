"""The grid after one outage, as one more problem: at its own solution, with the same move."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.certificate import Certificate, certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch, Ranges
from gridsteer.grid.islands import in_doubt
from gridsteer.grid.limited_flow import Settled, settle
from gridsteer.grid.limits import Kind, limits_of
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import Strain, judged_after_outage

_STILL = 1e-12  # a setpoint that differs by less from its output is not held by a limiter
_DEEP = (
    0.005  # p.u. of voltage, beside the errors: a bus this far past its limiter should stay there
)


class Aftermath:
    """All that may stay supplied with loads between the two in `loads`.

    Raises PowerFlowError if no solution is found for it at the step's start.
    """

    def __init__(
        self, intact: Problem, emergency: Network, outage: Outage, loads: Sequence[FloatArray]
    ) -> None:
        self.intact, self.outage = intact, outage
        model = intact.model
        self.network = network = outage.supplied(emergency, *loads)
        self.units, self.buses = emergency.generator_rows(network), emergency.bus_rows(network)
        self.forecast = model.forecast[self.buses]
        load, voltage = model.point.load[self.buses], model.point.voltage[self.buses]
        self._commands = model.dispatch(intact.beyond)
        self._settled = self._settle(self._commands, load, voltage)
        self._take(self._settled.point)
        self._regulates_alike = self._regulates_as_before()
        self.strain = Strain.worst(self.limits, self.excess, intact.rules)
        self._let_go = np.zeros(network.bus_count)  # 1 at a bus fixed at Qmax, and -1 at Qmin
        self._resting = self._held[:0]  # their intact controls

    def _take(self, point: OperatingPoint) -> None:
        self.point, self.network, self.limits = point, point.network, limits_of(point.network)
        # The intact control of each held bus. Units that are parted from theirs hold their own.
        before = self.intact.model.network
        held = before.voltage_bus[self.units[self.network.voltage_holders]]
        self._held = np.searchsorted(before.held_buses, held)
        self.judged = judged_after_outage(self.limits, self.intact.rules)
        self.excess = self.limits.excess(point)

    @cached_property
    def with_fixed_q(self) -> "Aftermath | None":
        """The same with a fixed Q at each bus that is deep in its limiter, if there is one.

        K then has the limiter's response, which no interval has to bound. `certify` checks that
        the voltage stays on its side of the setpoint.
        """
        network, errors = self.network, self.intact.model.start_errors
        units, holders, hull = network.generators, network.voltage_holders, network.range_hull
        past = self._settled.wanted.v[holders] - np.abs(self.point.voltage[network.held_buses])
        doubt = 3 * errors.voltage.size[self.buses[network.held_buses]] if errors else 0.0
        side = np.zeros(network.bus_count)
        side[network.held_buses] = np.sign(past) * (np.abs(past) > _DEEP + doubt)
        every = np.array(network.told_ranges)[:, 2:]
        side[network.voltage_bus[(every != hull[2:]).any(axis=(0, 1))]] = 0  # its range moves
        if network.curves:
            side[network.voltage_bus[network.curves.units]] = 0
        if not side.any():
            return None
        own = side[network.voltage_bus]
        q = np.where(own > 0, units.q_max, units.q_min)

        def fixed(ranges: Ranges) -> Ranges:
            q_min, q_max = (np.where(own, q, end) for end in ranges[2:])
            return ranges._replace(q_min=q_min, q_max=q_max)

        network = replace(
            network,
            generators=replace(units, **fixed(network.ranges_at(0.0))._asdict()),
            coming=network.coming and fixed(network.coming),
            passing=tuple((share, fixed(ranges)) for share, ranges in network.passing),
        )
        if not np.array_equal(network.shares, self.network.shares):
            return None  # an island's slack is its first unit that holds a voltage
        found = copy(self)
        found._take(replace(self.point, network=network))
        found._let_go, found._resting = side, self._held[side[self.network.held_buses] != 0]
        return found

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
        problem = Problem(
            Headroom(model), wanted, np.inf, intact.load_jumps, rules, beyond, beyond, detours
        )
        return replace(problem, leeway=intact.leeway and intact.leeway[self.units])

    def beyond(self, model: Linearisation) -> FloatArray:
        """How far each command is past the limiter that holds it."""
        beyond = model.change_to(self._settled.wanted)
        return np.where(np.abs(beyond) > _STILL, beyond, 0.0)

    @cached_property
    def _branches(self) -> IntArray:
        position = self.intact.model.network.branch_position
        return np.array([position[str(k)] for k in self.network.branches.ids], dtype=np.intp)

    @property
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

    @property
    def resting(self) -> IntArray:
        """The intact grid's limits on the Q of the buses at which that is fixed here."""
        limits, rows = self.intact.limits, self._resting
        return np.append(
            limits.block[Kind.Q_MAX].start + rows, limits.block[Kind.Q_MIN].start + rows
        )

    def by_intact_controls(self, slopes: FloatArray) -> FloatArray:
        """Rows of slopes by this grid's controls, as slopes by those of the intact grid."""
        before, held = self.intact.model.point, self.network.held_buses
        power, voltage, devices = np.split(slopes, np.cumsum([len(self.units), len(held)]), axis=1)
        found = np.zeros((len(slopes), len(before.p) + len(before.network.held_buses)))
        found[:, self.units] = power
        was = before.voltage[before.network.held_buses[self._held]]
        np.add.at(
            found.T,
            len(before.p) + self._held,
            (voltage * np.abs(was / self.point.voltage[held])).T,
        )
        controls = controls_of(self.network)
        has_range = (controls.low < controls.high)[len(self.units) + len(held) :]
        return np.hstack((found, devices * has_range))

    def certify(self, problem: Problem, setpoints: Dispatch) -> Certificate | None:
        """The move that takes the intact grid to `setpoints`."""
        before = self._surviving(self.intact.model.dispatch(self.intact.origin))
        now, after = problem.model.dispatch(problem.origin), self._surviving(setpoints)
        moved = Dispatch(now.p + (after.p - before.p), now.v + (after.v - before.v), after.devices)
        is_alike = self._balances_alike and self._regulates_alike
        found = certify(problem, problem.model.change_to(moved)) if is_alike else None
        return found if found and self._stays_let_go(found, setpoints) else None

    @cached_property
    def _balances_alike(self) -> bool:
        """Whether outputs can stand for setpoints, and no part's fate decides who is the slack."""
        before, after = self.intact.model.network, self.network
        doubt = in_doubt(before, after, *self.intact.load_range)[self.buses]
        if after.balancing == "slack" and doubt[after.reference]:
            return False
        old = before.shares[self.units]
        return bool(np.allclose(old, after.shares * after.per_island(old)[after.unit_island]))

    def _regulates_as_before(self) -> bool:
        """The errors of the start are known by held bus, so who holds one from afar must stay."""
        before, after = self.intact.model.network, self.network
        if not self.intact.model.start_errors:
            return True
        is_kept = np.isin(np.arange(len(before.voltage_bus)), self.units)
        loses_a_part = (before.shares_a_voltage & ~is_kept).any()
        now, then = self.buses[after.voltage_bus], before.voltage_bus[self.units]
        return not loses_a_part and bool((now == then).all())

    def _stays_let_go(self, proof: Certificate, setpoints: Dispatch) -> bool:
        if not len(buses := np.flatnonzero(self._let_go)):
            return True
        intact, errors, limits = self.intact, self.intact.model.start_errors, self.limits
        rows = self.buses[buses]
        controls = len(intact.present.p) + self._resting
        ends = intact.model.dispatch(intact.origin), setpoints
        told = Interval.spanning(np.array([intact.controls.values(k)[controls] for k in ends]))
        if errors:
            slip = np.max([case.command.size[controls] for case in errors.cases], axis=0)
            told = told.widened(told.high * ((1 + slip) * np.exp(errors.voltage.size[rows]) - 1))
        highest = (limits.bounds[Kind.V_MAX] + proof.during[limits.block[Kind.V_MAX]])[buses]
        lowest = (limits.bounds[Kind.V_MIN] - proof.during[limits.block[Kind.V_MIN]])[buses]
        stays = np.where(self._let_go[buses] > 0, highest < told.low, lowest > told.high)
        return bool((stays & np.isfinite(np.where(self._let_go[buses] > 0, highest, lowest))).all())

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
