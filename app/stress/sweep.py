"""The values that a stress test gives some scenario keys, in every combination."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

from gridsteer.errors import InputError

MAX_COMBINATIONS = 10_000
_NAMED = 8  # combinations in a sentence
_SET_ELSEWHERE = {"seed": "--runs", "agent.policy": "--policies"}


@dataclass(frozen=True, eq=False)
class SweptKeys:
    """A combination is known by a text, its `value`. With no key there is one, and that is ""."""

    axes: Mapping[str, Mapping[str, object]]  # each key's values, by how they would be typed

    @classmethod
    def of(cls, given: Mapping[str, Sequence[object]]) -> "SweptKeys":
        for key, values in given.items():
            if key in _SET_ELSEWHERE:
                raise InputError(f"{key} cannot be swept. Use {_SET_ELSEWHERE[key]}")
            if isinstance(values, str) or not hasattr(values, "__len__"):
                raise InputError(f"the sweep of {key} needs a list of values")
            if not len(values):
                raise InputError(f"the sweep of {key} has no values")
        if (count := math.prod(map(len, given.values()))) > MAX_COMBINATIONS:
            raise InputError(
                f"the sweep has {count:,} combinations, and the most is {MAX_COMBINATIONS:,}"
            )
        return cls({key: dict(map(_typed, values)) for key, values in given.items()})

    def __bool__(self) -> bool:
        return bool(self.axes)

    @property
    def keys(self) -> list[str]:
        return list(self.axes)

    @property
    def name(self) -> str:
        return ", ".join(self.axes)

    @cached_property
    def typed(self) -> dict[str, dict[str, str]]:
        """By `value`, each key's own as it would be typed. The last key changes fastest."""
        return {
            json.dumps(own) if len(own) > 1 else "".join(own): dict(
                zip(self.axes, own, strict=True)
            )
            for own in product(*self.axes.values())
        }

    def overrides(self, value: str) -> dict[str, object]:
        return {key: self.axes[key][own] for key, own in self.typed[value].items()}

    def cells(self, value: str) -> dict[str, object]:
        """For a table, where a number is one."""
        return {key: _number_or_text(own) for key, own in self.typed[value].items()}

    def short(self, value: str) -> str:
        """As in "4", or "(4, 0.5)"."""
        own = ", ".join(self.typed[value].values())
        return f"({own})" if len(self.axes) > 1 else own

    def describe(self, value: str) -> str:
        return ", ".join(f"{key} = {own}" for key, own in self.typed[value].items())

    def region(self, values: Sequence[str]) -> str:
        """Some combinations, in few words. A key that makes no difference is left out."""
        taken = {key: [*dict.fromkeys(self.typed[k][key] for k in values)] for key in self.axes}
        if math.prod(map(len, taken.values())) == len(values):
            parts = (
                f"{key} = {', '.join(own)}"
                for key, own in taken.items()
                if len(own) < len(self.axes[key]) or len(self.axes) == 1
            )
            return " with ".join(parts) or "every combination"
        if len(values) > _NAMED:
            return f"{len(values):,} of {len(self.typed):,} combinations"
        return f"({self.name}) = {', '.join(map(self.short, values))}"


def _typed(given: object) -> tuple[str, object]:
    value = given.item() if hasattr(given, "item") else given
    if isinstance(value, Path):
        return str(value.resolve()), value
    return json.dumps(value) if isinstance(value, bool | list | tuple) else str(value), value


def _number_or_text(typed: str) -> object:
    try:
        number = json.loads(typed)
    except ValueError:
        return typed
    return number if type(number) in (int, float) else typed
