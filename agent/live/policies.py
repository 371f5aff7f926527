"""How each policy chooses its setpoints. None of them decides what is proven."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import psutil

from gridsteer.agent.live.goals import goal_of
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.prices import Prices
from gridsteer.agent.live.searching import if_safe, searched
from gridsteer.agent.live.straight import straight_line
from gridsteer.agent.proof.dipoles import dipole_bytes
from gridsteer.agent.proof.gains import bytes_needed
from gridsteer.agent.proof.layout import layout_of
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.outage_limits import OutageLimits
from gridsteer.agent.search.schedule import DeviceSchedule, WantedSteps
from gridsteer.agent.solvers.routes import require_solver
from gridsteer.errors import GridsteerError, InputError, PowerFlowError
from gridsteer.grid.network import Network
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.device_tables import energy_from
from gridsteer.scenarios.scenario import Scenario


def require_memory(network: Network, has_errors: bool = False) -> None:
    """Refuse a grid whose |K| would not fit, before any of it is built."""
    # With errors, the bounds on what is not metered may need a second proof of the same size.
    needed = bytes_needed(network) + has_errors * 2 * dipole_bytes(layout_of(network))
    available = psutil.virtual_memory().available
    if needed > available:
        raise GridsteerError(
            f"{network.name} is too large for this machine: the certificate of "
            f"{network.bus_count} buses needs {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB "
            "is free"
        )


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
    if scenario.errors and name != "straight":
        require_memory(scenario.network, has_errors=True)


def _by_search(seen: Observation, freedom: Freedom, outages: OutageLimits | None = None) -> Choice:
    problem, network, settings = freedom.problem, seen.network, seen.settings
    (goal, target, stake), steps = goal_of(seen, problem), WantedSteps()
    if (
        network.steppers
        or network.storage.ids
        or (network.inverters.ids and problem.rules.any_order)
    ):
        energy = energy_from(seen.state.generators.storage, network)
        schedule = DeviceSchedule(
            problem, goal, seen.later, energy, settings.reserve, settings.solver
        )
        steps = schedule.steps(seen.scenario.spec.controls.step_gain_percent / 100)
        steps = outages.steps(steps) if outages else steps
        goal = schedule.leading(goal if seen.next_target else schedule.priced(goal))
    if (
        target
        and not steps.choices
        and freedom.bounds.holds(way := problem.model.change_to(target))
    ):
        wish = Choice(problem.model.dispatch(way))
        if safe := if_safe(seen, freedom, outages, wish, settings.reserve):
            return replace(safe, prices=Prices([] if stake else None))
    return searched(seen, freedom, outages, goal, settings.reserve, steps, stake)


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
    if network.regulation.is_remote.any():
        raise InputError("the paper's method takes units that hold their own bus's voltage")
    if network.island_count > 1 or network.buses.const_i is not None:
        raise InputError("the paper's method takes one island, with loads of constant power")
    require_memory(network)
    require_size(network)


POLICIES = {
    "certified": Policy(
        lambda seen: _by_search(seen, seen.freedom, seen.outage_limits), searches=True
    ),
    "nominal": Policy(
        lambda seen: _by_search(seen, seen.freedom_in(seen.problem_for(None))),
        "the nominal policy allows for no load change beyond the forecast",
    ),
    "straight": Policy(straight_line, "the straight policy proves nothing", require=lambda _: None),
    "paper": Policy(_by_paper, require=_require_paper),
}
