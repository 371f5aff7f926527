"""The plant's own power flows after outages, as a check on the proofs; and what to say of both."""

from collections.abc import Sequence

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.security import NO_SOLUTION, Outage, SecurityRule, Strain, if_lost, not_judged
from gridsteer.scenarios.security import splitting_note
from gridsteer.sim.loads.noise import Stream
from gridsteer.sim.log import Log
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.circuit import circuit_of
from gridsteer.text import counted
from gridsteer.wire.messages import Move, OutageFinding
from gridsteer.wire.records import OutageCheck

_TIGHTEST, _OTHERS = 3, 2


def solve_without(
    outage: Outage, rule: SecurityRule, rules: PlantRules, at: OperatingPoint, setpoints: Dispatch
) -> OperatingPoint:
    """The plant, with its emergency limits, if the element is lost at `at` and setpoints stay."""
    circuit, row = circuit_of(at.network), outage.row_in(at.network)
    assert row is not None
    if outage.is_branch:
        circuit = circuit.without_branch(row)
    else:
        setpoints = setpoints.of_rows(np.arange(len(setpoints.p)) != row)
    plant = Plant(outage.applied_to(rule.emergency(at.network)), rules, circuit)
    plant.start_from(at)
    try:
        return plant.solve(setpoints, at.load, at.progress)
    except InputError as error:  # nobody is left to balance
        raise PowerFlowError(str(error)) from None


def check_outages(
    rule: SecurityRule,
    rules: PlantRules,
    end: OperatingPoint,
    setpoints: Dispatch,
    findings: Sequence[OutageFinding],
    seed: tuple[int, int],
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
            point = solve_without(listed[name], rule, rules, end, setpoints)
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

    def __init__(self, rule: SecurityRule, case: Network, log: Log) -> None:
        self._rule, self._log = rule, log
        self._splitting, self._incurable = set(rule.splitting(case)), set[str]()
        self._is_secure = self._has_outages = True

    def add(self, move: Move, network: Network, broken: Sequence[OutageCheck]) -> None:
        log, unproven = self._log, [each for each in move.outages or () if not each.is_proven]
        if new := [o for o in self._rule.splitting(network) if o not in self._splitting]:
            self._splitting.update(new)
            log.note("warning", "outage_left_out", splitting_note(new))
        if self._has_outages and not self._rule.listed(network):
            log.note("warning", "outage_left_out", "No listed outage is left, so N-1 says nothing.")
        self._has_outages = bool(self._rule.listed(network))
        if self._is_secure and not move.secure:
            text = "This move's outages were not judged."
            if unproven:
                verb = "is" if len(unproven) == 1 else "are"
                text = f"{counted(len(unproven), 'outage')} {verb} not proven. {unproven[0].text}"
            log.note("warning", "insecure", f"Not secure. {text} {move.way_to_security}".strip())
        elif move.secure and not self._is_secure:
            log.note("info", "secure", "Secure: every outage is proven.")
        self._is_secure = bool(move.secure)
        for each in unproven:
            if each.incurable and each.outage not in self._incurable:
                self._incurable.add(each.outage)
                log.note("warning", "incurable", each.text)
        for check in broken:
            log.note("alarm", "outage_broken", f"A proof is broken. {check.text}")
