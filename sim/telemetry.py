"""The messages that describe the plant: readings, states and the result of each step."""

import numpy as np

from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.scenarios.translate import dispatch_to, loads_to, voltages_to
from gridsteer.sim.candidates import Decision
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.log import Log
from gridsteer.sim.meters import Meters, reactive_outputs
from gridsteer.sim.world import PlantState, World
from gridsteer.text import listed, sentence
from gridsteer.wire.messages import GeneratorOutputs, Outages, State
from gridsteer.wire.records import LimitReading, Reading, StepResult


class Telemetry:
    def __init__(self, world: World, dispatcher: Dispatcher, log: Log) -> None:
        self._world, self._dispatcher, self._log = world, dispatcher, log
        self._case = world.case
        self._meters = Meters(world.case, world.case)
        self._judged: OperatingPoint | None = None  # the end of the last step
        self._violating = False
        self._switched: tuple[Id, ...] = ()

    def measure(self, forecast: ComplexArray) -> State:
        """Report the present reading, and return the state that goes with it."""
        now, log = self._world.now, self._log
        network, meters = now.point.network, self._meters_for(now.point.network)
        excess = meters.excess([now.point])
        self._announce(meters.violations(excess), meters.violation_count(excess), settled=True)
        self._announce_switching(now)
        log.emit(
            Reading(
                run=log.run,
                step=now.step,
                time_s=now.step * log.step_s,
                setpoints=dispatch_to(now.setpoints, network),
                load_mw=float(now.point.load.real.sum() * network.base_mva),
                forecast_mw=float(forecast.real.sum() * network.base_mva),
                cost_per_h=now.point.cost_per_h,
                target_cost_per_h=self._dispatcher.cost_per_h,
                goal=self._dispatcher.goal,
                tightest=meters.tightest(excess),
                violated_limits=meters.violation_count(excess),
                branch_loading_percent=meters.branch_loading_percent(excess),
                shares=network.shares.tolist(),
                flows=meters.flows(now.point, excess),
            )
        )
        return self._state(now, forecast)

    def judge(
        self, decision: Decision, start: PlantState, path: list[OperatingPoint], load_in_set: bool
    ) -> StepResult:
        """A step's start counts too, unless it was judged as the end of the step before."""
        network, move = start.point.network, decision.offer.move
        meters = self._meters_for(network)
        excess = meters.excess(path if start.point is self._judged else [start.point, *path])
        self._judged = path[-1]
        violations, worst = meters.violations(excess), int(excess.argmax())
        limited = bool(np.isfinite(excess[worst]))
        self._announce(violations, meters.violation_count(excess), settled=False)
        return StepResult(
            run=self._log.run,
            step=start.step,
            time_s=start.step * self._log.step_s,
            origin=decision.origin,
            setpoints=dispatch_to(decision.offer.dispatch, network),
            status=move.status,
            covers=move.covers,
            reason=move.reason,
            binding=move.binding,
            binding_ids=move.binding_ids,
            absorbs=move.absorbs,
            shield=move.shield,
            load_in_set=load_in_set,
            violated=bool(violations),
            worst_limit=meters.limits[worst].name if limited else "",
            worst_excess_pu=float(excess[worst]) if limited else None,
            violations=violations,
            cost_per_h=path[-1].cost_per_h,
            decide_ms=decision.decide_ms,
        )

    def _meters_for(self, network: Network) -> Meters:
        if self._meters.network is not network:
            self._meters = Meters(network, self._case)
        return self._meters

    def _announce(self, violations: list[LimitReading], count: int, *, settled: bool) -> None:
        """One alarm as a spell of violations begins, and one note as it ends."""
        if violations and not self._violating:
            others = {1: "", 2: ", and 1 other limit is violated"}.get(
                count, f", and {count - 1} other limits are violated"
            )
            self._log.note(
                "alarm", "violation", sentence(f"violation: {violations[0].text}{others}")
            )
            self._violating = True
        elif settled and self._violating and not violations:
            self._log.note("info", "back_inside", "The grid is back inside all its limits.")
            self._violating = False

    def _announce_switching(self, now: PlantState) -> None:
        before, self._switched = self._switched, now.switched_buses
        if pinned := [str(bus) for bus in now.switched_buses if bus not in before]:
            buses = listed("bus", pinned)
            self._log.note(
                "warning", "q_limit", f"At a reactive limit, the voltage is let go at {buses}."
            )

    def _state(self, now: PlantState, forecast: ComplexArray) -> State:
        point, network, case = now.point, now.point.network, self._case
        target = self._dispatcher.target(network)
        locked = network.generators.locked
        outages = Outages(
            branches=list(network.idle_branches[len(case.idle_branches) :]),
            generators=list(network.idle_generators[len(case.idle_generators) :]),
        )
        return State(
            run=self._log.run,
            step=now.step,
            time_s=now.step * self._log.step_s,
            step_s=self._log.step_s,
            loads=loads_to(point.load, network),
            forecast=loads_to(forecast, network),
            generators=GeneratorOutputs(
                gen=list(network.generators.ids),
                p_mw=(point.p * network.base_mva).tolist(),
                v_pu=point.dispatch.v.tolist(),
                q_mvar=(reactive_outputs(point) * network.base_mva).tolist(),
                locked=locked.tolist() if locked.any() or case.generators.locked.any() else None,
            ),
            target=None if target is None else dispatch_to(target, network),
            target_is_opf=self._dispatcher.goal == "opf" or None,
            buses=voltages_to(point.voltage, network),
            out_of_service=outages if outages.branches or outages.generators else None,
        )
