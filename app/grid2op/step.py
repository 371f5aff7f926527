"""One Grid2Op observation, as the state and the uncertainty set of a step."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gridsteer.agent.live.observation import Observation
from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid2op.forecast import Expected
from gridsteer.grid2op.grid import EnvironmentGrid
from gridsteer.grid2op.levers import Levers
from gridsteer.scenarios.translate import loads_from, network_for
from gridsteer.wire.messages import (
    Ahead,
    BusLoads,
    BusVoltages,
    GeneratorOutputs,
    Outages,
    State,
    UnitRanges,
)

_SAME_VOLTAGE = 1e-6  # of its size: single precision


@dataclass(frozen=True)
class ForecastErrors:
    """Bounds on each load's P and Q and on each generator's output, each on its own."""

    load_percent: float
    generation_percent: float
    floor_mw: float  # on top of each

    def __post_init__(self) -> None:
        for name, bound in vars(self).items():
            if not (isinstance(bound, Real) and 0 <= float(bound) < np.inf):
                raise InputError(f"{name} must be a number, 0 or more, not {bound!r}")


class Grid2OpStep:
    def __init__(
        self,
        grid: EnvironmentGrid,
        obs: Any,
        expected: Expected,
        actions: set[str],
        errors: ForecastErrors,
    ) -> None:
        self.grid, self.obs = grid, obs
        self._forecast, self._next_kv = expected.load, expected.gen_kv
        self.levers = Levers.of(obs, expected.schedule, actions, grid.slack)
        own = (
            errors.load_percent / 100 * np.abs([expected.load.real, expected.load.imag])
            + errors.floor_mw
        )
        units = errors.generation_percent / 100 * np.abs(expected.schedule) + errors.floor_mw
        units[self.levers.is_slack[: obs.n_gen]] = 0
        self.reach = grid.per_bus(own[0] + 1j * own[1], -units)

    def observation(self, levers: Levers, share: float = 1.0) -> Observation:
        """For this share of the set."""
        state, case = self._state(levers), self.grid.scenario.network
        live = network_for(case, state)
        at_buses = loads_from(_loads(share * self.reach), live)
        loads = LoadSet.empty(live.bus_count)
        each = np.array([at_buses.real, 1j * at_buses.imag])
        return Observation(state, self.grid.scenario, loads=replace(loads, each=each))

    def beyond_the_proof(self) -> str:
        """What is known to change in this step that no proof from this state covers."""
        obs = self.obs
        if len(due := np.flatnonzero((obs.time_next_maintenance == 1) & obs.line_status)):
            return f"line {obs.name_line[due[0]]} goes out for maintenance"
        if self._changes_a_voltage(self._next_kv):
            return "the forecast changes a voltage setpoint"
        return ""

    def share_of_the_set(self, ordered: FloatArray, after: Any) -> float:
        """The least multiple of the set that holds what then happened."""
        if self._changes_a_voltage(after.gen_v):
            return np.inf
        units = _outputs(after) - np.where(self.levers.is_steered, ordered, self.levers.low)
        units[self.levers.is_slack] = 0
        missed = self.grid.per_bus(after.load_p + 1j * after.load_q - self._forecast, units)
        parts = np.abs([missed.real, missed.imag])
        return float((parts / np.maximum([self.reach.real, self.reach.imag], 1e-4)).max())

    def _changes_a_voltage(self, gen_kv: FloatArray) -> bool:
        return not np.allclose(gen_kv, self.obs.gen_v, rtol=_SAME_VOLTAGE, atol=0)

    def _state(self, levers: Levers) -> State:
        """A unit that cannot be steered stays, and its change counts as one of the load."""
        grid, obs, ranged = self.grid, self.obs, np.flatnonzero(levers.is_moved)
        stays = ~levers.is_steered & ~levers.is_slack
        step_s, (magnitude, angle) = 60 * float(obs.delta_time), self._voltages()
        time_s, now = int(obs.current_step) * step_s, levers.now
        unsteered = np.where(stays, levers.low - now, 0)

        def ranges(low: FloatArray, high: FloatArray) -> UnitRanges:
            return UnitRanges(
                gen=[grid.units[k] for k in ranged],
                p_min_mw=low[ranged].tolist(),
                p_max_mw=high[ranged].tolist(),
            )

        return State(
            run="grid2op",
            step=int(obs.current_step),
            time_s=time_s,
            step_s=step_s,
            loads=_loads(grid.per_bus(obs.load_p + 1j * obs.load_q)),
            forecast=_loads(grid.per_bus(self._forecast, unsteered)),
            generators=GeneratorOutputs(
                gen=grid.units,
                p_mw=_outputs(obs).tolist(),
                v_pu=magnitude[grid.unit_bus].tolist(),
                locked=stays.tolist(),
            ),
            ranges=ranges(np.minimum(levers.low, now), np.maximum(levers.high, now)),
            ahead=[Ahead(time_s=time_s + step_s, ranges=ranges(levers.low, levers.high))],
            buses=BusVoltages(
                bus=list(range(len(angle))), vm_pu=magnitude.tolist(), va_deg=angle.tolist()
            ),
            out_of_service=Outages(
                branches=[grid.lines[k] for k in np.flatnonzero(~obs.line_status)]
            ),
        )

    def _voltages(self) -> tuple[FloatArray, FloatArray]:
        obs, live = self.obs, self.obs.line_status
        kv, angle = self.grid.kv.copy(), np.zeros(len(self.grid.kv))
        for buses, own_kv, own_angle in (
            (obs.line_or_to_subid, obs.v_or, obs.theta_or),
            (obs.line_ex_to_subid, obs.v_ex, obs.theta_ex),
        ):
            kv[buses[live]], angle[buses[live]] = own_kv[live], own_angle[live]
        return kv / self.grid.kv, angle


def beyond_the_model(obs: Any) -> str:
    """Why the agent cannot steer from this observation, if it cannot."""
    if not obs.line_status.any():
        return "the game is over"
    if (obs.topo_vect > 1).any() or (obs.shunts_data_available and (obs._shunt_bus > 1).any()):
        return "a substation is split"
    if any((buses < 0).any() for buses in (obs.load_bus, obs.gen_bus, obs.storage_bus)):
        return "a load, a generator or a store is detached"
    return ""


def _loads(power: ComplexArray) -> BusLoads:
    return BusLoads(
        bus=list(range(len(power))), p_mw=power.real.tolist(), q_mvar=power.imag.tolist()
    )


def _outputs(obs: Any) -> FloatArray:
    return np.concatenate((obs.gen_p, -obs.storage_power)).astype(float)
