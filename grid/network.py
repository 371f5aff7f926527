"""A validated network, what follows from its tables, and a solved state of it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np
import scipy.sparse as sp

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    complex_sum_at,
    connected_parts,
    sum_at,
    take_rows,
)
from gridsteer.grid.curves import Curves
from gridsteer.grid.elements import (
    NO_DC_LINES,
    NO_INVERTERS,
    NO_STORAGE,
    Branches,
    Buses,
    Capability,
    Costs,
    DcLines,
    Devices,
    Dispatch,
    Generators,
    Id,
    Inverters,
    Loads,
    MatpowerSource,
    PandapowerSource,
    Ranges,
    SpareBranches,
    Stepper,
    Storage,
    Weather,
)
from gridsteer.grid.regulation import Regulation, unfixed_parts
from gridsteer.text import listed, named

Balancing = Literal["distributed", "slack"]
_TwoEnded = TypeVar("_TwoEnded", Branches, DcLines)


@dataclass(frozen=True, eq=False)
class Network:
    """A grid in p.u. on `base_mva`. It holds only what is in service, and never changes.

    Only its `name`, `base_mva` and `notes` are public.
    """

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads
    reference: int  # the position of the bus whose angle is zero; see `references`
    costs: Costs | None
    source: MatpowerSource | PandapowerSource  # of the case as read, before any outage
    notes: tuple[str, ...] = ()  # every assumption that reading made
    no_costs_reason: str = "it gives no generator costs"
    merged_buses: Mapping[Id, int] = field(default_factory=dict)  # fused into another: its position
    idle_buses: tuple[Id, ...] = ()  # in the case, but out of service
    idle_branches: tuple[Id, ...] = ()
    idle_generators: tuple[Id, ...] = ()
    circuits_out: tuple[str, ...] = ()  # the ids that have taken circuits from branches
    balancing: Balancing = "distributed"
    voltage_ramp: float = np.inf  # per second
    fixed_voltages: tuple[Id, ...] = ()  # generators whose power can be steered, but not voltage
    weather_units: tuple[Id, ...] = ()  # generators whose P the weather may take below Pmin
    regulates: Mapping[Id, Id] = field(default_factory=dict)  # a bus whose units hold another
    capabilities: tuple[Capability, ...] = ()  # as the case states them; see `curves`
    stated_ramps: Mapping[Id, float] = field(default_factory=dict)  # the case's own, per second
    stated_shares: Mapping[Id, float] = field(default_factory=dict)  # and its weights in balancing
    idle_names: tuple[str, ...] = ()  # of the generators that the case has out of service
    dc_lines: DcLines = NO_DC_LINES
    steered_lines: DcLines = NO_DC_LINES  # the controls among them, tripped or not
    coming: Ranges | None = None  # at the end of a step, to which they move straight
    passing: tuple[tuple[float, Ranges], ...] = ()  # or by way of these, at rising shares of it
    weather: Mapping[Id, Weather] = field(default_factory=dict)  # how wrong those may be
    other_references: tuple[Id, ...] = ()  # buses that the case marks so too, for other islands
    has_lost_reference: bool = False  # every marked one is dark, and `reference` stands in
    spares: SpareBranches | None = None
    closed: tuple[Id, ...] = ()  # lines and switches that the case has open
    given_ratings: Mapping[str, float] = field(default_factory=dict)  # a scenario's, for those too
    inverters: Inverters = NO_INVERTERS
    stores: tuple[Id, ...] = ()  # the generators that the case calls stores
    storage: Storage = NO_STORAGE
    steppers: tuple[Stepper, ...] = ()
    steps: tuple[int, ...] = ()  # of each stepper: the admittances here are for these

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
        if self.coming is None or not progress:
            return now
        stops = (0.0, now), *self.passing, (1.0, self.coming)
        (early, before), (late, after) = next(k for k in pairwise(stops) if progress <= k[1][0])
        return before.toward(after, (progress - early) / (late - early))

    @cached_property
    def range_hull(self) -> Ranges:
        """All that each generator can give at some moment of the step."""
        return Ranges.hull(self.told_ranges)

    @property
    def turning_points(self) -> tuple[float, ...]:
        """The shares of a step between which the ranges move straight."""
        return 0.0, *(share for share, _ in self.passing), 1.0

    @cached_property
    def told_ranges(self) -> list[Ranges]:
        """At each turning point, by the forecast."""
        return [self.ranges_at(share) for share in self.turning_points]

    @cached_property
    def possible_ranges(self) -> list[Ranges]:
        """At any instant of the step, and in any weather, each end is between two of these."""
        if not self.weather:
            return self.told_ranges
        exact, found = Weather(0.0, -np.inf), []
        error, own_min = np.array([self.weather.get(k, exact) for k in self.generators.ids]).T
        for each in self.told_ranges:
            poor, rich = np.maximum(each.p_max - error, each.p_max.clip(max=0)), each.p_max + error
            found.append(each._replace(p_min=np.minimum(each.p_min, poor), p_max=poor))
            found.append(each._replace(p_min=np.clip(own_min, each.p_min, rich), p_max=rich))
        return found

    @cached_property
    def curves(self) -> Curves | None:
        """Of the units that hold a voltage. None if none has one."""
        rows = self.rows_of(each.generator for each in self.capabilities).tolist()
        own = {
            row: each
            for row, each in zip(rows, self.capabilities, strict=True)
            if row >= 0 and self.holds_voltage[row] and each.has_width
        }
        buses = np.searchsorted(self.held_buses, self.voltage_bus[list(own)])
        return Curves(own, buses, len(self.held_buses)) if own else None

    def reactive_ranges(self, p: FloatArray, progress: float) -> tuple[FloatArray, FloatArray]:
        """The least and the most Q of each generator, at these outputs and this share of a step."""
        ranges = self.ranges_at(progress)
        return self.curves.within(ranges, p) if self.curves else (ranges.q_min, ranges.q_max)

    @property
    def weights(self) -> FloatArray:
        """Each generator's weight in balancing: the one stated, or else its range of power."""
        units = self.generators
        return np.where(np.isnan(units.weight), units.p_max - units.p_min, units.weight)

    def with_ranges(
        self,
        now: Ranges,
        coming: Ranges | None,
        balances: BoolArray,
        passing: Iterable[tuple[float, Ranges]] = (),
    ) -> "Network":
        """For one step. Shares stay those of the units' own ranges. Being off costs nothing."""
        units, costs = self.generators, self.costs
        units = replace(units, weight=np.where(balances, self.weights, 0.0), **now._asdict())
        if costs is not None:
            is_off = ~np.array(now).any(axis=0) & ~balances
            costs = replace(costs, intercepts=np.where(is_off[:, None], 0.0, costs.intercepts))
        return replace(
            self, generators=units, costs=costs, coming=coming or now, passing=tuple(passing)
        )

    def transfer(self, devices: Devices) -> ComplexArray:
        """The constant injections at each bus, those of DC lines and inverters included."""
        lines, count, total = self.steered_lines, self.bus_count, self.buses.transfer
        sizes = len(lines.ids), len(self.inverters.ids), len(self.steppers)
        assert tuple(map(len, devices)) == sizes, "a dispatch has lost its devices"
        if lines.ids:
            total = total + (
                lines.injection(devices.dc, count) - lines.injection(lines.flow, count)
            )
        return total + 1j * self.inverter_q(devices.q) if self.inverters.ids else total

    def flows_in_service(self, dc: FloatArray) -> FloatArray:
        """These flows of the steered DC lines, with none on a line that has tripped."""
        return np.where([line in self.dc_lines.ids for line in self.steered_lines.ids], dc, 0.0)

    def surviving(self, setpoints: Dispatch, before: "Network") -> Dispatch:
        """What is left here of the setpoints of a network that has since lost elements."""
        left = setpoints.of_rows(before.generator_rows(self))
        return left.with_devices(dc=self.flows_in_service(setpoints.devices.dc))

    @property
    def has_devices(self) -> bool:
        return bool(self.storage.ids) or any(map(len, self.dispatch.devices))

    def rows_of(self, units: Iterable[Id]) -> IntArray:
        """Each generator's position, or -1 while it is out."""
        return np.array([self.generator_position.get(str(k), -1) for k in units], dtype=np.intp)

    @cached_property
    def inverter_rows(self) -> IntArray:
        return self.rows_of(self.inverters.ids)

    def inverter_q(self, q: FloatArray) -> FloatArray:
        """Summed per bus."""
        rows = self.inverter_rows
        return sum_at(self.generators.bus[rows], q * (rows >= 0), self.bus_count)

    def bus_rows(self, other: "Network") -> IntArray:
        """Where each bus of `other` is here, or -1 for one that has no supply."""
        if other.buses.ids is self.buses.ids:
            return np.arange(self.bus_count)
        position = self.bus_position
        return np.array([position.get(str(bus), -1) for bus in other.buses.ids], dtype=np.intp)

    def served(self, load: ComplexArray, other: "Network") -> ComplexArray:
        """A load at the buses of `other`, as this network meets it."""
        if other.buses.ids is self.buses.ids:
            return load
        rows = self.bus_rows(other)
        return complex_sum_at(rows[rows >= 0], load[rows >= 0], self.bus_count)

    @cached_property
    def load(self) -> ComplexArray:
        """The case's own load, per bus."""
        return complex_sum_at(self.loads.bus, self.loads.power, self.bus_count)

    @property
    def dispatch(self) -> Dispatch:
        """The case's own setpoints."""
        steps = np.array(self.steps, dtype=float)
        devices = Devices(self.steered_lines.flow, self.inverters.q_set, steps)
        return Dispatch(self.generators.p_set, self.generators.v_set, devices)

    @cached_property
    def holds_voltage(self) -> BoolArray:
        """Per generator. One without a reactive range gives a fixed Q instead."""
        return self.range_hull.q_max > self.range_hull.q_min

    @cached_property
    def keeps_voltage(self) -> BoolArray:
        """Per generator: it holds a voltage that nobody can steer, and no unlocking frees."""
        fixed = set(self.fixed_voltages)
        return np.logical_and(self.holds_voltage, [unit in fixed for unit in self.generators.ids])

    @cached_property
    def voltage_bus(self) -> IntArray:
        """Per generator: the bus whose voltage it holds. Its own, if the other is out of reach."""
        own, target = self.generators.bus, np.arange(self.bus_count)
        for ends in self.regulates.items():
            at, other = (self.bus_position.get(str(bus), -1) for bus in ends)
            if min(at, other) >= 0 and self.island[at] == self.island[other]:
                target[at] = other
        return np.where(self.holds_voltage, target[own], own)

    @cached_property
    def regulation(self) -> Regulation:
        """Raises InputError for remote control that cannot be modelled."""
        holds, (_, _, q_min, q_max) = self.holds_voltage, self.range_hull
        self.require_fixed_parts()
        at, held = self.generators.bus[holds], self.voltage_bus[holds]
        return Regulation(self.bus_count, at, held, q_min[holds], q_max[holds])

    def require_fixed_parts(self) -> None:
        if not self.regulates:
            return
        q, hull = np.array(self.possible_ranges)[:, 2:], self.range_hull
        is_past = np.zeros(len(self.generators.ids), dtype=bool)
        if curves := self.curves:
            least, _ = curves.between(hull.p_min[curves.units], hull.p_max[curves.units])
            is_past[curves.units] = (curves.outward(hull) > least + 1e-6).any(axis=0)
        faults = unfixed_parts(
            self.generators.bus, self.voltage_bus, self.shares_a_voltage, q, is_past
        )
        for fault, marked in faults.items():
            if marked.any():
                raise InputError(
                    f"{self.unit_label(int(marked.argmax()))} {fault}, which cannot be modelled. "
                    "Make it hold its own bus in the case"
                )

    @cached_property
    def held_buses(self) -> IntArray:
        """The buses whose voltage is a setpoint, in rising order."""
        return np.unique(self.voltage_bus[self.holds_voltage])

    @cached_property
    def voltage_holders(self) -> IntArray:
        """For each held bus, the first generator that holds it: the one whose setpoint counts."""
        holders = np.flatnonzero(self.holds_voltage)
        return holders[np.unique(self.voltage_bus[holders], return_index=True)[1]]

    @property
    def shares_a_voltage(self) -> BoolArray:
        """Per generator: units at other buses hold the same one."""
        holds = self.holds_voltage
        pairs = np.unique([self.voltage_bus[holds], self.generators.bus[holds]], axis=1)
        return holds & (np.bincount(pairs[0], minlength=self.bus_count)[self.voltage_bus] > 1)

    def per_voltage_bus(self, per_generator: FloatArray) -> FloatArray:
        return sum_at(self.voltage_bus, per_generator, self.bus_count)

    def per_held_bus(self, per_generator: FloatArray) -> FloatArray:
        """Over the units that hold each, and those of fixed Q that are at it."""
        return self.per_voltage_bus(per_generator)[self.held_buses]

    def reactive_input(self, q: FloatArray) -> FloatArray:
        """What the generators give at each bus, if `q` is their sum for each held bus."""
        return self.fixed_q + self.regulation.spread(q - self.fixed_q[self.held_buses])

    def reactive_sums(self, given: FloatArray) -> FloatArray:
        """The reverse, as `OperatingPoint.q` has it."""
        q = self.fixed_q.copy()
        q[self.held_buses] += self.regulation.gathered(given - q)
        return q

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
    def island(self) -> IntArray:
        """Per bus. Each island balances itself, and has a reference of its own."""
        return connected_parts(self.branches.from_bus, self.branches.to_bus, self.bus_count)

    @cached_property
    def island_count(self) -> int:
        return int(self.island.max()) + 1

    @cached_property
    def unit_island(self) -> IntArray:
        return self.island[self.generators.bus]

    def per_island(self, per_generator: FloatArray) -> FloatArray:
        return sum_at(self.unit_island, per_generator, self.island_count)

    def over_islands(self, per_bus: FloatArray) -> FloatArray:
        return sum_at(self.island, per_bus, self.island_count)

    @cached_property
    def references(self) -> IntArray:
        """Per island: a bus that the case marks, or else its first that holds a voltage."""
        marked = (self.bus_position.get(str(bus)) for bus in self.other_references)
        best_first = np.concatenate(
            (
                [self.reference, *(row for row in marked if row is not None)],
                self.generators.bus[self.holds_voltage],
                np.arange(self.bus_count),
            )
        )
        return np.asarray(best_first[np.unique(self.island[best_first], return_index=True)[1]])

    def from_references(self, voltage: ComplexArray) -> ComplexArray:
        """With the angle of each island's reference at zero."""
        own = voltage[self.references][self.island]
        return np.asarray(voltage * (own.conj() / np.abs(own)))

    @cached_property
    def may_balance(self) -> BoolArray:
        """Per generator. A share would take an inverter or a store past what is proven of it."""
        passive = self.rows_of((*self.inverters.ids, *self.storage.ids))
        return ~self.generators.locked & ~np.isin(np.arange(len(self.generators.ids)), passive)

    @cached_property
    def shares(self) -> FloatArray:
        """The part of its island's imbalance that each generator takes. There they sum to one."""
        return np.asarray(sum(map(self._shares_within, range(self.island_count))))

    def _shares_within(self, island: int) -> FloatArray:
        generators, reference = self.generators, self.references[island]
        free = self.may_balance & (self.unit_island == island)
        grid = f"the island of bus {self.buses.ids[reference]}"
        grid = "the grid" if self.island_count == 1 else grid
        if self.coming is not None and (free & (generators.weight != 0)).any():
            free = free & (generators.weight != 0)
        if not free.any():
            raise InputError(f"no generator is left to balance {grid}: all are locked or out")
        if self.balancing == "slack":
            at_reference = np.flatnonzero(free & (generators.bus == reference))
            largest = np.where(free, generators.p_max, -np.inf).argmax()
            slack = (
                at_reference[0] if len(at_reference) and not self.has_lost_reference else largest
            )
            return np.where(np.arange(len(free)) == slack, 1.0, 0.0)
        weights = np.where(free, self.weights, 0)
        for only in (free, weights > 0):
            if only.sum() == 1:
                return only.astype(np.float64)
        if np.isinf(weights).any():
            unbounded = generators.ids[np.isinf(weights).argmax()]
            raise InputError(
                f"generator {unbounded} has no finite power range, "
                "so its share of balancing is undefined. Set share, or p_min_mw and p_max_mw, in "
                'its [[generator]] table, or set grid.balancing = "slack"'
            )
        if weights.sum() <= 0 and self.coming is not None:
            raise InputError(
                f"no generator is left to balance {grid}: those with a share are locked, out, "
                "off, starting or stopping"
            )
        if weights.sum() <= 0:
            raise InputError("no generator takes a share of balancing. Set share in [[generator]]")
        return np.asarray(weights / weights.sum())

    def per_bus(self, per_generator: FloatArray) -> FloatArray:
        return sum_at(self.generators.bus, per_generator, self.bus_count)

    def require_costs(self, key: str = "target.dispatch") -> Costs:
        """The costs to steer by, or an error that says which `key` to set instead.

        With one source in each island, any price makes the least generation the cheapest.
        """
        if self.costs is None and (count := len(self.generators.ids)) == self.island_count:
            return Costs(np.zeros(count), np.ones((count, 1)), np.zeros((count, 1)))
        if self.costs is None:
            raise InputError(
                f"{self.name} cannot be dispatched on cost: {self.no_costs_reason}. "
                f'Set {key} to a dispatch file or to "least-generation", or give each generator '
                "a cost_per_mwh in [[generator]]"
            )
        return self.costs

    def without(self, branches: Iterable[Id] = (), generators: Iterable[Id] = ()) -> "Network":
        """The network after these outages. Buses keep their positions; see `islands.only`."""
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
            passing=tuple((at, each.of_rows(kept_generators)) for at, each in self.passing),
            idle_names=self.idle_names
            + tuple(
                self.generators.names[self.generator_position[str(unit)]]
                for unit in lost_generators
            ),
            idle_branches=self.idle_branches + lost_branches,
            idle_generators=self.idle_generators + lost_generators,
        )

    def without_dc_lines(self, lost: Collection[str]) -> "Network":
        """And without the converters at their ends. A steered one stays, with no range."""
        lines, steered = self.dc_lines, self.steered_lines
        if not (is_lost := np.array([line in lost for line in lines.ids], dtype=bool)).any():
            return self
        gone = take_rows(lines, np.flatnonzero(is_lost))
        transfer = self.buses.transfer - gone.injection(gone.flow, self.bus_count)
        is_kept = np.array([line not in lost for line in steered.ids], dtype=bool)
        flow, p_min, p_max = np.where(is_kept, [steered.flow, steered.p_min, steered.p_max], 0.0)
        return replace(
            self.without(generators=(f"{k}:{end}" for k in gone.ids for end in ("from", "to"))),
            buses=replace(self.buses, transfer=transfer),
            dc_lines=take_rows(lines, np.flatnonzero(~is_lost)),
            steered_lines=replace(steered, flow=flow, p_min=p_min, p_max=p_max),
        )

    def with_buses_moved(self, moved: IntArray) -> "Network":
        """With all that is connected at its bus's new position. `buses` is left to the caller."""

        def ends_moved(table: _TwoEnded) -> _TwoEnded:
            ends = replace(table, from_bus=moved[table.from_bus], to_bus=moved[table.to_bus])
            return ends if table.ids else table

        return replace(
            self,
            branches=ends_moved(self.branches),
            dc_lines=ends_moved(self.dc_lines),
            steered_lines=ends_moved(self.steered_lines),
            generators=replace(self.generators, bus=moved[self.generators.bus]),
            loads=replace(self.loads, bus=moved[self.loads.bus]),
            reference=int(moved[self.reference]),
        )

    @cached_property
    def cut_off_buses(self) -> tuple[Id, ...]:
        """The buses that no path joins to a generator that holds a voltage."""
        is_cut_off = ~np.isin(self.island, self.island[self.held_buses])
        return tuple(self.buses.ids[k] for k in np.flatnonzero(is_cut_off))

    def require_supply(self) -> None:
        if not len(self.held_buses):
            raise PowerFlowError("no generator is left that holds a voltage")
        if self.cut_off_buses:
            raise PowerFlowError(cut_off(self.cut_off_buses))


