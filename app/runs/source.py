"""A scenario as the command line names it, which either process can load for itself."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gridsteer.errors import InputError


def names_controller(policy: str | None) -> bool:
    """Whether this is a user's `module:function`, rather than one of our policies."""
    return ":" in (policy or "")


def overrides_from(
    assignments: Iterable[str] = (),
    *,
    seed: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
    shield: bool = False,
) -> dict[str, Any]:
    """Dotted keys and their values, from `key=value` texts and the options that have a name."""
    from gridsteer.scenarios.overrides import parse_value

    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: write it as key=value, like load.scale=0.9")
        overrides[key.strip()] = parse_value(value.strip())
    named: dict[str, object] = {"seed": seed, "time.steps": steps, "agent.shield": shield or None}
    named |= {"agent.policy": None if names_controller(policy) else policy}
    return overrides | {key: value for key, value in named.items() if value is not None}


if TYPE_CHECKING:
    from gridsteer.agent.service import ClockedDecide
    from gridsteer.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Source:
    """Its imports wait, since the processes open their sockets before they load the physics."""

    scenario: str
    assignments: list[str] = field(default_factory=list)
    seed: int | None = None
    steps: int | None = None
    policy: str | None = None
    shield: bool = False

    @property
    def controller(self) -> str | None:
        return self.policy if names_controller(self.policy) else None

    def load(self) -> "Scenario":
        return self._loaded

    @cached_property
    def _loaded(self) -> "Scenario":
        from gridsteer.scenarios.loading import load_scenario

        overrides = overrides_from(
            self.assignments,
            seed=self.seed,
            steps=self.steps,
            policy=self.policy,
            shield=self.shield,
        )
        return load_scenario(self.scenario, overrides)

    def load_agent(self) -> "ClockedDecide":
        """The scenario's agent, for either clock."""
        from gridsteer.agent.live import Agent

        scenario = self.load()
        agents = [Agent(scenario, realtime=x, controller=self.controller) for x in (False, True)]
        return lambda state, real_time: agents[real_time].decide(state)
