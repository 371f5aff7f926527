"""A run as SimPy processes: the plant, the events, the dispatcher, the control room, the load."""

from collections.abc import Generator, Sequence
from enum import IntEnum
from itertools import groupby

import simpy

from gridsteer.errors import ControllerError, GridsteerError, PowerFlowError
from gridsteer.grid.elements import Id
from gridsteer.grid.load_gauge import contains, contains_within
from gridsteer.scenarios.events import event_steps
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import network_for
from gridsteer.sim.approvals import Reply
from gridsteer.sim.assumptions import DoubtNotes, true_case_notes
from gridsteer.sim.candidates import Asker, Decide, Decision
from gridsteer.sim.contingencies import SecurityNotes, check_outages, findings_of
from gridsteer.sim.control import ControlRoom
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.first_state import first_world
from gridsteer.sim.foresight import Foresight
from gridsteer.sim.header import header_of
from gridsteer.sim.interventions import Interventions
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.log import Emit, Log
from gridsteer.sim.operator_port import OperatorPort, Stop
from gridsteer.sim.telemetry import Telemetry
from gridsteer.sim.world import Islanded
from gridsteer.text import sentence
from gridsteer.wire.actions import NEED_A_STATE, Action
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import Cause, End, StepResult

Process = Generator[simpy.Event, None, None]

_COLLAPSE = "the grid cannot carry this load at these setpoints"


class Turn(IntEnum):
    """SimPy's time counts steps. Within a step, the processes act in this order."""

    OPEN = 0
    EVENTS = 1
    DISPATCHER = 2
    CONTROL = 3
    LOAD = 4
    PLANT = 5


_TURNS = 8  # a power of two, so that every moment is an exact float


def simulate(
    scenario: Scenario,
    decide: Decide,
    emit: Emit,
    *,
    run: str,
    port: OperatorPort | None = None,
    policy: str | None = None,
) -> End:
    """Run the scenario, asking `decide` for each move and giving every message to `emit`.

    `decide` returns None for "no answer in time". Once the header is out, the last message is
    always an `end`. An interruption or an unexpected exception is raised again after it.
    `policy` names whoever decides, if that is not the scenario's own policy.
    """
    return _Simulation(scenario, decide, emit, run, port or OperatorPort(), policy).run()


