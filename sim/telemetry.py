"""The messages that describe the plant: readings, states and the result of each step."""

import numpy as np

from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import Limit
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.scenarios.device_tables import energy_to
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to, loads_to, voltages_to
from gridsteer.sim.assumptions import beyond_errors
from gridsteer.sim.candidates import Decision
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.foresight import Foresight
from gridsteer.sim.limit_reader import LimitReader, reactive_outputs, reading_of
from gridsteer.sim.log import Log
from gridsteer.sim.moves import same_setpoints
from gridsteer.sim.response import Step
from gridsteer.sim.weather import set_fields
from gridsteer.sim.world import PlantState, World
from gridsteer.text import all_named, listed, missed_weather, named, sentence
from gridsteer.wire.messages import GeneratorOutputs, LimitId, Moment, State
from gridsteer.wire.records import LimitReading, Reading, StepResult, StepWeather, Truth

_MISSED = 2e-4  # of a setpoint: an order that differs by less is no order


class Telemetry:
    def __init__(
        self,
        world: World,
        dispatcher: Dispatcher,
        foresight: Foresight,
        log: Log,
        scenario: Scenario,
    ) -> None:
        self._world, self._dispatcher, self._log = world, dispatcher, log
        self._case, self._response = world.case, scenario.spec.response
        self._foresight, self._prices = foresight, scenario.prices
        self._reader = LimitReader(world.case, world.case, world.rules)
        self._judged: OperatingPoint | None = None  # the end of the last step
        self._violating = self._weather_is_outside = False
        self._dark: tuple[Id, ...] = ()
        self._islands = world.case.island_count
        self._lagging: set[Id] = set()
        self._let_go: set[Id] = set()  # generators that have been at a reactive limit

    def measure(self, load: ComplexArray, forecast: ComplexArray) -> State:
        """Report the present reading, and return the state that goes with it."""
        now, log = self._world.now, self._log
        lost_mw = self._world.lost(load) * self._case.base_mva
        self._announce_supply(now, lost_mw)
        network, reader = now.point.network, self._reader_for(now.point.network)
        excess = reader.excess([now.point])
        self._announce(reader.violations(excess), reader.violation_count(excess), settled=True)
        at_limiter = reader.at_limiter(excess) if self._world.rules.has_limiters else None
        self._announce_limiters(at_limiter or [])
        true, flows, faults = (
            self._true_state(forecast),
            reader.flows(now.point, excess),
            self._world.faults,
        )
        state = self._world.instruments.read(true, flows, faults)
        truth = Truth(**{key: getattr(true, key) for key in Truth.model_fields})
        log.emit(
            Reading(
                run=log.run,
                step=now.step,
                time_s=now.step * log.step_s,
                setpoints=dispatch_to(now.setpoints, network),
                load_mw=float(now.point.load.real.sum() * network.base_mva),
                forecast_mw=float(self._world.served(forecast).real.sum() * network.base_mva),
                cost_per_h=now.point.cost_per_h,
                target_cost_per_h=self._dispatcher.cost_per_h,
                goal=self._dispatcher.goal,
                tightest=reader.tightest(excess),
                violated_limits=reader.violation_count(excess),
                branch_loading_percent=reader.branch_loading_percent(excess),
                shares=self._world.plant.shares.tolist(),
                islands=network.unit_island.tolist() if network.island_count > 1 else None,
                lost_load_mw=lost_mw if now.switches.dark else None,
                flows=flows,
                at_limiter=at_limiter,
                stuck=self._world.stuck or None,
                redispatch_cost_per_h=self._redispatch_cost(now.point),
                upcoming=self._foresight.upcoming(),
                obstacles=self._dispatcher.obstacles() or None,
                targets_out=self._dispatcher.targets_out(),
                truth=None if state is true else truth,
                faults=faults or None,
            )
        )
        return state

    def imagine(self, world: World, forecast: ComplexArray) -> State:
        """What the meters would read of a copy of the world."""
        point, true = world.now.point, state_of(world, forecast, self._log)
        if not world.fleet.is_steady:
            true = self._foresight.with_ranges(true, world, 1)
        reader = LimitReader(point.network, self._case, world.rules)
        state = world.instruments.read(
            true, reader.flows(point, reader.excess([point])), world.faults
        )
        return state.model_copy(update={"what_if": True})

    def _true_state(self, forecast: ComplexArray) -> State:
        network = self._world.now.point.network
        target = self._dispatcher.target(network)
        goal = {
            "target": None if target is None else dispatch_to(target, network),
            "target_is_opf": self._dispatcher.goal == "opf" or None,
            "target_is_power_only": self._dispatcher.is_power_only or None,
        }
        return self._foresight.completed(
            state_of(self._world, forecast, self._log).model_copy(update=goal)
        )

    def _redispatch_cost(self, point: OperatingPoint) -> float | None:
        target = self._dispatcher.target(point.network)
        if target is None or self._dispatcher.goal != "schedule":
            return None
        return self._prices.cost_per_h(point.network, target.p, point.p)

    def judge(
        self,
        decision: Decision,
        step: Step,
        path: list[OperatingPoint],
        too_fast: list[tuple[Limit, float]],
        load_in_set: bool,
    ) -> StepResult:
        """A step's start counts too, unless it was judged as the end of the step before."""
        network, move = step.start.network, decision.offer.move
        reader = self._reader_for(network)
        is_judged = self._judged is not None and step.start.voltage is self._judged.voltage
        excess = reader.excess(path if is_judged else [step.start, *path])
        self._judged = path[-1]
        ramps = [
            reading_of(limit, over, limit.bound / limit.per_unit or 1) for limit, over in too_fast
        ]
        violations = sorted(
            [*reader.violations(excess), *ramps[:3]], key=lambda each: -each.excess_pu
        )
        worst, by = max([reader.worst(excess), *too_fast[:1]], key=lambda pair: pair[1])
        self._announce_following(step)
        self._announce_weather(step.weather)
        self._announce(violations, reader.violation_count(excess) + len(ramps), settled=False)
        is_apart = self._response != "lockstep" or not same_setpoints(
            step.ordered, step.followed, network
        )
        return StepResult(
            run=self._log.run,
            step=self._log.step,
            time_s=self._log.time_s,
            origin=decision.origin,
            setpoints=dispatch_to(decision.offer.dispatch, network),
            status=move.status,
            covers=move.covers,
            reason=move.reason,
            binding=move.binding,
            binding_ids=move.binding_ids,
            absorbs=move.absorbs,
            absorbs_mw=move.absorbs_mw,
            shield=move.shield,
            suspects=move.suspects,
            on_trust=move.on_trust,
            error_bounds=move.error_bounds,
            readings=move.readings,
            missing_meter=move.missing_meter,
            bottlenecks=move.bottlenecks,
            cost_gap=move.cost_gap,
            **set_fields(load_in_set, step.weather),
            out_of_lockstep=(is_apart and not self._world.rules.any_order) or None,
            beyond_errors=beyond_errors(self._world.truth, network, self._world.faults, move),
            stuck=list(step.stuck) or None,
            violated=bool(violations),
            worst_limit=worst.name if np.isfinite(by) else "",
            worst_excess_pu=by if np.isfinite(by) else None,
            violations=violations,
            cost_per_h=path[-1].cost_per_h,
            decide_ms=decision.decide_ms,
        )

    def _reader_for(self, network: Network) -> LimitReader:
        if self._reader.network is not network:
            self._reader = LimitReader(network, self._case, self._world.rules)
        return self._reader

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

    def _announce_supply(self, now: PlantState, lost_mw: float) -> None:
        dark, islands = now.switches.dark, now.point.network.island_count
        if back := [bus for bus in self._dark if bus not in dark]:
            self._log.note("info", "load_restored", f"The supply is back at {listed('bus', back)}.")
        if lost := [bus for bus in dark if bus not in self._dark]:
            text = f"No supply at {listed('bus', lost)}. In all, {lost_mw:.4g} MW of load is lost."
            self._log.note("alarm", "load_lost", text)
        if islands != self._islands:
            parts = "one island" if islands == 1 else f"{islands} islands, and each balances itself"
            self._log.note("warning", "island", f"The grid is now {parts}.")
        self._dark, self._islands = dark, islands

    def _announce_limiters(self, held: list[LimitId]) -> None:
        """Only the first time, since a unit may come and go all day."""
        reactive = dict.fromkeys(each.id for each in held if each.kind in ("q_max", "q_min"))
        if new := [unit for unit in reactive if unit not in self._let_go]:
            self._let_go.update(new)
            text = f"At a reactive limit, the voltage is let go at {all_named('generator', new)}."
            self._log.note("info" if self._world.rules.any_order else "warning", "q_limit", text)

    def _announce_weather(self, weather: StepWeather | None) -> None:
        """As a spell outside the set begins."""
        rows = zip(weather.gen, weather.miss_mw, weather.in_set, strict=True) if weather else ()
        outside = {unit: mw for unit, mw, is_in in rows if not is_in}
        if outside and not self._weather_is_outside:
            unit = max(outside, key=lambda each: abs(outside[each]))
            text = f"The weather left the uncertainty set: {missed_weather(unit, outside[unit])}."
            self._log.note("warning", "weather", text)
        self._weather_is_outside = bool(outside)

    def _announce_following(self, step: Step) -> None:
        """One alarm as a unit first misses an order, and one note as it takes orders again."""
        network = step.start.network
        for generator in sorted(self._lagging - set(step.stuck), key=str):
            self._lagging.remove(generator)
            if str(generator) in network.generator_position:
                self._log.note(
                    "info",
                    "following",
                    sentence(f"{named('generator', generator)} follows its orders again"),
                )
        ordered, followed = step.ordered, step.followed
        for generator in (each for each in step.stuck if each not in self._lagging):
            row = network.generator_position[str(generator)]
            misses = [
                f"{told[row] * scale:.5g} {unit}, and stayed at {kept[row] * scale:.5g} {unit}"
                for told, kept, scale, unit in (
                    (ordered.p, followed.p, network.base_mva, "MW"),
                    (ordered.v, followed.v, 1.0, "p.u."),
                )
                if abs(told[row] - kept[row]) > _MISSED * max(abs(kept[row]), 0.1)
            ]
            if misses:
                self._lagging.add(generator)
                text = sentence(
                    f"{named('generator', generator)} does not follow: it was told {misses[0]}"
                )
                self._log.note("alarm", "not_following", text)


