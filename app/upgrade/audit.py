"""The audit of an earlier release's folder, which tells damage from a change of the rules.

The folder must agree with itself as any other must. Its claims are judged under today's rules,
and one that fails there was made in good faith, as far as the folder can show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.folder import audit_claims, audit_records
from gridsteer.audits.tables import headings
from gridsteer.errors import GridsteerError
from gridsteer.records.folder import COMPARE, FORMAT, JOURNAL, SUMMARY, listed_files, read_json
from gridsteer.records.journal import read_header, read_journal
from gridsteer.records.tables import OUTAGES
from gridsteer.scenarios.scenario import Scenario
from gridsteer.text import counted
from gridsteer.upgrade.folder import RELEASE, Unrepeatable, Upgraded, upgrade
from gridsteer.upgrade.header import header_changes
from gridsteer.upgrade.stores import overdrawn_stores
from gridsteer.wire.records import Header, Outcome

_FIRST_TABLES = ("steps.csv", "generators.csv", "loads.csv", "path.csv")
_SENTENCES = ("plant", "security", "remaining_violations", "worst_outage")
# That release miscounted these after a trip, and let an insecure or disturbed run arrive.
_RECOUNTED = (
    "reached", "first_reached_s", "target_gap_mw", "target_gap_pu", "available_mwh",
    "curtailed_mwh", "curtailed_mwh_by_unit", "redispatch_mwh", "redispatch_cost",
    "starts", "stops",
)  # fmt: skip
_COPIED_TO_THE_HEADER = ("scenario", "seed", "step_s")
_COUNTED_FROM_THE_PROOF = ("move", "status", "certificates", "moves", "certified_moves")
_JUDGED_IN_A_PLAN = ("secure", "secure_moves", "unproven_outages")


@dataclass
class EarlierFindings(AuditFindings):
    """`fault_count` counts both kinds of fault, since either keeps the audit from passing."""

    damaged: AuditFindings = field(default_factory=lambda: AuditFindings("step"))
    disputed: AuditFindings = field(default_factory=lambda: AuditFindings("step"))

    def fault(self, text: str) -> None:
        super().fault(text)
        self.disputed.fault(text)

    def damage(self, text: str) -> None:
        super().fault(text)
        self.damaged.fault(text)

    def compared(self, path: Path, names: Sequence[str]) -> Sequence[str]:
        """What the folder has, but for sentences, which another release words otherwise."""
        if path.name == SUMMARY:
            found = read_json(path)
            if found["format"] == FORMAT:  # `gridsteer report` has written it again
                return names
            return [name for name in names if name in found and name not in _SENTENCES]
        folder = path.parents[2] if path.parent.parent.name == COMPARE else path.parent
        if path.name not in (*_FIRST_TABLES, *listed_files(folder)):
            return ()
        if not path.is_file():
            return names
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            _, found_columns = headings(file.readline())
        return [name for name in names if name in found_columns] or names

    def differs(self, path: Path, name: str, text: str) -> None:
        if path.name == JOURNAL:
            if name in _COPIED_TO_THE_HEADER:  # today's rules may give the rest otherwise
                self.damage(text)
        elif self.unit == "step" and path.name == SUMMARY and name in _RECOUNTED:
            if _was_eventful(path.parent):
                self.notes.append(f"Counted as it is today, {text}.")
            else:
                self.fault(text)
        elif self.unit == "move" and self._may_be_by_the_rules(path, name):
            self.fault(text)
        else:
            self.damage(text)

    def verdict(self) -> list[str]:
        if not self.disputed.fault_count:
            return super().verdict()
        whole = ["The folder agrees with itself."]
        return [
            *(self.damaged.verdict() if self.damaged.fault_count else whole),
            f"Its claims were made under the rules of {RELEASE}. Under today's, "
            f"{counted(self.disputed.fault_count, 'point')} cannot be upheld or repeated:",
            *self.disputed.listing(),
        ]

    def _may_be_by_the_rules(self, path: Path, name: str) -> bool:
        """A plan's figures are worked out again, so they differ if its path does."""
        if path.name == OUTAGES or name in _JUDGED_IN_A_PLAN:
            return True
        return bool(self.disputed.fault_count) and name not in _COUNTED_FROM_THE_PROOF


def _was_eventful(folder: Path) -> bool:
    has_actions = any(isinstance(message, Outcome) for message in read_journal(folder))
    return has_actions or bool(read_header(folder).security)


def audit_earlier(folder: Path) -> dict[Path, AuditFindings]:
    audits = audit_records(folder, EarlierFindings)
    is_run = audits[folder].unit == "step"
    try:
        upgraded = upgrade(folder)
        scenario = upgraded.scenario_as_run() if is_run else upgraded.scenario()
    except Unrepeatable as error:
        audits[folder].fault(f"no claim can be checked, since its scenario is now refused: {error}")
        return {place: findings for place, findings in audits.items() if findings.fault_count}
    audits[folder].notes.append(f"{RELEASE} wrote this folder.{upgraded.account}")
    for place, findings in audits.items():
        try:
            if is_run:
                _check_header(read_header(place), scenario, findings)
                _check_stores(place, upgraded, scenario, findings)
            audit_claims(place, scenario, findings)
        except GridsteerError as error:
            findings.fault(str(error))
    return dict(audits.items())


def _check_stores(place: Path, upgraded: Upgraded, run: Scenario, findings: AuditFindings) -> None:
    try:
        today = upgraded.scenario()
    except Unrepeatable as error:
        findings.notes.append(f"The energy of its stores was not checked: {error}.")
        return
    if today.network.storage.ids != run.network.storage.ids:
        for fault in overdrawn_stores(place, today):
            findings.fault(f"{JOURNAL}, {fault}")


def _check_header(header: Header, scenario: Scenario, findings: AuditFindings) -> None:
    for text, is_harmless in header_changes(header, scenario):
        if is_harmless:
            findings.notes.append(f"Its claims were checked as the case is read today: {text}.")
        else:
            findings.fault(f"{JOURNAL}: {text}")
