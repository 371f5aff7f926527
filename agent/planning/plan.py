"""What the planner is asked, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from gridsteer.agent.judging.outage_chain import unproven_along
from gridsteer.agent.judging.outages import Finding
from gridsteer.agent.planning.energy import overdrawn
from gridsteer.agent.proof.chain import Chain
from gridsteer.agent.proof.verdict import Verdict
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import REACHED_MW, REACHED_PU
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.rules import IDEAL, PlantRules
from gridsteer.grid.security import SecurityRule
from gridsteer.wire.messages import Status

Method = Literal["sparse", "paper"]
PlanOutcome = Literal["reached", "stalled", "move-limit"]


@dataclass(frozen=True, eq=False)
class Task:
    start: OperatingPoint
    target: Dispatch | None = None  # None for the cheapest
    method: Method = "sparse"
    max_moves: int = 100  # restrictions solved, before moves are joined
    weight: float = 1.0  # the paper's lambda
    solver: str = "clarabel"
    loads: LoadSet | None = None  # where load may wander, at any time
    rules: PlantRules = IDEAL
    security: SecurityRule | None = None
    rules_after_outage: PlantRules = IDEAL  # limiters act then, even if the plan leaves them idle
    step_gain: float = 5e-4  # the least that a tap or a shunt steps for; see `DeviceSchedule`

    @property
    def is_secured(self) -> bool:
        """Whether outages steer."""
        return bool(self.security and self.security.enforce and self.method == "sparse")

    @property
    def has_outages(self) -> bool:
        return bool(self.security and self.security.listed(self.start.network))

    def overdrawn_by(self, moves: Sequence["PlannedMove"]) -> str:
        """How these moves from the start ask too much of a store, or ""."""
        found = overdrawn([self.start, *(move.end for move in moves)], self.rules.any_order)
        return found[1] if found else ""

    def unproven_along(self, start: OperatingPoint, end: Dispatch) -> list[Finding]:
        assert self.security is not None
        return unproven_along(start, end, self.security, self.loads, self.rules_after_outage)


@dataclass(frozen=True, eq=False)
class PlannedMove:
    """A straight move from the end of the one before.

    `links` are the shares of the move at which each certificate in its chain ends. A `partial`
    move is proven at the plan's own load, but not over its load set. Others have no links.
    """

    end: OperatingPoint
    status: Status = "uncertified"
    links: tuple[float, ...] = ()
    remark: str = ""

    @classmethod
    def along(cls, chain: Chain, remark: str = "") -> "PlannedMove":
        """As far as the chain proves."""
        links = tuple(link / chain.share for link in chain.links)
        return cls(chain.end, chain.status, links, remark)

    @classmethod
    def judged(cls, end: OperatingPoint, verdict: Verdict, remark: str = "") -> "PlannedMove":
        """By one certificate."""
        return cls(end, verdict.status, (1.0,) * verdict.bears_out("partial", 0.0), remark)


@dataclass(frozen=True, eq=False)
class Plan:
    task: Task
    outcome: PlanOutcome
    moves: tuple[PlannedMove, ...]
    visited: tuple[OperatingPoint, ...]  # the start, then each point reached before joining
    restrictions: int
    seconds_per_move: float
    straight_line: str = ""  # what the check of the straight line found
    blockers: tuple[str, ...] = ()  # the limits in the way, if the target was not reached
    target_breaks: tuple[str, ...] = ()  # why the target itself is infeasible
    notes: tuple[str, ...] = ()
    # With an N-1 rule, the outages that are not proven during each move, and then at the end.
    unproven: tuple[list[Finding], ...] = ()

    def with_outages_judged(self) -> "Plan":
        if self.task.security is None:
            return self
        stops = *self.points, self.points[-1]
        found = (self.task.unproven_along(start, end.dispatch) for start, end in pairwise(stops))
        return replace(self, unproven=tuple(found))

    def is_secure(self, move: int) -> bool:
        return self.task.has_outages and not self.unproven[move]

    @property
    def points(self) -> tuple[OperatingPoint, ...]:
        return (self.task.start, *(move.end for move in self.moves))

    @property
    def durations_s(self) -> tuple[float, ...]:
        """How long each move takes at the generators' ramp rates; zero without any."""
        controls, stops = controls_of(self.task.start.network), (p.dispatch for p in self.points)
        return tuple(controls.seconds_for(controls.change(*ends)) for ends in pairwise(stops))


def distance_left(point: OperatingPoint, target: Dispatch) -> tuple[float, float]:
    """The largest difference in a power setpoint, in MW, and in a voltage setpoint."""
    network, present = point.network, point.dispatch
    p = np.abs(present.p - target.p)[network.shares < 1].max(initial=0) * network.base_mva
    return float(p), float(np.abs(present.v - target.v)[network.holds_voltage].max(initial=0))


def has_arrived(point: OperatingPoint, target: Dispatch) -> bool:
    p, v = distance_left(point, target)
    return p <= REACHED_MW and v <= REACHED_PU
