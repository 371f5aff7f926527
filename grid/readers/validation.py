"""The checks that every case passes, whichever reader made it, and the notes that they share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, take_rows
from gridsteer.grid.elements import DEFAULT_V_MAX, DEFAULT_V_MIN, Id, MatpowerSource
from gridsteer.grid.islands import only
from gridsteer.grid.network import Network
from gridsteer.grid.readers.wording import note_on
from gridsteer.text import listed

NO_COSTS = "The case cannot be dispatched on cost"


@dataclass(frozen=True)
class CaseOrigin:
    """Where a case came from, so that a refusal can point there."""

    name: str
    line_of: Callable[[str, Id], int | None] = lambda kind, element: None

    def refusal(self, kind: str, element: Id, cause: str) -> InputError:
        line = self.line_of(kind, element)
        place = self.name if line is None else f"{self.name}, line {line}"
        return InputError(f"{place}: {listed(kind, [element])} {cause}")

    def refuse_any(
        self, kind: str, ids: Sequence[Id], wrong: BoolArray, cause: str, *values: FloatArray
    ) -> None:
        """Refuse the first wrong element. Its `values` fill the braces in `cause`."""
        if wrong.any():
            row = int(wrong.argmax())
            cause = cause.format(*(f"{column[row]:.10g}" for column in values))
            more = f" (and {wrong.sum() - 1:,} more like it)" if wrong.sum() > 1 else ""
            raise self.refusal(kind, ids[row], cause + more)


def validated(network: Network, origin: CaseOrigin) -> Network:
    """Refuse what cannot be steered, leave out what is dead, and note what is assumed."""
    if not network.generators.ids:
        raise InputError(f"{origin.name}: no generator is in service")
    _check_buses(network, origin)
    _check_branches(network, origin)
    _check_generators(network, origin)
    network = one_setpoint_a_bus(_supplied_islands(network, origin))
    if not network.branches.ids:
        raise InputError(f"{origin.name}: no branch is in service, so there is no grid to steer")
    if not network.holds_voltage.any():
        raise InputError(
            f"{origin.name}: no generator has a reactive range, so nothing holds the voltage. "
            "Give one of them a Qmax above its Qmin"
        )
    if unheld := network.cut_off_buses:
        raise InputError(
            f"{origin.name}: nothing holds the voltage of the island of {listed('bus', unheld)}. "
            "Give a generator there a Qmax above its Qmin"
        )
    try:
        network.require_fixed_parts()
    except InputError as error:
        raise InputError(f"{origin.name}: {error}") from None
    return replace(network, notes=(*network.notes, *_assumptions(network)))


def _check_buses(network: Network, origin: CaseOrigin) -> None:
    buses = network.buses
    for name, values in (
        ("load", network.load),
        ("shunt", buses.shunt),
        ("fixed injection", buses.transfer),
    ):
        origin.refuse_any(
            "bus", buses.ids, ~np.isfinite(values), f"has a {name} that is not a finite number"
        )
    _check_range(origin, "bus", buses.ids, "V{}", buses.v_min, buses.v_max, "p.u.")


def _check_branches(network: Network, origin: CaseOrigin) -> None:
    branches = network.branches
    admittances = np.array([branches.y_ff, branches.y_ft, branches.y_tf, branches.y_tt])
    origin.refuse_any(
        "branch",
        branches.ids,
        ~np.isfinite(admittances).all(axis=0),
        "has zero impedance. Give it a small reactance, or merge its two buses",
    )
    origin.refuse_any(
        "branch",
        branches.ids,
        (branches.y_ft == 0) | (branches.y_tf == 0),
        "has infinite impedance. Take it out of service",
    )
    rating = np.minimum(branches.rating_from, branches.rating_to) * network.base_mva
    origin.refuse_any("branch", branches.ids, ~(rating > 0), "has a rating of {} MVA", rating)
    angles = np.degrees(branches.angle_min), np.degrees(branches.angle_max)
    _check_range(origin, "branch", branches.ids, "angle {}", *angles, "degrees")


def _check_generators(network: Network, origin: CaseOrigin) -> None:
    units, base = network.generators, network.base_mva
    _check_range(
        origin, "generator", units.ids, "P{}", units.p_min * base, units.p_max * base, "MW"
    )
    _check_range(
        origin, "generator", units.ids, "Q{}", units.q_min * base, units.q_max * base, "MVAr"
    )
    origin.refuse_any(
        "generator", units.ids, ~np.isfinite(units.p_set), "has a power setpoint of {}", units.p_set
    )
    origin.refuse_any(
        "generator",
        units.ids,
        network.holds_voltage & ~((units.v_set > 0) & (units.v_set < 10)),
        "has a voltage setpoint of {}, where a value in p.u. is needed",
        units.v_set,
    )


def _check_range(
    origin: CaseOrigin,
    kind: str,
    ids: Sequence[Id],
    name: str,
    low: FloatArray,
    high: FloatArray,
    unit: str,
) -> None:
    lower, upper = name.format("min"), name.format("max")
    origin.refuse_any(kind, ids, ~(low < np.inf), f"has {lower} = {{}}", low)
    origin.refuse_any(kind, ids, ~(high > -np.inf), f"has {upper} = {{}}", high)
    cause = f"has {lower} = {{}} {unit}, which is above its {upper} = {{}} {unit}"
    origin.refuse_any(kind, ids, low > high, cause, low, high)


def _supplied_islands(network: Network, origin: CaseOrigin) -> Network:
    """Islands that serve nothing are left out, and one with load but no generator is refused."""
    ids, island = network.buses.ids, network.island
    if network.island_count == 1:
        return network
    loaded = (network.load != 0) | (network.buses.transfer != 0)
    supplied = np.isin(island, island[network.generators.bus])
    origin.refuse_any(
        "bus",
        ids,
        loaded & ~supplied,
        "has {} MW and {} MVAr of load, but no branch in service joins it to a generator",
        (network.load - network.buses.transfer).real * network.base_mva,
        (network.load - network.buses.transfer).imag * network.base_mva,
    )
    serving = np.unique(island[loaded]) if loaded.any() else island[[network.reference]]
    live = np.isin(island, serving)
    if not live[network.generators.bus].any():
        raise InputError(f"{origin.name}: no generator is joined to the reference bus")
    ends = network.branches.from_bus
    cut_off, units = "no branch in service leads there, and there is no load", network.generators
    notes = [
        *note_on("bus", ids, ~live, "Left out", cut_off, minor=True),
        *note_on("generator", units.ids, ~live[units.bus], "Left out", "cut off from every load"),
    ]
    kept, source = only(network, live), network.source
    if not live[network.reference]:
        bus = kept.buses.ids[kept.reference]
        notes.append(f"The reference bus is cut off: bus {bus} takes its place.")
    if isinstance(source, MatpowerSource):
        source = take_rows(source, np.flatnonzero(live[ends]))
    return replace(kept, source=source, notes=(*network.notes, *notes), has_lost_reference=False)


def one_setpoint_a_bus(network: Network) -> Network:
    """As in MATPOWER, the last generator that holds a bus decides its voltage."""
    units, holds, at = network.generators, network.holds_voltage, network.voltage_bus
    last_first: IntArray = np.flatnonzero(holds)[::-1]
    held, first = np.unique(at[last_first], return_index=True)
    setpoint = np.full(network.bus_count, np.nan)
    setpoint[held] = units.v_set[last_first[first]]
    own = np.where((units.v_set > 0) & (units.v_set < 10), units.v_set, 1.0)
    v_set = np.where(np.isnan(setpoint[at]), own, setpoint[at])
    differing = np.isin(np.arange(network.bus_count), at[holds & (abs(v_set - own) > 1e-9)])
    notes = note_on(
        "bus",
        network.buses.ids,
        differing,
        "Generators disagree on the voltage setpoint of",
        "the last one's is used",
    )
    return replace(network, generators=replace(units, v_set=v_set), notes=(*network.notes, *notes))


def _assumptions(network: Network) -> list[str]:
    buses, branches, units = network.buses, network.branches, network.generators
    unrated = np.isinf(branches.rating_from) & np.isinf(branches.rating_to)
    free_angle = np.isinf(branches.angle_min) & np.isinf(branches.angle_max)
    open_p = np.isinf(units.p_min) | np.isinf(units.p_max)
    open_q = np.isinf(units.q_min) | np.isinf(units.q_max)
    no_costs = f"{NO_COSTS}: {network.no_costs_reason}. It can still be steered to a target."
    return [
        *_island_notes(network),
        *note_on(
            "bus",
            buses.ids,
            buses.v_min == 0,
            "No lower voltage limit for",
            f"grid.v_min_pu applies, by default {DEFAULT_V_MIN} p.u",
            minor=True,
        ),
        *note_on(
            "bus",
            buses.ids,
            np.isinf(buses.v_max),
            "No upper voltage limit for",
            f"grid.v_max_pu applies, by default {DEFAULT_V_MAX} p.u",
            minor=True,
        ),
        *note_on("branch", branches.ids, unrated, "No rating for", "the flow is not limited"),
        *note_on(
            "branch",
            branches.ids,
            free_angle,
            "No angle limit for",
            "the angle difference is not limited",
            minor=True,
        ),
        *note_on(
            "generator",
            units.ids,
            open_p,
            "No finite P range for",
            "a missing limit is taken as no limit. Set p_min_mw and p_max_mw in [[generator]]",
            minor=True,
        ),
        *note_on(
            "generator",
            units.ids,
            open_q,
            "No finite Q range for",
            "a missing limit is taken as no limit",
        ),
        *note_on(
            "generator",
            units.ids,
            ~network.holds_voltage,
            "No reactive range for",
            "treated as fixed Q, not as voltage-controlled",
            minor=True,
        ),
        *_remote_notes(network),
        *([no_costs] if network.costs is None else []),
    ]


def _remote_notes(network: Network) -> Iterator[str]:
    units, buses = network.generators, network.buses.ids
    if len(rows := np.flatnonzero(network.voltage_bus != units.bus)):
        pairs = [f"{units.ids[k]} (bus {buses[network.voltage_bus[k]]})" for k in rows]
        yield f"The voltage setpoint is that of another bus for {listed('generator', pairs)}."
    yield from note_on(
        "generator",
        units.ids,
        network.shares_a_voltage,
        "Units at other buses hold the same voltage as",
        "each gives the same share of its range of Q, whatever share the file states, and a "
        "capability curve counts at its narrowest",
    )


def _island_notes(network: Network) -> Iterator[str]:
    references = [network.buses.ids[row] for row in network.references]
    if network.island_count > 1:
        yield (
            f"The grid is {network.island_count} islands. Each balances itself, and its angles "
            f"count from its own reference: {listed('bus', references)}."
        )
    marked = (network.bus_position.get(str(bus)) for bus in network.other_references)
    rows = sorted({row for row in marked if row is not None} - set(network.references.tolist()))
    if rows:
        which = listed("bus", (network.buses.ids[row] for row in rows))
        yield f"Several slacks or reference buses share an island: the angle is free at {which}."
