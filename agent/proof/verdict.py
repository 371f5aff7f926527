"""The status of a move. Those of runs, plans, checks, claims and audits all come from `judge`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.controls import device_out_of_range
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Kind, Limit
from gridsteer.wire.messages import Status

RELIEF = 0.97  # a move that leaves less than this share of a hold's excess brings relief
_MOST_ABSORBED = 10.0
_ROUNDING = 1e-8  # more than a trip through MW and back changes a share by
_WEAKEST_FIRST = ("uncertified", "recovering", "partial", "certified")


class Excess(NamedTuple):
    """The most by which a limit can be exceeded, in p.u. or radians."""

    limit: Limit
    now: float
    during: float
    at_end: float


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status = "uncertified"
    covers: float = 0.0
    reason: str = ""
    certificate: Certificate | None = None  # over the whole set where there is one

    def bears_out(self, status: Status, covers: float) -> bool:
        """Whether a move that is recorded with this status claims no more than is proven."""
        stronger = _WEAKEST_FIRST.index(self.status) - _WEAKEST_FIRST.index(status)
        is_covered = status == "uncertified" or covers <= self.covers + _ROUNDING
        return stronger > 0 or (stronger == 0 and is_covered)


def judge(
    problem: Problem, setpoints: Dispatch, *, unavoidable: bool = False, or_nothing: bool = False
) -> Verdict:
    """What is proven about the move to `setpoints`.

    `unavoidable` says that a search found no move that keeps the limits. With `or_nothing`, no
    status weaker than `certified` is looked for.
    """
    model = problem.model
    change = model.change_to(setpoints)
    if (np.abs(change[problem.controls.is_stepped]) > 1).any():
        return Verdict(reason="a tap or a shunt can take only one step at a time")
    if _share_within_ramps(problem, setpoints) < 1:
        return Verdict(
            reason="the move is faster than the ramps allow, or moves a locked generator "
            "or a fixed voltage"
        )
    if np.abs(setpoints.v - model.dispatch(change).v)[model.network.holds_voltage].max() > 1e-10:
        return Verdict(reason="generators on one bus have different voltages")
    if problem.rules.q_limiters and _is_voltage_out_of_range(problem, setpoints):
        return Verdict(reason="a voltage setpoint is outside its bus's limits")
    if fault := device_out_of_range(model.network, setpoints) or _inverter_beyond_range(problem):
        return Verdict(reason=fault)
    whole = certify(problem, change)
    if whole is not None and whole.keeps_limits:
        return Verdict("certified", 1.0, certificate=whole)
    if or_nothing:
        return Verdict()
    weaker = _weaker(problem, change, whole, unavoidable)
    return replace(weaker, reason=weaker.reason + _advice(problem, weaker.certificate))


def _weaker(
    problem: Problem, change: FloatArray, whole: Certificate | None, unavoidable: bool
) -> Verdict:
    headroom = problem.headroom
    bare = certify(problem, change, 0.0)
    if bare is None:
        return Verdict(reason="no power flow solution can be proven along this move")
    if bare.keeps_limits:
        covers = _largest(lambda share: keeps_limits(problem, change, share), 0.0, 1.0)
        cause = "no power flow solution can be proven" if whole is None else _risk(problem, whole)
        reason = f"proven for {int(100 * covers)}% of the uncertainty set; over all of it, {cause}"
        return Verdict("partial", covers, reason, whole)

    covers, bounds = (0.0, bare) if whole is None else (1.0, whole)
    held = certify(problem, 0 * change, 0.0)
    # Keeping room for the load set may cost as much excess as that room is worth.
    leeway = headroom.load_margin[bare.at_end > TOLERANCE].sum() + TOLERANCE
    is_no_worse = held is None or bare.excess_left <= held.excess_left + leeway
    if not (is_no_worse and (unavoidable or (headroom.present > TOLERANCE).any())):
        return Verdict(reason=_risk(problem, bare), certificate=bounds)
    is_stuck = unavoidable and held is not None and bare.excess_left > RELIEF * held.excess_left
    return Verdict("recovering", covers, _recovery_account(problem, bounds, is_stuck), bounds)


def keeps_limits(problem: Problem, change: FloatArray, covers: float = 1.0) -> bool:
    certificate = certify(problem, change, covers)
    return certificate is not None and certificate.keeps_limits


def safe_share(problem: Problem, setpoints: Dispatch) -> float | None:
    """The largest share of the way to `setpoints` that is found to be certified."""

    def is_safe(share: float) -> bool:
        part = problem.present.toward(setpoints, share)
        return keeps_limits(problem, problem.model.change_to(part))

    # The safe shares need not reach down to zero, so look for one before closing in.
    above = most = _share_within_ramps(problem, setpoints)
    for share in most * np.array([1, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03, 0.01, 0]):
        if is_safe(share):
            share = float(share) if share == most else _largest(is_safe, share, above)
            moves = problem.controls.change(
                problem.present, problem.present.toward(setpoints, share)
            )
            return share if share == 1 or moves.any() else 0.0  # part of a tap's step is none
        above = share
    return None


def absorbed(problem: Problem, setpoints: Dispatch, verdict: Verdict) -> float | None:
    """A multiple of the load set for which the move is proven to keep every limit."""
    if verdict.status != "certified" or verdict.certificate is None:
        return verdict.covers if verdict.status == "partial" else None
    proof, taken = verdict.certificate, problem.headroom.load_margin
    moved, change = taken > 1e-9, problem.model.change_to(setpoints)
    if proof.sweep is not None:
        moved[problem.limiters.guarded] = False
    tightest = proof.at_end if proof.sweep is None else proof.during
    spare = (-tightest[moved] / taken[moved]).min(initial=_MOST_ABSORBED - 1)
    for share in (0.9, 0.5) if proof.sweep is None else (0.4,):  # limiters add to the load's effect
        if spare > 0.01 and keeps_limits(problem, change, multiple := round(1 + share * spare, 2)):
            return float(multiple)
    return 1.0


def excesses(problem: Problem, certificate: Certificate) -> list[Excess]:
    """Every limit that the certificate cannot keep, worst first."""
    # An angle with a limit on one side only must not wrap round on the other, where it has none.
    limits, now = problem.limits, np.nan_to_num(problem.headroom.present, neginf=-2 * np.pi)
    bounds = now, certificate.during, certificate.at_end
    return [
        Excess(limits[k], *(float(each[limits.namesakes(k)].max()) for each in bounds))
        for k in limits.worst(certificate.during, TOLERANCE, most=len(limits))
    ] + _ramps(problem, certificate)


def _share_within_ramps(problem: Problem, setpoints: Dispatch) -> float:
    change = problem.controls.change(problem.present, setpoints)
    return problem.controls.share_within_ramps(change, problem.step_s)


def _is_voltage_out_of_range(problem: Problem, setpoints: Dispatch) -> bool:
    """A limiter would absorb any such order, but only for as long as the bus is at its limit."""
    present = problem.present
    low, high = (end.v for end in problem.controls.allowed(present))
    beyond = np.maximum(
        setpoints.v - np.maximum(high, present.v), np.minimum(low, present.v) - setpoints.v
    )
    return bool((beyond[problem.model.network.holds_voltage] > TOLERANCE).any())


def _inverter_beyond_range(problem: Problem) -> str | None:
    """Only an outside plant can report that, by more than its mismatch explains."""
    present, blur = problem.present, float(np.max(problem.headroom.allowance))
    own = present.with_devices(dc=problem.model.network.steered_lines.flow)
    return device_out_of_range(problem.model.network, own, TOLERANCE + blur)


def _largest(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Bisect. The answer is `good` or a value at which `holds` was seen to be true."""
    for _ in range(7):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return float(good)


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
    if now := limits.described(headroom.present - headroom.allowance, TOLERANCE, 3):
        opening = "; ".join(now)
    elif near := limits.worst(headroom.present, TOLERANCE, most=1):
        opening = f"{limits[near[0]].name} is closer than the mismatch with the plant allows"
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
