"""The setpoints of DC lines, inverters and steppers, and stored energy, to the wire and back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Devices, Id
from gridsteer.grid.network import Network
from gridsteer.grid.stepping import label_of
from gridsteer.grid.storage import outputs_of_stores
from gridsteer.text import listed
from gridsteer.wire.actions import SetpointEdit
from gridsteer.wire.messages import DcFlows, GeneratorOutputs, Positions, Setpoints, StoredEnergy

_WHOLE = 1e-9


def devices_from(
    table: Setpoints | SetpointEdit, present: Devices, network: Network, field: str
) -> Devices:
    """Whatever the table leaves out is as at `present`."""
    return Devices(
        _flows(table.dc_lines, present.dc, network, f"{field}dc_lines"),
        _inverter_q(table.gen, table.q_mvar, present.q, network),
        _steps(table.positions, present.steps, network, f"{field}positions"),
    )


def devices_to(devices: Devices, network: Network) -> dict[str, Any]:
    """The fields of `Setpoints`."""
    found: dict[str, Any] = {}
    if lines := network.steered_lines.ids:
        found["dc_lines"] = DcFlows(line=list(lines), p_mw=(devices.dc * network.base_mva).tolist())
    if inverters := network.inverters.ids:
        q_mvar = dict(zip(inverters, (devices.q * network.base_mva).tolist(), strict=True))
        found["q_mvar"] = [q_mvar.get(unit) for unit in network.generators.ids]
    if network.steppers:
        names, positions = zip(*positions_of(devices, network), strict=True)
        found["positions"] = Positions(device=list(names), position=list(positions))
    return found


def positions_of(devices: Devices, network: Network) -> Iterator[tuple[str, float]]:
    for each, step in zip(network.steppers, devices.steps.tolist(), strict=True):
        yield from zip(each.ids, (position + step for position in each.positions), strict=True)


def measured_steps(outputs: GeneratorOutputs, network: Network) -> FloatArray:
    """A proof from a guessed position or Q would be about another grid."""
    if outputs.q_mvar is None and (network.inverter_rows >= 0).any():
        raise InputError("generators.q_mvar: inverters follow Q setpoints, so the state needs this")
    unknown = np.full(len(network.steppers), np.nan)
    steps = _steps(outputs.positions, unknown, network, "generators.positions")
    for each, step in zip(network.steppers, steps.tolist(), strict=True):
        if not each.lowest <= step <= each.highest:
            fault = (
                "is steered, so the state needs its position"
                if np.isnan(step)
                else "is out of range"
            )
            raise InputError(f"generators.positions: {label_of(each)} {fault}")
    return steps


def energy_from(table: StoredEnergy | None, network: Network) -> FloatArray:
    ids = list(map(str, network.storage.ids))
    given = dict(zip(map(str, table.gen), table.energy_mwh, strict=True)) if table else {}
    if unknown := sorted(given.keys() - set(ids)):
        raise InputError(f"generators.storage: {unknown[0][:80]} is no store that is steered")
    if absent := [k for k in ids if k not in given and k in network.generator_position]:
        raise InputError(f"generators.storage: the state needs the energy of {listed('', absent)}")
    return np.array([given.get(unit, 0.0) / network.base_mva for unit in ids])


def energy_to(energy: FloatArray, network: Network) -> StoredEnergy | None:
    if not network.storage.ids:
        return None
    ends = (outputs_of_stores(network, end) for end in network.ranges_at(1.0)[:2])
    stored, low, high = ((column * network.base_mva).tolist() for column in (energy, *ends))
    return StoredEnergy(
        gen=list(network.storage.ids), energy_mwh=stored, p_min_mw=low, p_max_mw=high
    )


def _flows(table: DcFlows | None, dc: FloatArray, network: Network, field: str) -> FloatArray:
    if table is None:
        return dc
    dc, steered = dc.copy(), network.steered_lines.ids
    for line, p_mw in zip(table.line, table.p_mw, strict=True):
        if line not in steered:
            hint = (
                "Add it to controls.dc_lines"
                if line in network.dc_lines.ids
                else "The case has none of that id"
            )
            raise InputError(f"{field}: {str(line)[:80]} is not a DC line that is steered. {hint}")
        dc[steered.index(line)] = p_mw / network.base_mva
    return network.flows_in_service(dc)


def _inverter_q(
    units: Sequence[Id], q_mvar: Sequence[float | None] | None, q: FloatArray, network: Network
) -> FloatArray:
    """As with the voltage of a unit that holds none, the Q of any other generator is not read."""
    if not len(q):
        return q
    given = np.full(len(network.generators.ids) + 1, np.nan)  # the last is for those that are out
    if q_mvar is not None:
        given[network.rows_of(units)] = np.array(q_mvar, dtype=float) / network.base_mva
    given[-1] = 0.0
    return np.where(np.isnan(own := given[network.inverter_rows]), q, own)


def _steps(table: Positions | None, steps: FloatArray, network: Network, field: str) -> FloatArray:
    """A new position for one of the taps that move together is one for all."""
    if table is None:
        return steps
    places = {
        name: (row, position)
        for row, each in enumerate(network.steppers)
        for name, position in zip(each.ids, each.positions, strict=True)
    }
    changed: dict[int, int] = {}
    for name, position in zip(map(str, table.device), table.position, strict=True):
        if name not in places:
            known = listed("", places) if places else "none"
            raise InputError(
                f"{field}: {name[:80]} is no tap or shunt that is steered. Those are {known}"
            )
        row, own = places[name]
        if abs((step := round(position - own)) - (position - own)) > _WHOLE:
            raise InputError(f"{field}: {name} takes whole steps, so it cannot be at {position:g}")
        if step != steps[row] and changed.setdefault(row, step) != step:
            raise InputError(f"{field}: {listed('', network.steppers[row].ids)} must move together")
    return np.array([changed.get(row, step) for row, step in enumerate(steps)], dtype=float)
