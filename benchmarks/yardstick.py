"""A plain AC OPF, with or without branch outages, to measure cost and time against.

It shares only the reading of a case with gridsteer, and is for cases such as PGLib's: one island,
polynomial costs, and ratings in MVA.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from gridsteer.errors import OpfError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import Network
from gridsteer.grid.rules import IDEAL
from gridsteer.grid.security import SecurityRule, judged_after_outage
from gridsteer.sim.plant import Plant


class Optimum(NamedTuple):
    dispatch: Dispatch
    cost_per_h: float


class YardstickOpf:
    """Built once, then solved from a flat start at any load.

    `after` are the grids that outages leave, with their emergency limits. There the setpoints
    stay, the units share the change of losses, and P and Q may pass their limits.
    """

    def __init__(self, grid: Network, after: Sequence[Network] = ()) -> None:
        self._grid, self._program = grid, ca.Opti()
        program, units, costs = self._program, grid.generators, grid.require_costs()
        self._load = program.parameter(grid.bus_count, 2)
        self._p = p = self._between(units.p_min, units.p_max)
        self._magnitude = self._power_flow(grid, p, self._between(units.q_min, units.q_max))
        held = grid.held_buses.tolist()
        for other in after:
            q = ca.DM(units.q_min * ~grid.holds_voltage)
            q += _summing(grid.voltage_holders, len(units.ids)) @ program.variable(len(held))
            magnitude = self._power_flow(other, p + grid.shares * program.variable(), q)
            program.subject_to(magnitude[held] == self._magnitude[held])
        program.minimize(ca.sum1(costs.quadratic * p**2 + costs.slopes[:, 0] * p))
        options = {"expand": True, "detect_simple_bounds": True, "print_time": False}
        program.solver("ipopt", options, {"print_level": 0, "sb": "yes", "tol": 1e-8})

    def solve(self, load: ComplexArray) -> Optimum:
        self._program.set_value(self._load, np.column_stack((load.real, load.imag)))
        try:
            found = self._program.solve()
        except RuntimeError as error:
            raise OpfError("the yardstick found no dispatch") from error
        p, v = np.atleast_1d(found.value(self._p)), found.value(self._magnitude)
        dispatch = Dispatch(p, v[self._grid.generators.bus])
        return Optimum(dispatch, self._grid.require_costs().per_hour(p))

    def _between(self, low: FloatArray, high: FloatArray, start: float | None = None) -> Any:
        values = self._program.variable(len(low))
        self._program.subject_to(self._program.bounded(low, values, high))
        self._program.set_initial(values, (low + high) / 2 if start is None else start)
        return values

    def _power_flow(self, grid: Network, p: Any, q: Any) -> Any:
        """Adds one grid's balance and limits, and returns its voltage magnitudes."""
        program, buses, lines, count = self._program, grid.buses, grid.branches, grid.bus_count
        reach = np.where(np.arange(count) == grid.references[0], 0, np.inf)
        magnitude = self._between(buses.v_min, buses.v_max, start=1)
        angle = self._between(-reach, reach, start=0)
        at_units = _summing(grid.generators.bus, count)
        left_p = at_units @ p - self._load[:, 0] - buses.shunt.real * magnitude**2
        left_q = at_units @ q - self._load[:, 1] + buses.shunt.imag * magnitude**2
        for near, far, own, mutual, rating in (
            (lines.from_bus, lines.to_bus, lines.y_ff, lines.y_ft, lines.rating_from),
            (lines.to_bus, lines.from_bus, lines.y_tt, lines.y_tf, lines.rating_to),
        ):
            here, there = near.tolist(), far.tolist()
            square, product = magnitude[here] ** 2, magnitude[here] * magnitude[there]
            phase = angle[here] - angle[there] - np.angle(mutual)
            flow_p = own.real * square + abs(mutual) * product * ca.cos(phase)
            flow_q = -own.imag * square + abs(mutual) * product * ca.sin(phase)
            left_p -= _summing(near, count) @ flow_p
            left_q -= _summing(near, count) @ flow_q
            program.subject_to(flow_p**2 + flow_q**2 <= rating**2)
        across = angle[lines.from_bus.tolist()] - angle[lines.to_bus.tolist()]
        program.subject_to(program.bounded(lines.angle_min, across, lines.angle_max))
        program.subject_to(ca.vertcat(left_p, left_q) == 0)
        return magnitude


def secure_optimum(grid: Network, load: ComplexArray, rule: SecurityRule) -> Optimum:
    """Outages that split nothing join the program, until none of the others breaks a limit."""
    whole = (outage for outage in rule.listed(grid) if not outage.only_splits(grid))
    others = [outage.applied_to(rule.emergency(grid)) for outage in whole]
    joined: list[Network] = []
    while True:
        optimum = YardstickOpf(grid, joined).solve(load)
        broken = [other for other in others if not _survives(other, optimum.dispatch, load)]
        if not broken:
            return optimum
        joined += broken
        others = [other for other in others if other not in broken]


def _survives(grid: Network, dispatch: Dispatch, load: ComplexArray) -> bool:
    try:
        point = Plant(grid).solve(dispatch, load)
    except PowerFlowError:
        return False
    limits = Limits(grid)
    return bool(limits.excess(point)[judged_after_outage(limits, IDEAL)].max() <= VIOLATION)


def _summing(into: IntArray, size: int) -> Any:
    """The matrix that adds entry k of a vector to row `into[k]`."""
    return ca.DM(csc_matrix((np.ones(len(into)), (into, range(len(into)))), (size, len(into))))
