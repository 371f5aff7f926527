"""The actions that change the state itself: switching, locks, load steps and targets."""

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.arrays import ComplexArray
from gridsteer.sim.dispatcher import Dispatcher
from gridsteer.sim.loads import LoadModel
from gridsteer.sim.log import Log
from gridsteer.sim.world import Islanded, World
from gridsteer.text import named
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
        if not may_end_the_run:
            self.tried(action)
        text, change = self._disturb(self._world, action)
        if action.step_load is not None:
            self._loads.shift(change)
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
        """A copy of the world after the action. Raises InputError if that has no solution."""
        if action.step_load and (action.step_load.percent or 0) <= -100:
            raise InputError(
                "no step in percent could bring that load back. Give a bus and the change in MW"
            )
        trial = self._world.copy()
        text, change = self._disturb(trial, action)
        try:
            trial.settle(self._loads.present + change)
        except Islanded as error:
            raise InputError(f"that would end the run: once {text}, {error}") from None
        except PowerFlowError:
            raise InputError(
                f"that would end the run: there is no power flow solution once {text}"
            ) from None
        return trial

    def _disturb(self, world: World, action: Action) -> tuple[str, ComplexArray]:
        """What was done, and the change of load that is left to make."""
        key, element, none = action.key, getattr(action, action.key), 0 * self._loads.present
        if key == "step_load":
            return self._step_load(element)
        if key in ("lock", "unlock"):
            return f"{world.lock(element, locked=key == 'lock')} is {key}ed", none
        back, closed = key not in TRIPS, world.switches.closed
        switch = world.switch_generator if key.endswith("generator") else world.switch_branch
        label = switch(element, in_service=back)
        if world.switches.closed != closed:
            return f"{label} is {'closed' if back else 'open again'}", none
        return f"{label} is back in service" if back else f"{label} has tripped", none

    def _step_load(self, step: LoadStep) -> tuple[str, ComplexArray]:
        case, present = self._world.case, self._loads.present
        change, where = present * (step.percent or 0) / 100, "the whole load"
        if step.bus is not None:
            row, where = case.bus_position[str(step.bus)], f"the load at bus {step.bus}"
            if step.percent is not None and present[row] == 0:
                raise InputError(f"bus {step.bus} has no load to scale. Give the change in MW")
            at_bus = change[row] if step.percent is not None else self._absolute(step, present[row])
            change = np.where(np.arange(len(present)) == row, at_bus, 0j)
        total: ComplexArray = change.sum() * case.base_mva
        return f"{where} steps by {total.real:+.5g} MW and {total.imag + 0:+.5g} MVAr", change

    def _absolute(self, step: LoadStep, present: complex) -> complex:
        p_mw, q_mvar = step.p_mw or 0.0, step.q_mvar
        if q_mvar is None:
            q_mvar = p_mw * present.imag / present.real if present.real else 0.0
        return complex(p_mw, q_mvar) / self._world.case.base_mva

    def _retarget(self, goal: SetpointEdit | str) -> str:
        self._dispatcher.retarget(goal)
        if isinstance(goal, str):
            return _GOALS[goal]
        which = (
            named("generator", goal.gen[0]) if len(goal.gen) == 1 else f"{len(goal.gen)} generators"
        )
        return f"a new target is set for {which}"
