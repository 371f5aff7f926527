"""One run of a stress test, as a worker makes it. It reads and writes no file."""

import pickle
import threading
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridsteer.agent.live.controller import Controller
from gridsteer.errors import ControllerError, GridsteerError, InputError, OpfError
from gridsteer.records.account import Account
from gridsteer.records.snapshot import Snapshot
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.dispatches import resolve_dispatch
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_from, loads_from, network_for
from gridsteer.sim.plant.true_grid import true_grid
from gridsteer.stress.controllers import traceback_of
from gridsteer.stress.study import CRASHED, FINISHED, Place, Trial, TrialRecord, TrialRow
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import Header, Reading, StepResult

NEAR_TARGET = 0.1  # of the first distance
_OPF_EVERY = 3  # steps; a long run solves no more than about _OPF_SAMPLES of its own
_OPF_SAMPLES = 48

# Ipopt's linear solver is not safe in threads, and a user's cluster may give a worker several.
_ONE_AT_A_TIME = threading.Lock()


def run_packed(
    packed_scenario: bytes, trial: Trial, packed_controller: bytes | None
) -> TrialRecord:
    """Each run gets a fresh copy of the controller, so none depends on the run before it."""
    controller = pickle.loads(packed_controller) if packed_controller else None
    with _ONE_AT_A_TIME:
        return run_trial(_unpack(packed_scenario), trial, controller)


def run_trial(
    scenario: Scenario, trial: Trial, controller: Controller | None = None
) -> TrialRecord:
    """Whatever becomes of the run is its outcome. It raises only if no run could start."""
    changes: dict[str, object] = {"seed": trial.seed}
    if controller is None:
        changes["agent.policy"] = trial.policy
    if trial.policy == "certified":
        changes["agent.shield"] = None
    tally = _TrialTally(scenario)
    try:
        tally = _TrialTally(own := scenario.with_overrides(changes))
        simulate_directly(own, tally.add, controller=controller)
        return tally.record(trial)
    except GridsteerError as error:
        # One swept value or one drawn day may have no start while the others do.
        if not (trial.value or scenario.spec.load.history):
            raise
        return TrialRecord(replace(unfinished(trial, scenario, str(error)), outcome="failed"))
    except ControllerError as error:
        so_far, cause = tally.record(trial), error.__cause__
        trace = "" if isinstance(cause, InputError) else traceback_of(cause or error)
        return replace(so_far, row=replace(so_far.row, outcome=CRASHED), traceback=trace)
    except Exception as error:  # one faulty run must not cost the others
        row = unfinished(trial, scenario, f"{type(error).__name__}: {error}")
        return TrialRecord(row, traceback=traceback_of(error))


def unfinished(trial: Trial, scenario: Scenario, reason: str) -> TrialRow:
    return TrialRow(
        trial.policy, trial.seed, value=trial.value, planned_steps=scenario.steps, reason=reason
    )


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Scenario:
    scenario: Scenario = pickle.loads(packed)
    return scenario


