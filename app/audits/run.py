"""The audit of a run's claims. It reads the journal as a stream, so its memory does not grow."""

from pathlib import Path

import numpy as np

from gridsteer.agent.judging.start import StepStart
from gridsteer.agent.proof.certificate import keeps_limits
from gridsteer.agent.ranges.answers import absorbed_mw
from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.journal import (
    agrees,
    device_faults,
    energy_fault,
    header_differences,
    misread_fields,
    reading_faults,
)
from gridsteer.audits.outages import prove_outages_again, solve_outages_again
from gridsteer.audits.record import StepMessages, recorded_steps, setpoint_difference
from gridsteer.audits.weather import WeatherAudit
from gridsteer.cores import repeatable
from gridsteer.errors import GridsteerError, PowerFlowError
from gridsteer.grid.limits import Limit, Limits
from gridsteer.grid.load_gauge import contains, contains_within
from gridsteer.grid.network import OperatingPoint
from gridsteer.records.folder import JOURNAL
from gridsteer.records.journal import read_header
from gridsteer.records.snapshot import Snapshot
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import (
    detours_from,
    dispatch_from,
    forecast_of,
    in_force,
    loads_from,
    network_for,
)
from gridsteer.sim.assumptions import beyond_errors
from gridsteer.sim.instruments import Instruments
from gridsteer.sim.limit_reader import LimitReader
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.true_grid import true_grid
from gridsteer.sim.response import Step
from gridsteer.sim.weather import set_fields
from gridsteer.sim.world import is_steered_alike
from gridsteer.wire.messages import GeneratorOutputs, Setpoints, State
from gridsteer.wire.records import Faults, StepResult

_ROUNDING_MW = 1e-5


def audit_run(folder: Path, scenario: Scenario, findings: AuditFindings) -> None:
    for key in header_differences(read_header(folder), scenario):
        findings.differs(
            folder / JOURNAL, key, f"{JOURNAL}: the header's `{key}` is not the scenario's"
        )
    auditor, previous = _Auditor(scenario, findings), None
    for number, step in enumerate(recorded_steps(folder)):
        if step.last.step != number:
            return  # `check_record` tells
        if previous:
            auditor.check(previous, step)
        previous = step
    if previous:
        auditor.check(previous, None)


