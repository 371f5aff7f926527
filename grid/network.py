"""A validated network, what follows from its tables, and a solved state of it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridsteer.errors import InputError
from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    complex_sum_at,
    sum_at,
    take_rows,
)
from gridsteer.grid.elements import (
    NO_DC_LINES,
    Branches,
    Buses,
    Capability,
    Costs,
    DcLines,
    Dispatch,
    Generators,
    Id,
    Loads,
    MatpowerSource,
    PandapowerSource,
    Ranges,
)
from gridsteer.text import listed, named

Balancing = Literal["distributed", "slack"]


@dataclass(frozen=True, eq=False)
class Network:
    """A grid in p.u. on `base_mva`. It holds only what is in service, and never changes."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads
    reference: int  # the position of the bus whose angle is zero
    costs: Costs | None
    source: MatpowerSource | PandapowerSource  # of the case as read, before any outage
    notes: tuple[str, ...] = ()  # every assumption that reading made
    no_costs_reason: str = "it gives no generator costs"
    merged_buses: Mapping[Id, int] = field(default_factory=dict)  # fused into another: its position
    idle_buses: tuple[Id, ...] = ()  # in the case, but out of service
    idle_branches: tuple[Id, ...] = ()
    idle_generators: tuple[Id, ...] = ()
    balancing: Balancing = "distributed"
    voltage_ramp: float = np.inf  # per second
    fixed_voltages: tuple[Id, ...] = ()  # generators whose power can be steered, but not voltage
    capabilities: tuple[Capability, ...] = ()  # what the generators' Q ranges were narrowed by
    stated_ramps: Mapping[Id, float] = field(default_factory=dict)  # the case's own, per second
    stated_shares: Mapping[Id, float] = field(default_factory=dict)  # and its weights in balancing
    idle_names: tuple[str, ...] = ()  # of the generators that the case has out of service
    dc_lines: DcLines = NO_DC_LINES
    steered_lines: DcLines = NO_DC_LINES  # those of them that are controls
    coming: Ranges | None = (
        None  # at the end of a step, in which they move there in a straight line
    )

    @property
    def bus_count(self) -> int:
        return len(self.buses.ids)

    @cached_property
    def bus_position(self) -> dict[str, int]:
        merged = {str(bus): position for bus, position in self.merged_buses.items()}
        return merged | _positions(self.buses.ids)

    @cached_property
    def branch_position(self) -> dict[str, int]:
        return _positions(self.branches.ids)

    @cached_property
    def generator_position(self) -> dict[str, int]:
        """By id, and by any name that only one generator has."""
        counts = Counter(self.generators.names)
        idle = {*map(str, self.idle_generators), *self.idle_names}
        names = {
            name: row
            for row, name in enumerate(self.generators.names)
            if name and counts[name] == 1 and name not in idle
        }
        ids = _positions(self.generators.ids)
        return ids | {name: row for name, row in names.items() if name not in ids}

    def generator_rows(self, other: "Network") -> IntArray:
        """Where each generator of `other`, which may have lost some, is in this network."""
        position = self.generator_position
        return np.array([position[str(unit)] for unit in other.generators.ids], dtype=np.intp)

    def unit_label(self, row: int) -> str:
        """Such as "generator 4 (101_CT_1)"."""
        name = self.generators.names[row]
        return named("generator", self.generators.ids[row]) + (f" ({name})" if name else "")

    def ranges_at(self, progress: float) -> Ranges:
        """At this share of a step."""
        units = self.generators
        now = Ranges(units.p_min, units.p_max, units.q_min, units.q_max)
        return now if self.coming is None or not progress else now.toward(self.coming, progress)

    @property
    def weights(self) -> FloatArray:
        """Each generator's weight in balancing: the one stated, or else its range of power."""
        units = self.generators
        return np.where(np.isnan(units.weight), units.p_max - units.p_min, units.weight)

    def with_ranges(self, now: Ranges, coming: Ranges | None, balances: BoolArray) -> "Network":
        """For one step. Shares stay those of the units' own ranges. Being off costs nothing."""
        units, costs = self.generators, self.costs
        units = replace(units, weight=np.where(balances, self.weights, 0.0), **now._asdict())
        if costs is not None:
            is_off = ~np.array(now).any(axis=0) & ~balances
            costs = replace(costs, intercepts=np.where(is_off[:, None], 0.0, costs.intercepts))
        return replace(self, generators=units, costs=costs, coming=coming or now)

    def transfer(self, dc: FloatArray) -> ComplexArray:
        """The constant injections at each bus, with these flows on the steered DC lines."""
        lines = self.steered_lines
        assert len(dc) == len(lines.ids), "a dispatch has lost its DC lines"
        if not len(dc):
            return self.buses.transfer
        more, count = dc - lines.flow, self.bus_count
        moved = sum_at(lines.to_bus, lines.delivered * more, count) - sum_at(
            lines.from_bus, more, count
        )
        return self.buses.transfer + moved

    @cached_property
    def load(self) -> ComplexArray:
        """The case's own load, per bus."""
        return complex_sum_at(self.loads.bus, self.loads.power, self.bus_count)

    @property
    def dispatch(self) -> Dispatch:
        """The case's own setpoints."""
        return Dispatch(self.generators.p_set, self.generators.v_set, self.steered_lines.flow)

    @cached_property
    def holds_voltage(self) -> BoolArray:
        """Per generator. One without a reactive range gives a fixed Q instead."""
        now, then = self.ranges_at(0.0), self.ranges_at(1.0)
        return np.maximum(now.q_max, then.q_max) > np.minimum(now.q_min, then.q_min)

    @cached_property
    def keeps_voltage(self) -> BoolArray:
        """Per generator: it holds a voltage that nobody can steer, and no unlocking frees."""
        fixed = set(self.fixed_voltages)
        return np.logical_and(self.holds_voltage, [unit in fixed for unit in self.generators.ids])

    @cached_property
    def held_buses(self) -> IntArray:
        """The buses whose voltage is a setpoint, in rising order."""
        return np.unique(self.generators.bus[self.holds_voltage])

    @cached_property
    def voltage_holders(self) -> IntArray:
        """For each held bus, the first generator that holds it: the one whose setpoint counts."""
        holders = np.flatnonzero(self.holds_voltage)
        return holders[np.unique(self.generators.bus[holders], return_index=True)[1]]

    @cached_property
    def fixed_q(self) -> FloatArray:
        """Per bus, the reactive output of the generators that hold no voltage."""
        return self.per_bus(np.where(self.holds_voltage, 0.0, self.generators.q_min))

    @cached_property
    def admittance(self) -> "sp.csr_array[np.complex128]":
        branches, every_bus = self.branches, np.arange(self.bus_count)
        f, t = branches.from_bus, branches.to_bus
        values = (branches.y_ff, branches.y_ft, branches.y_tf, branches.y_tt, self.buses.shunt)
        places = np.concatenate((f, f, t, t, every_bus)), np.concatenate((f, t, f, t, every_bus))
        return sp.csr_array((np.concatenate(values), places), (self.bus_count, self.bus_count))

    @cached_property
    def shares(self) -> FloatArray:
        """The part of any power imbalance that each generator takes. They sum to one."""
        generators = self.generators
        free = ~generators.locked
        if self.coming is not None and (free & (generators.weight != 0)).any():
            free = free & (generators.weight != 0)
        if not free.any():
            raise InputError("no generator is left to balance the grid: all are locked or out")
        if self.balancing == "slack":
            at_reference = np.flatnonzero(free & (generators.bus == self.reference))
            largest = np.where(free, generators.p_max, -np.inf).argmax()
            slack = at_reference[0] if len(at_reference) else largest
            return np.where(np.arange(len(free)) == slack, 1.0, 0.0)
        weights = np.where(free, self.weights, 0)
        if free.sum() == 1:
            return free.astype(np.float64)
        if np.isinf(weights).any():
            unbounded = generators.ids[np.isinf(weights).argmax()]
            raise InputError(
                f"generator {unbounded} has no finite power range, "
                "so its share of balancing is undefined. Set share, or p_min_mw and p_max_mw, in "
                'its [[generator]] table, or set grid.balancing = "slack"'
            )
        if weights.sum() <= 0 and self.coming is not None:
            raise InputError(
                "no generator is left to balance the grid: those with a share are locked, out, "
                "off, starting or stopping"
            )
        if weights.sum() <= 0:
            raise InputError("no generator takes a share of balancing. Set share in [[generator]]")
        return np.asarray(weights / weights.sum())

    def per_bus(self, per_generator: FloatArray) -> FloatArray:
        return sum_at(self.generators.bus, per_generator, self.bus_count)

    def require_costs(self, key: str = "target.dispatch") -> Costs:
        """The costs, or an error that says which `key` to set instead."""
        if self.costs is None:
            raise InputError(
                f"{self.name} cannot be dispatched on cost: {self.no_costs_reason}. "
                f'Set {key} to a dispatch file or to "least-generation", or give each generator '
                "a cost_per_mwh in [[generator]]"
            )
        return self.costs

    def without(self, branches: Iterable[Id] = (), generators: Iterable[Id] = ()) -> "Network":
        """The network after these outages. Buses keep their positions; see `cut_off_buses`."""
        kept_branches, lost_branches = _split(self.branches.ids, branches)
        rows = (self.generator_position.get(str(unit)) for unit in generators)
        lost_ids = [self.generators.ids[row] for row in rows if row is not None]
        kept_generators, lost_generators = _split(self.generators.ids, lost_ids)
        if not lost_branches and not lost_generators:
            return self
        return replace(
            self,
            branches=take_rows(self.branches, kept_branches),
            generators=take_rows(self.generators, kept_generators),
            costs=None if self.costs is None else take_rows(self.costs, kept_generators),
            coming=self.coming and self.coming.of_rows(kept_generators),
            idle_names=self.idle_names
            + tuple(
                self.generators.names[self.generator_position[str(unit)]]
                for unit in lost_generators
            ),
            idle_branches=self.idle_branches + lost_branches,
            idle_generators=self.idle_generators + lost_generators,
        )

    @cached_property
    def cut_off_buses(self) -> tuple[Id, ...]:
        """The buses that no path joins to the largest part of the network."""
        ends = self.branches.from_bus, self.branches.to_bus
        graph = sp.csr_array((np.ones(len(ends[0])), ends), (self.bus_count, self.bus_count))
        part = connected_components(graph, directed=False)[1]
        return tuple(self.buses.ids[k] for k in np.flatnonzero(part != np.bincount(part).argmax()))

    def describe_island(self) -> str:
        verb = "is" if len(self.cut_off_buses) == 1 else "are"
        return f"{listed('bus', self.cut_off_buses, 20)} {verb} cut off from the rest of the grid"


