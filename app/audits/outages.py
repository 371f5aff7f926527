"""The audit of what a step claims about outages."""

from itertools import product
from pathlib import Path

from gridsteer.agent.judging.start import StepStart
from gridsteer.audits.findings import AuditFindings
from gridsteer.cores import repeatable
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import OperatingPoint
from gridsteer.records.folder import JOURNAL
from gridsteer.records.tables import LOST_COLUMNS
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.contingencies import check_outages
from gridsteer.sim.plant.true_grid import TrueGrid
from gridsteer.wire.records import StepResult

_SAME_MW = 1e-4


def prove_outages_again(
    observation: StepStart,
    setpoints: Dispatch,
    result: StepResult,
    place: str,
    findings: AuditFindings,
) -> None:
    """An outage is claimed unless the step says that it is not proven."""
    if result.secure is None and result.outages is None:
        return
    if (rule := observation.scenario.security) is None:
        findings.fault(f"{place} speaks of outages, but its scenario lists none")
        return
    admitted = {each.outage for each in result.outages or () if not each.is_proven}
    if result.security not in (
        None,
        rule.describe(observation.network, observation.scenario.rules),
    ):
        findings.fault(f"{place}: what it says that N-1 covers does not follow from its grid")
    listed = rule.listed(observation.network)
    if bool(result.secure) != bool(listed and not admitted):
        findings.fault(
            f"{place}: whether it is secure does not follow from its outages"
            if listed
            else f"{place} is called secure, but no outage is left to judge"
        )
    findings.unclaimed_outages += sum(outage.name in admitted for outage in listed)
    said = {each.outage: each for each in result.outages or ()}
    if all(k.name in said and said[k.name].cause == "not_judged" for k in listed):
        return
    if observation.outages is None:
        if not all(outage.name in admitted for outage in listed):
            text = f"{place} calls outages proven, but {observation.objection}"
            findings.outage_proof(False, text)
        return
    with repeatable():
        again = observation.outages.assess(setpoints)
    for each in (each for each in again if each.outage.name not in admitted):
        findings.outage_proof(
            each.is_proven,
            f"{place} calls {each.outage.name} proven, but it is not. {each.describe()}",
        )
    for each, name in product(again, LOST_COLUMNS):
        stated = getattr(said.get(each.outage.name), name, None) or 0
        if abs(stated - (found := getattr(each, name))) > _SAME_MW:
            text = f"{name} of {each.outage.name} is {stated:g}, but {found:g} by its state"
            findings.differs(Path(JOURNAL), name, f"{place}: {text}")


def solve_outages_again(
    scenario: Scenario,
    truth: TrueGrid | None,
    end: OperatingPoint,
    setpoints: Dispatch,
    result: StepResult,
    is_promised: bool,
    place: str,
    findings: AuditFindings,
) -> None:
    """The simulator's own checks, made again."""
    if scenario.security is None or result.outages is None:
        return
    seed, recorded = (scenario.seed, result.step), result.outage_checks or ()
    checks = check_outages(
        scenario.security, scenario.rules, end, setpoints, result.outages, seed, truth
    )
    findings.power_flows += len(checks)
    if [(c.outage, c.proven, c.holds) for c in checks] != [
        (c.outage, c.proven, c.holds) for c in recorded
    ]:
        text = f"{place}: its checks of outages are not what the power flows give"
        findings.differs(Path(JOURNAL), "outage_checks", text)
    for check in checks:
        if is_promised and check.proven and not check.holds:
            findings.fault(
                f"{place} calls {check.outage} proven, but the plant fails it. {check.text}"
            )
