"""The dispatcher, who says where the generators should go."""

import math
from dataclasses import replace

import numpy as np

from gridsteer.errors import OpfError
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.scenarios.dispatch_tables import Schedule
from gridsteer.scenarios.dispatches import resolve_dispatch
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import edited
from gridsteer.sim.log import Log
from gridsteer.sim.target_checks import obstacles_to
from gridsteer.sim.world import World
from gridsteer.text import sentence
from gridsteer.wire.actions import SetpointEdit
from gridsteer.wire.records import Obstacle, UnitPowers

_GIVEN = ("fixed", "schedule")


class Dispatcher:
    """Keeps a target for every generator of the case, so that it outlasts an outage."""

    def __init__(self, scenario: Scenario, world: World, log: Log) -> None:
        self._world, self._log, self._step_s = world, log, scenario.step_s
        self._fleet, self._weather_errs = scenario.fleet, scenario.weather is not None
        self._every_s = scenario.spec.target.every_s or scenario.step_s
        self._target = world.now.setpoints  # until there is a better one, stay
        self._schedule: Schedule | None = None
        self._solved_at: OperatingPoint | None = None
        self._period: int | None = None
        self._failing = False
        self.cost_per_h: float | None = None  # of an OPF's target
        self.goal = "fixed"
        self._adopt(scenario.target)

    def target(self, network: Network) -> Dispatch | None:
        if self.goal == "cheapest":
            return None
        return self._for(network, self._target, self._world.now.step * self._step_s)

    def scheduled(self, network: Network, time_s: float) -> Dispatch | None:
        """The target at a later time, if a schedule tells it."""
        entry = self._schedule.at(time_s) if self._schedule else None
        return entry and self._for(network, entry, time_s)

    @property
    def is_power_only(self) -> bool:
        return self._schedule is not None and not self._schedule.has_voltages

    def _for(self, network: Network, target: Dispatch, time_s: float) -> Dispatch:
        """Within what the units can give then. Voltages that it leaves free are those of now."""
        now = self._world.now.point
        target = self._within_ranges(target, time_s).of_rows(self._world.case_rows(network))
        v = np.abs(now.voltage[network.voltage_bus]) if self.is_power_only else target.v
        return Dispatch(target.p, v, now.devices)

    def _within_ranges(self, target: Dispatch, time_s: float) -> Dispatch:
        if self._fleet.is_steady:
            return target
        p, fleet = target.p.copy(), self._world.expected(self._fleet, self._world.now.step)
        if self._schedule and self._weather_errs:  # the schedule holds what the tables allow
            p[list(self._schedule.gives_all)] = np.inf
        return replace(target, p=np.clip(p, *fleet.ranges(time_s)[:2]))

    def retarget(self, goal: SetpointEdit | str) -> None:
        """An edit changes the present target or, if there is none, the present outputs."""
        if isinstance(goal, str):
            self._adopt(goal)
            return
        self._adopt(edited(self._starting_point(), goal, self._world.case))

    def update(self, *, disturbed: bool = False) -> None:
        """Follow the schedule, or solve the OPF if it is due or the grid was `disturbed`."""
        time_s = self._world.now.step * self._step_s
        if self._schedule is not None:
            self._target = self._schedule.at(time_s) or self._target
        elif self.goal in ("opf", "least-generation"):
            period = math.floor(time_s / self._every_s + 1e-9)
            if disturbed or period != self._period:
                self._period = period
                self._solve(self._world.now.point)
        for each in self.obstacles():
            # A schedule and the load part and meet all day.
            is_news = self.goal == "fixed" or each.kind == "lock"
            if is_news and (key := (each.kind, *each.generators)) not in self._told:
                self._told.add(key)
                self._log.note("warning", "odd_target", each.text)

    def obstacles(self) -> list[Obstacle]:
        """An OPF has none: it is solved for the grid as it is."""
        now = self._world.now.point
        if self.goal not in _GIVEN or (target := self.target(now.network)) is None:
            return []
        return list(obstacles_to(target, self.targets_out(), now, self.is_power_only))

    def targets_out(self) -> UnitPowers | None:
        case, now = self._world.case, self._world.now
        rows = np.flatnonzero(now.point.network.rows_of(case.generators.ids) < 0)
        if self.goal not in _GIVEN or not len(rows):
            return None
        p = self._within_ranges(self._target, now.step * self._step_s).p[rows] * case.base_mva
        return UnitPowers(gen=[case.generators.ids[row] for row in rows], p_mw=p.tolist())

    def _adopt(self, goal: Dispatch | Schedule | str) -> None:
        self._target = self._starting_point()
        self._schedule = self._solved_at = self._period = self.cost_per_h = None
        self._failing = False
        self._told: set[tuple[Id, ...]] = set()  # the obstacles to this goal that the log has
        if isinstance(goal, Schedule):
            self.goal, self._schedule = "schedule", goal
        elif isinstance(goal, Dispatch):
            self.goal, self._target = "fixed", goal
        elif goal == "case":
            self.goal, self._target = "fixed", resolve_dispatch("case", self._world.case)
        else:
            self.goal = goal

    def _starting_point(self) -> Dispatch:
        point = self._world.now.point
        if self.is_power_only:
            return replace(self._with(point.dispatch, point.network), p=self._target.p)
        return (
            self._with(point.dispatch, point.network) if self.goal == "cheapest" else self._target
        )

    def _solve(self, live: OperatingPoint) -> None:
        network, last = live.network, self._solved_at
        if last and last.network is network and np.array_equal(last.load, live.load):
            return
        self._solved_at = live
        try:
            best = resolve_dispatch(self.goal, network, live.load, present=live.dispatch)
        except OpfError as error:
            if not self._failing:
                text = sentence(f"the last target stands, because {error}")
                self._log.note("warning", "opf_failed", text)
            self._failing, self.cost_per_h = True, None
            return
        if self._failing:
            self._log.note("info", "opf_solved", "The OPF solves again, and the target follows it.")
        self._failing, self._target = False, self._with(best, network)
        self.cost_per_h = None if network.costs is None else network.costs.per_hour(best.p)

    def _with(self, dispatch: Dispatch, network: Network) -> Dispatch:
        """The target with these values. A generator that is out follows its bus's voltage."""
        case, rows = self._world.case, self._world.case_rows(network)
        p, v_at_bus = self._target.p.copy(), np.zeros(case.bus_count)
        p[rows] = dispatch.p
        v_at_bus[case.held_buses] = self._target.v[case.voltage_holders]
        v_at_bus[case.voltage_bus[rows[network.voltage_holders]]] = dispatch.v[
            network.voltage_holders
        ]
        v = self._target.v.copy()
        v[rows] = dispatch.v
        return Dispatch(
            p, np.where(case.holds_voltage, v_at_bus[case.voltage_bus], v), dispatch.devices
        )
