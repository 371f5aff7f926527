"""A journal's header and readings, against its scenario."""

from collections.abc import Iterator
from math import isclose
from typing import Any

import numpy as np

from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.storage import energy_after
from gridsteer.records.snapshot import Snapshot
from gridsteer.scenarios.device_tables import energy_from
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_from
from gridsteer.sim.header import header_of
from gridsteer.sim.instruments import Instruments
from gridsteer.wire.messages import State
from gridsteer.wire.records import Faults, Header, Truth

_FROM_THE_SCENARIO = {
    "scenario", "case", "seed", "steps", "step_s", "plant", "errors", "uncertainty", "base_mva",
    "voltage_ramp_pu_per_step", "buses", "branches", "generators", "dc_lines", "steppers",
    "storage", "open_branches",
}  # fmt: skip


def header_differences(header: Header, scenario: Scenario) -> Iterator[str]:
    """The fields that the scenario gives otherwise."""
    expected = header_of(scenario, header.run, header.policy, ()).model_dump()
    for key, value in header.model_dump(include=_FROM_THE_SCENARIO, exclude_unset=True).items():
        if not agrees(value, expected[key]):
            yield key


def reading_faults(snapshot: Snapshot, point: OperatingPoint, scenario: Scenario) -> Iterator[str]:
    reading, target, network = snapshot.reading, snapshot.state.target, point.network
    expected = {"load_mw": point.load.real.sum() * network.base_mva, "cost_per_h": point.cost_per_h}
    # Where ranges move, the target is clipped to them after it was priced.
    is_priced = reading.target_cost_per_h is not None and scenario.fleet.is_steady
    if is_priced and target and network.costs:
        expected["target_cost_per_h"] = network.costs.per_hour(dispatch_from(target, network).p)
    for key, value in expected.items():
        if not agrees(getattr(reading, key), value):
            yield f"its reading's `{key}` is {getattr(reading, key)}, but should be {value}"


def misread_fields(snapshot: Snapshot, instruments: Instruments) -> Iterator[str]:
    """Those of the agent's state that the meters do not make of the truth."""
    reading, fields = snapshot.reading, {*Truth.model_fields, "flows"}
    if reading.flows is None:
        return
    expected = instruments.read(snapshot.state, reading.flows, reading.faults or Faults())
    if expected is not snapshot.as_read:
        again = expected.model_dump(include=fields)
        for key, value in snapshot.as_read.model_dump(include=fields).items():
            if not agrees(value, again[key]):
                yield key


def device_faults(snapshot: Snapshot, point: OperatingPoint) -> Iterator[str]:
    """`point` is the plant at the recorded setpoints."""
    network, state = point.network, snapshot.state
    measured = dispatch_from(state.generators, network).devices
    if not all(
        np.allclose(*pair, rtol=0, atol=VIOLATION)
        for pair in zip(measured, point.devices, strict=True)
    ):
        yield "a DC flow, a position or an inverter's Q is not what its setpoint gives"
    energy = energy_from(state.generators.storage, network)
    if state.step == 0 and not agrees(energy.tolist(), network.storage.e_start.tolist()):
        yield "the stores do not start with the scenario's energy"


def energy_fault(state: State, following: State, start: OperatingPoint, end: OperatingPoint) -> str:
    network = start.network
    before, recorded = (
        energy_from(each.generators.storage, network) for each in (state, following)
    )
    expected = energy_after(network, before, start.p, end.p, state.step_s)
    if agrees(recorded.tolist(), expected.tolist()):
        return ""
    return "the stores' energy at its end is not what their outputs give"


def agrees(recorded: Any, expected: Any) -> bool:
    """Up to rounding, in what is recorded."""
    if isinstance(recorded, dict) and isinstance(expected, dict):
        return all(agrees(value, expected[key]) for key, value in recorded.items())
    if isinstance(recorded, list) and isinstance(expected, list):
        return len(recorded) == len(expected) and all(map(agrees, recorded, expected))
    if isinstance(recorded, float) and isinstance(expected, float):
        return isclose(recorded, expected, rel_tol=1e-6, abs_tol=1e-6)
    return bool(recorded == expected)
