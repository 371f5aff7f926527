"""Load a scenario from a file or by name, or make one for a case."""

import os
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from gridsteer.errors import InputError
from gridsteer.files import decode_text, read_file
from gridsteer.grid.readers import is_cgmes_folder
from gridsteer.scenarios.bundled import bundled_files, unknown_scenario
from gridsteer.scenarios.overrides import MAX_NESTING, Document, Overrides, overridden
from gridsteer.scenarios.scenario import Scenario, assemble
from gridsteer.scenarios.sources import SCENARIO_FILE, Sources
from gridsteer.scenarios.tables.table import quoted

MAX_SCENARIO_BYTES = 8 * 2**20

_CASE = re.compile(
    r"(pandapower|pglib):.*|.*\.(m|mat|json|raw|rawx|zip)", re.IGNORECASE | re.DOTALL
)
_LONG_DOTTED_KEY = re.compile(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{MAX_NESTING}}}", re.MULTILINE)
_HINTS = (
    (r"[\xa0\u2000-\u200b\u202f]", "It holds a special space. Type it again"),
    (r"[\u201c\u201d\u2018\u2019]", 'Use straight quotes, as in "text"'),
    (r'"[^"]*\\', "Write paths with / or in single quotes"),
    (r"=\s*-?\d+,\d", "Write decimals with a point"),
    (r"=\s*-?\.\d", "Write a zero before the point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*\d\d?:\d\d\s*$", "Put the time in quotes"),
    (r"=\s*-?[\d.]+\s*[a-zA-Z%]+\s*$", "Leave the unit out: the key's name gives it"),
    (r"=\s*[a-zA-Z./][^\"']*$", "Put text in quotes"),
    (r"^\s*\w+\s*:", "Write key = value"),
)


def load_scenario(
    source: str | PathLike[str] | Any, overrides: Overrides | None = None
) -> Scenario:
    """From a TOML file, the name of a bundled scenario, or a folder that `Scenario.save` wrote.

    A pandapower net or a Network gives the default scenario on it, and a Scenario itself.
    `overrides` are as for `Scenario.with_overrides`.
    """
    if isinstance(source, Scenario):
        return source.with_overrides(overrides) if overrides else source
    if not isinstance(source, str | PathLike):
        return scenario_for_case(source, overrides)
    path = _find(source)
    is_bundled = path in bundled_files().values()
    label = path.stem if is_bundled else str(path)
    document = read_document(path, label)
    if document.get("format", 1) == 1:
        document.pop("reading", None)  # every saved scenario of that format has this key
    document = overridden(document, overrides or {})
    return assemble(path.stem, document, Sources({}, path.parent.absolute(), label, {}))


def scenario_for_case(
    case: str | PathLike[str] | Any, overrides: Overrides | None = None
) -> Scenario:
    """The default scenario on a case: a path, a library's name, a Network or a pandapower net."""
    given = {"grid.case": str(case) if isinstance(case, PathLike) else case}
    document = overridden(overridden({}, given), overrides or {})
    return assemble("", document, Sources({}, Path.cwd(), "", {}))


def is_scenario(source: str | PathLike[str]) -> bool:
    """Whether an argument that may be a case or a scenario is meant as a scenario."""
    if _CASE.fullmatch(str(source)):
        return False
    path = Path(os.path.expanduser(source))  # noqa: PTH111  an unknown user is no error here
    is_model = str(source) not in bundled_files() and is_cgmes_folder(path)
    return not is_model or (path / SCENARIO_FILE).is_file()


def read_document(path: Path, label: str) -> Document:
    """The keys of a scenario file, as they stand there."""
    return _parsed(decode_text(read_file(path, MAX_SCENARIO_BYTES), label), label)


def _find(source: str | PathLike[str]) -> Path:
    """A file comes before a bundled name, and that before a folder: `demo/` may hold results."""
    name = str(source)
    try:
        path = Path(source).expanduser()
        is_folder = path.is_dir()
        is_file = path.exists() and not is_folder
    except (OSError, RuntimeError):
        raise InputError(f"{quoted(name)} is not a file name") from None
    if not is_scenario(source):
        raise InputError(
            f"{name} is a case, not a scenario. The shortest scenario for it is a .toml file "
            f"with one line: grid.case = '{name}'"
        )
    if not is_file and name in bundled_files():
        return bundled_files()[name]
    if is_folder and (path / SCENARIO_FILE).is_file():
        return path / SCENARIO_FILE
    if not is_file and not is_folder and not path.suffix and path.name == name:
        raise unknown_scenario(name)
    return path


def _parsed(text: str, label: str) -> Document:
    too_deep = InputError(f"{label}: keys and lists cannot be nested more than {MAX_NESTING} deep")
    if _LONG_DOTTED_KEY.search(text):  # tomllib takes quadratic time over these
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{label}{_syntax_error(str(error), text)}") from None
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        holders = [value for value in level if isinstance(value, dict | list)]
        level = [member for h in holders for member in (h.values() if isinstance(h, dict) else h)]
    if level:
        raise too_deep
    return document


def _syntax_error(message: str, text: str) -> str:
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message)
    if not found:
        return f": this is not valid TOML: {message[:200]}"
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    line, cause = lines[number - 1].strip(" \t")[:200], found[1][0].lower() + found[1][1:200]
    if "overwrite" in cause or "twice" in cause:
        hint = "It is set twice. Keep one"
    else:
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
        hint = next(hints, f"In TOML's words: {cause}")
    return f", line {number}: cannot read {quoted(line)}. {hint}"