def cut_off(buses: Collection[Id]) -> str:
    verb = "is" if len(buses) == 1 else "are"
    return f"{listed('bus', buses, 20)} {verb} cut off from the rest of the grid"


def surplus_beyond_losses(injection: FloatArray, island: IntArray) -> FloatArray:
    """At each bus: the part of its island's injections that losses cannot explain.

    Balancing will take it. A first guess that leaves it in can lead Newton's method to a solution
    at absurd angles.
    """
    count = int(island.max()) + 1
    total, drawn = (sum_at(island, part, count) for part in (injection, injection.clip(max=0)))
    return np.asarray(total - np.clip(total, 0, -0.1 * drawn))[island]


def _positions(ids: Iterable[Id]) -> dict[str, int]:
    return {str(element): position for position, element in enumerate(ids)}


def _split(ids: tuple[Id, ...], out: Iterable[Id]) -> tuple[IntArray, tuple[Id, ...]]:
    """The positions that stay, and the ids that go."""
    leaving = {str(element) for element in out}
    kept = np.flatnonzero([str(element) not in leaving for element in ids])
    return kept, tuple(element for element in ids if str(element) in leaving)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    network: Network  # with its steppers where `devices` has them
    voltage: ComplexArray  # per bus
    load: ComplexArray  # per bus, as it would be at 1 p.u.
    p: FloatArray  # each generator's output, balancing included
    q: FloatArray  # reactive generation but for `Inverters`, summed by `voltage_bus`
    flow: ComplexArray  # power into each branch: all from ends, then all to ends
    devices: Devices
    progress: float = 0.0  # of the step, by which the generators' ranges have moved

    @property
    def dispatch(self) -> Dispatch:
        """The setpoints that hold this point with nothing left to balance."""
        return Dispatch(self.p, np.abs(self.voltage[self.network.voltage_bus]), self.devices)

    @property
    def cost_per_h(self) -> float | None:
        """None for a case without costs."""
        costs = self.network.costs
        return None if costs is None else costs.per_hour(self.p)

    @property
    def angle_difference(self) -> FloatArray:
        branches = self.network.branches
        return np.angle(self.voltage[branches.from_bus] * self.voltage[branches.to_bus].conj())
