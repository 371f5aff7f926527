"""A state, read into arrays; the problem that it poses; and the message that answers it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridsteer.agent.live.following import leash
from gridsteer.agent.live.mismatch import Disagreement, Measurement, compare
from gridsteer.agent.live.missing_limiters import missing_limiter
from gridsteer.agent.live.outage_words import reported, with_incurable
from gridsteer.agent.live.warnings import warning_of
from gridsteer.agent.proof.outages import OutageProofs
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import Verdict, absorbed, excesses, judge
from gridsteer.agent.search.advice import Advice
from gridsteer.agent.search.horizon import Horizon
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_terms import Outlook
from gridsteer.agent.search.readiness import LaterStep, Readiness
from gridsteer.agent.search.securing import SecureSearch
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.limits import Limit
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network
from gridsteer.scenarios.device_tables import energy_from
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import (
    detours_from,
    dispatch_from,
    dispatch_to,
    forecast_of,
    limit_id,
    loads_from,
    network_for,
    voltages_from,
)
from gridsteer.scenarios.unit_ranges import ranges_ahead
from gridsteer.wire.messages import LimitBound, Mismatch, Move, Shielding, ShortfallAhead, State


@dataclass(frozen=True, eq=False)
class Choice:
    """Setpoints, and what their policy has to say about them. It is never a status."""

    setpoints: Dispatch
    binding: tuple[Limit, ...] = ()
    remark: str = ""
    out_of_time: bool = False
    wish: Dispatch | None = None  # what a shielded policy asked for
    outlook: Outlook = field(default_factory=Outlook)


class Observation:
    """Raises InputError, naming the field, if the state does not fit the case.

    `loads`, at the live buses, takes the place of the scenario's uncertainty set.
    """

    def __init__(
        self,
        state: State,
        scenario: Scenario,
        deadline: float | None = None,
        loads: LoadSet | None = None,
    ) -> None:
        if state.ranges is None and not scenario.fleet.is_steady:  # a plant that does not say
            state = scenario.with_ranges(state, scenario.spec.agent.horizon_steps)
        self.state, self.scenario, self.deadline, self._loads = state, scenario, deadline, loads
        self.settings, self.step_s = scenario.spec.agent, state.step_s
        self.network = network = network_for(scenario.network, state)
        self.load = loads_from(state.loads, network)
        self.present = dispatch_from(state.generators, network)
        forecast, target, proposal = state.forecast, state.target, state.proposal
        self.forecast = self.load if forecast is None else loads_from(forecast, network, "forecast")
        self.target = dispatch_from(target, network, "target", self.present) if target else None
        self.proposal = (
            dispatch_from(proposal, network, "proposal", self.present) if proposal else None
        )
        self._detours = detours_from(state, network)
        self._later = later_steps(state, network, self.forecast)
        ahead = state.ahead[0].target if state.ahead else None
        self.next_target = (
            dispatch_from(ahead, network, "ahead[0].target", self.present) if ahead else self.target
        )
        voltages = voltages_from(state.buses, network) if state.buses else None
        q = _measured_q(state, network)
        self._report = Measurement(network, self.present, self.load, q, voltages)
        self._ordered = (
            dispatch_from(state.ordered, network, "ordered", self.present)
            if state.ordered
            else None
        )
        self.lagging: list[Id] = []  # generators that missed that order, once `problem` is known
        self._disagreement: Disagreement | None = None
        self._sign = ""  # that the plant is not of the scenario's kind

    @cached_property
    def problem(self) -> Problem:
        """Raises GridsteerError if nothing can be proven from this state."""
        if self._loads is not None:
            return self.problem_for(self._loads)
        forecast = forecast_of(self.state, self.scenario.network)
        return self.problem_for(
            self.scenario.uncertainty.on(self.network, forecast, self.state.time_s)
        )

    def problem_for(self, loads: LoadSet | None) -> Problem:
        point = self._report.solve()
        self._disagreement = found = compare(self._report, point)
        if objection := found.objection(self._report, self.settings):
            raise GridsteerError(objection)
        problem = Problem.at(
            point,
            self.forecast - self.load,
            loads,
            present=self.present,
            step_s=self.step_s,
            rules=self.scenario.rules,
            allowance=found.allowance,
            detours=self._detours,
        )
        self._sign = missing_limiter(problem)
        if self._ordered is None:
            return problem
        problem = replace(problem, leash=leash(problem, self._ordered, found))
        rows = np.unique(problem.controls.generator[np.isfinite(problem.leash)])
        self.lagging = [self.network.generators.ids[row] for row in rows[rows >= 0]]
        return problem

    @cached_property
    def readiness(self) -> Readiness:
        return Readiness(self.problem, self._later, self.settings.reserve)

    def advice(self, problem: Problem, objective: Objective) -> Advice | None:
        """None if there is nothing to advise on."""
        network, settings = self.network, self.settings
        leads = network.inverters.ids and problem.rules.any_order
        if not (network.steppers or network.storage.ids or leads):
            return None
        energy = energy_from(self.state.generators.storage, network)
        horizon = Horizon(
            problem, objective, self._later, energy, settings.reserve, settings.solver
        )
        return Advice(problem, horizon, self.scenario.spec.controls.step_gain_percent / 100)

    def _shortfall(self) -> ShortfallAhead | None:
        try:
            found = self.readiness.shortfalls() if self._later and not self.proposal else None
        except (GridsteerError, MemoryError):
            return None
        return warning_of(found, self.network, self.state.time_s) if found else None

    @cached_property
    def outages(self) -> OutageProofs | None:
        """None if the scenario lists none. Raises GridsteerError as `problem` does."""
        security = self.scenario.security
        return OutageProofs(self.problem, security) if security else None

    @cached_property
    def secure_search(self) -> SecureSearch | None:
        """None unless outages steer."""
        if self.outages is None or not self.outages.security.enforce:
            return None
        return SecureSearch(self.problem, self.outages, self.settings.reserve, self.settings.solver)

    def secured(self, move: Move, choice: Choice) -> Move:
        """`move`, with what is proven about the outages."""
        try:
            if self.outages is None or self._sign:  # after an outage, limiters do much
                return move
            findings = self.outages.assess(choice.setpoints)
        except (GridsteerError, MemoryError):
            return move
        secure = bool(findings) and all(each.is_proven for each in findings)
        needed = choice.outlook.redispatch
        incurable = {outage.name for outage in choice.outlook.incurable}
        return move.model_copy(
            update={
                "secure": secure,
                "outages": with_incurable(reported(findings), incurable),
                "to_secure_mw": None
                if secure or needed is None
                else needed * self.network.base_mva,
            }
        )

    def verdict(self, setpoints: Dispatch, *, unavoidable: bool = False) -> Verdict:
        try:
            return judge(self.problem, setpoints, unavoidable=unavoidable)
        except (GridsteerError, MemoryError) as error:
            return Verdict(reason=str(error) or "memory ran out")

    def move(self, choice: Choice, verdict: Verdict) -> Move:
        network, setpoints, proof = self.network, choice.setpoints, verdict.certificate
        # A generator that holds no voltage has no use for a voltage setpoint: it keeps what it had.
        v = np.where(network.holds_voltage, setpoints.v, self.present.v)
        return Move(
            run=self.state.run,
            step=self.state.step,
            status=verdict.status,
            covers=verdict.covers,
            reason="; ".join(part for part in (choice.remark, verdict.reason, self._sign) if part),
            generators=self.state.proposal or dispatch_to(replace(setpoints, v=v), network),
            binding=[limit.name for limit in choice.binding],
            binding_ids=[limit_id(limit) for limit in choice.binding] or None,
            absorbs=absorbed(self.problem, setpoints, verdict)
            if verdict.status != "uncertified"
            else None,
            excesses=[_bound(*each) for each in excesses(self.problem, proof)] if proof else [],
            shortfall=self._shortfall() if self._disagreement else None,
            mismatch=self._mismatch(),
            out_of_time=choice.out_of_time,
            secure=None if self.scenario.security is None else False,
            shield=choice.wish and _shielding(choice.wish, setpoints, network),
        )

    def _mismatch(self) -> Mismatch | None:
        found, base = self._disagreement, self.network.base_mva
        return Mismatch(power_mw=found.power * base, voltage_pu=found.voltage) if found else None


def later_steps(state: State, network: Network, forecast: ComplexArray) -> list[LaterStep]:
    steps, load, ahead = [], forecast, state.ahead or ()
    every_range = ranges_ahead(ahead, network.ranges_at(0.0), network)
    for number, (entry, ranges) in enumerate(zip(ahead, every_range, strict=True)):
        if entry.loads is not None and number:
            load = loads_from(entry.loads, network, f"ahead[{number}].loads")
        place = f"ahead[{number}].target"
        target = dispatch_from(entry.target, network, place).p if entry.target else None
        steps.append(LaterStep(entry.time_s, load, ranges, target))
    return steps


def _bound(limit: Limit, *amounts: float) -> LimitBound:
    now, during, at_end = (amount * limit.per_unit for amount in amounts)
    return LimitBound(
        limit=limit.name, id=limit_id(limit), unit=limit.unit, now=now, during=during, at_end=at_end
    )


def _shielding(wish: Dispatch, made: Dispatch, network: Network) -> Shielding:
    return Shielding(
        p_mw=float(np.abs(made.p - wish.p).max() * network.base_mva),
        v_pu=float(np.abs(made.v - wish.v)[network.holds_voltage].max()),
        devices=any((a != b).any() for a, b in zip(made.devices, wish.devices, strict=True))
        or None,
    )


def _measured_q(state: State, network: Network) -> FloatArray | None:
    if state.generators.q_mvar is None:
        return None
    rows = (network.generator_position.get(str(unit)) for unit in state.generators.gen)
    by_row = dict(zip(rows, state.generators.q_mvar, strict=True))
    q_mvar = np.array([by_row[row] for row in range(len(network.generators.ids))])
    q_mvar[network.inverter_rows[network.inverter_rows >= 0]] = 0
    return network.per_bus(q_mvar / network.base_mva)
