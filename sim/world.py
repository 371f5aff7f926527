"""The simulated grid as it stands: what is in service, the setpoints, and the last solution."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.detours import NO_DETOURS, Detours
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.islands import dark_buses, without_buses
from gridsteer.grid.limits import generator_at
from gridsteer.grid.network import Network, OperatingPoint, cut_off
from gridsteer.grid.readers.wording import chosen
from gridsteer.grid.stepping import at_steps
from gridsteer.grid.storage import energy_after, outputs_of_stores, with_energy
from gridsteer.scenarios.fleet import Fleet
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.instruments import Instruments
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.plant import Plant
from gridsteer.sim.plant.true_grid import true_grid
from gridsteer.sim.response import Step
from gridsteer.sim.switching import Switches, toggled
from gridsteer.sim.weather import swings, under_weather, weather_end
from gridsteer.text import duration
from gridsteer.wire.actions import Meter, MeterFault
from gridsteer.wire.records import Faults


class Islanded(PowerFlowError):
    """An outage has split the grid in a way that cannot be simulated."""

    def __init__(self, buses: tuple[Id, ...], aside: str = "") -> None:
        super().__init__(cut_off(buses) + aside)
        self.buses = buses


@dataclass(frozen=True, eq=False)
class PlantState:
    """A solved state. Everything that is reported comes from one of these."""

    step: int
    point: OperatingPoint
    setpoints: Dispatch
    switches: Switches
    energy: FloatArray  # in each store
    ordered: Dispatch | None = None  # by the last move, unless the setpoints have changed since


class World:
    """Switching only changes `switches`. Nothing shows until `settle` solves it.

    Loads come in at the buses of the case. Until a step is made, its ranges are those expected.
    """

    def __init__(self, scenario: Scenario, start: Dispatch, load: ComplexArray) -> None:
        self.case, self.fleet, self._step_s = scenario.network, scenario.fleet, scenario.step_s
        self.rules, self._response = scenario.rules, scenario.spec.response
        self._seed, self._has_outage_proofs = scenario.seed, scenario.security is not None
        self._ranges_move, self._profile = scenario.ranges_move, scenario.profile
        self._is_profile_foreseen = scenario.spec.load.forecast == "profile"
        self.keeps_setpoints = scenario.keeps_setpoints
        self.truth, self.instruments = true_grid(scenario), Instruments(scenario)
        self.faults = Faults()
        self._stuck: tuple[Id, ...] = ()
        units, energy = self.case.generators, self.case.storage.e_start
        self.switches = Switches(locked=chosen(units.ids, units.locked))
        self.fleet = replace(self.fleet, held=dict.fromkeys(np.flatnonzero(units.locked), 0.0))
        self._end_s, self._weather = scenario.steps * scenario.step_s, scenario.weather
        self._available = scenario.weather.tabled(0.0) if scenario.weather else np.zeros(0)
        outputs = np.clip(start.p, *scenario.network_at(0.0).ranges_at(0.0)[:2])
        network = self._in_step(self.case, 0, energy, outputs_of_stores(self.case, outputs))
        self.plant = Plant(network, self.rules, truth=self.truth)
        point = self.plant.solve(start, load)
        if self.keeps_setpoints:  # a start need not add up to the load, and a run inherits no debt
            start = replace(start, p=point.p)
        self.now = PlantState(0, point, start, self.switches, energy)

    def copy(self) -> "World":
        """One to try a change on."""
        trial = copy(self)
        trial.plant = self.plant.copy()
        return trial

    @property
    def in_force(self) -> Dispatch:
        """The setpoints that the next step starts from, and that a hold repeats."""
        return self.now.setpoints if self.keeps_setpoints else self.now.point.dispatch

    def expected(self, fleet: Fleet, step: int) -> Fleet:
        """With the weather that the present state, at this step, expects."""
        if self._weather is None:
            return fleet
        return self._weather.as_expected(fleet, step * self._step_s, self._available)

    def draw_load(self, ordered: Dispatch, loads: LoadModel) -> None:
        def gusts(point: OperatingPoint) -> FloatArray | None:
            return swings(self._weather, ordered.p, point) if self._weather else None

        loads.advance(partial(self.preview, ordered), gusts)

    def step_to(self, ordered: Dispatch, forecast: ComplexArray, loads: LoadModel) -> Step:
        """After `draw_load`."""
        now, served = self.now, (self.served(forecast), self.served(loads.present))
        step = Step(now.point, ordered, *served, self.stuck, self.detours, self.in_force)
        if self._weather is None:
            return step
        end = weather_end(self._weather, now.step, self._available, loads.harm)
        return under_weather(step, self._weather, self.fleet, now.step, self._available, end)

    def served(self, load: ComplexArray) -> ComplexArray:
        return self.now.point.network.served(load, self.case)

    @property
    def detours(self) -> Detours:
        """Of the load in the step that begins now, by the rows of its profile."""
        now_s = self.now.step * self._step_s
        found = self._profile.detours(now_s, min(now_s + self._step_s, self._end_s))
        return found.served(self.now.point.network, self.case)

    @property
    def foreseen_detours(self) -> Detours:
        return self.detours if self._is_profile_foreseen else NO_DETOURS

    def lost(self, load: ComplexArray) -> float:
        """What the buses without supply would draw."""
        return float(load.real.clip(0)[self.now.point.network.bus_rows(self.case) < 0].sum())

    def switch_branch(self, branch: Id, *, in_service: bool) -> str:
        """Each switching method returns the element's label, or raises InputError."""
        self.switches, label = self.switches.with_branch(self.case, branch, in_service)
        still = [each for each in self.faults.unreported if each in self.switches.branches_out]
        self.faults = self.faults.model_copy(update={"unreported": still})
        return label

    def open_unreported(self, branch: Id) -> str:
        switches, label = self.switches.with_branch(self.case, branch, in_service=False)
        before, after = self.switches.network(self.case), switches.network(self.case)
        opened = [each for each in switches.branches_out if each not in self.switches.branches_out]
        if not (opened and has_same_islands(before, after)):
            cause = "splits the grid" if opened else "returns it to how the case has it"
            raise InputError(f"to open {label} {cause}, which a state must show. Use trip_branch")
        if before.dc_lines.ids != after.dc_lines.ids:
            raise InputError(f"a state must show that {label} is out. Use trip_branch")
        self.switches, unreported = switches, [*self.faults.unreported, *opened]
        self.faults = self.faults.model_copy(update={"unreported": unreported})
        return label

    def set_meter(self, meter: Meter) -> None:
        """Break it, if this is a fault, or else mend it."""
        broken, place = self.faults.broken_meters, self.instruments.place
        others = [each for each in broken if place(each) != place(meter)]
        if not self.instruments.has(meter):
            key = "voltages" if meter.kind == "bus" else "flows"
            raise InputError(f"{meter.label} does not exist: see meters.{key}")
        if isinstance(meter, MeterFault):
            others.append(meter)
        elif len(others) == len(broken):
            raise InputError(f"{meter.label} is not broken")
        self.faults = self.faults.model_copy(update={"broken_meters": others})

    def switch_generator(self, generator: Id, *, in_service: bool) -> str:
        out, label = self._toggled(
            self.switches.generators_out, generator, not in_service, ("in service", "out")
        )
        switches = replace(self.switches, generators_out=out)
        if self.now.point.network.island_count == 1:  # else its island may go dark
            _workable(self._network(switches))
        self.switches = switches
        return label

    def lock(self, generator: Id, *, locked: bool) -> str:
        units, label = self._toggled(
            self.switches.locked, generator, locked, ("unlocked", "locked")
        )
        _workable(self._network(switches := replace(self.switches, locked=units)))
        row, now_s = self.case.generator_position[str(generator)], self.now.step * self._step_s
        self.switches, self.fleet = switches, self.fleet.holding(row, now_s if locked else None)
        return label

    def stick(self, generator: Id, *, stuck: bool) -> str:
        self._stuck, label = self._toggled(self._stuck, generator, stuck, ("following", "stuck"))
        return label

    @property
    def stuck(self) -> list[Id]:
        return [unit for unit in self._stuck if unit in self.now.point.network.generators.ids]

    def settle(self, load: ComplexArray) -> None:
        """Solve the present state again, after switching or a jump in load."""
        before, setpoints = self.now, self.now.setpoints
        if self.switches != before.switches:
            self.switches = replace(self.switches, dark=self._dark_buses(load))
            network = self._network(self.switches)
            setpoints = self._make_room_for_returns(network, self._carried_over(network), load)
            self.plant = Plant(network, self.rules, truth=self.truth)
            self.plant.start_from(before.point)
        point = self.plant.solve(setpoints, self.plant.network.served(load, self.case))
        ordered = before.ordered if setpoints is before.setpoints else None
        self.now = PlantState(before.step, point, setpoints, self.switches, before.energy, ordered)

    def travel(self, step: Step) -> list[OperatingPoint]:
        """Make one step, and return the points at which it was solved."""
        if step.weather:
            self.plant = self.plant.carried_on(step.start.network)
            self._available = np.array(step.weather.actual_mw) / self.case.base_mva
        now, path = self.now, step.walk(self.plant, self._response, (self._seed, self.now.step))
        energy = energy_after(now.point.network, now.energy, now.point.p, path[-1].p, self._step_s)
        self.now = PlantState(
            now.step + 1, path[-1], step.followed, now.switches, energy, step.ordered
        )
        return path

    def enter_step(self) -> None:
        """Take the units' ranges for the step that begins now."""
        if not self._ranges_move:
            return
        now, old = self.now, self.now.point.network
        self.plant = self.plant.carried_on(new := self._network(self.switches))
        point = replace(now.point, network=new, progress=0.0)
        if not (self.rules.q_limiters or np.array_equal(old.held_buses, new.held_buses)):
            point = self.plant.solve(point.dispatch, point.load)  # a voltage is let go
        # A store's range opens again, and an order that its limiter held must not come back.
        is_store = np.isin(np.arange(len(point.p)), old.rows_of(old.storage.ids))
        setpoints = replace(now.setpoints, p=np.where(is_store, point.p, now.setpoints.p))
        self.now = replace(now, point=point, setpoints=setpoints)
        if not is_steered_alike(old, new):  # the same setpoints would mean other outputs
            self.now = replace(self.now, setpoints=point.dispatch, ordered=None)

    def require_balancing_ahead(self) -> None:
        """Raises InputError if a later start or stop would leave nobody to balance the grid."""
        network, now_s = self.switches.network(self.case), self.now.step * self._step_s
        for began_s, done_s, _, _ in self.fleet.changes(now_s, self._end_s):
            try:
                _workable(self.fleet.during(network, max(began_s, now_s), done_s))
            except InputError as error:
                raise InputError(f"in {duration(max(began_s - now_s, 0))}, {error}") from None

    def preview(self, setpoints: Dispatch, load: ComplexArray) -> OperatingPoint | None:
        try:
            return self.plant.solve(setpoints, self.served(load), 1.0)
        except PowerFlowError:
            return None

    def case_rows(self, network: Network) -> IntArray:
        """Where each generator of `network` is in the case."""
        return self.case.generator_rows(network)

    def _toggled(
        self, units: tuple[Id, ...], generator: Id, is_in: bool, words: tuple[str, str]
    ) -> tuple[tuple[Id, ...], str]:
        unit = generator_at(self.case, self.case.generator_position[str(generator)])
        return toggled(
            units, unit.id, is_in, self.case.generators.ids, unit.label, words
        ), unit.label

    def _network(self, switches: Switches) -> Network:
        now = self.now
        network = at_steps(switches.network(self.case), now.point.devices.steps)
        return self._in_step(
            network, now.step, now.energy, outputs_of_stores(now.point.network, now.point.p)
        )

    def _in_step(
        self, network: Network, step: int, energy: FloatArray, given: FloatArray
    ) -> Network:
        fleet = self.expected(self.fleet, step)
        network = fleet.during(network, step * self._step_s, (step + 1) * self._step_s)
        return with_energy(network, energy, given, self._step_s)

    def _dark_buses(self, load: ComplexArray) -> tuple[Id, ...]:
        wiring = self._network(replace(self.switches, dark=()))
        flows = wiring.flows_in_service(self.now.point.devices.dc)
        steered = wiring.transfer(self.now.point.devices._replace(dc=flows)) - wiring.buses.transfer
        drawn = (wiring.served(load, self.case) - steered).real
        dark = dark_buses(wiring, self.now.point.network, drawn, drawn)
        # An island of the case that has lost every source comes back with the first to return.
        home = self.case.island[self.case.bus_rows(wiring)]
        has_supply = np.isin(home, home[self.now.point.network.bus_rows(wiring) >= 0])
        back = wiring.rows_of({*self.now.switches.generators_out} - {*self.switches.generators_out})
        at = wiring.generators.bus[back[back >= 0]]
        wakes = np.isin(wiring.island, wiring.island[at[~has_supply[at]]])
        stays = {*dark_buses(wiring, self.case, drawn, drawn), *compress(wiring.buses.ids, ~wakes)}
        dark = tuple(bus for bus in dark if bus in stays)
        try:
            without_buses(wiring, dark)
        except InputError as error:
            raise Islanded(dark, f", and {error}") from None
        return dark

    def _carried_over(self, new: Network) -> Dispatch:
        """The setpoints on the new network.

        Where shares change, the outputs become the setpoints, or a lock would make them jump. A
        generator returns as near to no output as it can, at the voltage that its bus has. A trip
        leaves the setpoints of the others as they are, if those stay or an N-1 proof is about it.
        """
        before, old = self.now, self.now.point.network
        stayed = np.isin(self.case_rows(old), self.case_rows(new))
        is_alike = np.array_equal(old.generators.locked[stayed], new.generators.locked)
        same_lines = old.dc_lines.ids == new.dc_lines.ids
        if is_alike and has_same_islands(old, new) and stayed.all() and same_lines:
            return before.setpoints
        stay = self.keeps_setpoints or self._has_outage_proofs
        if is_alike and stay and _has_only_lost(old, new):
            return new.surviving(before.setpoints, old)
        p = np.zeros(len(self.case.generators.ids))
        p[self.case_rows(new)] = np.clip(0.0, new.generators.p_min, new.generators.p_max)
        p[self.case_rows(old)] = before.point.p
        lines, devices = new.steered_lines, before.point.devices
        devices = devices._replace(dc=np.clip(devices.dc, lines.p_min, lines.p_max))
        return Dispatch(p[self.case_rows(new)], _voltages_carried_over(before.point, new), devices)

    def _make_room_for_returns(
        self, network: Network, setpoints: Dispatch, load: ComplexArray
    ) -> Dispatch:
        """The others give way to a generator that returns, or balancing would push it past Pmin."""
        before = self.now.point
        if not (back := set(network.generators.ids) - set(before.network.generators.ids)):
            return setpoints
        locked = tuple(
            k for k in self.case.generators.ids if k in back or k in self.switches.locked
        )
        try:
            pinned = _workable(self._network(replace(self.switches, locked=locked)))
        except InputError:  # nobody else can balance
            return setpoints
        plant = Plant(pinned, self.rules, truth=self.truth)
        plant.start_from(before)
        return replace(setpoints, p=plant.solve(setpoints, pinned.served(load, self.case)).p)


