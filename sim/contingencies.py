"""The plant's own power flows after outages, as a check on the proofs; and what to say of both."""

from collections.abc import Sequence

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.outages import Outage
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.security import NO_SOLUTION, SecurityRule, Strain, if_lost, not_judged
from gridsteer.sim.loads.noise import Stream
from gridsteer.sim.log import Log
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.circuit import Circuit
from gridsteer.sim.plant.true_grid import TrueGrid, true_circuit
from gridsteer.text import counted
from gridsteer.wire.messages import Move, OutageFinding
from gridsteer.wire.records import OutageCheck

_TIGHTEST, _OTHERS = 3, 2


def solve_without(
    outage: Outage,
    rule: SecurityRule,
    rules: PlantRules,
    at: OperatingPoint,
    setpoints: Dispatch,
    truth: TrueGrid | None = None,
) -> OperatingPoint:
    """The plant, with its emergency limits, if the element is lost at `at` and setpoints stay."""
    after = outage.supplied(rule.emergency(at.network), at.load.real, at.load.real)
    plant = Plant(after, rules, _circuit_without(outage, at.network, truth), truth)
    plant.start_from(at)
    try:
        return plant.solve(
            after.surviving(setpoints, at.network), after.served(at.load, at.network), at.progress
        )
    except InputError as error:  # nobody is left to balance
        raise PowerFlowError(str(error)) from None


def _circuit_without(outage: Outage, network: Network, truth: TrueGrid | None) -> Circuit | None:
    """None where pandapower must build its model again."""
    if not outage.branches:
        return true_circuit(network, truth)
    row = outage.lone_branch(network)
    return None if row is None else true_circuit(network, truth).without_branch(row)


def check_outages(
    rule: SecurityRule,
    rules: PlantRules,
    end: OperatingPoint,
    setpoints: Dispatch,
    findings: Sequence[OutageFinding],
    seed: tuple[int, int],
    truth: TrueGrid | None,
) -> list[OutageCheck]:
    """The tightest outages that are called proven, and a few others by lot."""
    listed = {outage.name: outage for outage in rule.listed(end.network)}
    unproven = {each.outage for each in findings if not each.is_proven}
    chosen = [each.outage for each in findings if each.is_proven and each.outage in listed]
    others = [name for name in listed if name not in chosen[:_TIGHTEST]]
    drawn = np.random.default_rng([Stream.OUTAGES, *seed]).permutation(len(others))[:_OTHERS]
    checks = []
    for name in (*chosen[:_TIGHTEST], *(others[k] for k in drawn)):
        try:
            point = solve_without(listed[name], rule, rules, end, setpoints, truth)
            limits = Limits(point.network)
            strain = Strain.worst(limits, limits.excess(point), rules)
            holds = strain is None or strain.excess <= VIOLATION
            outcome = strain.describe() if strain else "the grid has a solution"
        except PowerFlowError:
            strain, holds, outcome = None, False, NO_SOLUTION
        checks.append(
            OutageCheck(
                outage=name,
                proven=name not in unproven,
                holds=holds,
                loading=round(strain.severity, 6) if strain else None,
                text=if_lost(listed[name], outcome),
            )
        )
    return checks


def findings_of(move: Move, rule: SecurityRule, network: Network) -> list[OutageFinding]:
    """A move that says nothing of outages proves none."""
    if move.outages is not None:
        return move.outages
    return [
        OutageFinding(
            outage=outage.name,
            element=outage.element.kind,
            id=outage.element.id,
            cause="not_judged",
            text=not_judged(outage),
        )
        for outage in rule.listed(network)
    ]


class SecurityNotes:
    """Tells the event log of each change, once."""

    def __init__(self, rule: SecurityRule, rules: PlantRules, case: Network, log: Log) -> None:
        self._rule, self._rules, self._log = rule, rules, log
        self._covered, self._incurable = rule.describe(case, rules), set[str]()
        self._is_secure = True

    def new_coverage(self, network: Network) -> str | None:
        """What N-1 covers on this network, if that is not what was said last."""
        before, self._covered = self._covered, self._rule.describe(network, self._rules)
        if self._covered == before:
            return None
        self._log.note("warning", "outage_left_out", self._covered)
        return self._covered

    def add(self, move: Move, broken: Sequence[OutageCheck]) -> None:
        log, unproven = self._log, [each for each in move.outages or () if not each.is_proven]
        if self._is_secure and not move.secure:
            text = "No outage was judged for this move."
            if unproven:
                verb = "is" if len(unproven) == 1 else "are"
                text = f"{counted(len(unproven), 'outage')} {verb} not proven. {unproven[0].text}"
            log.note("warning", "insecure", f"Not secure. {text} {move.way_to_security}".strip())
        elif move.secure and not self._is_secure:
            log.note("info", "secure", "Secure: every outage is proven.")
        self._is_secure = bool(move.secure)
        for each in unproven:
            if each.has_no_cure and each.outage not in self._incurable:
                self._incurable.add(each.outage)
                log.note("warning", "incurable", each.text)
        for check in broken:
            log.note("alarm", "outage_broken", f"A proof is broken. {check.text}")