class _Simulation:
    def __init__(
        self,
        scenario: Scenario,
        decide: Decide,
        emit: Emit,
        run: str,
        port: OperatorPort,
        policy: str | None,
    ) -> None:
        self._scenario, self._port, self._sink = scenario, port, emit
        self._log = log = Log(self._emit, run, scenario.step_s)
        self._loads = LoadModel(scenario)
        world, notes = first_world(scenario, self._loads.present)
        self._world, self._header = (
            world,
            header_of(scenario, run, policy, (*notes, *true_case_notes(world.truth))),
        )
        self._dispatcher = Dispatcher(scenario, world, log)
        self._foresight = Foresight(scenario, world, self._loads, self._dispatcher, log)
        self._telemetry = Telemetry(world, self._dispatcher, self._foresight, log, scenario)
        self._interventions = Interventions(world, self._loads, self._dispatcher, log)
        self._doubts = DoubtNotes(log)
        controller = Asker(decide, log)
        self._room = ControlRoom(
            world,
            self._interventions,
            controller,
            self._measure,
            lambda world: self._telemetry.imagine(world, self._forecast),
            self._announce,
            port,
            log,
        )
        rule = scenario.security
        self._security_notes = SecurityNotes(rule, world.rules, world.case, log) if rule else None
        self._env = simpy.Environment()
        self._scripted: list[Action] = []  # events about the move of the open step
        self._disturbed = False
        self._forecast = self._loads.present
        self._state: State
        self._decision: Decision
        self._finished, self._reported = 0, -1  # steps with a result; the last with a state

    def run(self) -> End:
        self._emit(self._header)
        try:
            self._run_processes()
        except Islanded as error:
            return self._end("islanded", f"at step {self._log.step}, {error}", error.buses)
        except PowerFlowError as error:
            return self._end("diverged", str(error))
        except Stop as stop:
            return self._end("stopped", str(stop))
        except GridsteerError as error:
            return self._end("failed", str(error))
        except (KeyboardInterrupt, SystemExit):
            self._end("stopped", "the run was interrupted")
            raise
        except Exception as error:
            kind = "" if isinstance(error, ControllerError) else f"{type(error).__name__}: "
            self._end("failed", f"{kind}{error}")
            raise
        return self._end("finished", "")

    def _run_processes(self) -> None:
        """SimPy would raise a copy of an exception, and not every exception can be copied."""
        env, over = self._env, self._env.event()

        def watched(process: Process) -> Process:
            try:
                yield from process
            except (Exception, KeyboardInterrupt, SystemExit) as error:
                over.succeed(error)

        processes = self._events(), self._dispatch(), self._control(), self._load(), self._plant()
        for process in processes:
            env.process(watched(process))
        ended = env.run(until=over | env.timeout(self._scenario.steps + 1))
        if ended is not None and over in ended:
            raise ended[over]

    def _until(self, step: int, turn: Turn) -> simpy.Event:
        return self._env.timeout(step + turn / _TURNS - self._env.now)

    def _events(self) -> Process:
        scenario = self._scenario
        timed = zip(
            event_steps(scenario.spec.event, scenario.step_s), scenario.spec.event, strict=True
        )
        in_order = sorted(timed, key=lambda pair: (pair[0], pair[1].at_s))
        for step, events in groupby(in_order, lambda pair: pair[0]):
            if step > scenario.steps:
                return
            yield self._until(step, Turn.EVENTS)
            for action in [scenario.action_of(event) for _, event in events]:
                if action.clock == "stop":
                    self._settle()  # so that the final state shows the events before it
                if action.key not in NEED_A_STATE:
                    self._room.act(action, "scenario")
                elif step < scenario.steps:
                    self._scripted.append(action)
                else:
                    self._room.report(action, "scenario", Reply(False, "the run has no step left"))
            self._disturbed = self._settle()

    def _dispatch(self) -> Process:
        for step in range(self._scenario.steps + 1):
            yield self._until(step, Turn.DISPATCHER)
            self._dispatcher.update(disturbed=self._disturbed)
            self._disturbed = False

    def _control(self) -> Process:
        for step in range(self._scenario.steps):
            yield self._until(step, Turn.OPEN)
            self._port.open_step(step)
            yield self._until(step, Turn.CONTROL)
            scripted, self._scripted = self._scripted, []
            self._decision = self._room.decide(scripted)

    def _load(self) -> Process:
        for step in range(self._scenario.steps):
            yield self._until(step, Turn.LOAD)
            self._world.draw_load(self._decision.offer.dispatch, self._loads)

    def _plant(self) -> Process:
        for step in range(self._scenario.steps):
            yield self._until(step, Turn.PLANT)
            ordered, world = self._decision.offer.dispatch, self._world
            live, time_s = world.now.point.network, self._log.time_s
            changes = self._scenario.uncertainty.on(live, self._forecast, time_s)
            made = world.step_to(ordered, self._forecast, self._loads)
            surprises = made.surprises(world.foreseen_detours, world.rules.any_order)
            inside = all(contains(changes, each) for each in surprises)
            too_fast = made.over_ramps(world.plant, self._log.step_s)
            try:
                path = world.travel(made)
            except PowerFlowError as error:
                raise PowerFlowError(f"during step {step}, {error}: {_COLLAPSE}") from error
            result = self._telemetry.judge(self._decision, made, path, too_fast, inside)
            if result.status == "partial":
                in_share = all(contains_within(changes, result.covers, k) for k in surprises)
                result = result.model_copy(update={"load_in_share": in_share})
            self._emit(self._with_outages(result))
            self._log.step = step + 1
            world.enter_step()

    def _with_outages(self, result: StepResult) -> StepResult:
        rule, now, move = self._scenario.security, self._world.now, self._decision.offer.move
        if rule is None or self._security_notes is None:
            return result
        told = now.point.network
        if self._world.faults.unreported:
            told = network_for(self._scenario.network, self._state)
        findings, seed = findings_of(move, rule, told), (self._scenario.seed, result.step)
        rules, truth = self._world.rules, self._world.truth
        checks = check_outages(rule, rules, now.point, now.setpoints, findings, seed, truth)
        found = {"outages": findings, "to_secure_mw": move.to_secure_mw, "outage_checks": checks}
        said = {"security": self._security_notes.new_coverage(told)}
        result = result.model_copy(update={"secure": bool(move.secure), **found, **said})
        self._security_notes.add(move, result.broken_outages)
        return result

    def _settle(self) -> bool:
        try:
            return self._interventions.settle()
        except Islanded:
            raise
        except PowerFlowError as error:
            step = self._log.step
            raise PowerFlowError(f"after the event at step {step}, {error}: {_COLLAPSE}") from error

    def _measure(self) -> State:
        self._dispatcher.update(disturbed=self._settle())
        self._forecast = self._loads.forecast()
        self._state = self._telemetry.measure(self._loads.present, self._forecast)
        return self._state

    def _announce(self, move: Move) -> None:
        self._foresight.announce(move)
        self._doubts.add(move)

    def _emit(self, message: Message) -> None:
        self._sink(message)
        if isinstance(message, State):
            self._reported = message.step
        elif isinstance(message, StepResult):
            self._finished = message.step + 1

    def _end(self, cause: Cause, reason: str, cut_off: Sequence[Id] = ()) -> End:
        """Close the record with the state that the last finished step led to.

        After an event that has no solution, that is the state just before the event.
        """
        now, log = self._world.now, self._log
        if self._reported < now.step == self._finished:
            log.step = now.step
            load = self._world.case.served(now.point.load, now.point.network)
            dark = now.point.network.bus_rows(self._world.case) < 0
            state = self._telemetry.measure(load + dark * self._loads.present, load)
            self._emit(state.model_copy(update={"final": True}))
        if cause in ("diverged", "islanded"):
            log.note("alarm", "run_ends", sentence(f"the run ends: {reason}"))
        end = End(
            run=log.run,
            steps=self._finished,
            cause=cause,
            reason=reason,
            cut_off_buses=list(cut_off),
        )
        self._emit(end)
        return end
