"""Which audit a folder needs."""

from pathlib import Path
from typing import TypeVar

from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.plan import audit_plan, check_path_table
from gridsteer.audits.record import check_record
from gridsteer.audits.run import audit_run
from gridsteer.errors import InputError
from gridsteer.plans.result import PROOF
from gridsteer.records.folder import JOURNAL, SCENARIO, compared_folders
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario

_Findings = TypeVar("_Findings", bound=AuditFindings)


def audit_folder(folder: Path) -> dict[Path, AuditFindings]:
    """The findings for a plan, or for a run and each run that it is compared with."""
    audits = audit_records(folder, AuditFindings)
    scenario = load_scenario(folder / SCENARIO)
    for place, findings in audits.items():
        audit_claims(place, scenario, findings)
    return audits


def audit_records(folder: Path, kind: type[_Findings]) -> dict[Path, _Findings]:
    """Whether the folder agrees with itself."""
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}. Give the output folder of a run or a plan")
    is_run = (folder / JOURNAL).exists()
    if not is_run and not (folder / PROOF).exists():
        raise InputError(
            f"{folder} has neither a run's {JOURNAL} nor a plan's {PROOF}, so there is nothing "
            "to audit"
        )
    if not (folder / SCENARIO).is_dir():
        raise InputError(f"{folder}: its {SCENARIO} folder is missing, and an audit needs it")
    audits = {
        each: kind("step" if is_run else "move") for each in (folder, *compared_folders(folder))
    }
    for place, findings in audits.items():
        (check_record if is_run else check_path_table)(place, findings)
    return audits


def audit_claims(place: Path, scenario: Scenario, findings: AuditFindings) -> None:
    """Whether its proofs and its power flows can be made again."""
    (audit_run if findings.unit == "step" else audit_plan)(place, scenario, findings)
