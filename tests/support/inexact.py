"""True grids at the corners of the stated errors, read at the corners of the meters' bounds."""

from dataclasses import replace
from functools import cache

import numpy as np

from gridsteer.agent.judging.error_bounds import within_bounds
from gridsteer.agent.judging.narrowing import Narrowed, narrowed
from gridsteer.agent.judging.readings import Entries, Readings, unstacked
from gridsteer.agent.judging.units import UnitStates
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import by_parts
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.limits import limits_of
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.stated_errors import StatedErrors
from support.timing import grid_of, near_its_limits, random_grid

GRIDS = 9
RULES = PlantRules(True, True, True), PlantRules(True), PlantRules()
# One error at a time, so that no term of the proof can hide behind another's slack.
ERRORS = {
    "impedance": (StatedErrors(impedance=0.2), ()),
    "share": (StatedErrors(share=0.6), ()),
    "voltmeters": (StatedErrors(voltage=0.02), ("voltage",)),
    "flows": (StatedErrors(power=0.3, load=0.0), ("flow",)),
    "outputs": (StatedErrors(power=0.3, load=0.0), ("p", "q")),
    "loads": (StatedErrors(load=0.3), ("load",)),
    "all": (StatedErrors(0.05, 0.2, 0.002, 0.01, 0.001), ("voltage", "flow", "p", "q", "load")),
}


@cache
def case(seed):
    point = near_its_limits(random_grid(seed), np.random.default_rng(seed))
    across = np.full(len(point.angle_difference), 0.5)
    branches = replace(point.network.branches, angle_min=-across, angle_max=across)
    return replace(point, network=replace(point.network, branches=branches))


def true_grid(network, errors, random):
    """These grids have lines alone."""
    own = network.branches

    def off(bound, like=own.ids):
        return 1 + bound * random.choice([-1, 1], len(like))

    z = -1 / own.y_ft
    y = 1 / (z.real * off(errors.impedance) + 1j * z.imag * off(errors.impedance))
    end = y + (own.y_ff + own.y_ft) * off(errors.impedance)
    weight = network.weights * off(errors.share, network.weights)
    return replace(
        network,
        branches=replace(own, y_ff=end, y_tt=end, y_ft=-y, y_tf=-y),
        generators=replace(network.generators, weight=weight),
    )


def read(network, rules, errors, wrong, truth, setpoints, random, metered=1.0):
    """Only the `wrong` kinds of meter err. With no `setpoints`, the readings stand in."""
    at = Entries(network)
    value, errs = at.at(truth), np.zeros(at.size)
    for kind in wrong:
        errs[getattr(at, kind)] = 1
    corner = errs * random.choice([-1, 1], at.size) * (value != 0)
    share = np.where(np.isin(np.arange(at.size), at.load), errors.load, errors.power)
    lever = np.where(corner * value > 0, 1 - share, 1 + share)
    value = np.where(
        np.arange(at.size) <= at.voltage[-1],
        value + corner * errors.voltage,
        np.where(corner, (value + corner * errors.floor * (np.abs(value) > 0.01)) / lever, value),
    )
    outputs = Dispatch(value[at.p], value[at.voltage[network.voltage_bus]], truth.devices)
    is_set = np.full(len(controls_of(network)), setpoints is not None)
    found = Readings(
        network, rules, errors, np.arange(at.size), value, errs, np.abs(value) * errs,
        unstacked(value[at.load]), outputs, setpoints or outputs, is_set,
    )  # fmt: skip
    flows = at.flow.reshape(4, -1)[:, random.random(len(network.branches.ids)) > metered]
    unread = (random.random(network.bus_count) > metered) & (
        network.per_voltage_bus(truth.p * 0 + 1) == 0
    )
    return found.without(np.append(flows, at.voltage[unread]))


def as_read(readings):
    """With only the units' law applied. The others would narrow a lone error to nothing."""
    at, known, exact = readings.at, readings.bounds.shifted(0.0), narrowed(readings)
    outputs, held = UnitStates(readings, known).hull()
    for entries, found in ((at.outputs, outputs), (at.voltage[readings.network.held_buses], held)):
        known.low[entries], known.high[entries] = found.low, found.high
    return Narrowed(readings, known, exact.angles, exact.is_shown_closed)


class Trial:
    """A true grid, the problem that its readings pose, and a move."""

    def __init__(self, seed, kind, metered=1.0, moves=1.0):
        self.random = random = np.random.default_rng(seed)
        point, (errors, wrong) = case(grid_of(seed, GRIDS)), ERRORS[kind]
        network, self.rules = point.network, RULES[seed // GRIDS % len(RULES)]
        self.true = true_grid(network, errors, random)
        self.start = self.solved(self.true, point.dispatch, point.load * 1.02, point)
        is_told = random.random() < 0.7
        self.in_force = point.dispatch if is_told else self.start.dispatch
        given = self.in_force if is_told else None
        self.readings = read(network, self.rules, errors, wrong, self.start, given, random, metered)
        is_whole = kind == "all" or metered < 1
        self.narrowed = narrowed(self.readings) if is_whole else as_read(self.readings)

        found, load = within_bounds(self.narrowed), self.readings.load
        self.trend = random.choice([0, 0.05]) * random.uniform(-0.5, 1, len(load))
        self.spread = random.choice([0, 0, 0.01])
        loads = LoadSet.proportional(load, self.spread, 0.0)
        problem = Problem.at(
            found.point, self.trend * load, loads, present=self.readings.setpoints,
            rules=self.rules, errors=found.errors,
        )  # fmt: skip
        self.problem = replace(problem, origin=found.origin, beyond=found.beyond)
        size = np.where(problem.controls.is_relative, *random.choice([0, 1], 2) * [0.004, 0.04])
        way = random.uniform(-1, 1, len(size))
        if kind == "share":  # a wrong share shows most where all setpoints rise together
            way += 5 * random.choice([0, 1]) * ~problem.controls.is_relative
        self.change = found.origin + moves * size * way
        self.setpoints = problem.model.dispatch(self.change)

    def solved(self, network, setpoints, load, near):
        return settle(network, setpoints, load, near.voltage, self.rules).point

    def moment(self, is_end):
        """The setpoints and the load at a corner of the step."""
        random, controls, load = self.random, self.problem.controls, self.start.load
        noise = self.spread * random.choice([-1, 1], len(load))
        shares, trend = random.integers(2, size=len(self.change)), random.integers(2)
        if is_end or not self.rules.any_order:
            shares = trend = 1.0 if is_end else random.random()
            noise = noise * trend
        way = controls.change(self.in_force, self.setpoints)
        now = controls.with_values(self.in_force, controls.values(self.in_force) + shares * way)
        return now, load + by_parts(load, (trend * self.trend + noise) * (1 + 1j))

    def excess(self, is_end):
        return limits_of(self.true).excess(self.solved(self.true, *self.moment(is_end), self.start))
