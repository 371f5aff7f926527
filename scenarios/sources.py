"""Everything that a scenario was made from, in memory: its keys, its files and its case."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from gridsteer.archives import ZIP_MARK
from gridsteer.errors import InputError
from gridsteer.files import read_file
from gridsteer.grid.network import Network
from gridsteer.grid.readers import case_bytes, is_cgmes_folder, load_case, with_units_woken
from gridsteer.scenarios import stored_network
from gridsteer.scenarios.chronics import packed_chronics
from gridsteer.scenarios.files import GOAL_WORDS, base_name, held_files, named_files
from gridsteer.scenarios.overrides import Document
from gridsteer.scenarios.schema import FORMAT, ScenarioSpec
from gridsteer.scenarios.section import Settings
from gridsteer.scenarios.true_case import require_same_wiring
from gridsteer.scenarios.validation import key_name, under

SCENARIO_FILE = "scenario.toml"

_LIBRARIES = ("pandapower:", "pglib:")
_PACKED = re.compile(r"\.(zip|xls\w)$", re.IGNORECASE)
_FREE_TEXT = ("name", "description")
# To state one of these at all means something, whatever its value.
_NEVER_FILLED_IN = {"grid": {"balancing", "v_min_pu", "v_max_pu"}}


@dataclass(frozen=True, eq=False)
class Sources:
    document: Document
    folder: Path  # where file names start from
    label: str  # what messages call the scenario; "" if it has no file
    files: Mapping[str, bytes]  # by their names in the document
    case_name: str = ""
    case: Network | None = None
    true_name: str = ""
    true_case: Network | None = None  # `plant.case`

    def gathered(self, document: Document, spec: ScenarioSpec) -> "Sources":
        """The sources of a changed document. Only what is new in it is read from disk."""
        held = {str(name): name.content for name in held_files(document)}
        if new := [name for name, content in held.items() if self.files.get(name) != content]:
            case = None if spec.grid.case in new else self.case
            true_case = None if spec.plant.case in new else self.true_case
            sources = replace(self, files={**self.files, **held}, case=case, true_case=true_case)
            return sources.gathered(document, spec)
        files = {}
        for key, name in named_files(spec):
            with under(key_name(key)):
                files[name] = self._bytes(name, str(key[-1]))

        def case_of(key: str, name: str, known_name: str, case: Network | None) -> Network:
            with under(key):
                if name != known_name or case is None:
                    case = self._read_case(name)
                if not name.lower().startswith(_LIBRARIES):
                    files[name] = self._bytes(name)
            return case

        name, true_name, true_case = spec.grid.case, spec.plant.case or "", None
        case = case_of("grid.case", name, self.case_name, self.case)
        if true_name:
            true_case = case_of("plant.case", true_name, self.true_name, self.true_case)
            with under("plant.case"):
                require_same_wiring(true_case, case)
        return Sources(document, self.folder, self.label, files, name, case, true_name, true_case)

    def case_with(self, units: Collection[str]) -> Network:
        """The case with the generators of these ids or names in service, where it has them."""
        assert self.case is not None
        if all(unit in self.case.generator_position for unit in units):
            return self.case
        content = self.files.get(self.case_name, b"")
        name = (
            self.case_name
            if self.case_name.lower().startswith(_LIBRARIES)
            else base_name(self.case_name)
        )
        return with_units_woken(self.case, content, name, units)

    def portable(self, scenario_name: str, spec: ScenarioSpec) -> dict[str, bytes]:
        """The files of a folder that holds the whole scenario and names nothing outside it."""
        taken, renamed = {SCENARIO_FILE, *GOAL_WORDS, "target"}, {}
        for name in self.files:
            was_folder = self.files[name].startswith(ZIP_MARK) and not _PACKED.search(name)
            renamed[name] = base_name(name) + (".zip" if was_folder else "")
            while renamed[name].lower() in taken:
                renamed[name] = f"{len(taken)}-{renamed[name]}"
            taken.add(renamed[name].lower())
        document = {"format": FORMAT, "name": scenario_name} | {
            key: value if key in _FREE_TEXT else _renamed(value, renamed)
            for key, value in _with_defaults(self.document, spec).items()
            if key not in ("format", "name")
        }
        files = {renamed[name]: data for name, data in self.files.items()}
        return {SCENARIO_FILE: tomli_w.dumps(document).encode(), **files}

    def _path(self, name: str) -> Path:
        """A scenario written on Windows may use backslashes."""
        try:
            path = self.folder / Path(name).expanduser()
            return (
                path if path.exists() else self.folder / Path(name.replace("\\", "/")).expanduser()
            )
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"{name[:200]!r} is not a file name") from None

    def _bytes(self, name: str, key: str = "case") -> bytes:
        """A folder is held as an archive."""
        if name in self.files:
            return self.files[name]
        path = self._path(name)
        if key in ("dispatch", "target") and not path.suffix and not path.exists():
            words = ", ".join(f'"{word}"' for word in GOAL_WORDS)
            raise InputError(f'"{path.name}" is not a file, nor one of {words}')
        if key in ("profile", "history") and path.is_dir():
            return packed_chronics(path)
        return case_bytes(path) if key == "case" and is_cgmes_folder(path) else read_file(path)

    def _read_case(self, name: str) -> Network:
        if name.endswith(stored_network.SUFFIX):
            return stored_network.decode_network(self._bytes(name), base_name(name))
        case = name if name.lower().startswith(_LIBRARIES) else self._path(name)
        return load_case(case)


def _with_defaults(document: Document, spec: ScenarioSpec) -> Document:
    """Written out, so that a stored scenario keeps its meaning when a default changes."""
    filled = {"seed": spec.seed} | document
    for name, table in spec:
        if isinstance(table, Settings) and (
            name != "security" or "outages" in document.get(name, {})
        ):
            defaults = {
                key: value
                for key, value in table
                if isinstance(value, int | float | str)
                and key not in _NEVER_FILLED_IN.get(name, ())
            }
            if defaults:
                filled[name] = defaults | document.get(name, {})
    return filled


def _renamed(value: Any, renamed: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(member, renamed) for key, member in value.items()}
    if isinstance(value, list):
        return [_renamed(member, renamed) for member in value]
    return renamed.get(value, str(value)) if isinstance(value, str) else value
