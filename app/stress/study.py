"""What a stress test consists of, seeds by policies by swept values, and what is kept of a run."""

import hashlib
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import TypeAdapter

from gridsteer.agent.live.controller import ControlFunction, Controller
from gridsteer.agent.live.policies import POLICIES, require_policy
from gridsteer.errors import InputError
from gridsteer.runs.direct import compared_policies
from gridsteer.runs.source import names_controller
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.scenario import Scenario
from gridsteer.stress.controllers import fingerprint
from gridsteer.stress.sweep import SweptKeys


class Trial(NamedTuple):
    """One run. `value` names a combination of its `SweptKeys`."""

    policy: str
    seed: int
    value: str


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    runs: int
    policies: tuple[str, ...]
    sweep: SweptKeys
    variants: Mapping[str, Scenario]  # by `value`
    controllers: Mapping[str, Controller]  # the policies that are the user's own

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        runs: int,
        policies: Sequence[str] | None,
        sweep: Mapping[str, Sequence[object]] | None,
        controller: ControlFunction | str | None = None,
    ) -> "Study":
        """Every variant is built here, so that a bad value is refused before any run starts."""
        if runs < 1:
            raise InputError(f"the number of runs must be at least 1, not {runs}")
        own = [] if controller is None else [Controller.of(controller)]
        if policies is None:
            first = [] if own else [scenario.spec.agent.policy]
            policies = *first, *compared_policies(scenario, bool(own))
        policies = *(each.name for each in own), *policies
        controllers = {each.name: each for each in own}
        for policy in policies or ("",):
            if policy in POLICIES:
                require_policy(policy, scenario)
            elif names_controller(policy) and policy not in controllers:
                controllers[policy] = Controller.of(policy)
            elif policy not in controllers:
                known = ", ".join(POLICIES)
                raise InputError(
                    f'there is no policy "{policy}". Choose from {known}, or give module:function'
                )
        swept = SweptKeys.of(sweep or {})
        variants = {value: load_scenario(scenario, swept.overrides(value)) for value in swept.typed}
        return cls(scenario, runs, tuple(dict.fromkeys(policies)), swept, variants, controllers)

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
        digests = {
            f"controller {name}": fingerprint(each) for name, each in self.controllers.items()
        }
        return digests | {value: _digest(scenario) for value, scenario in scenarios.items()}

    @property
    def notes(self) -> list[str]:
        """What a reader of the results must know."""
        return []

    def saved_record(self, line: bytes) -> "TrialRecord | None":
        """A line of runs.jsonl. None for a run that has to be made again."""
        return RECORD.validate_json(line)

    def is_shielded(self, policy: str) -> bool:
        return self.scenario.spec.agent.shield and policy != "certified"

    def command(self, trial: Trial, scenario_arguments: Sequence[str]) -> str:
        """The command that repeats one run alone."""
        words = ["gridsteer", "run", *scenario_arguments]
        words += ["--seed", str(trial.seed), "--policy", self._as_option(trial.policy)]
        words += ["--shield"] * self.is_shielded(trial.policy)
        for key, own in self.sweep.typed[trial.value].items():
            words += ["--set", f"{key}={own}"]
        return shlex.join(words)

    def _as_option(self, policy: str) -> str:
        if policy not in self.controllers or names_controller(policy):
            return policy
        module = getattr(self.controllers[policy].function, "__module__", "__main__")
        return f"{'YOUR_MODULE' if module == '__main__' else module}:{policy}"


def _digest(scenario: Scenario) -> str:
    digest = hashlib.sha256()
    for name, data in sorted(scenario.to_files().items()):
        digest.update(name.encode() + hashlib.sha256(data).digest())
    return digest.hexdigest()


FINISHED = "finished"
CRASHED = "crashed"  # a fault of the software or the machine, not a finding about the grid


@dataclass(frozen=True)
class TrialRow:
    """A line of runs.csv. It holds no timing, so it is the same on any number of workers."""

    policy: str
    seed: int
    violating_steps: int = 0
    certified_steps: int = 0
    cost: float | None = None
    value: str = ""
    outcome: str = CRASHED
    steps: int = 0
    planned_steps: int = 0
    steps_outside_set: int = 0
    violations_outside_set: int = 0
    violations_without_certificate: int = 0  # while the load was inside the set
    broken_certificates: int = 0
    worst_limit: str = ""
    worst_excess_pu: float | None = None
    opf_cost: float | None = None
    near_target_s: float | None = None
    reached_target_s: float | None = None
    reached: bool = False  # at the end
    reason: str = ""
    shielded_steps: int = 0
    secure_steps: int | None = None
    broken_outage_proofs: int = 0  # `broken_certificates` counts them too
    redispatch_mwh: float | None = None
    curtailed_mwh: float | None = None
    violating_states: int = 0  # outside the limits between steps that were not
    lost_load_mwh: float = 0.0
    tap_steps: int | None = None
    ends_insecure: bool = False  # under an N-1 rule that steers
    loses_load: bool = False  # if only in its last state, which no step counts
    fails_strict: bool = True

    @property
    def trial(self) -> Trial:
        return Trial(self.policy, self.seed, self.value)


@dataclass
class Place:
    """The violations of one limit."""

    unit: str
    steps: int = 0
    worst_excess: float = 0.0
    runs: int = 1


@dataclass(frozen=True)
class TrialRecord:
    row: TrialRow
    places: dict[str, Place] = field(default_factory=dict)
    traces: dict[str, list[float | None]] = field(default_factory=dict)  # by quantity, per state
    notes: list[str] = field(default_factory=list)
    traceback: str = ""  # of a crash


RECORD = TypeAdapter(TrialRecord)
