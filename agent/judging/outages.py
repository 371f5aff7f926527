"""Which outages a move is proven to survive, and why not the others.

It chooses which proof to try for each, and remembers what has been worked out.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain

import numpy as np

from gridsteer.agent.proof.aftermath import Aftermath
from gridsteer.agent.proof.any_order import sweep
from gridsteer.agent.proof.certificate import TOLERANCE, certify, keeps_limits
from gridsteer.agent.proof.outages import (
    OutageBounds,
    bounds_after,
    screened_bounds,
)
from gridsteer.agent.proof.problem import Problem
from gridsteer.cores import on_all_cores
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import (
    NO_SOLUTION,
    SecurityRule,
    Strain,
    cut_off_power,
    if_lost,
    not_judged,
)
from gridsteer.grid.splits import BranchLoss, Fate, branch_loss, fate_after, lost_mw
from gridsteer.progress import counted
from gridsteer.wire.messages import OutageCause

_BATCH = 32
_KEPT_BYTES = 0.5e9  # of outages' own problems. It changes the speed, never an answer
_PARTS = (1.0, 0.8, 0.6, 0.4, 0.25, 0.1, 0.03, 0.0)
_SAFE_NOW = ". That is safe, but not proven for the whole move and every load in the set"
_BY_ESTIMATE = " by the estimate. It is not proven for the whole move, load set and stated errors"
_MAY_GO_DARK = "what goes dark may in this step have more load than"
_WORST_FIRST = ("no_solution", "violates", "loses_load", "beyond_proof", "not_judged", "proven")


@dataclass(frozen=True, eq=False)
class Finding:
    outage: Outage
    cause: OutageCause
    strain: Strain | None = None  # a bound if it is proven; else from its own power flow
    likely: float = 0.0
    is_at_end: bool = False  # that power flow is of the move's end; at the start it was safe
    by_move: bool = False  # a hold is proven to survive it
    is_estimate: bool = False  # that power flow is of a grid that is only near the true one
    lost_load_mw: float = 0.0  # what it cuts off, at the step's start
    lost_generation_mw: float = 0.0

    @property
    def is_proven(self) -> bool:
        return self.cause == "proven"

    def describe(self) -> str:
        when = "after this move" * self.is_at_end
        if self.cause == "not_judged":
            return not_judged(self.outage)
        if self.cause == "no_solution":
            return if_lost(self.outage, NO_SOLUTION, when)
        outcome = "the grid has a solution"
        if self.strain is not None:
            outcome = self.strain.describe(is_bound=self.is_proven)
        if self.cause == "beyond_proof":
            outcome += _BY_ESTIMATE if self.is_estimate else _SAFE_NOW
        lost = cut_off_power(self.lost_load_mw, self.lost_generation_mw)
        if self.cause == "loses_load":
            outcome = f"it cuts off {lost}. In this step that may pass"
            outcome = outcome if self.lost_load_mw else _MAY_GO_DARK
            outcome += " security.max_lost_load_mw"
        elif lost:
            outcome = f"it cuts off {lost}, and {outcome}"
        return if_lost(self.outage, outcome, when)


def worst_first(findings: Sequence[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda each: (_WORST_FIRST.index(each.cause), -each.likely))


class OutageProofs:
    """The outages of one problem. Whatever has been worked out is remembered."""

    def __init__(self, problem: Problem, security: SecurityRule) -> None:
        self.problem, self.security, network = problem, security, problem.model.network
        self.outages, self.emergency = security.listed(network), security.emergency(network)
        losses = {each: branch_loss(each, network, *problem.load_range) for each in self.outages}
        self.lone_branches = {outage: loss for outage, loss in losses.items() if loss}
        none = np.zeros(network.bus_count, dtype=bool)
        self._fates = {outage: Fate(loss.dark, none) for outage, loss in self.lone_branches.items()}
        self._aftermaths: dict[Outage, Aftermath | None] = {}
        self._problems: dict[Aftermath, Problem] = {}
        self._posed: set[Outage] = set()
        self._own: dict[tuple[Outage, bytes], OutageBounds | None] = {}
        self._assessed: dict[bytes, list[Finding]] = {}
        layout = problem.model.layout
        size = layout.watched.size * (4 * layout.changes.state_size + 16 * len(layout.controls))
        self._most_kept = _KEPT_BYTES // size

    def assess(self, setpoints: Dispatch) -> list[Finding]:
        """One finding for each outage, worst first."""
        if (key := self._key(setpoints)) not in self._assessed:
            self._assessed[key] = worst_first(self.findings(self.outages, setpoints))
        return self._assessed[key]

    def lost_by(self, setpoints: Dispatch) -> list[Outage]:
        """The outages that are proven for a hold, but not for this move."""
        return [each.outage for each in self.assess(setpoints) if each.by_move]

    def safe_share(self, setpoints: Dispatch, most: float) -> float | None:
        """A share of the way, up to `most`, that is certified and gives up no outage."""
        lost: list[Outage] = []
        for share in (most * part for part in _PARTS):
            tried = setpoints if share == 1 else self.problem.present.toward(setpoints, share)
            if any(each.by_move for each in self.findings(lost, tried)):
                continue
            if not (lost := self.lost_by(tried)):
                is_certified = keeps_limits(self.problem, self.problem.model.change_to(tried))
                return share if is_certified else None
        return None

    def findings(self, outages: Sequence[Outage], setpoints: Dispatch) -> list[Finding]:
        bounds = self.bounds(outages, setpoints)
        unproven = [o for o in outages if not ((found := bounds[o]) and found.is_proof)]
        explained = on_all_cores(partial(self._explained, setpoints), unproven, self._buses)
        findings = dict(zip(unproven, explained, strict=True))
        safe_now = [
            o for o, each in findings.items() if each.is_at_end or each.cause == "beyond_proof"
        ]
        for outage, held in self.bounds(safe_now, self.problem.present).items():
            findings[outage] = replace(findings[outage], by_move=bool(held and held.is_proof))
        return [
            self._with_losses(Finding(outage, "proven", found.strain, found.likely))
            if (found := bounds[outage]) and found.is_proof
            else self._with_losses(findings[outage])
            for outage in outages
        ]

    def loses_too_much(self, outage: Outage) -> bool:
        """Whether it may cut off more load than the rule allows, which no dispatch changes."""
        if (most := self.security.max_lost_load) is None:
            return False
        at_risk = np.logical_or(*self._fate(outage))
        return float(self.problem.load_range[1][at_risk].clip(0).sum()) > most

    def _fate(self, outage: Outage) -> Fate:
        if outage not in self._fates:
            self._fates[outage] = fate_after(outage, self.emergency, *self.problem.load_range)
        return self._fates[outage]

    def _with_losses(self, finding: Finding) -> Finding:
        (dark, doubt), point = self._fate(finding.outage), self.problem.model.point
        if not (dark | doubt).any():
            return finding
        if doubt.any():
            dark = fate_after(finding.outage, self.emergency, *[point.load.real] * 2).dark
        load, generation = lost_mw(point, dark)
        finding = replace(finding, lost_load_mw=load, lost_generation_mw=generation)
        if finding.cause in ("proven", "beyond_proof") and self.loses_too_much(finding.outage):
            return replace(finding, cause="loses_load", by_move=False)
        return finding

    def bounds(
        self, outages: Sequence[Outage], setpoints: Dispatch
    ) -> dict[Outage, OutageBounds | None]:
        """None for an outage after which no solution is proven."""
        change, found = self.problem.model.change_to(setpoints), dict.fromkeys(outages)
        branches = [outage for outage in outages if outage in self.lone_branches]
        intact = sweep(self.at_emergency_limits, change, 1.0) if outages else None
        if not intact and not (outages and certify(self.problem, change)):
            return found  # if nothing is proven of the intact grid, an outage is not worth a try
        if intact:
            work = partial(screened_bounds, intact, change)
            screened = chain.from_iterable(on_all_cores(work, self.batches(branches), self._buses))
            found.update(
                zip(branches, counted(screened, len(branches), "outages screened"), strict=True)
            )
        return found | self.own_bounds([o for o in outages if found[o] is None], setpoints)

    def batches(self, branches: Sequence[Outage]) -> list[list[BranchLoss]]:
        """These outages of one branch, in lots that are screened together."""
        losses = [self.lone_branches[outage] for outage in branches]
        return [losses[k : k + _BATCH] for k in range(0, len(losses), _BATCH)]

    def own_bounds(
        self, outages: Sequence[Outage], setpoints: Dispatch
    ) -> dict[Outage, OutageBounds | None]:
        """Sharper and slower: from each outage's own solution, if that is within the limits."""
        found = on_all_cores(partial(self._own_bounds, setpoints), outages, self._buses)
        found = counted(found, len(outages), "outages bounded at their own solution")
        return dict(zip(outages, found, strict=True))

    def is_at_hand(self, outage: Outage) -> bool:
        """Whether its own problem has been needed before."""
        return outage in self._posed

    def aftermath(self, outage: Outage) -> Aftermath | None:
        """None if no solution is found for the outage at the step's start."""
        if outage not in self._aftermaths:
            self._aftermaths[outage] = self._aftermath_at(outage, self.problem.load_range)
        return self._aftermaths[outage]

    def _aftermath_at(
        self, outage: Outage, loads: tuple[FloatArray, FloatArray]
    ) -> Aftermath | None:
        with suppress(PowerFlowError):
            return Aftermath(self.problem, self.emergency, outage, loads)
        return None

    @cached_property
    def at_emergency_limits(self) -> Problem:
        return self.problem.on(self.emergency)

    @property
    def _buses(self) -> int:
        return self.emergency.bus_count

    def _key(self, setpoints: Dispatch) -> bytes:
        return self.problem.controls.values(setpoints).tobytes()

    def _own_bounds(self, setpoints: Dispatch, outage: Outage) -> OutageBounds | None:
        key, held = (outage, self._key(setpoints)), (outage, self._key(self.problem.present))
        if key in self._own:
            return self._own[key]
        after = self.aftermath(outage)
        if after is None or (after.excess[after.judged] > TOLERANCE).any():
            return None
        self._posed.add(outage)
        posed = cache(self._problem_of)

        def bounds(setpoints: Dispatch) -> OutageBounds | None:
            found = None
            for form in filter(None, (after.with_fixed_q, after)):
                with suppress(PowerFlowError):
                    found = bounds_after(form, posed(form), setpoints)
                if found:
                    break
            return found

        self._own[key] = found = bounds(setpoints)
        if not (found and found.is_proof) and held not in self._own:  # that is asked next
            self._own[held] = bounds(self.problem.present)
        return found

    def _problem_of(self, after: Aftermath) -> Problem:
        problem = self._problems.get(after) or after.problem()
        if len(self._problems) < self._most_kept:
            self._problems[after] = problem
        return problem

    def _explained(self, setpoints: Dispatch, outage: Outage) -> Finding:
        """Why an outage is not proven, by power flows at the start and at the end of the move."""
        model, is_in_doubt = self.problem.model, self._fate(outage).in_doubt.any()
        after, last = (
            self._aftermath_at(outage, (load.real, load.real))
            if is_in_doubt
            else self.aftermath(outage)
            for load in (model.point.load, model.point.load + model.forecast)
        )
        if after is None:
            return Finding(outage, "no_solution")
        if (now := after.strain) and now.excess > VIOLATION:
            return Finding(outage, "violates", now, now.severity)
        if last is None:
            return Finding(outage, "no_solution", is_at_end=True)
        try:
            end = last.strain_at_end(setpoints)
        except PowerFlowError:
            return Finding(outage, "no_solution", is_at_end=True)
        if end and end.excess > VIOLATION:
            return Finding(outage, "violates", end, end.severity, is_at_end=True)
        is_estimate = self.problem.model.start_errors is not None
        return Finding(
            outage, "beyond_proof", now, now.severity if now else 0.0, is_estimate=is_estimate
        )
