"""Proves a long straight line with a chain of certificates, each built where the last one ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import judge
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import IDEAL, PlantRules
from gridsteer.wire.messages import Status

_MOST_LINKS = 200
_SHORTEST_LINK = 1e-5  # of the line
_SHRINK, _GROW = 0.6, 2.5


@dataclass(frozen=True, eq=False)
class Chain:
    end: OperatingPoint  # where the last certificate ends
    links: tuple[float, ...] = ()  # the share of the line at which each one does
    status: Status = "uncertified"  # of the line up to there

    @property
    def share(self) -> float:
        return self.links[-1] if self.links else 0.0


def follow_line(
    start: OperatingPoint, end: Dispatch, loads: LoadSet | None = None, rules: PlantRules = IDEAL
) -> Chain:
    """Prove as much of the line as possible. Load may wander within `loads` throughout."""
    if is_one_box(start, end, rules):
        return check_chain(start, end, [1.0], loads, rules)
    chain, stride = Chain(start), 1.0
    while chain.share < 1 and len(chain.links) < _MOST_LINKS:
        if (link := _longest_link(start.dispatch, end, chain, loads, rules, stride)) is None:
            break
        chain, stride = link, _GROW * (link.share - chain.share)
    return chain


def check_chain(
    start: OperatingPoint,
    end: Dispatch,
    links: Sequence[float],
    loads: LoadSet | None = None,
    rules: PlantRules = IDEAL,
) -> Chain:
    """The leading part of a stored chain that holds. The line is proven if its share is 1."""
    chain = Chain(start)
    for share in links:
        if not chain.share < share <= 1 or (is_one_box(start, end, rules) and share < 1):
            break
        try:
            problem = Problem.at(chain.end, loads=loads, load_jumps=True, rules=rules)
        except PowerFlowError:
            break
        if (longer := _linked(chain, problem, start.dispatch.toward(end, share), share)) is None:
            break
        chain = longer
    return chain


def is_one_box(start: OperatingPoint, end: Dispatch, rules: PlantRules) -> bool:
    """What arrives in its own time passes through no point at which links could meet."""
    return rules.any_order or bool((start.devices.steps != end.devices.steps).any())


def arrive(problem: Problem, setpoints: Dispatch, proof: Certificate) -> OperatingPoint | None:
    """The power flow at the end of a move, if it is the solution that the certificate is about."""
    model = problem.model
    start, z = model.point, model.layout.watched
    try:
        reached = solve_power_flow(model.network, setpoints, start.load, start.voltage)
    except PowerFlowError:
        return None
    if (problem.limits.excess(reached)[problem.rules.guarded(problem.limits)] > TOLERANCE).any():
        return None  # a limiter would act, so the plant would not end there
    turn = np.angle(np.exp(1j * (reached.angle_difference - start.angle_difference)))
    found = np.concatenate((turn, np.log(np.abs(reached.voltage / start.voltage))))
    box = proof.reached[np.concatenate((model.layout.angle_difference, z.log_voltage))]
    return reached if (np.abs(found - box.middle) <= box.radius + 1e-7).all() else None


def _longest_link(
    start: Dispatch,
    end: Dispatch,
    chain: Chain,
    loads: LoadSet | None,
    rules: PlantRules,
    stride: float,
) -> Chain | None:
    try:
        problem = Problem.at(chain.end, loads=loads, load_jumps=True, rules=rules)
    except PowerFlowError:
        return None
    while True:
        share = min(chain.share + stride, 1.0)
        if longer := _linked(chain, problem, start.toward(end, share), share):
            return longer
        stride = _SHRINK * (share - chain.share)
        if stride < _SHORTEST_LINK:
            return None


def _linked(chain: Chain, problem: Problem, setpoints: Dispatch, share: float) -> Chain | None:
    verdict = judge(problem, setpoints, or_nothing=True)
    end = arrive(problem, setpoints, verdict.certificate) if verdict.certificate else None
    return Chain(end, (*chain.links, share), verdict.status) if end else None
