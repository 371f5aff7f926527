"""The status of a move. Every status that the agent gives comes from here, with no solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify, total_excess
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.sparse.steering import RELIEF
from gridsteer.grid.arrays import FloatArray
from gridsteer.wire.messages import LimitBound, Status

_MOST_ABSORBED = 10.0


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    covers: float = 0.0
    reason: str = ""
    absorbs: float | None = None
    excesses: tuple[LimitBound, ...] = ()


def judge(headroom: Headroom, controls: FloatArray, is_best_found: bool = False) -> Verdict:
    """`is_best_found` says that a search came first, and found no move that keeps the limits."""
    whole = certify(headroom, controls)
    if whole is not None and whole.keeps_limits:
        return Verdict("certified", 1.0, absorbs=_absorbs(headroom, controls, whole))

    bare = certify(headroom, controls, 0.0)
    if bare is None:
        return Verdict("uncertified", reason="no power flow solution can be proven along this move")
    if bare.keeps_limits:
        covers = _largest(lambda share: _keeps(headroom, controls, share), 0.0, 1.0)
        cause = "no power flow solution can be proven" if whole is None else _risk(headroom, whole)
        reason = f"proven for {covers:.0%} of the uncertainty set; over all of it, {cause}"
        return Verdict("partial", covers, reason, covers, _excesses(headroom, whole))

    covers, bounds = (0.0, bare) if whole is None else (1.0, whole)
    held = certify(headroom, 0 * controls, 0.0)
    # Keeping room for the load set may cost as much excess as that room is worth.
    leeway = headroom.load_margin[bare.at_end > TOLERANCE].sum() + TOLERANCE
    is_no_worse = held is None or total_excess(bare.at_end) <= total_excess(held.at_end) + leeway
    if not (is_no_worse and (is_best_found or (headroom.present > TOLERANCE).any())):
        return Verdict("uncertified", 0.0, _risk(headroom, bare), None, _excesses(headroom, bounds))
    is_stuck = held is not None and total_excess(bare.at_end) > RELIEF * total_excess(held.at_end)
    reason = _recovery_account(headroom, bounds, is_stuck)
    return Verdict("recovering", covers, reason, None, _excesses(headroom, bounds))


def safe_share(
    headroom: Headroom, hold: FloatArray, controls: FloatArray, most: float
) -> float | None:
    """The largest share, up to `most`, of the way from `hold` that is found to be certified."""

    def is_safe(share: float) -> bool:
        return _keeps(headroom, hold + share * (controls - hold), 1.0)

    # The safe shares need not reach down to zero, so look for one before closing in.
    above = most
    for share in most * np.array([1, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03, 0.01, 0]):
        if is_safe(share):
            return float(share) if share == most else _largest(is_safe, share, above)
        above = share
    return None


def _keeps(headroom: Headroom, controls: FloatArray, covers: float) -> bool:
    certificate = certify(headroom, controls, covers)
    return certificate is not None and certificate.keeps_limits


def _largest(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Bisect. The answer is `good` or a value at which `holds` was seen to be true."""
    for _ in range(7):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return float(good)


def _absorbs(headroom: Headroom, controls: FloatArray, certificate: Certificate) -> float:
    taken = headroom.load_margin
    moved = taken > 1e-9
    spare = (-certificate.at_end[moved] / taken[moved]).min(initial=_MOST_ABSORBED - 1)
    for share in (0.9, 0.5):
        if spare > 0.01 and _keeps(headroom, controls, multiple := round(1 + share * spare, 2)):
            return float(multiple)
    return 1.0


def _risk(headroom: Headroom, certificate: Certificate) -> str:
    limits = headroom.model.layout.limits
    worst = limits.worst(certificate.during, TOLERANCE, most=3)
    return "; ".join(limits[k].describe(certificate.during[k], "may go") for k in worst)


def _recovery_account(headroom: Headroom, certificate: Certificate, is_stuck: bool) -> str:
    limits = headroom.model.layout.limits
    exact = headroom.present - headroom.allowance
    if now := limits.worst(exact, TOLERANCE, most=3):
        opening = "; ".join(limits[k].describe(exact[k]) for k in now)
    elif near := limits.worst(headroom.present, TOLERANCE, most=1):
        opening = f"{limits[near[0]].name} is closer than the mismatch with the plant allows"
    else:
        opening = "no move was found that keeps every limit at the forecast load"
    remaining = limits.worst(certificate.at_end, TOLERANCE, most=3)
    if not remaining:
        return f"{opening}, and this move ends inside every limit"
    if is_stuck:
        names = ", ".join(limits[k].name for k in remaining)
        return f"{opening}. No further relief is in reach; what remains: {names}".replace("..", ".")
    after = "; ".join(limits[k].describe(certificate.at_end[k], "may be") for k in remaining)
    return f"{opening}. After this move, {after}".replace("..", ".")


def _excesses(headroom: Headroom, certificate: Certificate | None) -> tuple[LimitBound, ...]:
    if certificate is None:
        return ()
    limits, listed = headroom.model.layout.limits, []
    for k in limits.worst(certificate.during, TOLERANCE, most=len(limits)):
        rows, limit = limits.namesakes(k), limits[k]
        now, during, at_end = (
            float(excess[rows].max() * limit.per_unit)
            for excess in (headroom.present, certificate.during, certificate.at_end)
        )
        bound = LimitBound(limit=limit.name, unit=limit.unit, now=now, during=during, at_end=at_end)
        listed.append(bound)
    return tuple(listed)
