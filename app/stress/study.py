"""What a stress test consists of: seeds, policies, and the values of one swept key."""

import hashlib
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

from gridsteer.errors import InputError
from gridsteer.scenarios.agent_settings import Policy
from gridsteer.scenarios.scenario import Scenario

_SET_ELSEWHERE = {"seed": "--runs", "agent.policy": "--policies"}


class Trial(NamedTuple):
    """One run. `value` is the swept key's, as it would be typed, or "" without a sweep."""

    policy: str
    seed: int
    value: str


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    runs: int
    policies: tuple[str, ...]
    swept_key: str
    variants: Mapping[str, Scenario]  # by the swept key's value

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        runs: int,
        policies: Sequence[str] | None,
        sweep: tuple[str, Sequence[object]] | None,
    ) -> "Study":
        """Every variant is built here, so that a bad value is refused before any run starts."""
        if runs < 1:
            raise InputError(f"the number of runs must be at least 1, not {runs}")
        if policies is None:
            policies = (scenario.spec.agent.policy, *scenario.spec.report.compare)
        known = get_args(Policy)
        for policy in policies or ("",):
            if policy not in known:
                raise InputError(f'there is no policy "{policy}". Choose from {", ".join(known)}')
        key, variants = ("", {"": scenario}) if sweep is None else _swept(scenario, *sweep)
        return cls(scenario, runs, tuple(dict.fromkeys(policies)), key, variants)

    @property
    def seeds(self) -> range:
        return range(self.scenario.seed, self.scenario.seed + self.runs)

    @property
    def size(self) -> int:
        return self.runs * len(self.policies) * len(self.variants)

    def trials(self) -> Iterator[Trial]:
        """Seed by seed, so that an interrupted study still compares like with like."""
        for seed in self.seeds:
            for value in self.variants:
                for policy in self.policies:
                    yield Trial(policy, seed, value)

    def includes(self, trial: Trial) -> bool:
        return (
            trial.seed in self.seeds
            and trial.policy in self.policies
            and trial.value in self.variants
        )

    def fingerprints(self) -> dict[str, str]:
        """A digest of the files of each value's scenario, and under "" of the unswept one."""
        scenarios = {**self.variants, "": self.scenario}
        return {value: _digest(scenario) for value, scenario in scenarios.items()}

    def command(self, trial: Trial, scenario_arguments: Sequence[str]) -> str:
        """The command that repeats one run alone."""
        words = ["gridsteer", "run", *scenario_arguments]
        words += ["--seed", str(trial.seed), "--policy", trial.policy]
        if self.swept_key:
            words += ["--set", f"{self.swept_key}={trial.value}"]
        return shlex.join(words)


def _swept(
    scenario: Scenario, key: str, values: Sequence[object]
) -> tuple[str, dict[str, Scenario]]:
    if key in _SET_ELSEWHERE:
        raise InputError(f"{key} cannot be swept. Use {_SET_ELSEWHERE[key]}")
    if not len(values):
        raise InputError(f"the sweep of {key} has no values")
    plain = [value.item() if hasattr(value, "item") else value for value in values]
    return key, {_typed(value): scenario.with_overrides({key: value}) for value in plain}


def _typed(value: object) -> str:
    if isinstance(value, Path):
        return str(value.resolve())
    return json.dumps(value) if isinstance(value, bool | list | tuple) else str(value)


def _digest(scenario: Scenario) -> str:
    digest = hashlib.sha256()
    for name, data in sorted(scenario.to_files().items()):
        digest.update(name.encode() + hashlib.sha256(data).digest())
    return digest.hexdigest()
