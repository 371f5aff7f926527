"""The first message of a run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridsteer.grid.arrays import FloatArray, take_rows
from gridsteer.grid.closing import closable
from gridsteer.grid.elements import DcLines, PandapowerSource
from gridsteer.grid.network import Network
from gridsteer.grid.trips import Trip, trippable
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.assumptions import errors_in_words
from gridsteer.wire.records import (
    AttachmentTable,
    BranchTable,
    BusTable,
    DcLineTable,
    GeneratorTable,
    Header,
    StepperTable,
    StorageTable,
)


def header_of(
    scenario: Scenario, run: str, policy: str | None, start_notes: Iterable[str]
) -> Header:
    network = scenario.network
    lines, steered = network.dc_lines, network.steered_lines
    notes = *scenario.notes, *start_notes
    return Header(
        run=run,
        scenario=scenario.name,
        case=network.name,
        policy=policy or scenario.spec.agent.policy,
        shield=scenario.spec.agent.shield,
        seed=scenario.seed,
        steps=scenario.steps,
        step_s=scenario.step_s,
        base_mva=network.base_mva,
        voltage_ramp_pu_per_step=_finite(np.array([network.voltage_ramp * scenario.step_s]))[0],
        uncertainty=scenario.uncertainty.describe(),
        plant=scenario.rules.describe(),
        errors=errors_in_words(scenario) or None,
        ramps_bound_outputs=scenario.rules.output_ramps,
        security=scenario.security and scenario.security.describe(network, scenario.rules),
        security_enforced=scenario.security and scenario.security.enforce,
        notes=list(dict.fromkeys(notes)),
        buses=_buses(network),
        branches=_branches(network),
        generators=_generators(scenario),
        dc_lines=_dc_lines(network, steered),
        fixed_dc_lines=_dc_lines(
            network, take_rows(lines, np.flatnonzero(~np.isin(lines.ids, steered.ids)))
        ),
        attachments=_attachments(network),
        steppers=_steppers(network) if network.steppers else None,
        storage=_storage(network) if network.storage.ids else None,
        open_branches=_open_branches(network) if closable(network) else None,
    )


def _buses(network: Network) -> BusTable:
    buses = network.buses
    return BusTable(
        bus=list(buses.ids),
        name=list(buses.names),
        v_min_pu=[low if low > 0 else None for low in buses.v_min.tolist()],
        v_max_pu=_finite(buses.v_max),
        x=_finite(buses.coordinates[:, 0]),
        y=_finite(buses.coordinates[:, 1]),
    )


def _branches(network: Network) -> BranchTable:
    branches, buses = network.branches, network.buses.ids
    return BranchTable(
        branch=list(branches.ids),
        name=list(branches.names),
        from_bus=[buses[row] for row in branches.from_bus],
        to_bus=[buses[row] for row in branches.to_bus],
        rating_mva=_finite(np.minimum(branches.rating_from, branches.rating_to) * network.base_mva),
        length_km=_lengths_km(network),
    )


def _lengths_km(network: Network) -> list[float] | None:
    if not isinstance(network.source, PandapowerSource):
        return None
    lines = {f"line:{k}": float(km) for k, km in network.source.net.line.length_km.items()}
    return [lines.get(str(branch), 0.0) for branch in network.branches.ids]


def _attachments(network: Network) -> AttachmentTable | None:
    """A switch that can be closed between two buses is among the open branches instead."""
    shunts = (each for each in network.steppers if each.bus is not None)
    rows: dict[str, tuple[str, str, str, Any]] = {
        k: (k, "", "bus", each.bus) for each in shunts for k in each.ids
    }
    if isinstance(network.source, PandapowerSource):
        from gridsteer.grid.readers.pandapower.switching import attachments

        rows |= {row[0]: row for row in attachments(network.source.net)}
    for name in trippable(network):
        trip = Trip.of(network, [name])
        if name not in network.branch_position and not trip.dc_lines:
            at = network.branches.ids[(trip.branches or trip.circuits)[0]]
            rows[name] = name, "", "branch", at
    spares = {name for name, each in closable(network).items() if not each.on}
    branches, found = spares | network.branch_position.keys(), []
    for own, name, element, at in (row for row in rows.values() if row[0] not in spares):
        if element == "branch" and str(at) in branches:
            found.append((own, name, element, at))
        elif element == "bus" and str(at) in network.bus_position:
            found.append((own, name, element, network.buses.ids[network.bus_position[str(at)]]))
    columns = zip(AttachmentTable.model_fields, map(list, zip(*found, strict=True)), strict=False)
    return AttachmentTable(**dict(columns)) if found else None


def _dc_lines(network: Network, lines: DcLines) -> DcLineTable | None:
    if not lines.ids:
        return None
    buses = network.buses.ids
    return DcLineTable(
        line=list(lines.ids),
        from_bus=[buses[row] for row in lines.from_bus],
        to_bus=[buses[row] for row in lines.to_bus],
        p_min_mw=_finite(lines.p_min * network.base_mva),
        p_max_mw=_finite(lines.p_max * network.base_mva),
    )


def _open_branches(network: Network) -> BranchTable:
    rows = (each[:4] for each in closable(network).values() if not each.on)
    ids, names, *ends = (list(column) for column in zip(*rows, strict=True))
    from_bus, to_bus = (
        [network.buses.ids[network.bus_position[str(bus)]] for bus in end] for end in ends
    )
    return BranchTable(
        branch=ids, name=names, from_bus=from_bus, to_bus=to_bus, rating_mva=[None] * len(ids)
    )


def _steppers(network: Network) -> StepperTable:
    rows = [
        (device, position + each.lowest, position + each.highest, group)
        for group, each in enumerate(network.steppers)
        for device, position in zip(each.ids, each.positions, strict=True)
    ]
    return StepperTable(
        **dict(zip(StepperTable.model_fields, map(list, zip(*rows, strict=True)), strict=True))
    )


def _storage(network: Network) -> StorageTable:
    storage = network.storage
    return StorageTable(
        gen=list(storage.ids),
        min_energy_mwh=(storage.e_min * network.base_mva).tolist(),
        max_energy_mwh=(storage.e_max * network.base_mva).tolist(),
        efficiency_percent=(100 * storage.efficiency).tolist(),
    )


def _generators(scenario: Scenario) -> GeneratorTable:
    network, fleet, step_s = scenario.network, scenario.fleet, scenario.step_s
    generators, base = network.generators, network.base_mva
    inverters, rows = network.inverters, network.inverter_rows
    q_min, q_max, s_max = (
        generators.q_min.copy(),
        generators.q_max.copy(),
        np.full(len(generators.ids), np.inf),
    )
    q_min[rows], q_max[rows], s_max[rows] = inverters.q_min, inverters.q_max, inverters.s_max
    return GeneratorTable(
        gen=list(generators.ids),
        name=list(generators.names),
        bus=[network.buses.ids[row] for row in generators.bus],
        p_min_mw=_finite(generators.p_min * base),
        p_max_mw=_finite(generators.p_max * base),
        q_min_mvar=_finite(q_min * base),
        q_max_mvar=_finite(q_max * base),
        ramp_mw_per_step=_finite(generators.ramp * step_s * base),
        holds_voltage=network.holds_voltage.tolist(),
        voltage_bus=[network.buses.ids[row] for row in network.voltage_bus]
        if (network.voltage_bus != generators.bus).any()
        else None,
        share=network.shares.tolist(),
        follows_weather=fleet.follows_weather.tolist() if fleet.availability else None,
        weather_error_mw=_weather_errors_mw(scenario) if scenario.weather else None,
        is_committed=fleet.is_committed.tolist() if fleet.commitment else None,
        follows_q=[unit in inverters.ids for unit in generators.ids] if inverters.ids else None,
        s_max_mva=_finite(s_max * base) if inverters.ids else None,
    )


def _weather_errors_mw(scenario: Scenario) -> list[float]:
    errors, network = scenario.weather_error, scenario.network
    return [errors.get(unit, 0.0) * network.base_mva for unit in network.generators.ids]


def _finite(values: FloatArray) -> list[float | None]:
    """JSON has neither infinity nor NaN."""
    return [value if np.isfinite(value) else None for value in values.tolist()]