def state_of(world: World, forecast: ComplexArray, log: Log) -> State:
    """What is measured, with no goal."""
    now, point, network = world.now, world.now.point, world.now.point.network
    locked, may_miss = network.generators.locked, world.rules.any_order or world.stuck
    outputs = dict(dispatch_to(point.dispatch, network)) | {
        "q_mvar": (reactive_outputs(point) * network.base_mva).tolist(),
        "storage": energy_to(now.energy, network),
        "locked": locked.tolist() if locked.any() or world.case.generators.locked.any() else None,
    }
    ordered = dispatch_to(now.ordered, network) if now.ordered and may_miss else None
    # Without `setpoints`, a proof would start from `ordered`, or from readings that err.
    is_inexact = world.faults or not world.instruments.is_exact
    in_force = (
        dispatch_to(world.in_force, network)
        if world.keeps_setpoints or ordered or is_inexact
        else None
    )
    detours, rise = world.foreseen_detours, world.served(forecast) - point.load
    within = [
        Moment(
            time_s=(now.step + share) * log.step_s,
            loads=loads_to(point.load + share * rise + beyond, network),
        )
        for share, beyond in zip(detours.shares.tolist(), detours.loads, strict=True)
    ]
    return State(
        run=log.run,
        step=now.step,
        time_s=now.step * log.step_s,
        step_s=log.step_s,
        loads=loads_to(point.load, network),
        forecast=loads_to(forecast, world.case, network),
        within=within or None,
        generators=GeneratorOutputs(**outputs),
        setpoints=in_force,
        ordered=ordered,
        buses=voltages_to(point.voltage, network),
        out_of_service=now.switches.outages,
        closed=list(now.switches.closed) or None,
    )
