"""How each policy chooses its setpoints. None of them decides what is proven."""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.live.situation import Situation
from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.sparse.demands import Demands, control_bounds
from gridsteer.agent.sparse.objectives import approach, lower_cost
from gridsteer.agent.sparse.obstacles import blockers, narrowest_range
from gridsteer.agent.sparse.restriction import Restriction
from gridsteer.agent.sparse.steering import steer
from gridsteer.errors import GridsteerError, PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.point import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.agent_settings import AgentSettings
from gridsteer.scenarios.dispatches import resolve_dispatch


@dataclass(frozen=True, eq=False)
class Choice:
    setpoints: Dispatch
    binding: tuple[str, ...] = ()
    remark: str = ""
    out_of_time: bool = False


def by_restriction(
    situation: Situation, headroom: Headroom, settings: AgentSettings, deadline: float | None
) -> Choice:
    model, target = headroom.model, situation.target
    bounds = control_bounds(model, situation.present, situation.step_s)
    if target is None:
        objective = lower_cost(model, model.network.require_costs())
    else:
        objective, whole_way = approach(model, target, settings.weight), model.controls(target)
        if (bounds.low <= whole_way).all() and (whole_way <= bounds.high).all():
            certificate = certify(headroom, whole_way, settings.reserve)
            if certificate is not None and certificate.keeps_limits:
                return Choice(model.dispatch(whole_way))
        if situation.target_is_opf and model.network.costs is not None:
            # Margins, and the load's drift since the OPF, keep the grid off this target. Eq. 26
            # alone would spread the difference evenly, over the dearest generators too.
            objective = objective.plus(lower_cost(model, model.network.costs))
    restriction, demands = Restriction(headroom, objective), Demands(bounds, 1.0, settings.reserve)
    found = steer(restriction, demands, settings.solver, deadline=deadline)
    if found.move is not None:
        binding = tuple(blockers(model, demands, found.move))
        remark = _too_narrow(headroom)
        return Choice(model.dispatch(found.move.controls), binding, remark, found.out_of_time)
    cause = "the time budget ran out" if found.out_of_time else "the solver found no better move"
    return Choice(situation.present, (), f"held: {cause}", found.out_of_time)


def _too_narrow(headroom: Headroom) -> str:
    index, fits = narrowest_range(headroom)
    if fits >= 1:
        return ""
    limit = headroom.model.layout.limits[index]
    return f"the uncertainty set moves {limit.element} by more {limit.unit} than its whole range"


def straight_line(situation: Situation) -> Choice:
    """As far along the line to the target as the slowest ramp allows, whatever is in the way."""
    network, present, target = situation.network, situation.present, situation.target
    if target is None:
        target = resolve_dispatch("opf", network, situation.load, present=present)
    low, high = network.setpoint_range(present, np.inf)
    p_way = np.clip(target.p, low.p, high.p) - present.p
    v_way = np.clip(target.v, low.v, high.v) - present.v
    share = min(situation.step_s / max(network.ramp_time(p_way, v_way), 1e-300), 1.0)
    low, high = network.setpoint_range(present, situation.step_s)
    p, v = present.p + share * p_way, present.v + share * v_way
    return Choice(Dispatch(np.clip(p, low.p, high.p), np.clip(v, low.v, high.v)))


def by_paper(situation: Situation, point: OperatingPoint, settings: AgentSettings) -> Choice:
    """The paper's restriction at the present load, with its answer checked by a power flow."""
    from gridsteer.agent.paper.step import paper_move

    weight, solver = settings.weight, settings.solver
    chosen = paper_move(
        point, situation.target, weight=weight, solver=solver, ramp_s=situation.step_s
    )
    low, high = situation.network.setpoint_range(situation.present, situation.step_s)
    chosen = Dispatch(np.clip(chosen.p, low.p, high.p), np.clip(chosen.v, low.v, high.v))
    failure = "the paper's answer fails its power flow check"
    try:
        reached = solve_power_flow(point.network, chosen, point.load, point.voltage)
    except PowerFlowError as error:
        raise GridsteerError(f"{failure}: {error}") from error
    limits = Limits(point.network)
    excess = limits.excess(reached)
    broken = [limits[k].describe(excess[k]) for k in limits.worst(excess, VIOLATION, most=1)]
    return Choice(chosen, remark=f"{failure}: {broken[0]}" if broken else "")
