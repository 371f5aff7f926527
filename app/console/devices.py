"""The devices, and the lines that the case has open, as the page shows them."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridsteer.grid.elements import Id
from gridsteer.records.snapshot import Snapshot
from gridsteer.text import all_named, named
from gridsteer.wire.messages import Setpoints
from gridsteer.wire.records import BranchTable, Header


@dataclass(frozen=True)
class ShownDevice:
    id: Id
    quantity: str  # as in devices.csv
    label: str
    unit: str
    now: float
    next: float | None
    low: float | None
    high: float | None


def shown_devices(
    header: Header, now: Snapshot, ordered: Setpoints | None
) -> Iterator[ShownDevice]:
    """Taps that move together are one."""
    measured = now.state.generators
    values, coming = (
        {row[:2]: row[2] for row in table.device_rows()} if table else {}
        for table in (measured, ordered)
    )

    def shown(name: Id, quantity: str, label: str, unit: str, *ends: float | None) -> ShownDevice:
        return ShownDevice(
            name, quantity, label, unit, values[name, quantity], coming.get((name, quantity)), *ends
        )

    if steppers := header.steppers:
        for group in dict.fromkeys(steppers.group):
            names = [
                k for k, own in zip(steppers.device, steppers.group, strict=True) if own == group
            ]
            row, is_tap = steppers.group.index(group), (names[0], "tap") in values
            label = "tap of " * is_tap + all_named("branch", names)
            ends = steppers.min_position[row], steppers.max_position[row]
            yield shown(names[0], "tap" if is_tap else "shunt_step", label, "", *ends)
    if (stores := header.storage) and measured.storage:
        for row, unit in enumerate(stores.gen):
            values[unit, "energy_mwh"] = measured.storage.energy_mwh[row]
            ends = stores.min_energy_mwh[row], stores.max_energy_mwh[row]
            yield shown(unit, "energy_mwh", f"energy of {named('generator', unit)}", "MWh", *ends)
    if lines := header.dc_lines:
        for line, low, high in zip(lines.line, lines.p_min_mw, lines.p_max_mw, strict=True):
            yield shown(line, "p_mw", named("dcline", line), "MW", low, high)
    units = header.generators
    for row, follows in enumerate(units.follows_q or ()):
        if follows and (unit := units.gen[row]) in measured.gen:
            label = f"Q of {named('generator', unit)}"
            yield shown(unit, "q_mvar", label, "MVAr", units.q_min_mvar[row], units.q_max_mvar[row])


def drawn_branches(header: Header) -> BranchTable:
    """The case's own, then those that can be closed, and then the DC lines."""
    tables = [header.branches, *filter(None, [header.open_branches])]
    for lines in filter(None, (header.dc_lines, header.fixed_dc_lines)):
        ends, count = lines.model_dump(include={"from_bus", "to_bus"}), len(lines.line)
        tables.append(
            BranchTable(branch=lines.line, name=[""] * count, rating_mva=[None] * count, **ends)
        )
    columns = (name for name in BranchTable.model_fields if name != "length_km")
    found = {name: [x for table in tables for x in getattr(table, name)] for name in columns}
    return BranchTable(**found) if tables[1:] else header.branches
