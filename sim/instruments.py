"""The state as the agent gets it: through meters that err, and without what goes unreported.

A reading depends only on the truth, the seed and the step, so an audit can take it again.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.closing import closable, with_closed
from gridsteer.grid.elements import Id
from gridsteer.scenarios.error_settings import Metered
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import loads_from, network_for
from gridsteer.sim.loads.noise import Stream
from gridsteer.wire.actions import Meter, MeterFault
from gridsteer.wire.messages import BusLoads, BusVoltages, Flows, GeneratorOutputs, State
from gridsteer.wire.records import BranchFlows, Faults

_FLOW_COLUMNS = tuple(Flows.model_fields)[1:]
_MOST_LOAD_ERROR = 0.9  # of the load, so that a small one keeps its sign


class Instruments:
    """Each meter keeps a bias of half its bound, and adds up to as much noise."""

    def __init__(self, scenario: Scenario) -> None:
        case, meters = scenario.network, scenario.spec.meters
        self._case, self._seed, self._errors = case, scenario.seed, scenario.errors
        is_whole = meters.flows == meters.voltages == "all"
        self.is_exact = is_whole and not (scenario.errors or scenario.true_case)
        branches = dict.fromkeys(map(str, (*case.branches.ids, *case.idle_branches)))
        self._position = {
            "bus": case.bus_position,
            "load": case.bus_position,
            "generator": case.generator_position,
            "branch": {name: k for k, name in enumerate(branches | closable(case))},
        }
        self._metered = {
            "bus": self._rows("bus", meters.voltages),
            "branch": self._rows("branch", meters.flows),
        }

    def place(self, meter: Meter) -> tuple[str, int]:
        """The same for each id and name of one element."""
        return meter.kind, self._position[meter.kind][str(meter.id)]

    def has(self, meter: Meter) -> bool:
        """Each generator and each load is read, and so is the voltage that each holds."""
        kind, row = self.place(meter)
        if kind == "bus" and row in (*self._case.voltage_bus, *self._case.generators.bus):
            return True
        return kind not in self._metered or row in self._metered[kind]

    def read(self, true: State, flows: BranchFlows, faults: Faults) -> State:
        """`true` itself if all is exact."""
        if self.is_exact and not faults:
            return true
        assert true.buses is not None
        step, broken = true.step, faults.broken_meters
        (error,), (gain,) = self._draw("bus", true.buses.bus, 1, step, broken)
        vm_pu = gain * true.buses.vm_pu + self._errors.voltage * error
        voltage = dict(zip(true.buses.bus, vm_pu.tolist(), strict=True))
        metered = [bus for bus in voltage if self._is_metered("bus", bus)]
        outages = true.out_of_service
        if outages and faults.unreported:
            told = [each for each in outages.branches if each not in faults.unreported]
            outages = outages.model_copy(update={"branches": told})
        read = {
            "buses": BusVoltages(bus=metered, vm_pu=[voltage[k] for k in metered])
            if metered
            else None,
            "generators": self._generators(true, voltage, broken),
            "flows": self._flows(flows, step, faults),
            "out_of_service": outages if outages and any(dict(outages).values()) else None,
        }
        return true.model_copy(update=read | self._loads(true, broken))

    def _generators(
        self, true: State, voltage: dict[Id, float], broken: Sequence[MeterFault]
    ) -> GeneratorOutputs:
        outputs, case = true.generators, self._case
        error, gain = self._draw("generator", outputs.gen, 2, true.step, broken)
        p_mw, q_mvar = self._power(np.array([outputs.p_mw, outputs.q_mvar]), error, gain)
        live = network_for(case, true)
        buses = live.voltage_bus[live.rows_of(outputs.gen)]
        v_pu = [voltage[live.buses.ids[row]] for row in buses]
        return outputs.model_copy(update={"p_mw": p_mw, "q_mvar": q_mvar, "v_pu": v_pu})

    def _flows(self, true: BranchFlows, step: int, faults: Faults) -> Flows | None:
        position = self._position["branch"]
        columns = zip(*(getattr(true, name) for name in _FLOW_COLUMNS), strict=True)
        flows = {each: (0.0,) * 4 for each in faults.unreported if str(each) in position}
        flows |= zip(true.branch, columns, strict=True)
        ids = [each for each in flows if self._is_metered("branch", each)]
        if not ids:
            return None
        ids.sort(key=lambda each: position[str(each)])
        error, gain = self._draw("branch", ids, 4, step, faults.broken_meters)
        gain[2:] = 1  # the meter at the from end is the one that breaks
        read = self._power(np.array([flows[each] for each in ids]).T, error, gain)
        return Flows(branch=ids, **dict(zip(_FLOW_COLUMNS, read, strict=True)))

    def _loads(self, true: State, broken: Sequence[MeterFault]) -> dict[str, Any]:
        """All that is expected of a load is off by the same factor as its reading."""
        forecast, share, buses = true.forecast or true.loads, self._errors.load, true.loads.bus
        now = np.array([true.loads.p_mw, true.loads.q_mvar])
        wired = with_closed(self._case, tuple(true.closed or ()))
        position, expected = wired.bus_position, loads_from(forecast, wired) * wired.base_mva
        rows, coming = (
            [position[str(bus)] for bus in buses],
            np.array([expected.real, expected.imag]),
        )
        # The floor is taken of the larger of the two, or a load near zero would magnify it.
        size = np.maximum(np.abs(now), np.abs(coming[:, rows])) / self._case.base_mva
        bound = (share + self._errors.floor / np.maximum(size, 1e-30)) / (1 + share)
        error, gain = self._draw("load", buses, 2, true.step, broken)
        factor = np.ones(coming.shape)
        factor[:, rows] = np.where(now, gain * (1 + error * bound.clip(max=_MOST_LOAD_ERROR)), 1)

        def read(table: BusLoads | None) -> BusLoads | None:
            if table is None:
                return None
            own = factor[:, [position[str(bus)] for bus in table.bus]]
            p_mw, q_mvar = (own * [table.p_mw, table.q_mvar]).tolist()
            return BusLoads(bus=table.bus, p_mw=p_mw, q_mvar=q_mvar)

        later = {
            key: entries and [k.model_copy(update={"loads": read(k.loads)}) for k in entries]
            for key, entries in (("within", true.within), ("ahead", true.ahead))
        }
        return {"loads": read(true.loads), "forecast": read(true.forecast)} | later

    def _power(self, true: FloatArray, error: FloatArray, gain: FloatArray) -> list[list[float]]:
        """The stated bound is a share of the reading, which may be less than the truth."""
        share, floor = self._errors.power, self._errors.floor * self._case.base_mva
        bound = (share * np.abs(true) + floor * (true != 0)) / (1 + share)
        return list((gain * true + bound * error).tolist())

    def _draw(
        self, kind: str, ids: Sequence[Id], count: int, step: int, broken: Sequence[MeterFault]
    ) -> tuple[FloatArray, FloatArray]:
        """For `count` meters of each element: the error, from -1 to 1, and the gain."""
        position, stream = self._position[kind], list(self._position).index(kind)
        shape = count, max(position.values(), default=0) + 1
        bias = np.random.default_rng([Stream.BIAS, self._seed, stream]).choice([-0.5, 0.5], shape)
        random = np.random.default_rng([Stream.METER_NOISE, self._seed, stream, step])
        gain = np.ones(shape)
        for fault in (each for each in broken if each.kind == kind):
            gain[:, position[str(fault.id)]] = 1 + fault.percent / 100
        columns = [position[str(each)] for each in ids]
        return (bias + random.uniform(-0.5, 0.5, shape))[:, columns], gain[:, columns]

    def _rows(self, kind: str, metered: Metered) -> set[int]:
        position = self._position[kind]
        if isinstance(metered, str):
            return set(position.values()) if metered == "all" else set()
        return {position[str(each)] for each in metered}

    def _is_metered(self, kind: str, element: Id) -> bool:
        return self._position[kind][str(element)] in self._metered[kind]