def surplus_beyond_losses(injection: FloatArray) -> float:
    """The part of these injections' sum that losses cannot explain, and balancing will take.

    A first guess that leaves it in can lead Newton's method to a solution at absurd angles.
    """
    total = float(injection.sum())
    return total - float(np.clip(total, 0, -0.1 * injection[injection < 0].sum()))


def _positions(ids: Iterable[Id]) -> dict[str, int]:
    return {str(element): position for position, element in enumerate(ids)}


def _split(ids: tuple[Id, ...], out: Iterable[Id]) -> tuple[IntArray, tuple[Id, ...]]:
    """The positions that stay, and the ids that go."""
    leaving = {str(element) for element in out}
    kept = np.flatnonzero([str(element) not in leaving for element in ids])
    return kept, tuple(element for element in ids if str(element) in leaving)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    network: Network
    voltage: ComplexArray  # per bus
    load: ComplexArray  # per bus
    p: FloatArray  # each generator's output, balancing included
    q: FloatArray  # reactive generation, summed per bus
    flow: ComplexArray  # power into each branch: all from ends, then all to ends
    dc: FloatArray  # into each steered DC line
    progress: float = 0.0  # of the step, by which the generators' ranges have moved

    @property
    def dispatch(self) -> Dispatch:
        """The setpoints that hold this point with nothing left to balance."""
        return Dispatch(self.p, np.abs(self.voltage[self.network.generators.bus]), self.dc)

    @property
    def cost_per_h(self) -> float | None:
        """None for a case without costs."""
        costs = self.network.costs
        return None if costs is None else costs.per_hour(self.p)

    @property
    def angle_difference(self) -> FloatArray:
        branches = self.network.branches
        return np.angle(self.voltage[branches.from_bus] * self.voltage[branches.to_bus].conj())
