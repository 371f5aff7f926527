"""A scenario as the command line names it, which either process can load for itself."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gridsteer.runs.options import overrides_from

if TYPE_CHECKING:
    from gridsteer.agent.service import Decide
    from gridsteer.scenarios.scenario import Scenario
    from gridsteer.wire.messages import Move, State


@dataclass(frozen=True)
class Source:
    scenario: str
    assignments: list[str] = field(default_factory=list)
    seed: int | None = None
    steps: int | None = None
    policy: str | None = None

    def load(self) -> "Scenario":
        from gridsteer.scenarios.loading import load_scenario

        overrides = overrides_from(
            self.assignments, seed=self.seed, steps=self.steps, policy=self.policy
        )
        return load_scenario(self.scenario, overrides)

    def load_agent(self) -> "Decide":
        """The scenario's agent, for either clock."""
        from gridsteer.agent.live import Agent

        scenario = self.load()
        agents = {False: Agent(scenario)}

        def decide(state: "State", real_time: bool) -> "Move":
            if real_time not in agents:
                agents[real_time] = Agent(scenario, realtime=real_time)
            return agents[real_time].decide(state)

        return decide
