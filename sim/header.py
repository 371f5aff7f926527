"""The first message of a run."""

from collections.abc import Iterable

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network
from gridsteer.scenarios.scenario import Scenario
from gridsteer.wire.records import (
    REVISION,
    BranchTable,
    BusTable,
    DcLineTable,
    GeneratorTable,
    Header,
)


def header_of(
    scenario: Scenario, run: str, policy: str | None, start_notes: Iterable[str]
) -> Header:
    network = scenario.network
    notes = *scenario.notes, *start_notes
    return Header(
        revision=REVISION,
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
        plant=scenario.spec.rules.describe(),
        ramps_bound_outputs=scenario.spec.rules.output_ramps,
        security=scenario.security and scenario.security.describe(network, scenario.spec.rules),
        security_enforced=scenario.security and scenario.security.enforce,
        notes=list(dict.fromkeys(notes)),
        buses=_buses(network),
        branches=_branches(network),
        generators=_generators(scenario),
        dc_lines=_dc_lines(network) if network.steered_lines.ids else None,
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
    )


def _dc_lines(network: Network) -> DcLineTable:
    lines, buses = network.steered_lines, network.buses.ids
    return DcLineTable(
        line=list(lines.ids),
        from_bus=[buses[row] for row in lines.from_bus],
        to_bus=[buses[row] for row in lines.to_bus],
        p_min_mw=_finite(lines.p_min * network.base_mva),
        p_max_mw=_finite(lines.p_max * network.base_mva),
    )


def _generators(scenario: Scenario) -> GeneratorTable:
    network, fleet, step_s = scenario.network, scenario.fleet, scenario.step_s
    generators, base = network.generators, network.base_mva
    return GeneratorTable(
        gen=list(generators.ids),
        name=list(generators.names),
        bus=[network.buses.ids[row] for row in generators.bus],
        p_min_mw=_finite(generators.p_min * base),
        p_max_mw=_finite(generators.p_max * base),
        q_min_mvar=_finite(generators.q_min * base),
        q_max_mvar=_finite(generators.q_max * base),
        ramp_mw_per_step=_finite(generators.ramp * step_s * base),
        holds_voltage=network.holds_voltage.tolist(),
        share=network.shares.tolist(),
        follows_weather=fleet.follows_weather.tolist() if fleet.availability else None,
        is_committed=fleet.is_committed.tolist() if fleet.commitment else None,
    )


def _finite(values: FloatArray) -> list[float | None]:
    """JSON has neither infinity nor NaN."""
    return [value if np.isfinite(value) else None for value in values.tolist()]
