"""What the simulator tells of later steps: to the agent in figures, to the operator in words."""

from collections.abc import Iterator

import numpy as np

from gridsteer.grid.arrays import ComplexArray
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to, loads_to
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.log import Log
from gridsteer.sim.world import World
from gridsteer.text import duration, sentence
from gridsteer.wire.messages import Move, State
from gridsteer.wire.records import Upcoming

_SHOWN_S = 3600.0
_NOTICEABLE = 0.002  # of the load
_LARGEST_MOVES = 3


class Foresight:
    def __init__(
        self, scenario: Scenario, world: World, loads: LoadModel, dispatcher: Dispatcher, log: Log
    ) -> None:
        self._scenario, self._world, self._loads = scenario, world, loads
        self._dispatcher, self._log = dispatcher, log
        self._told: set[tuple[float, int]] = set()  # starts and stops, by their time and unit
        self._warned_of: float | None = None

    def completed(self, state: State) -> State:
        """With the units' ranges, and the steps ahead."""
        scenario, network = self._scenario, self._world.now.point.network
        if not scenario.looks_ahead:
            return state
        count = max(min(scenario.spec.agent.horizon_steps, scenario.steps - state.step), 1)
        state, ahead = self.with_ranges(state, self._world, count), []
        for number, entry in enumerate(state.ahead or (), 1):
            target = self._dispatcher.scheduled(network, entry.time_s)
            known = {
                "loads": loads_to(self._world.served(self._loads.forecast(number)), network)
                if number > 1
                else None,
                "target": target and dispatch_to(target, network),
            }
            ahead.append(entry.model_copy(update=known))
        return state.model_copy(update={"ahead": ahead})

    def with_ranges(self, state: State, world: World, count: int) -> State:
        return self._scenario.with_ranges(state, count, world.expected(world.fleet, state.step))

    def upcoming(self) -> list[Upcoming] | None:
        """The next hour."""
        scenario, step = self._scenario, self._world.now.step
        if not scenario.looks_ahead:
            return None
        count = min(max(round(_SHOWN_S / scenario.step_s), 1), scenario.steps - step)
        if count < 1:
            return []
        now_s, then_s = step * scenario.step_s, (step + count) * scenario.step_s
        trends = self._trends(now_s, then_s, self._world.served(self._loads.forecast(count)))
        found = [
            Upcoming(time_s=max(began_s, now_s), kind="start" if starts else "stop", text=text)
            for began_s, _, _, starts, text in self._switching(now_s, then_s)
        ]
        return found + [Upcoming(time_s=then_s, kind=kind, text=text) for kind, text in trends]

    def announce(self, move: Move) -> None:
        """Each start and stop as it begins, and at once a later step that cannot be met."""
        now_s = self._log.time_s
        for began_s, _, unit, starts, text in self._switching(now_s, now_s + self._log.step_s):
            if (began_s, unit) not in self._told:
                self._told.add((began_s, unit))
                self._log.note("info", "starting" if starts else "stopping", text)
        found = move.shortfall
        if found and (self._warned_of is None or found.time_s < self._warned_of):
            self._log.note("alarm", "shortfall", found.text)
        self._warned_of = min(found.time_s, self._warned_of or np.inf) if found else None

    def _switching(
        self, now_s: float, then_s: float
    ) -> Iterator[tuple[float, float, int, bool, str]]:
        network = self._world.now.point.network
        for began_s, done_s, unit, starts in self._world.fleet.changes(now_s, then_s):
            if str(self._world.case.generators.ids[unit]) in network.generator_position:
                verb, state = ("starts", "on") if starts else ("stops", "off")
                when = f" in {duration(began_s - now_s)}" if began_s > now_s else ""
                label, until = self._world.case.unit_label(unit), duration(done_s - now_s)
                text = f"{label} {verb}{when}, and is {state} in {until}"
                yield began_s, done_s, unit, starts, sentence(text)

    def _trends(self, now_s: float, then_s: float, load: ComplexArray) -> Iterator[tuple[str, str]]:
        world = self._world
        point, fleet = world.now.point, world.expected(world.fleet, world.now.step)
        base, least = point.network.base_mva, _NOTICEABLE * abs(point.load.real.sum())

        def trend(subject: str, before: float, after: float) -> str:
            verb, size = "rises" if after > before else "falls", abs(after - before) * base
            return sentence(
                f"{subject} {verb} by {size:,.4g} MW within {duration(then_s - now_s)}, "
                f"to {after * base:,.5g} MW"
            )

        rows = self._world.case_rows(point.network)
        weather = rows[fleet.follows_weather[rows]]
        before, after = (fleet.ranges(t).p_max[weather].sum() for t in (now_s, then_s))
        found = [
            ("load", "the load", point.load.real.sum(), load.real.sum()),
            ("availability", "the power that the weather allows", before, after),
        ]
        now, then = (self._dispatcher.scheduled(point.network, t) for t in (now_s, then_s))
        if now and then:
            for row in np.argsort(-np.abs(then.p - now.p), kind="stable")[:_LARGEST_MOVES].tolist():
                subject = f"the schedule of {point.network.unit_label(row)}"
                found.append(("schedule", subject, now.p[row], then.p[row]))
        for kind, subject, before, after in found:
            if abs(after - before) > least:
                yield kind, trend(subject, before, after)
