"""The plant's operating points, read against the limits."""

from collections.abc import Iterable

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.limits import VIOLATION, Kind, Limit, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.regulation import sharing
from gridsteer.grid.rules import PlantRules
from gridsteer.scenarios.translate import limit_id
from gridsteer.wire.messages import LimitId
from gridsteer.wire.records import MOST_VIOLATIONS, BranchFlows, LimitReading

_AT_LIMIT = 1e-8  # p.u.: the plant's own accuracy
# How many of each sort are shown. Ranked all together, generators that an economic dispatch
# has put at their limits would crowd out everything else.
_SHOWN = (
    ((Kind.FLOW,), 4),
    ((Kind.V_MAX, Kind.V_MIN), 2),
    ((Kind.Q_MAX, Kind.Q_MIN), 2),
    ((Kind.P_MAX, Kind.P_MIN), 2),
    ((Kind.ANGLE_MAX, Kind.ANGLE_MIN), 1),
)


class LimitReader:
    """For `network`, which is `case` after any outages and locks."""

    def __init__(self, network: Network, case: Network, rules: PlantRules) -> None:
        self.network, self.limits = network, Limits(network)
        self._case_branch_count = len(case.branches.ids)
        self._case_branch = [
            case.branch_position.get(str(branch)) for branch in network.branches.ids
        ]
        generators, self._pinned = network.generators, np.zeros(len(self.limits), dtype=bool)
        for kind in (Kind.P_MAX, Kind.P_MIN):  # at its limit for good, as a condenser is
            immobile = generators.locked | (generators.p_min == generators.p_max)
            self._pinned[self.limits.block[kind]] = immobile
        self._guarded = rules.guarded(self.limits) & ~self._pinned
        every = np.arange(len(self.limits))
        rows = {kind: every[self.limits.block[kind]] for kind in self.limits.block}
        for kind in (Kind.V_MAX, Kind.V_MIN):  # a setpoint at its limit is not going anywhere
            rows[kind] = np.delete(rows[kind], network.held_buses)
        self._groups = [
            (np.concatenate([rows[kind] for kind in kinds]), count) for kinds, count in _SHOWN
        ]

    def excess(self, points: Iterable[OperatingPoint]) -> FloatArray:
        """The worst of each limit over the points; -inf for one that says nothing."""
        excess = np.max([self.limits.excess(point) for point in points], axis=0)
        return np.where(self._pinned & (excess <= VIOLATION), -np.inf, excess)

    def violations(self, excess: FloatArray, most: int = MOST_VIOLATIONS) -> list[LimitReading]:
        worst = self.limits.worst(excess, most=most)
        return [self.reading(index, excess) for index in worst]

    def worst(self, excess: FloatArray) -> tuple[Limit, float]:
        """With its excess. A unit that its limiter holds is no close call."""
        counted = np.where(self._guarded & (excess <= VIOLATION), -np.inf, excess)
        return self.limits[int(counted.argmax())], float(counted.max())

    def violation_count(self, excess: FloatArray) -> int:
        flow, over = self.limits.block[Kind.FLOW], excess > VIOLATION
        return int(over[: flow.start].sum() + over[flow].reshape(2, -1).any(axis=0).sum())

    def tightest(self, excess: FloatArray) -> list[LimitReading]:
        """Every violation, and the tightest few limits of each sort, by falling loading."""
        slack = np.where(self._guarded, -np.inf, excess / self.limits.span)  # see `at_limiter`
        found = {reading.limit: reading for reading in self.violations(excess, len(excess))}
        for group, count in self._groups:
            ranked = group[np.argsort(-slack[group], kind="stable")[: 2 * count]]
            by_name: dict[str, int] = {}
            for index in ranked[np.isfinite(slack[ranked])].tolist():
                if len(by_name) < count:
                    by_name.setdefault(self.limits[index].name, index)
            for name in [name for name in by_name if name not in found]:
                found[name] = self.reading(by_name[name], excess)
        return sorted(found.values(), key=lambda reading: -reading.loading)

    def reading(self, index: int, excess: FloatArray) -> LimitReading:
        return reading_of(self.limits[index], float(excess[index]), float(self.limits.span[index]))

    def at_limiter(self, excess: FloatArray) -> list[LimitId]:
        """By generator. A bus's reactive limit holds every unit that controls its voltage."""
        network, found = self.network, []
        for index in np.flatnonzero(self._guarded & (np.abs(excess) <= _AT_LIMIT)):
            limit = limit_id(self.limits[int(index)])
            if (
                network.coming
                and limit.element == "generator"
                and not network.shares[network.generator_position[str(limit.id)]]
            ):
                continue  # it follows its range, as wind and sun do
            units = [limit.id]
            if limit.element == "bus":
                there = network.voltage_bus == network.bus_position[str(limit.id)]
                there &= network.generators.q_max > network.generators.q_min
                units = [network.generators.ids[k] for k in np.flatnonzero(there)]
            found += [LimitId(kind=limit.kind, element="generator", id=unit) for unit in units]
        return found

    def branch_loading_percent(self, excess: FloatArray) -> list[int | None]:
        """Per branch of the case. Only an overload reads above 100."""
        over = (excess[self.limits.block[Kind.FLOW]] > VIOLATION).reshape(2, -1).any(axis=0)
        percent = np.maximum(np.round(self._percent(excess)), np.where(over, 101, -np.inf))
        loadings: list[int | None] = [None] * self._case_branch_count
        for row, value in zip(self._case_branch, percent.tolist(), strict=True):
            if row is not None and value > -np.inf:
                loadings[row] = int(value)
        return loadings

    def flows(self, point: OperatingPoint, excess: FloatArray) -> BranchFlows:
        into_from, into_to = np.split(point.flow * self.network.base_mva, 2)
        return BranchFlows(
            branch=list(self.network.branches.ids),
            p_from_mw=into_from.real.tolist(),
            q_from_mvar=into_from.imag.tolist(),
            p_to_mw=into_to.real.tolist(),
            q_to_mvar=into_to.imag.tolist(),
            loading_percent=[x if x > -np.inf else None for x in self._percent(excess).tolist()],
        )

    def _percent(self, excess: FloatArray) -> FloatArray:
        flow = self.limits.block[Kind.FLOW]
        percent = 100 + 100 * excess[flow] / self.limits.span[flow]
        return np.asarray(percent.reshape(2, -1).max(axis=0))


def reading_of(limit: Limit, over: float, span: float) -> LimitReading:
    return LimitReading(
        limit=limit.name,
        id=limit_id(limit),
        unit=limit.unit,
        bound=_short(limit.bound),
        excess=_short(over * limit.per_unit),
        excess_pu=_short(over),
        loading=round(1 + over / span, 7),
        text=limit.describe(over),
    )


def reactive_outputs(point: OperatingPoint) -> FloatArray:
    """Each generator's part of its bus's Q: all sit at the same place in their ranges."""
    network, rows = point.network, point.network.inverter_rows
    ranges = network.reactive_ranges(point.p, point.progress)
    floor, part = sharing(*ranges, network.holds_voltage, network.voltage_bus)
    q = floor + part * (point.q - network.per_voltage_bus(floor))[network.voltage_bus]
    q[rows[rows >= 0]] = point.devices.q[rows >= 0]
    return np.asarray(q)


def _short(value: float) -> float:
    return float(f"{value:.7g}")