class _Auditor:
    def __init__(self, scenario: Scenario, findings: AuditFindings) -> None:
        self._scenario, self._findings = scenario, findings
        self._truth, self._instruments = true_grid(scenario), Instruments(scenario)
        self._weather = WeatherAudit(scenario, findings)
        self._plant: Plant | None = None
        self._ended: OperatingPoint | None = None  # where the last step did

    def check(self, step: StepMessages, following: StepMessages | None) -> None:
        place = f"{JOURNAL}, step {step.last.step}"
        try:
            start = self._solve_state(step.last, place)
            if step.result:
                self._check_setpoints(step, step.result, following, place)
                self._check_proof(step.last.as_read, step.result, place)
                self._check_path(start, step, step.result, following, place)
        except GridsteerError as error:
            self._findings.fault(f"{place}: {error}")

    def _solve_state(self, snapshot: Snapshot, place: str) -> OperatingPoint:
        """The plant at the recorded setpoints and loads must give the recorded outputs."""
        state = snapshot.state
        network = network_for(self._scenario.network, state)
        if self._plant is None or self._plant.network is not network:
            self._plant = Plant(network, self._scenario.rules, truth=self._truth)
            if self._ended:
                self._plant.start_from(self._ended)
        setpoints = dispatch_from(snapshot.reading.setpoints, network, "setpoints")
        point = self._plant.solve(setpoints, loads_from(state.loads, network))
        self._findings.outputs(place, point, dispatch_from(state.generators, network))
        if state.setpoints:
            kept = snapshot.reading.setpoints if self._scenario.keeps_setpoints else None
            told = state.setpoints.model_dump(include={"gen", "p_mw", "v_pu"})
            if not agrees(told, (kept or state.generators).model_dump()):
                self._findings.fault(f"{place}: its `setpoints` are not those in force")
        for fault in device_faults(snapshot, point):
            self._findings.fault(f"{place}: {fault}")
        self._findings.grid_state(place, point, snapshot)
        for fault in reading_faults(snapshot, point, self._scenario):
            self._findings.fault(f"{place}: {fault}")
        for key in misread_fields(snapshot, self._instruments):
            self._findings.fault(f"{place}: its `{key}` are not what its meters would read")
        return point

    def _check_setpoints(
        self, step: StepMessages, result: StepResult, following: StepMessages | None, place: str
    ) -> None:
        """A step's setpoints stand in its result and in the next reading."""
        if following is None:
            return
        before, after = step.last.state.generators, following.first.state.generators
        # A trip or a lock makes the outputs the new setpoints.
        same_generators = (before.gen, before.locked) == (after.gen, after.locked)
        kept = _with_stores_as_measured(result.setpoints, after)
        difference = setpoint_difference(kept, following.first.reading.setpoints)
        if same_generators and difference and not result.stuck:
            states = step.last.state, following.first.state
            if not is_steered_alike(
                *(network_for(self._scenario.network, each) for each in states)
            ):
                return  # so does a start or a stop
            self._findings.fault(f"{place}: {difference} in the next reading")

    def _check_proof(self, state: State, result: StepResult, place: str) -> None:
        observation = StepStart(state, self._scenario)
        setpoints = dispatch_from(result.setpoints, observation.network, "setpoints")
        prove_outages_again(observation, setpoints, result, place, self._findings)
        if result.status == "uncertified":
            return
        with repeatable():
            # That no move kept the limits is the search's finding. Its bounds can be checked.
            again = observation.verdict(setpoints, unavoidable=result.status == "recovering")
        found = f"{again.status}: {again.reason}"
        if again.status == result.status:
            found = f"proven for {again.covers:.4g} of the set, not {result.covers:.4g}"
        self._findings.proof(
            again.bears_out(result.status, result.covers),
            f"{place} is called {result.status}, but its move is {found}",
        )
        if result.absorbs_mw and again.status == result.status:
            most = absorbed_mw(observation.problem, result.absorbs or 0.0)
            if result.absorbs_mw > most + _ROUNDING_MW:
                self._findings.fault(f"{place} absorbs {most:g} MW, not {result.absorbs_mw:g}")
        if result.absorbs and result.absorbs > result.covers and again.status == result.status:
            change = observation.problem.model.change_to(setpoints)
            with repeatable():
                if not keeps_limits(observation.problem, change, result.absorbs):
                    self._findings.fault(
                        f"{place} is not proven to absorb {result.absorbs:g} times the set"
                    )

    def _check_path(
        self,
        start: OperatingPoint,
        step: StepMessages,
        result: StepResult,
        following: StepMessages | None,
        place: str,
    ) -> None:
        assert self._plant is not None
        snapshot = step.last
        state, network, findings = snapshot.state, start.network, self._findings
        forecast = loads_from(state.forecast or state.loads, network)
        load_is_known = following is not None and not following.load_jumped
        if following and following.first.state.loads.bus != state.loads.bus:
            later = network_for(self._scenario.network, following.first.state)
            load_is_known &= later.buses.ids == network.buses.ids
        if following and load_is_known:
            load = loads_from(following.first.state.loads, network)
        else:
            load = forecast
            findings.notes.append(
                f"The journal lacks the load at the end of step {state.step}, "
                "so that step was walked to its forecast."
            )
        setpoints = dispatch_from(result.setpoints, network, "setpoints")
        detours = self._scenario.profile.detours(state.time_s, state.time_s + state.step_s)
        detours, spec = detours.served(network, self._scenario.network), self._scenario.spec
        origin = in_force(state, network) if state.setpoints else None
        made = Step(start, setpoints, forecast, load, result.stuck or (), detours, origin)
        too_fast = made.over_ramps(self._plant, state.step_s)
        made = self._weather.again(made, step, result, place)
        if made.weather:
            self._plant, start = self._plant.carried_on(made.start.network), made.start
        try:
            path = made.walk(self._plant, spec.response, (spec.seed, state.step))
        except PowerFlowError as error:
            raise PowerFlowError(f"on the way to its setpoints, {error}") from error
        # As in the simulator, a start counts only where no earlier step ended on it.
        ended, self._ended = self._ended, path[-1]
        is_new_start = not (
            ended
            and ended.network.buses.ids == network.buses.ids
            and np.allclose(ended.voltage, start.voltage, rtol=0, atol=1e-9)
            and ended.network.generators.ids == network.generators.ids
        )
        violation = findings.walk(
            state.step, Limits(start.network), [start] * is_new_start + path, too_fast
        )
        if following and (fault := energy_fault(state, following.first.state, start, path[-1])):
            findings.fault(f"{place}: {fault}")
        if not load_is_known:
            return
        if (
            following
            and result.stuck
            and network_for(self._scenario.network, following.first.state) is network
        ):
            findings.outputs(
                place, path[-1], dispatch_from(following.first.state.generators, network)
            )
        expected = forecast_of(state, self._scenario.network)
        changes = self._scenario.uncertainty.on(network, expected, state.time_s)
        is_covered = self._scenario.rules.any_order or not (
            spec.response != "lockstep" or result.stuck
        )
        beyond = beyond_errors(self._truth, network, snapshot.reading.faults or Faults(), result)
        is_covered &= not beyond
        surprises = made.surprises(detours_from(state, network), self._scenario.rules.any_order)
        in_set = set_fields(all(contains(changes, each) for each in surprises), made.weather)
        solve_outages_again(
            self._scenario,
            self._truth,
            path[-1],
            made.followed,
            result,
            is_covered and in_set["load_in_set"],
            place,
            findings,
        )
        self._check_worst_excess(result, start, path, too_fast, place)
        if violation and not result.violated:
            findings.fault(f"{place} is recorded as inside its limits, but {violation}")
        is_proven = is_covered and result.status in ("certified", "partial")
        if (
            violation
            and is_proven
            and all(contains_within(changes, result.covers, k) for k in surprises)
            and "weather" not in (in_set["outside"] or ())
        ):
            findings.fault(
                f"{place} is {result.status} and its load was in the set, but {violation}"
            )
        for key, value in (
            ("load_in_set", in_set["load_in_set"]),
            ("outside", in_set["outside"]),
            ("beyond_errors", beyond),
            ("cost_per_h", path[-1].cost_per_h),
        ):
            if not agrees(getattr(result, key), value):
                findings.fault(
                    f"{place}: its `{key}` is {getattr(result, key)}, but should be {value}"
                )

    def _check_worst_excess(
        self,
        result: StepResult,
        start: OperatingPoint,
        path: list[OperatingPoint],
        too_fast: list[tuple[Limit, float]],
        place: str,
    ) -> None:
        """The start counts after any action, even an idle one. Older journals count limiters."""
        reader = LimitReader(start.network, self._scenario.network, self._scenario.rules)
        ramps = [over for _, over in too_fast]
        excesses = [reader.excess(way) for way in (path, [start, *path])]
        found = [max([by, *ramps]) for k in excesses for by in (reader.worst(k)[1], float(k.max()))]
        recorded = -np.inf if result.worst_excess_pu is None else result.worst_excess_pu
        if not any(agrees(recorded, each) for each in found):
            self._findings.fault(
                f"{place}: its `worst_excess_pu` is {recorded:.6g}, but should be {found[0]:.6g}"
            )


def _with_stores_as_measured(setpoints: Setpoints, outputs: GeneratorOutputs) -> Setpoints:
    """A store begins each step with its output for its setpoint; see `World.enter_step`."""
    measured = dict(zip(outputs.gen, outputs.p_mw, strict=True))
    stores = set(outputs.storage.gen if outputs.storage else ()) & measured.keys()
    told = zip(setpoints.gen, setpoints.p_mw, strict=True)
    p_mw = [measured[unit] if unit in stores else own for unit, own in told]
    return setpoints.model_copy(update={"p_mw": p_mw})
