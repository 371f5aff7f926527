"""Whether a folder is an earlier release's, and the scenario that it ran, in today's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

import tomli_w

from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.network import Network
from gridsteer.plans.result import PROOF
from gridsteer.records.folder import FORMAT, JOURNAL, SCENARIO, read_json
from gridsteer.records.journal import journal_format
from gridsteer.scenarios.files import named_files
from gridsteer.scenarios.loading import read_document
from gridsteer.scenarios.overrides import Document, overridden
from gridsteer.scenarios.scenario import Scenario, assemble
from gridsteer.scenarios.security import SPLITS
from gridsteer.scenarios.sources import SCENARIO_FILE, Sources
from gridsteer.scenarios.validation import under, validate

RELEASE = "gridsteer 0.1"


class Unrepeatable(GridsteerError):
    """Today's rules refuse the scenario that a folder ran."""


@dataclass(frozen=True)
class Upgraded:
    """A folder's scenario, which states the defaults that it ran under."""

    document: Document
    sources: Sources
    defaults: dict[str, object]  # those keys
    steered_every_voltage: bool

    @property
    def assignments(self) -> list[str]:
        """As `--set` takes them."""
        return [f"{key}={_inline(value)}" for key, value in self.defaults.items()]

    @property
    def account(self) -> str:
        """A sentence to append to another."""
        stated = ", ".join(self.assignments)
        return f" Its scenario relied on defaults that were then {stated}." if stated else ""

    def scenario(self) -> Scenario:
        with _under_todays_rules():
            return assemble("", self.document, self.sources)

    def scenario_as_run(self) -> Scenario:
        """With the rules of that release, so that its run can be repeated.

        Each step started from the outputs. Events all acted at the next state. A store that
        `controls.storage` did not ask for was a generator like any other.
        """
        spec, sources = validate(self.document), self.sources
        step_s, asked = spec.time.step_s, spec.controls.storage
        events = sorted(self.document.get("event", []), key=lambda event: event["at_s"])
        events = [each | {"at_s": step_s * ceil(each["at_s"] / step_s - 1e-9)} for each in events]
        document = overridden(self.document | {"event": events}, {"plant.keeps_setpoints": False})
        if asked is not True and sources.case:
            tables = document.get("storage", [])
            document["storage"] = [each for each in tables if str(each["id"]) in (asked or ())]
            sources = replace(sources, case=replace(sources.case, stores=()))
        return replace(self, document=document, sources=sources).scenario()


def is_earlier(folder: Path) -> bool:
    """For the folder of a run or a plan."""
    if (folder / JOURNAL).is_file():
        return journal_format(folder / JOURNAL) < FORMAT
    return (folder / PROOF).is_file() and bool(read_json(folder / PROOF)["format"] < FORMAT)


def upgrade(folder: Path) -> Upgraded:
    path = folder / SCENARIO / SCENARIO_FILE
    document = read_document(path, str(path))
    steered_every_voltage = document.pop("reading", 1) == 1  # the first release wrote no such key
    with under(str(path)):
        spec = validate(document)
    cases = [spec.grid.case] * (":" not in spec.grid.case)  # or it is a library's
    for name in (*cases, *(name for _, name in named_files(spec))):
        if not (path.parent / name).exists():
            raise InputError(f"{path.parent / name} is missing")
    with _under_todays_rules():
        sources = Sources({}, path.parent.absolute(), "", {}).gathered(document, spec)
    assert sources.case is not None
    defaults = old_defaults(document, sources.case, steered_every_voltage)
    return Upgraded(overridden(document, defaults), sources, defaults, steered_every_voltage)


def old_defaults(
    document: Document, case: Network, steered_every_voltage: bool
) -> dict[str, object]:
    """The keys that a scenario does not state, and whose default has changed to any effect."""
    defaults: dict[str, object] = {}
    if "kind" not in document.get("plant", {}):
        defaults["plant.kind"] = "ideal"
    if case.stated_ramps and not {"ramps", "ramp_percent_per_minute"} & document["grid"].keys():
        defaults["grid.ramps"] = "none"
    if steered_every_voltage and case.fixed_voltages:
        tables = {table["id"]: table for table in document.get("generator", [])}
        for unit in (unit for unit in case.fixed_voltages if unit in case.generators.ids):
            tables[unit] = {"id": unit, "fixed_voltage": False} | tables.get(unit, {})
        defaults["generator"] = list(tables.values())
    return defaults | without_splits(document)


def without_splits(document: Document) -> dict[str, object]:
    """That release left out any branch that is the only way to some buses."""
    security = validate(document).security
    if SPLITS in security.exclude or not (security.outages or security.outage):
        return {}
    return {"security.exclude": [*security.exclude, SPLITS]}


@contextmanager
def _under_todays_rules() -> Iterator[None]:
    try:
        yield
    except GridsteerError as error:
        raise Unrepeatable(str(error)) from error


def _inline(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}={_inline(each)}' for key, each in value.items())}}}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
