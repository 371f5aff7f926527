"""The actions that change the state itself: switching, locks, load steps and targets."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Kind, Limits
from gridsteer.grid.network import Network
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.limit_reader import LimitReader
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.log import Log
from gridsteer.sim.world import Islanded, World
from gridsteer.text import counted, listed, named, sentence
from gridsteer.wire.actions import TRIPS, Action, LoadStep, SetpointEdit

_GOALS = {
    "cheapest": "there is no target now: each move lowers the cost",
    "opf": "the target is now the OPF on cost",
    "least-generation": "the target is now the OPF on total output",
    "case": "the target is now the case's own dispatch",
}


class Interventions:
    """`apply` makes a change, and `settle` solves the plant once for all that were made."""

    def __init__(self, world: World, loads: LoadModel, dispatcher: Dispatcher, log: Log) -> None:
        self._world, self._loads, self._dispatcher, self._log = world, loads, dispatcher, log
        self._unsettled = False
        self.disturbances = 0  # how often the grid itself has been changed

    def apply(self, action: Action, *, may_end_the_run: bool) -> str:
        """Say what was done, or raise InputError and do nothing."""
        if action.target is not None:
            return self._retarget(action.target)
        if action.key in ("stick", "unstick"):
            label = self._world.stick(getattr(action, action.key), stuck=action.key == "stick")
            does = (
                "ignores its orders from now on" if action.key == "stick" else "takes orders again"
            )
            return f"{label} {does}"
        if meter := action.break_meter or action.mend_meter:
            self._world.set_meter(meter)
            if (fault := action.break_meter) is None:
                return f"{meter.label} is mended"
            way = "high" if fault.percent > 0 else "low"
            return f"{meter.label} reads {abs(fault.percent):g}% too {way} from now on"
        if not may_end_the_run:
            self.tried(action)
        text = _disturb(self._world, self._loads, action)
        self._unsettled = True
        self.disturbances += 1
        self._log.alarms += action.key in TRIPS
        return text

    def settle(self) -> bool:
        """Whether there was anything to solve."""
        disturbed, self._unsettled = self._unsettled, False
        if disturbed:
            self._world.settle(self._loads.present)
        return disturbed

    def tried(self, action: Action) -> World:
        """A copy of the world after the action. Raises InputError if the run could not go on."""
        if action.step_load and (action.step_load.percent or 0) <= -100:
            raise InputError(
                "no step in percent could bring that load back. Give a bus and the change in MW"
            )
        trial, loads = self._world.copy(), self._loads.copy()
        text = _disturb(trial, loads, action)
        with _fatal(f"once {text}"):
            trial.settle(loads.present)
            trial.require_balancing_ahead()
            if _has_lost_voltage_control(trial) and not _has_lost_voltage_control(self._world):
                raise InputError("every generator is at a reactive limit, and the voltage runs off")
            _make_step(trial.copy(), loads, trial.in_force)
        return trial

    def try_move(self, ordered: Dispatch) -> None:
        """Raises InputError if the open step, with this move, would end the run."""
        with _fatal("on the way"):
            _make_step(self._world.copy(), self._loads.copy(), ordered)

    def preview(self, trip: Action) -> str:
        """What this trip would do."""
        before, after, load = self._world, self.tried(trip), self._loads.present
        was, network, parts = before.now.point.network, after.now.point.network, []
        dark = [bus for bus in after.switches.dark if bus not in before.switches.dark]
        if trip.trip_branch is not None and (dark or network.island_count > was.island_count):
            parts.append("it splits the grid")
        if dark:
            lost_mw = (after.lost(load) - before.lost(load)) * network.base_mva
            who = f"{listed('bus', dark)} {'go' if dark[1:] else 'goes'} dark"
            parts.append(f"{who}, with {lost_mw:,.4g} MW of load")
        if silenced := [k for k in was.generators.ids if k not in network.generators.ids]:
            lost_mw = before.now.point.p[was.rows_of(silenced)].sum() * network.base_mva
            parts.append(f"{lost_mw:,.4g} MW of generation is lost")
        count, worst = violations_in(after)
        parts.append(
            f"{counted(count, 'limit')} would be violated: {worst}"
            if count
            else f"{'the rest' if dark else 'the grid'} stays inside all limits"
        )
        element = named(trip.key.removeprefix("trip_"), getattr(trip, trip.key))
        return " ".join(map(sentence, (f"if {element} trips now, {parts[0]}", *parts[1:])))

    def _retarget(self, goal: SetpointEdit | str) -> str:
        self._dispatcher.retarget(goal)
        if isinstance(goal, str):
            return _GOALS[goal]
        which = (
            named("generator", goal.gen[0]) if len(goal.gen) == 1 else f"{len(goal.gen)} generators"
        )
        return f"a new target is set for {which}"


def violations_in(world: World) -> tuple[int, str]:
    """How many limits are violated, and the worst few in words."""
    reader = LimitReader(world.now.point.network, world.case, world.rules)
    excess = reader.excess([world.now.point])
    worst = "; ".join(each.text for each in reader.violations(excess, 3))
    return reader.violation_count(excess), worst


@contextmanager
def _fatal(when: str) -> Iterator[None]:
    try:
        yield
    except (Islanded, InputError) as error:
        raise InputError(f"that would end the run: {when}, {error}") from None
    except PowerFlowError:
        raise InputError(f"that would end the run: {when}, no power flow solves") from None


def _make_step(world: World, loads: LoadModel, ordered: Dispatch) -> None:
    forecast = loads.forecast()
    world.draw_load(ordered, loads)
    world.travel(world.step_to(ordered, forecast, loads))
    world.enter_step()


def _has_lost_voltage_control(world: World) -> bool:
    """Where all others have let their voltages go, the plant drives one bus past its limiter.

    That gives the equations a solution, but one that the next small change may lose.
    """
    point = world.now.point
    network, limits = point.network, Limits(point.network)
    excess, islands = limits.excess(point), network.island[network.held_buses]
    beyond = np.maximum(*(excess[limits.block[kind]] for kind in (Kind.Q_MAX, Kind.Q_MIN)))
    has_others = np.bincount(islands)[islands] > 1
    return world.rules.q_limiters and bool((beyond[has_others] > VIOLATION).any())


def _disturb(world: World, loads: LoadModel, action: Action) -> str:
    """Returns what was done."""
    key, element = action.key, getattr(action, action.key)
    if key == "step_load":
        text, change = _load_change(element, world.case, loads.present)
        loads.shift(change)
        return text
    if key in ("lock", "unlock"):
        return f"{world.lock(element, locked=key == 'lock')} is {key}ed"
    if key == "trip_unreported":
        return f"{world.open_unreported(element)} has tripped, and the agent is not told"
    back, closed = key not in TRIPS, world.switches.closed
    switch = world.switch_generator if key.endswith("generator") else world.switch_branch
    label = switch(element, in_service=back)
    if world.switches.closed != closed:
        return f"{label} is {'closed' if back else 'open again'}"
    return f"{label} is back in service" if back else f"{label} has tripped"


def _load_change(step: LoadStep, case: Network, present: ComplexArray) -> tuple[str, ComplexArray]:
    change, where = present * (step.percent or 0) / 100, "the whole load"
    if step.bus is not None:
        row, where = case.bus_position[str(step.bus)], f"the load at bus {step.bus}"
        if step.percent is not None and present[row] == 0:
            raise InputError(f"bus {step.bus} has no load to scale. Give the change in MW")
        if step.percent is None:
            change[row] = _in_mva(step, present[row]) / case.base_mva
        change = np.where(np.arange(len(present)) == row, change, 0j)
    total: ComplexArray = change.sum() * case.base_mva
    return f"{where} steps by {total.real:+.5g} MW and {total.imag + 0:+.5g} MVAr", change


def _in_mva(step: LoadStep, present: complex) -> complex:
    p_mw, q_mvar = step.p_mw or 0.0, step.q_mvar
    if q_mvar is None:
        q_mvar = p_mw * present.imag / present.real if present.real else 0.0
    return complex(p_mw, q_mvar)