class _TrialTally:
    """Takes the figures of a run from its messages."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._account, self._truth = Account(), true_grid(scenario)
        self._notes: list[str] = []
        self._places: dict[str, Place] = {}
        self._outside_set = 0
        self._traces: dict[str, dict[int, float | None]] = {
            name: {} for name in ("load_mw", "cost_per_h", "loading_percent", "distance_mw")
        }
        self._opf_cost: dict[int, float] = {}  # per hour, at the load of some of the states
        self._last_opf_step = -scenario.steps - _OPF_EVERY
        self._last_target_cost: float | None = None

    def add(self, message: Message) -> None:
        if snapshot := self._account.add(message):
            self._trace(snapshot)
            self._sample_opf(snapshot.state, snapshot.reading)
        elif isinstance(message, Header):
            self._notes = message.notes
        elif isinstance(message, StepResult) and message.violated:
            self._outside_set += not message.load_in_set
            for violation in message.violations:
                place = self._places.setdefault(violation.limit, Place(violation.unit))
                place.steps += 1
                place.worst_excess = max(place.worst_excess, violation.excess)

    def record(self, trial: Trial) -> TrialRecord:
        summary = self._account.summary()
        inside_set = summary.violating_steps - self._outside_set
        with_certificate = summary.broken_certificates - summary.broken_outage_proofs
        row = TrialRow(
            trial.policy,
            trial.seed,
            summary.violating_steps,
            summary.certified_steps,
            summary.cost,
            trial.value,
            outcome=summary.outcome,
            steps=summary.steps,
            planned_steps=self._scenario.steps,
            steps_outside_set=summary.steps_outside_set,
            violations_outside_set=self._outside_set,
            violations_without_certificate=inside_set - with_certificate,
            broken_certificates=summary.broken_certificates,
            worst_limit=summary.worst_limit or "",
            worst_excess_pu=summary.worst_excess_pu,
            opf_cost=self._total_opf_cost(summary.steps),
            near_target_s=self._near_target_s(),
            reached_target_s=summary.first_reached_s,
            reached=bool(summary.reached),
            reason=summary.reason,
            shielded_steps=summary.shielded_steps or 0,
            redispatch_mwh=summary.redispatch_mwh,
            curtailed_mwh=summary.curtailed_mwh,
            violating_states=summary.violating_states,
            lost_load_mwh=summary.lost_load_mwh,
            tap_steps=summary.tap_steps,
            secure_steps=summary.secure_steps,
            broken_outage_proofs=summary.broken_outage_proofs,
            ends_insecure=bool(summary.security_enforced and summary.ends_insecure),
            loses_load=summary.lost_load,
            fails_strict=summary.fails_strict or summary.outcome != FINISHED,
        )
        traces = {name: list(by_step.values()) for name, by_step in self._traces.items()}
        return TrialRecord(row, self._places, traces, self._notes)

    def _trace(self, snapshot: Snapshot) -> None:
        loading = max((100 * limit.loading for limit in snapshot.reading.tightest), default=None)
        totals = snapshot.totals
        values = totals.load_mw, totals.cost_per_h, loading, totals.distance_mw
        for trace, value in zip(self._traces.values(), values, strict=True):
            trace[snapshot.step] = value

    def _near_target_s(self) -> float | None:
        distances = self._traces["distance_mw"]
        first = distances.get(0)
        for step, distance in distances.items():
            if first is not None and distance is not None and distance <= NEAR_TARGET * first:
                return float(step * self._scenario.step_s)
        return None

    def _sample_opf(self, state: State, reading: Reading) -> None:
        """Take the dispatcher's OPF when it was solved at this load, else solve one at times."""
        steps = self._scenario.steps
        is_fresh = reading.goal == "opf" and reading.target_cost_per_h != self._last_target_cost
        self._last_target_cost = reading.target_cost_per_h
        is_due = state.step - self._last_opf_step >= max(_OPF_EVERY, steps // _OPF_SAMPLES)
        if is_fresh or is_due or state.step == steps:
            cost = reading.target_cost_per_h if is_fresh else self._solve_opf(state)
            self._last_opf_step = state.step
            if cost is not None:
                self._opf_cost[state.step] = cost

    def _solve_opf(self, state: State) -> float | None:
        network = network_for(self._scenario.network, state)
        network = self._truth.network(network) if self._truth else network
        if network.costs is None or network.storage.ids:  # an OPF would drain a store every time
            return None
        try:
            load, present = (
                loads_from(state.loads, network),
                dispatch_from(state.generators, network),
            )
            optimum = resolve_dispatch("opf", network, load, present=present)
        except OpfError:
            return None
        return network.costs.per_hour(optimum.p)

    def _total_opf_cost(self, steps: int) -> float | None:
        """None unless the samples span the run: an OPF that failed leaves nothing to compare."""
        if 0 not in self._opf_cost or steps not in self._opf_cost:
            return None
        samples = list(self._opf_cost), list(self._opf_cost.values())
        per_hour = np.interp(np.arange(1, steps + 1), *samples)
        return float(per_hour.sum() * self._scenario.step_s / 3600)
