"""A proposal for `[model]` and `[meters]`."""

from dataclasses import dataclass
from typing import Any

import tomli_w

from gridsteer.scenarios.overrides import overridden


@dataclass(frozen=True)
class ErrorFit:
    """What `fit_errors` proposes. It prints as the tables of a scenario, with its remarks.

    `overrides` has the six keys, dotted, as `load_scenario` takes them. `not_shown` lists those
    that the record cannot tell. `suspects` maps each fault to the steps that show it.
    """

    overrides: dict[str, Any]
    not_shown: list[str]
    suspects: dict[str, list[int]]
    remarks: list[str]

    @property
    def tables(self) -> str:
        return tomli_w.dumps(overridden({}, self.overrides))

    def __str__(self) -> str:
        return "".join(f"# {remark}\n" for remark in self.remarks) + self.tables
