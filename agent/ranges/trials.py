"""Tries a change against the limits and the outages, and finds the furthest that is proven."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof.certificate import TOLERANCE, certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import device_fault
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import SecurityRule

NO_SOLUTION = "the reach of the proof"
_TRIALS, _CLOSE = 9, 0.04  # it stops where at most this share more seems to be had


class Probe(NamedTuple):
    obstacle: str  # "" if it is proven
    excess: FloatArray | None = None  # of each limit, and then of each after its worst outage
    names: Callable[[int], str] = str


class Extent(NamedTuple):
    amount: float
    obstacle: str


class Trials:
    """An outage counts if `hold` is proven to survive it. No range gives one of those up."""

    def __init__(self, hold: Problem, security: SecurityRule | None) -> None:
        self._proofs = proofs = OutageProofs(hold, security) if security else None
        self.listed: list[Outage] = proofs.outages if proofs else []
        self.kept = [k.outage for k in proofs.assess(hold.present) if k.is_proven] if proofs else []
        self.hold = self.of(hold, hold.present)

    def of(self, problem: Problem, setpoints: Dispatch) -> Probe:
        if fault := device_fault(problem, setpoints):
            return Probe(fault)
        if (proof := certify(problem, problem.model.change_to(setpoints))) is None:
            return Probe(NO_SOLUTION)
        limits, count = problem.limits, len(problem.limits)
        excess, after = np.append(proof.during, np.full(count, -np.inf)), list[Outage]()

        def name(index: int) -> str:
            lost = after[index - count].element if index >= count else None
            return replace(limits[index % count], after=lost).name

        if (proofs := self._proofs) and self.kept and proof.keeps_limits:
            if proofs.problem is not problem:
                self._proofs = proofs = OutageProofs(problem, proofs.security)
            bounds, rows = proofs.bounds(self.kept, setpoints), []
            for outage, found in bounds.items():
                if proofs.loses_too_much(outage):
                    return Probe(f"security.max_lost_load_mw if {outage.element.label} trips")
                if found is None:
                    return Probe(f"{NO_SOLUTION} if {outage.element.label} trips")
                rows.append(found.during)
            excess[count:], after = np.max(rows, 0), [self.kept[k] for k in np.argmax(rows, 0)]
        # A limiter keeps its limit, which is then no obstacle.
        excess[np.tile(problem.rules.guarded(limits), 2) & (excess <= TOLERANCE)] = -np.inf
        is_proven = proof.keeps_limits and (excess <= TOLERANCE).all()
        return Probe("" if is_proven else name(int(excess.argmax())), excess, name)

    def furthest(self, attempt: Callable[[float], Probe], last: Extent, first: float) -> Extent:
        """The largest amount that is seen to be proven, up to `last`. `first` is a guess.

        Each bound is nearly convex in the amount. So the line through two proven trials crosses
        its limit too late, and the chord to a refused one too early.
        """
        good, at_good, bad, at_bad = 0.0, self.hold, np.inf, Probe(last.obstacle)
        amount, late = min(first, last.amount), Extent(np.inf, "")
        for _ in range(_TRIALS if amount > 0 else 0):
            if (found := attempt(amount)).obstacle:
                bad, at_bad = amount, found
            elif amount == last.amount:
                return last
            else:
                late, good, at_good = _crossing(amount, found, good, at_good), amount, found
            if (most := min(late.amount, bad)) < min((1 + _CLOSE) * good, last.amount):
                break
            early = _crossing(good, at_good, bad, at_bad).amount
            aim = (good if early > most else early) if bad < np.inf else most
            aim = aim if not good and early <= most else (aim + most) / 2  # first secure something
            amount = max(aim * (1 - _CLOSE / 4), (1 + _CLOSE / 2) * good)
            amount = min(amount, 4 * good or np.inf, last.amount)
        return Extent(float(good), late.obstacle if late.amount < bad else at_bad.obstacle)


def _crossing(good: float, at_good: Probe, other: float, at_other: Probe) -> Extent:
    """Where the first bound reaches its limit, on the line through two trials."""
    if at_good.excess is None or at_other.excess is None:
        return Extent(np.inf, "")
    slope = np.nan_to_num((at_other.excess - at_good.excess) / (other - good), posinf=0, neginf=0)
    rises = slope * abs(other - good) > TOLERANCE / 2
    way = np.where(rises, (TOLERANCE - at_good.excess) / np.where(rises, slope, 1), np.inf)
    first = int(way.argmin())
    names = at_other.names if at_other.obstacle else at_good.names
    return Extent(good + float(way[first]), names(first) if rises.any() else "")
