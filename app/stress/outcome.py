"""What is kept of one run."""

from dataclasses import dataclass, field

from gridsteer.stress.study import Trial

FINISHED = "finished"
CRASHED = "crashed"  # a fault of the software or the machine, not a finding about the grid


@dataclass(frozen=True)
class Row:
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
class Outcome:
    row: Row
    places: dict[str, Place] = field(default_factory=dict)
    traces: dict[str, list[float | None]] = field(default_factory=dict)  # by quantity, per state
    notes: list[str] = field(default_factory=list)
