"""The tap changers and shunts that a scenario steers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Id, MatpowerSource, Stepper
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.stepping import admittances_of, live_branches
from gridsteer.scenarios.device_settings import Chosen, ShuntSettings, TapSettings
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.validation import under
from gridsteer.text import all_named, listed, sentence

_Candidates = dict[str, Stepper | str]  # each device, or why it cannot be steered


def with_steppers(network: Network, spec: ScenarioSpec) -> Network:
    notes, controls = list[str](), spec.controls
    taps, shunts = _candidates(network, spec)
    with under("controls.taps"):
        chosen = _chosen(taps, controls.taps, "taps", notes)
    steppers = _grouped(chosen, taps, network, notes)
    with under("controls.shunts"):
        steppers += _chosen(shunts, controls.shunts, "shunts", notes)
    steps, every_note = (0,) * len(steppers), (*network.notes, *notes)
    return replace(network, steppers=tuple(steppers), steps=steps, notes=every_note)


def _candidates(network: Network, spec: ScenarioSpec) -> tuple[_Candidates, _Candidates]:
    controls, source = spec.controls, network.source
    for key, tables, asked in (
        ("tap", spec.tap, controls.taps),
        ("shunt", spec.shunt, controls.shunts),
    ):
        if not isinstance(source, MatpowerSource):
            if tables:
                raise InputError(f"{key}: a pandapower net gives its own ranges. Remove [[{key}]]")
        elif asked and not tables:
            raise InputError(
                f"controls.{key}s: {network.name} gives no ranges. Add a [[{key}]] table for each"
            )
    if isinstance(source, MatpowerSource):
        with under("tap"):
            taps = _once(_tap(network, source, table) for table in spec.tap)
        with under("shunt"):
            return taps, _once(_shunt(network, table) for table in spec.shunt)
    if not (controls.taps or controls.shunts):
        return {}, {}
    from gridsteer.grid.readers.pandapower.devices import read_shunts, read_taps

    with under("controls.taps"):
        taps = read_taps(source.net, network) if controls.taps else {}
    return taps, read_shunts(source.net, network) if controls.shunts else {}


def _once(steppers: Iterable[Stepper]) -> _Candidates:
    found: _Candidates = {}
    for each in steppers:
        if found.setdefault(each.ids[0], each) is not each:
            raise InputError(f"{each.ids[0]} has two tables. Keep one")
    return found


def _tap(network: Network, source: MatpowerSource, table: TapSettings) -> Stepper:
    """As in MATPOWER, the ratio and the shift are at the from end."""
    name = str(table.id).removeprefix("branch:")
    if (row := network.branch_position.get(name)) is None:
        raise InputError(f"the case has no branch {name[:60]} in service")
    own = source.rows_of(network.branches.ids, network.idle_branches)[row]
    steps = np.arange(table.min_position, table.max_position + 1)
    ratio = 1 + steps * table.step_percent / 100 / source.tap[own]
    if ratio.min() < 0.1:
        raise InputError(f"the ratio of branch {name} would come near zero. Narrow its range")
    turns = ratio * np.exp(1j * np.radians(steps * table.step_degree))
    (ff, ft, tf, tt), at_bus = admittances_of(network)[:, row], 0j
    if source.end_shunts is not None:
        at_bus = source.end_shunts[own, 0]
    columns = (ff - at_bus) / ratio**2 + at_bus, ft / turns.conj(), tf / turns, tt + 0 * turns
    return Stepper(
        (f"branch:{name}",), (0.0,), table.min_position, (network.branches.ids[row],),
        np.column_stack(columns)[:, :, None], turns[:, None],
    )  # fmt: skip


def _shunt(network: Network, table: ShuntSettings) -> Stepper:
    if str(table.bus) not in network.bus_position:
        raise InputError(f"the case has no bus {str(table.bus)[:60]} in service")
    steps = np.arange(table.min_step, table.max_step + 1)
    shunts = np.asarray(1j * steps * table.step_mvar / network.base_mva, dtype=complex)
    return Stepper((f"shunt:{table.bus}",), (0.0,), table.min_step, bus=table.bus, shunts=shunts)


def _chosen(candidates: _Candidates, asked: Chosen, key: str, notes: list[str]) -> list[Stepper]:
    usable = {name: each for name, each in candidates.items() if isinstance(each, Stepper)}
    if not isinstance(asked, bool):
        for name in (name for name in asked if name not in usable):
            known = listed("", usable) if usable else "none"
            why = candidates.get(name, "has no range, or is not in service")
            raise InputError(f"{name[:60]} {why}. Those that can be steered: {known}")
        return [each for name, each in usable.items() if name in asked]
    if not asked:
        notes += (
            [Caveat(f"{listed('', usable)} will not move: set controls.{key}.")] if usable else []
        )
        return []
    reasons = {name: why for name, why in candidates.items() if isinstance(why, str)}
    for why in dict.fromkeys(reasons.values()):
        which = all_named("", (name for name in reasons if reasons[name] == why))
        notes.append(sentence(f"not steered: {which}, which {why}"))
    if not usable:
        notes.append(Caveat(f"controls.{key} does nothing: the case has none that can be steered."))
    return list(usable.values())


def _grouped(
    chosen: Sequence[Stepper], candidates: _Candidates, network: Network, notes: list[str]
) -> list[Stepper]:
    """Alone, one of two parallel transformers would drive a current round through the other."""

    def ends(stepper: Stepper) -> tuple[Id, ...]:
        """Without a three-winding transformer's own star point."""
        rows, branches = live_branches(stepper, network)[1], network.branches
        buses = (network.buses.ids[k] for k in (*branches.from_bus[rows], *branches.to_bus[rows]))
        return tuple(bus for bus in buses if not str(bus).endswith(":star"))

    groups: dict[tuple[Id, ...], list[Stepper]] = {ends(each): [] for each in chosen}
    for each in candidates.values():
        if isinstance(each, Stepper) and ends(each) in groups:
            groups[ends(each)].append(each)
    for members in (members for members in groups.values() if len(members) > 1):
        which = all_named("branch", (each.ids[0] for each in members))
        notes.append(f"The taps of {which} move together, since they are in parallel.")
    return [_as_one(members) for members in groups.values()]


def _as_one(members: Sequence[Stepper]) -> Stepper:
    lowest, highest = max(m.lowest for m in members), min(m.highest for m in members)

    def joined(name: str) -> ComplexArray | None:
        if getattr(members[0], name) is None:
            return None
        parts = [getattr(m, name)[lowest - m.lowest : highest - m.lowest + 1] for m in members]
        return np.concatenate(parts, axis=-1)

    return Stepper(
        ids=tuple(each.ids[0] for each in members),
        positions=tuple(each.positions[0] for each in members),
        lowest=lowest,
        branches=tuple(branch for each in members for branch in each.branches),
        admittances=joined("admittances"),
        turns=joined("turns"),
    )
