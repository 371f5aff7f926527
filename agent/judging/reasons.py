"""A verdict in the operator's terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import Verdict, device_fault, judge
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Kind, Limit

_WORDS = {
    "steps": "a tap or a shunt can take only one step at a time",
    "ramps": "the move is faster than the ramps allow, or moves a locked generator "
    "or a fixed voltage",
    "two voltages": "generators on one bus have different voltages",
    "voltage range": "a voltage setpoint is outside its bus's limits",
    "no solution": "no power flow solution can be proven along this move",
}


@dataclass(frozen=True, eq=False)
class Explained(Verdict):
    reason: str = ""


class Excess(NamedTuple):
    """The most by which a limit can be exceeded, in p.u. or radians."""

    limit: Limit
    now: float
    during: float
    at_end: float


def explained(
    problem: Problem,
    setpoints: Dispatch,
    *,
    unavoidable: bool = False,
    known: Certificate | None = None,
) -> Explained:
    verdict = judge(problem, setpoints, unavoidable=unavoidable, known=known)
    reason = verdict.cause and _reason(problem, setpoints, verdict)
    return Explained(**vars(verdict), reason=reason)


def _reason(problem: Problem, setpoints: Dispatch, verdict: Verdict) -> str:
    whole, bare = verdict.certificate, verdict.at_forecast
    if verdict.status == "partial":
        risk = _risk(problem, whole) if whole else "no power flow solution can be proven"
        share = int(100 * verdict.covers)
        reason = f"proven for {share}% of the uncertainty set; over all of it, {risk}"
    elif whole and verdict.status == "recovering":
        reason = _recovery_account(problem, whole, verdict.cause == "stuck")
    elif bare:
        reason = _risk(problem, bare)
    else:
        reason = _WORDS.get(verdict.cause) or device_fault(problem, setpoints) or ""
    return reason + _advice(problem, whole)


def excesses(problem: Problem, certificate: Certificate) -> list[Excess]:
    """Every limit that the certificate cannot keep, worst first."""
    # An angle with a limit on one side only must not wrap round on the other, where it has none.
    limits, now = problem.limits, np.nan_to_num(problem.headroom.present, neginf=-2 * np.pi)
    bounds = now, certificate.during, certificate.at_end
    return [
        Excess(limits[k], *(float(each[limits.namesakes(k)].max()) for each in bounds))
        for k in limits.worst(certificate.during, TOLERANCE, most=len(limits))
    ] + _ramps(problem, certificate)


def _risk(problem: Problem, certificate: Certificate) -> str:
    limits = problem.limits.described(certificate.during, TOLERANCE, 3, "may go")
    return "; ".join([*limits, *_too_fast(problem, certificate)])


def _ramps(problem: Problem, certificate: Certificate) -> list[Excess]:
    over, worst_first = certificate.over_ramp, np.argsort(-certificate.over_ramp, kind="stable")
    return [
        Excess(
            problem.controls.ramp_limit(k, problem.step_s),
            -problem.output_ramps[k],
            over[k],
            over[k],
        )
        for k in worst_first[over[worst_first] > TOLERANCE]
    ]


def _too_fast(problem: Problem, certificate: Certificate) -> list[str]:
    return [each.limit.describe(each.at_end, "may go") for each in _ramps(problem, certificate)[:2]]


def _advice(problem: Problem, certificate: Certificate | None) -> str:
    """In any order, a unit at its limit is pushed over it unless it has a limiter."""
    rules, blocks = problem.rules, problem.limits.block
    if certificate is None or not rules.any_order:
        return ""
    pushed = (certificate.during > TOLERANCE) & (problem.headroom.present <= 2 * TOLERANCE)
    keys = [
        key
        for key, is_set, upper, lower in (
            ('grid.power_limits = "saturate"', rules.p_limiters, Kind.P_MAX, Kind.P_MIN),
            ('grid.reactive_limits = "switch"', rules.q_limiters, Kind.Q_MAX, Kind.Q_MIN),
        )
        if not is_set and pushed[blocks[upper].start : blocks[lower].stop].any()
    ]
    return f" (if the units stop at their limits, set {' and '.join(keys)})" if keys else ""


def _recovery_account(problem: Problem, certificate: Certificate, is_stuck: bool) -> str:
    limits, headroom = problem.limits, problem.headroom
    verb = "is estimated" if problem.model.start_errors else "is"
    if now := limits.described(limits.excess(problem.model.point), TOLERANCE, 3, verb):
        opening = "; ".join(now)
    elif near := limits.worst(headroom.present, TOLERANCE, most=1):
        opening = f"{limits[near[0]].name} may be exceeded, for all that the meters can tell"
    else:
        opening = "no move was found that keeps every limit at the forecast load"
    remaining = limits.worst(certificate.at_end, TOLERANCE, most=3)
    too_fast = _too_fast(problem, certificate)
    if not (remaining or too_fast):
        return f"{opening}, and this move ends inside every limit"
    if is_stuck and not too_fast:
        names = ", ".join(limits[k].name for k in remaining)
        return f"{opening}. No further relief is in reach; what remains: {names}".replace("..", ".")
    after = "; ".join([*limits.described(certificate.at_end, TOLERANCE, 3, "may be"), *too_fast])
    return f"{opening}. After this move, {after}".replace("..", ".")
