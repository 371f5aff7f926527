"""How each policy chooses its setpoints. None of them decides what is proven."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from gridsteer.agent.live.goals import goal_of
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.orders import OrderRule
from gridsteer.agent.live.straight import straight_line
from gridsteer.agent.proof.linearisation import require_memory
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.advice import WantedSteps
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_terms import Outlook
from gridsteer.agent.search.restriction import Requirements
from gridsteer.agent.search.securing import SecureSearch
from gridsteer.agent.search.steering import blockers, leaves_room, narrowest_range
from gridsteer.agent.solvers.routes import require_solver
from gridsteer.errors import GridsteerError, InputError, PowerFlowError
from gridsteer.grid.network import Network
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import all_named


@dataclass(frozen=True)
class Policy:
    choose: Callable[[Observation], Choice]
    disclaimer: str = ""  # why its moves are given no status, if they are not
    searches: bool = False  # for a move within the limits, so a violation was unavoidable
    require: Callable[[Network], None] = require_memory  # refuses a grid that it cannot take


def require_policy(name: str, scenario: Scenario) -> None:
    """Refuse, before any work or output, a policy that cannot run on this machine."""
    require_solver(scenario.spec.agent.solver)
    POLICIES[name].require(scenario.network)


def if_safe(
    observation: Observation,
    problem: Problem,
    secure: SecureSearch | None,
    wish: Choice,
    reserve: float,
) -> Choice | None:
    """The wish itself, if it is all that a search would ask for."""
    change = problem.model.change_to(wish.setpoints)
    if OrderRule.of(observation).unwanted(problem, wish.setpoints).any():
        return None
    if observation.readiness.lines().value(problem.model.predict(change)) > 0:
        return None
    if not leaves_room(problem, change, reserve):
        return None
    if secure is None:
        return wish
    return replace(wish, outlook=secure.outlook) if secure.accepts(wish.setpoints) else None


def searched(
    observation: Observation,
    problem: Problem,
    secure: SecureSearch | None,
    objective: Objective,
    reserve: float,
    steps: WantedSteps,
) -> Choice:
    """The best move that the certificate accepts, or a hold."""
    objective = replace(objective, lines=objective.lines + observation.readiness.lines())
    wanted = Requirements(reserve=reserve, next_drift=observation.readiness.next_drift())
    search = partial(_search, observation, secure, objective, wanted, steps)
    return OrderRule.of(observation).kept_by(problem, search)


def _search(
    observation: Observation,
    secure: SecureSearch | None,
    objective: Objective,
    wanted: Requirements,
    steps: WantedSteps,
    problem: Problem,
) -> Choice:
    found = steps.steer(
        problem,
        objective,
        wanted,
        secure,
        observation.settings.solver,
        deadline=observation.deadline,
    )
    outlook = secure.outlook if secure else Outlook()
    if found.move is None:
        cause = (
            "the time budget ran out" if found.out_of_time else "the solver found no better move"
        )
        return Choice(observation.present, (), f"held: {cause}", found.out_of_time, outlook=outlook)
    setpoints, binding = problem.model.dispatch(found.move.change), blockers(problem, found.move)
    if secure is not None:
        binding = *secure.blockers(found.move.change), *binding
    remarks = [_too_narrow(problem)]
    if lagging := observation.lagging:
        who = all_named("generator", lagging)
        remarks.append(f"{who} missed the last order, so this move asks little there")
    remark = "; ".join(filter(None, remarks))
    return Choice(setpoints, binding, remark, found.out_of_time, outlook=outlook)


def _too_narrow(problem: Problem) -> str:
    index, fits = narrowest_range(problem.headroom)
    if fits >= 1 or (problem.rules.has_limiters and index in problem.limiters.guarded):
        return ""
    limit = problem.limits[index]
    return (
        f"the uncertainty set moves {limit.element.label} by more {limit.unit} than its whole range"
    )


def _by_restriction(
    observation: Observation, problem: Problem, secure: SecureSearch | None = None
) -> Choice:
    (objective, target), reserve = goal_of(observation, problem), observation.settings.reserve
    advice = observation.advice(problem, objective)
    steps = advice.steps() if advice else WantedSteps()
    if advice:
        objective = advice.leading(
            objective if observation.next_target else advice.priced(objective)
        )
    if (
        target
        and not steps.choices
        and problem.bounds.holds(whole_way := problem.model.change_to(target))
    ):
        wish = Choice(problem.model.dispatch(whole_way))
        if safe := if_safe(observation, problem, secure, wish, reserve):
            return safe
    return searched(observation, problem, secure, objective, reserve, steps)


def _by_paper(observation: Observation) -> Choice:
    """The paper's restriction at the present load, with its answer checked by a power flow."""
    from gridsteer.agent.paper.step import paper_move  # cvxpy is slow to import

    problem, settings, step_s = observation.problem, observation.settings, observation.step_s
    point, limits = problem.model.point, problem.limits
    if point.network.island_count > 1:
        raise GridsteerError("the paper's method takes one island")
    chosen = paper_move(
        point, observation.target, weight=settings.weight, solver=settings.solver, ramp_s=step_s
    )
    chosen = problem.controls.clipped(chosen, observation.present, step_s)
    failure = "the paper's answer fails its power flow check"
    try:
        reached = solve_power_flow(point.network, chosen, point.load, point.voltage)
    except PowerFlowError as error:
        raise GridsteerError(f"{failure}: {error}") from error
    broken = limits.described(limits.excess(reached), most=1)
    return Choice(chosen, remark=f"{failure}: {broken[0]}" if broken else "")


def _require_paper(network: Network) -> None:
    from gridsteer.agent.paper.restriction import require_size  # cvxpy is slow to import

    if any(map(len, network.dispatch.devices)):
        raise InputError(
            "the paper's method steers generators' P and V alone. Leave out [controls]"
        )
    if network.island_count > 1 or network.buses.const_i is not None:
        raise InputError("the paper's method takes one island, with loads of constant power")
    require_memory(network)
    require_size(network)


POLICIES = {
    "certified": Policy(
        lambda seen: _by_restriction(seen, seen.problem, seen.secure_search), searches=True
    ),
    "nominal": Policy(
        lambda seen: _by_restriction(seen, seen.problem_for(None)),
        "the nominal policy allows for no load change beyond the forecast",
    ),
    "straight": Policy(straight_line, "the straight policy proves nothing", require=lambda _: None),
    "paper": Policy(_by_paper, require=_require_paper),
}
