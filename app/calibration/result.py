"""Proposals for the tables of a scenario."""

from dataclasses import dataclass
from typing import Any

import tomli_w

from gridsteer.scenarios.overrides import overridden


class _ProposedKeys:
    overrides: dict[str, Any]
    remarks: list[str]

    @property
    def tables(self) -> str:
        return tomli_w.dumps(overridden({}, self.overrides))

    def __str__(self) -> str:
        return with_remarks(self.remarks, self.tables)


@dataclass(frozen=True)
class ErrorFit(_ProposedKeys):
    """What `fit_errors` proposes. It prints as the tables of a scenario, with its remarks.

    `overrides` has the six keys, dotted, as `load_scenario` takes them. `not_shown` lists those
    that the record cannot tell. `suspects` maps each fault to the steps that show it.
    """

    overrides: dict[str, Any]
    not_shown: list[str]
    suspects: dict[str, list[int]]
    remarks: list[str]


@dataclass(frozen=True)
class WeatherFit(_ProposedKeys):
    """What `fit_weather` proposes. It prints as keys of `[availability]`, with its remarks.

    `overrides` has `availability.error_percent`, and `availability.correlation` if two units have
    missed. `held` is the share of the steps that are within that bound.
    """

    overrides: dict[str, Any]
    held: float
    remarks: list[str]


def with_remarks(remarks: list[str], tables: str) -> str:
    return "".join(f"# {remark}\n" for remark in remarks) + tables
