"""A stress test that an earlier release began, which goes on under the defaults that it had."""

import json
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gridsteer.errors import InputError
from gridsteer.records.folder import FORMAT, SCENARIO
from gridsteer.scenarios.overrides import parse_value
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.sources import SCENARIO_FILE
from gridsteer.stress.groups import is_violating
from gridsteer.stress.study import RECORD, Study, Trial, TrialRecord
from gridsteer.upgrade.folder import RELEASE, Upgraded, old_defaults, upgrade, without_splits


@dataclass(frozen=True, eq=False)
class _EarlierStudy(Study):
    upgraded: Upgraded

    @property
    def notes(self) -> list[str]:
        return [
            f"{RELEASE} began this test, and its runs stand as that release's rules judged them."
            f"{self.upgraded.account} With --overwrite, all are made again under today's."
        ]

    def command(self, trial: Trial, scenario_arguments: Sequence[str]) -> str:
        stated = [word for each in self.upgraded.assignments for word in ("--set", each)]
        return super().command(trial, [*scenario_arguments, *stated])

    def saved_record(self, line: bytes) -> TrialRecord | None:
        record = RECORD.validate_json(line)
        row = record.row
        if "fails_strict" in json.loads(line)["row"] or not self.includes(row.trial):
            return record
        variant = self.variants[row.value]
        if variant.files != self.scenario.files:
            return None  # the folder has no copy of a swept file to hold today's against
        is_enforced = variant.security is not None and variant.security.enforce
        is_insecure = is_enforced and row.secure_steps not in (None, row.steps)
        if is_insecure and row.secure_steps:
            return None  # the row does not say whether its last step was among the secure ones
        row = replace(row, ends_insecure=is_insecure, loses_load=row.lost_load_mwh > 0)
        is_unsafe = is_violating(row) or row.broken_certificates or row.loses_load or is_insecure
        return replace(record, row=replace(row, fails_strict=bool(is_unsafe or not row.reached)))


def upgraded_study(
    folder: Path, study: Study, saved: dict[str, Any]
) -> tuple[Study, dict[str, Any]]:
    """The study to go on with, and the folder's study.json in today's terms."""
    if saved["format"] == FORMAT:
        return study, saved
    upgraded, given, sweep = upgrade(folder), study.scenario, study.sweep
    defaults = old_defaults(given.document, given.case, upgraded.steered_every_voltage)
    scenario = given.with_overrides(defaults)
    if _content(scenario) != _content(upgraded.scenario()):
        raise InputError(
            f"{folder} holds runs that {RELEASE} made of another scenario, or of this one before "
            f"it was changed. To go on with them, give the scenario {folder / SCENARIO}. Else "
            "choose another --out, or pass --overwrite to replace them"
        )
    if not saved.get("upgraded"):  # that release took its digests of scenarios otherwise
        digests = saved.get("scenarios", {}).items()
        kept = {name: digest for name, digest in digests if name.startswith("controller ")}
        saved = saved | {"upgraded": True, "version": version("gridsteer"), "scenarios": kept}
    variants = {
        value: _variant(scenario, typed) if typed else scenario
        for value, typed in sweep.typed.items()
    }
    earlier = _EarlierStudy(
        scenario, study.runs, study.policies, sweep, variants, study.controllers, upgraded
    )
    return earlier, saved


def _variant(scenario: Scenario, typed: dict[str, str]) -> Scenario:
    swept = scenario.with_overrides({key: parse_value(own) for key, own in typed.items()})
    return swept.with_overrides(without_splits(swept.document))


def _content(scenario: Scenario) -> dict[str, object]:
    files = scenario.to_files()
    return files | {SCENARIO_FILE: tomllib.loads(files[SCENARIO_FILE].decode())}