def _voltages_carried_over(before: OperatingPoint, new: Network) -> FloatArray:
    """One a bus. Where a switch has joined two, a fixed voltage wins, and then a locked one."""
    old, units = before.network, new.generators
    rows, buses = old.rows_of(units.ids), old.bus_rows(new)[new.voltage_bus]
    buses = np.where(rows >= 0, old.voltage_bus[rows], buses)
    is_given = (buses < 0) | (new.keeps_voltage & (rows < 0))
    v = np.where(is_given, units.v_set, np.abs(before.voltage[buses]))
    for claims in (np.ones(len(v), dtype=bool), rows >= 0, units.locked, new.keeps_voltage):
        holders = np.flatnonzero(claims & new.holds_voltage)[::-1]
        at_bus = np.full(new.bus_count, np.nan)
        at_bus[new.voltage_bus[holders]] = v[holders]
        v = np.where(
            np.isnan(at_bus[new.voltage_bus]) | new.keeps_voltage, v, at_bus[new.voltage_bus]
        )
    return v


def _has_only_lost(old: Network, new: Network) -> bool:
    def elements(network: Network) -> set[tuple[int, Id]]:
        kinds = (
            network.buses.ids,
            network.branches.ids,
            network.generators.ids,
            network.dc_lines.ids,
        )
        return {(kind, each) for kind, ids in enumerate(kinds) for each in ids}

    return old.closed == new.closed and elements(new) <= elements(old)


def has_same_islands(one: Network, other: Network) -> bool:
    return one.buses.ids == other.buses.ids and np.array_equal(one.island, other.island)


def is_steered_alike(one: Network, other: Network) -> bool:
    same_shares = np.array_equal(one.shares > 0, other.shares > 0)
    return (
        same_shares
        and has_same_islands(one, other)
        and one.dc_lines.ids == other.dc_lines.ids
        and np.array_equal(one.holds_voltage, other.holds_voltage)
    )


def _workable(network: Network) -> Network:
    """`network`, if its generators can still balance it and set its voltage."""
    if not len(network.held_buses):
        raise InputError("no generator would be left to hold a voltage")
    if not network.cut_off_buses:  # else a branch has just tripped, and those buses will go dark
        _ = network.shares  # raises if nobody can take the imbalance
    return network
