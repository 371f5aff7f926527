"""The simulated grid as it stands: what is in service, the setpoints, and the last solution."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray, IntArray
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.limits import branch_at, generator_at
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import changed_network
from gridsteer.sim.plant import Plant
from gridsteer.sim.response import Step


class Islanded(PowerFlowError):
    """An outage has split the grid."""

    def __init__(self, network: Network) -> None:
        super().__init__(network.describe_island())
        self.buses = network.cut_off_buses


@dataclass(frozen=True, eq=False)
class PlantState:
    """A solved state. Everything that is reported comes from one of these."""

    step: int
    point: OperatingPoint
    setpoints: Dispatch
    ordered: Dispatch | None = None  # by the last move, unless the setpoints have changed since


class World:
    """Switching only changes `network`. Nothing shows until `settle` solves it."""

    def __init__(self, scenario: Scenario, start: Dispatch, load: ComplexArray) -> None:
        self.case, self.fleet, self._step_s = scenario.network, scenario.fleet, scenario.step_s
        self.network = case = self.fleet.during(self.case, 0.0, self._step_s)
        self.rules, self._response = scenario.spec.rules, scenario.spec.response
        self._seed, self._has_outage_proofs = scenario.seed, scenario.security is not None
        self._stuck: frozenset[int] = frozenset()
        self._branches_out: frozenset[int] = frozenset()  # positions in the case, as below
        self._generators_out: frozenset[int] = frozenset()
        self._locked = frozenset(np.flatnonzero(case.generators.locked).tolist())
        self.plant = Plant(case, self.rules)
        self.now = PlantState(0, self.plant.solve(start, load), start)

    def copy(self) -> "World":
        """One to try a change on."""
        trial = copy(self)
        trial.plant = Plant(self.now.point.network, self.rules)
        trial.plant.start_from(self.now.point)
        return trial

    def switch_branch(self, branch: Id, *, in_service: bool, may_island: bool) -> str:
        """Each switching method returns the element's label, or raises InputError."""
        row = self.case.branch_position[str(branch)]
        label = branch_at(self.case, row).label
        out = _toggled(self._branches_out, row, not in_service, label, ("in service", "out"))
        network = self._network(out, self._generators_out, self._locked)
        if network.cut_off_buses and not may_island:
            raise InputError(
                f"without {label}, {network.describe_island()}, and islands are not simulated"
            )
        self._branches_out, self.network = out, network
        return label

    def switch_generator(self, generator: Id, *, in_service: bool) -> str:
        row = self.case.generator_position[str(generator)]
        label = generator_at(self.case, row).label
        out = _toggled(self._generators_out, row, not in_service, label, ("in service", "out"))
        self.network = _workable(self._network(self._branches_out, out, self._locked))
        self._generators_out = out
        return label

    def lock(self, generator: Id, *, locked: bool) -> str:
        row = self.case.generator_position[str(generator)]
        label = generator_at(self.case, row).label
        rows = _toggled(self._locked, row, locked, label, ("unlocked", "locked"))
        self.network = _workable(self._network(self._branches_out, self._generators_out, rows))
        self._locked = rows
        return label

    def settle(self, load: ComplexArray) -> None:
        """Solve the present state again, after switching or a jump in load."""
        network, before = self.network, self.now
        if network.cut_off_buses:
            raise Islanded(network)
        setpoints = before.setpoints
        if network is not before.point.network:
            setpoints = self._carried_over(before)
            setpoints = self._make_room_for_returns(setpoints, load)
            self.plant = Plant(network, self.rules)
            self.plant.start_from(before.point)
        ordered = before.ordered if setpoints is before.setpoints else None
        self.now = PlantState(before.step, self.plant.solve(setpoints, load), setpoints, ordered)

    def stick(self, generator: Id, *, stuck: bool) -> str:
        row = self.case.generator_position[str(generator)]
        label = generator_at(self.case, row).label
        self._stuck = _toggled(self._stuck, row, stuck, label, ("following", "stuck"))
        return label

    @property
    def stuck(self) -> list[Id]:
        return [self.case.generators.ids[row] for row in sorted(self._stuck - self._generators_out)]

    def travel(self, step: Step) -> list[OperatingPoint]:
        """Make one step, and return the points at which it was solved."""
        path = step.walk(self.plant, self._response, (self._seed, self.now.step))
        self.now = PlantState(self.now.step + 1, path[-1], step.followed, step.ordered)
        return path

    def enter_step(self) -> None:
        """Take the units' ranges for the step that begins now."""
        if self.fleet.is_steady:
            return
        now, old = self.now, self.network
        self.network = new = self._network(self._branches_out, self._generators_out, self._locked)
        self.plant, point = (
            self.plant.carried_on(new),
            replace(now.point, network=new, progress=0.0),
        )
        if not (self.rules.q_limiters or np.array_equal(old.held_buses, new.held_buses)):
            point = self.plant.solve(point.dispatch, point.load)  # a voltage is let go
        # With other shares or regulators, the same setpoints would mean other outputs.
        is_alike = is_steered_alike(old, new)
        self.now = (
            replace(now, point=point) if is_alike else PlantState(now.step, point, point.dispatch)
        )

    def preview(self, setpoints: Dispatch, load: ComplexArray) -> OperatingPoint | None:
        try:
            return self.plant.solve(setpoints, load, 1.0)
        except PowerFlowError:
            return None

    def case_rows(self, network: Network) -> IntArray:
        """Where each generator of `network` is in the case."""
        return self.case.generator_rows(network)

    def _network(
        self, branches_out: frozenset[int], generators_out: frozenset[int], locked: frozenset[int]
    ) -> Network:
        case, time_s = self.case, self.now.step * self._step_s
        network = changed_network(
            case,
            branches_out=[case.branches.ids[row] for row in sorted(branches_out)],
            generators_out=[case.generators.ids[row] for row in sorted(generators_out)],
            locked=[case.generators.ids[row] for row in sorted(locked)],
        )
        return self.fleet.during(network, time_s, time_s + self._step_s)

    def _carried_over(self, before: PlantState) -> Dispatch:
        """The setpoints on the new network.

        Where shares change, the outputs become the setpoints, or a lock would make them jump. A
        generator returns as near to no output as it can, at the voltage that its bus has. The
        trip that an N-1 proof is about leaves the setpoints of the others as they are.
        """
        old, new, generators = before.point.network, self.network, self.case.generators
        stayed = np.isin(self.case_rows(old), self.case_rows(new))
        if np.array_equal(old.generators.locked[stayed], new.generators.locked):
            if stayed.all():
                return before.setpoints
            if self._has_outage_proofs:
                return before.setpoints.of_rows(stayed)
        p = np.zeros(len(generators.ids))
        p[self.case_rows(new)] = np.clip(0.0, new.generators.p_min, new.generators.p_max)
        p[self.case_rows(old)] = before.point.p
        v = np.abs(before.point.voltage[new.generators.bus])
        return Dispatch(p[self.case_rows(new)], v, before.setpoints.dc)

    def _make_room_for_returns(self, setpoints: Dispatch, load: ComplexArray) -> Dispatch:
        """The others give way to a generator that returns, or balancing would push it past Pmin."""
        before = self.now.point
        back = frozenset(np.setdiff1d(self.case_rows(self.network), self.case_rows(before.network)))
        if not back:
            return setpoints
        pinned = self._network(self._branches_out, self._generators_out, self._locked | back)
        try:
            _workable(pinned)
        except InputError:  # nobody else can balance
            return setpoints
        plant = Plant(pinned, self.rules)
        plant.start_from(before)
        return replace(setpoints, p=plant.solve(setpoints, load).p)


def is_steered_alike(one: Network, other: Network) -> bool:
    same_shares = np.array_equal(one.shares > 0, other.shares > 0)
    return same_shares and np.array_equal(one.holds_voltage, other.holds_voltage)


def _toggled(
    rows: frozenset[int], row: int, member: bool, label: str, words: tuple[str, str]
) -> frozenset[int]:
    if (row in rows) == member:
        raise InputError(f"{label} is already {words[member]}")
    return rows ^ {row}


def _workable(network: Network) -> Network:
    """`network`, if its generators can still balance it and set its voltage."""
    if not len(network.held_buses):
        raise InputError("no generator would be left to hold a voltage")
    _ = network.shares  # raises if nobody can take the imbalance
    return network
