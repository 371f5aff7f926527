"""Which audit a folder needs."""

from pathlib import Path

from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.plan import audit_plan
from gridsteer.audits.run import audit_run
from gridsteer.errors import InputError
from gridsteer.plans.result import PROOF
from gridsteer.records.folder import JOURNAL, SCENARIO, compared_folders
from gridsteer.scenarios.loading import load_scenario


def audit_folder(folder: Path) -> dict[Path, AuditFindings]:
    """The findings for a plan, or for a run and each run that it is compared with."""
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
    scenario = load_scenario(folder / SCENARIO)
    if not is_run:
        return {folder: audit_plan(folder, scenario)}
    return {each: audit_run(each, scenario) for each in (folder, *compared_folders(folder))}
