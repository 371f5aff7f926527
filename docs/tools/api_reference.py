"""Writes reference/api.md from the docstrings. It needs the `grid2op` and `mosaik` extras.

The page is kept in the repository, so that it can be read as a plain file.
"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gridsteer
from gridsteer.grid2op import Grid2OpAgent
from gridsteer.mosaik import MosaikSimulator

PAGE = Path(__file__).parents[1] / "reference" / "api.md"
# The public members of each class. A class that is made by hand also shows its arguments.
MEMBERS = {
    "Agent": ("__init__", "decide", "check", "headroom"),
    "ComparisonResult": ("best", "runs", "differences", "bottlenecks"),
    "PlanResult": ("summary", "path", "moves", "devices", "outages"),
    "RunResult": ("from_folder", "state", "check", "headroom", "bands"),
    "Scenario": ("with_overrides", "save"),
    "StressResult": ("runs", "rates", "violations", "broken_certificates", "worst_command"),
    "Grid2OpAgent": ("__init__", "act", "share_of_the_set"),
}


def call_of(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    arguments = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(arguments)}"


def entry(module: str, value: Any) -> Iterator[str]:
    name, members = value.__name__, MEMBERS.get(value.__name__, ())
    yield f"## `{name}`"
    if inspect.isfunction(value) or "__init__" in members:
        yield f"```python\n{call_of(f'{module}.{name}', value)}\n```"
    yield inspect.cleandoc(value.__doc__)
    for member in (each for each in members if each != "__init__"):
        found = getattr(value, member)
        yield f"### `{member if isinstance(found, property) else call_of(member, found)}`"
        yield inspect.cleandoc(found.__doc__)


def page() -> str:
    values = sorted((getattr(gridsteer, name) for name in gridsteer.__all__), key=inspect.isclass)
    parts = [
        "<!-- Written by docs/tools/api_reference.py. Edit the docstrings. -->\n# API reference"
    ]
    for value in values:
        parts += entry("gridsteer", value)
    parts += [
        *entry("gridsteer.grid2op", Grid2OpAgent),
        *entry("gridsteer.mosaik", MosaikSimulator),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
