"""What held a run back, summed over its steps from what each move said."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridsteer.grid.elements import Id
from gridsteer.records.snapshot import Snapshot
from gridsteer.wire.messages import Bottleneck
from gridsteer.wire.records import StepResult

# What a dispatch costs on top of the OPF: each part of a `CostGap`, and what it pays for.
COST_PARTS = {
    "limits": "limits that the OPF lacks, such as N-1",
    "margins": "the margins that the proofs keep",
    "ramps": "trailing the cheapest safe dispatch",
}


@dataclass(frozen=True)
class RankedBottleneck:
    """One limit over a run. Each figure is for one more `unit` of room."""

    limit: str
    kind: str
    id: Id
    outage: str | None
    unit: str
    steps: int  # in which it held the dispatch back. The means are over those
    saving: float | None  # over the run
    mean_price_per_h: float | None
    mean_nearer_mw: float | None


@dataclass(frozen=True)
class CostSplit:
    """In money, over the steps whose move gave it."""

    steps: int
    opf: float
    limits: float
    margins: float
    ramps: float

    @property
    def parts(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in COST_PARTS}


class BottleneckLedger:
    def __init__(self) -> None:
        self._first: dict[str, Bottleneck] = {}  # by name
        self._steps: Counter[str] = Counter()
        self._prices: dict[str, float] = {}  # summed over the steps
        self._nearer: dict[str, float] = {}
        self._cost: defaultdict[str, float] = defaultdict(float)
        self._split_steps, self._hours = 0, 0.0
        self.priced_steps = 0

    def finish_step(self, start: Snapshot, result: StepResult) -> None:
        self._hours = start.state.step_s / 3600
        self.priced_steps += result.bottlenecks is not None
        self._steps.update({each.name for each in result.bottlenecks or ()})
        for each in result.bottlenecks or ():
            self._first.setdefault(each.name, each)
            for sums, worth in ((self._prices, each.price_per_h), (self._nearer, each.nearer_mw)):
                if worth is not None:
                    sums[each.name] = sums.get(each.name, 0.0) + worth
        self._split_steps += result.cost_gap is not None
        for name, per_hour in result.cost_gap or ():
            self._cost[name.removesuffix("_per_h")] += per_hour * self._hours

    def figures(self) -> dict[str, Any]:
        """The keys of a summary."""
        found: dict[str, Any] = {}
        if self.priced_steps:
            names = sorted(self._first, key=self._rank, reverse=True)
            found = {"priced_steps": self.priced_steps, "bottlenecks": [*map(self._ranked, names)]}
        if self._split_steps:
            found["cost_split"] = CostSplit(self._split_steps, **self._cost)
        return found

    def _rank(self, name: str) -> tuple[float, float, int]:
        return self._prices.get(name, 0.0), self._nearer.get(name, 0.0), self._steps[name]

    def _ranked(self, name: str) -> RankedBottleneck:
        first, steps = self._first[name], self._steps[name]
        price, nearer = self._prices.get(name), self._nearer.get(name)
        return RankedBottleneck(
            name,
            first.kind,
            first.id,
            first.outage,
            first.unit,
            steps,
            saving=price and price * self._hours,
            mean_price_per_h=price and price / steps,
            mean_nearer_mw=nearer and nearer / steps,
        )


def dearest_first(bottlenecks: Sequence[Bottleneck]) -> list[Bottleneck]:
    return sorted(bottlenecks, key=lambda k: (k.price_per_h or 0, k.nearer_mw or 0), reverse=True)
