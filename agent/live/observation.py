"""A state as a policy sees it: where the step starts, what is wanted, and what lies ahead."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridsteer.agent.judging.start import StepStart
from gridsteer.agent.live.following import largest_orders
from gridsteer.agent.live.prices import Prices
from gridsteer.agent.proof.certificate import Certificate
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.look_ahead import LaterStep, LookAhead
from gridsteer.agent.search.outage_limits import OutageLimits, Outlook
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limit
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_from, loads_from
from gridsteer.scenarios.unit_ranges import ranges_ahead
from gridsteer.wire.messages import Setpoints, State


@dataclass(frozen=True, eq=False)
class Choice:
    """Setpoints, and what their policy has to say about them. It is never a status."""

    setpoints: Dispatch
    binding: tuple[Limit, ...] = ()
    remark: str = ""
    wish: Dispatch | None = None  # what a shielded policy asked for
    outlook: Outlook = field(default_factory=Outlook)
    certificate: Certificate | None = None  # that the search has already worked out
    worth: FloatArray | None = None  # of more room at each limit
    prices: Prices = field(default_factory=Prices)


class Observation(StepStart):
    def __init__(
        self,
        state: State,
        scenario: Scenario,
        deadline: float | None = None,
        loads: LoadSet | None = None,
    ) -> None:
        super().__init__(state, scenario, loads)
        state, self.solver = self.state, Solver(self.settings.solver, deadline)

        def read(table: Setpoints | None, place: str) -> Dispatch | None:
            return dispatch_from(table, self.network, place, self.present) if table else None

        self.target, self.proposal = read(state.target, "target"), read(state.proposal, "proposal")
        self.later = later_steps(state, self.network, self.forecast)
        ahead = state.ahead[0].target if state.ahead else None
        self.next_target = read(ahead, "ahead[0].target") or self.target
        self._ordered = read(state.ordered, "ordered")

    @cached_property
    def freedom(self) -> Freedom:
        """Raises GridsteerError as `problem` does."""
        return self.freedom_in(self.problem)

    def freedom_in(self, problem: Problem) -> Freedom:
        ordered = self._ordered
        return Freedom(problem, np.inf if ordered is None else largest_orders(problem, ordered))

    @cached_property
    def look_ahead(self) -> LookAhead:
        return LookAhead(self.freedom, self.later, self.settings.reserve)

    @cached_property
    def outage_limits(self) -> OutageLimits | None:
        """None unless outages steer."""
        if self.outages is None or not self.outages.security.enforce:
            return None
        return OutageLimits(self.freedom, self.outages, self.settings.reserve, self.solver.name)


def later_steps(state: State, network: Network, forecast: ComplexArray) -> list[LaterStep]:
    steps, load, ahead = [], forecast, state.ahead or ()
    every_range = ranges_ahead(ahead, network.ranges_at(0.0), network)
    for number, (entry, ranges) in enumerate(zip(ahead, every_range, strict=True)):
        if entry.loads is not None and number:
            load = loads_from(entry.loads, network, f"ahead[{number}].loads")
        place = f"ahead[{number}].target"
        target = dispatch_from(entry.target, network, place).p if entry.target else None
        steps.append(LaterStep(entry.time_s, load, ranges, target))
    return steps
