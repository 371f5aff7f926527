"""Gives the fields of a MATPOWER case their meaning."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    take_rows,
)
from gridsteer.grid.elements import (
    NO_DC_LINES,
    Branches,
    Buses,
    DcLines,
    Generators,
    Id,
    Loads,
    MatpowerSource,
    SpareBranches,
)
from gridsteer.grid.network import Network
from gridsteer.grid.notes import FIXED_TRANSFER, Caveat
from gridsteer.grid.readers.cost_curves import UnusableCost
from gridsteer.grid.readers.matlab.workspace import Struct
from gridsteer.grid.readers.matpower_costs import read_costs
from gridsteer.grid.readers.matpower_limits import (
    Dialect,
    current_table,
    is_dispatchable_load,
    with_stated_limits,
)
from gridsteer.grid.readers.matpower_tables import CaseTable, place_of, table_of
from gridsteer.grid.readers.ratings import emergency_ratings
from gridsteer.grid.readers.sizes import check_bus_count
from gridsteer.grid.readers.validation import CaseOrigin, validated
from gridsteer.grid.readers.wording import chosen, named_among, note_on
from gridsteer.text import listed

_UNTYPED, _PQ, _PV, _REFERENCE, _ISOLATED = range(5)
_READ = {
    "version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline",
    "bus_name", "gen_name", "branch_name", "bus_coords",
}  # fmt: skip
# Equipment and limits that extensions of the format add. Without it the grid would be another grid.
_NOT_MODELLED = {
    "storage": "storage units",
    "switch": "switches",
    "convdc": "AC/DC converters",
    "dcconv": "AC/DC converters",
    "bus3p": "three-phase buses",
    "A": "constraints of its own",
    "user_constraints": "constraints of its own",
    "if": "limits on interface flows",
}
# Labels and results, which restrict nothing.
_HARMLESS = {"areas", "gentype", "genfuel", "name", "order", "et", "success", "iterations", "f"}


def read_matpower(
    struct: Struct,
    dialect: Dialect,
    name: str,
    origin: str,
    woken: Collection[str] = (),
) -> Network:
    """Generators whose id or name is in `woken` are in service, whatever their status."""
    with np.errstate(all="ignore"):  # validation names whatever overflows
        case = _Case(struct, dialect, origin, woken)
        place = CaseOrigin(origin, case.line_of)
        network = validated(_with_limits(case, name, place), place)
        return replace(network, spares=_spares(case, place))


def _with_limits(case: "_Case", name: str, place: CaseOrigin) -> Network:
    if case.is_version_1():  # that format has results in the later columns
        return case.network(name)
    return with_stated_limits(case.network(name), case.struct, case.dialect, place)


def _spares(case: "_Case", place: CaseOrigin) -> SpareBranches | None:
    """The open branches, as they would be read if they were closed. None if that is refused."""
    was_live = case.live_branch
    case.branch = case.branch.with_column("status", np.ones(len(was_live)))
    case.live_branch = case.connections(case.branch, "fbus", "tbus")[0] & ~was_live
    if not case.live_branch.any():
        return None
    try:
        network = _with_limits(case, "", place)
    except InputError:
        return None
    branches, source = network.branches, network.source
    assert isinstance(source, MatpowerSource)
    rows = np.flatnonzero(np.isfinite(branches.y_ft * branches.y_ff) & (branches.y_ft != 0))
    return SpareBranches(network.buses.ids, take_rows(branches, rows), take_rows(source, rows))


class _Case:
    def __init__(
        self,
        struct: Struct,
        dialect: Dialect,
        origin: str,
        woken: Collection[str],
    ) -> None:
        self.struct, self.origin, self.dialect = struct, origin, dialect
        self.bus = table_of(struct, "bus", origin)
        check_bus_count(len(self.bus), origin)
        self.gen, self.branch = table_of(struct, "gen", origin), table_of(struct, "branch", origin)
        self.base = self._base_mva()
        self.notes = self._other_fields()
        self._check_bus_numbers()
        self.live_bus: BoolArray = self.bus["type"] != _ISOLATED
        self.bus_ids: list[Id] = self.bus["bus_i"].astype(np.int64).tolist()
        self.position: IntArray = np.cumsum(self.live_bus) - 1
        self.gen_names = self._names("gen_name", len(self.gen))
        wakes = named_among(woken, range(1, len(self.gen) + 1), self.gen_names)
        self.gen = self.gen.with_column("status", np.where(wakes, 1.0, self.gen["status"]))
        self.live_gen, (self.gen_bus,) = self.connections(self.gen, "bus")
        self.live_branch, self.ends = self.connections(self.branch, "fbus", "tbus")

    def network(self, name: str) -> Network:
        buses, generators = self._buses(), self._generators()
        branches, source = self._branches()
        network = Network(
            name=name,
            base_mva=self.base,
            buses=buses,
            branches=branches,
            generators=generators,
            loads=self._loads(buses),
            reference=self._reference(buses, generators),
            costs=None,
            source=source,
            idle_buses=chosen(self.bus_ids, ~self.live_bus),
            idle_branches=chosen(range(1, len(self.branch) + 1), ~self.live_branch),
            idle_generators=chosen(range(1, len(self.gen) + 1), ~self.live_gen),
            idle_names=tuple(filter(None, map(str, chosen(self.gen_names, ~self.live_gen)))),
            dc_lines=self.dc_lines,
            other_references=chosen(self.bus_ids, self.live_bus & (self.bus["type"] == _REFERENCE))[
                1:
            ],
        )
        try:
            gencost = table_of(self.struct, "gencost", self.origin, required=False)
            costs, notes = read_costs(gencost, self.live_gen, self.base)
        except UnusableCost as reason:
            return replace(network, no_costs_reason=str(reason), notes=tuple(self.notes))
        return replace(network, costs=costs, notes=(*self.notes, *notes))

    def line_of(self, kind: str, element: Id) -> int | None:
        if kind == "bus":
            return self.bus.line(self.bus_ids.index(element))
        return (self.gen if kind == "generator" else self.branch).line(int(element) - 1)

    def is_version_1(self) -> bool:
        version = self.struct.fields.get("version", "2")
        text = (
            f"{version.item():g}"
            if isinstance(version, np.ndarray) and version.size == 1
            else version
        )
        if not (isinstance(text, str) and text.strip() in ("1", "2", "2.0")):
            place = place_of(self.struct, "version", self.origin)
            raise InputError(f"{place}: mpc.version must be '1' or '2'. No other format is known")
        return text.strip() == "1"

    def _base_mva(self) -> float:
        base = self.struct.fields.get("baseMVA")
        if isinstance(base, np.ndarray) and base.size == 1 and 1e-9 < base.item() < 1e9:
            return float(base.item())
        state = "is missing" if base is None else "must be one positive number, such as 100"
        raise InputError(f"{place_of(self.struct, 'baseMVA', self.origin)}: mpc.baseMVA {state}")

    def _other_fields(self) -> list[str]:
        given = [name for name, value in self.struct.fields.items() if len(value)]
        for name in given:
            if (table := name.split(".")[0]) in _NOT_MODELLED:
                raise InputError(
                    f"{place_of(self.struct, name, self.origin)}: mpc.{table} holds "
                    f"{_NOT_MODELLED[table]}, which cannot be modelled in a MATPOWER case"
                )
        read = _READ | {current_table(self.struct, self.dialect)[0]}
        unused = dict.fromkeys(name.split(".")[0] for name in given if name not in read)
        if not unused:
            return []
        note = f"Not used: {listed('', (f'mpc.{name}' for name in unused))}."
        return [note if _HARMLESS.issuperset(unused) else Caveat(note)]

    def _check_bus_numbers(self) -> None:
        bus, numbers = self.bus, self.bus["bus_i"]
        whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**53)
        bus.refuse_any(~whole, "bus_i", "has bus number {}, where a whole number is needed")
        repeated = np.ones(len(bus), dtype=bool)
        repeated[np.unique(numbers, return_index=True)[1]] = False
        bus.refuse_any(repeated, "bus_i", "repeats bus {}")
        known = np.isin(bus["type"], (_UNTYPED, _PQ, _PV, _REFERENCE, _ISOLATED))
        bus.refuse_any(~known, "type", "has bus type {}: the types are 1, 2, 3 and 4")

    def connections(self, table: CaseTable, *columns: str) -> tuple[BoolArray, list[IntArray]]:
        """Which rows are in service, and the positions of their buses."""
        order = np.argsort(self.bus["bus_i"])
        numbers = self.bus["bus_i"][order]
        table.require_finite("status")
        # MATPOWER and PowerModels take a branch for open only at 0, but a generator below it too.
        reversed_on = (table["status"] < 0) & (table.name == "branch")
        switched_on = live = (table["status"] > 0) | reversed_on
        positions = []
        for column in columns:
            rows = order[np.searchsorted(numbers, table[column]).clip(max=len(order) - 1)]
            unknown = self.bus["bus_i"][rows] != table[column]
            table.refuse_any(unknown, column, "names bus {}, which mpc.bus does not have")
            live = live & self.live_bus[rows]
            positions.append(self.position[rows])
        kind = {"gen": "generator", "dcline": "DC line"}.get(table.name, table.name)
        ids = range(1, len(table) + 1)
        self.notes += note_on(
            kind, ids, switched_on & ~live, "Left out", "at an isolated bus (type 4)"
        )
        meaning = "as in MATPOWER, only a status of 0 takes a branch out of service"
        self.notes += note_on(kind, ids, reversed_on & live, "A negative status closes", meaning)
        return live, positions

    def _buses(self) -> Buses:
        bus, live = self.bus, self.live_bus
        bus.require_finite("Pd Qd Gs Bs area", live)
        bus.require_numbers("Vmax Vmin", live)
        unserved = ~live & ((bus["Pd"] != 0) | (bus["Qd"] != 0))
        meaning = f"{bus['Pd'][unserved].sum():g} MW that the case marks as isolated (type 4)"
        self.notes += note_on("bus", self.bus_ids, unserved, "Left out the load of", meaning)
        untyped = bus["type"] == _UNTYPED
        self.notes += note_on("bus", self.bus_ids, untyped, "Type 0 for", "read as 1", minor=True)
        every_bus = Buses(
            ids=tuple(self.bus_ids),
            names=self._names("bus_name", len(bus)),
            area=bus["area"].astype(np.intp),
            v_min=np.maximum(bus["Vmin"], 0),
            v_max=np.where((bus["Vmax"] == 0) & (bus["Vmin"] == 0), np.inf, bus["Vmax"]),
            shunt=bus.complex("Gs", "Bs") / self.base,
            transfer=np.zeros(len(bus), dtype=complex),
            coordinates=self._coordinates(),
        )
        return replace(take_rows(every_bus, np.flatnonzero(live)), transfer=self._dc_transfers())

    def _loads(self, buses: Buses) -> Loads:
        power = self.bus.complex("Pd", "Qd")[self.live_bus] / self.base
        loaded = np.flatnonzero(power)
        return Loads(tuple(f"bus:{buses.ids[row]}" for row in loaded), loaded, power[loaded])

    def _dc_transfers(self) -> ComplexArray:
        """As in MATPOWER, the far end receives Pf less the line's losses, whatever Pt says."""
        lines = table_of(self.struct, "dcline", self.origin, required=False)
        live, (from_bus, to_bus) = self.connections(lines, "fbus", "tbus")
        lines.require_finite("Pf Qf Qt loss0 loss1", live)
        meaning = (
            "Pf leaves one end and arrives less the losses, Qf and Qt are constant, and no "
            "voltage is held"
        )
        self.notes += note_on("DC line", range(1, len(lines) + 1), live, FIXED_TRANSFER, meaning)
        q_from, q_to = (
            np.fmin(np.fmax(lines[f"Q{end}"], lines[f"Qmin{side}"]), lines[f"Qmax{side}"])
            for end, side in ("fF", "tT")
        )
        for marked, what, meaning in (
            (
                (q_from != lines["Qf"]) | (q_to != lines["Qt"]),
                "The case puts Qf or Qt outside the limits of",
                "each end gives the nearest Q within them",
            ),
            (
                (lines["Pf"] < 0) & (lines["loss1"] != 0),
                "The flow is reversed on",
                "it loses loss1 of the size of Pf, where MATPOWER's formula would gain that",
            ),
        ):
            self.notes += note_on("DC line", range(1, len(lines) + 1), marked & live, what, meaning)
        every_line = DcLines(
            ids=tuple(f"dcline:{row}" for row in range(1, len(lines) + 1)),
            from_bus=from_bus,
            to_bus=to_bus,
            flow=lines["Pf"] / self.base,
            p_min=lines["Pmin"] / self.base,
            p_max=lines["Pmax"] / self.base,
            delivered=1 - lines["loss1"],
            returned=1 + lines["loss1"],
            fixed=np.column_stack((1j * q_from, 1j * q_to - lines["loss0"])) / self.base,
        )
        self.dc_lines = take_rows(every_line, np.flatnonzero(live)) if live.any() else NO_DC_LINES
        return self.dc_lines.injection(self.dc_lines.flow, int(self.live_bus.sum()))

    def _generators(self) -> Generators:
        gen, live, count = self.gen, self.live_gen, len(self.gen)
        gen.require_finite("Pg", live)
        gen.require_numbers("Pmax Pmin Qmax Qmin", live)
        ids = tuple(range(1, count + 1))
        at_load_bus = np.isin(gen["bus"], self.bus["bus_i"][self.bus["type"] <= _PQ])
        has_limits = not self.is_version_1()  # see `with_stated_limits`
        no_factor = ~(is_dispatchable_load(gen, self.dialect) & has_limits)
        for marked, what, meaning in (
            (
                at_load_bus & no_factor & (gen["Qmax"] > gen["Qmin"]),
                "Voltage control is assumed for",
                "there is a reactive range, although the bus is of type 1 (PQ)",
            ),
            (
                (gen["Pmin"] < 0) & (gen["Pmax"] == 0) & no_factor,
                "Dispatchable load in",
                "steered like any generator, with no fixed power factor",
            ),
        ):
            self.notes += note_on("generator", ids, marked & live, what, meaning)
        every_generator = Generators(
            ids=ids,
            names=self.gen_names,
            bus=self.gen_bus,
            p_min=gen["Pmin"] / self.base,
            p_max=gen["Pmax"] / self.base,
            q_min=gen["Qmin"] / self.base,
            q_max=gen["Qmax"] / self.base,
            p_set=gen["Pg"] / self.base,
            v_set=gen["Vg"],
            ramp=np.full(count, np.inf),
            weight=np.full(count, np.nan),
            locked=np.zeros(count, dtype=bool),
        )
        return take_rows(every_generator, np.flatnonzero(live))

    def _branches(self) -> tuple[Branches, MatpowerSource]:
        """A pi section, behind an ideal transformer at the from end."""
        branch, live = self.branch, self.live_branch
        branch.require_finite("r x b ratio angle", live)
        branch.require_numbers("rateA angmin angmax", live)
        branch.refuse_any(live & (branch["ratio"] < 0), "ratio", "has a negative tap ratio, {}")
        branch.refuse_any(
            live & (branch["fbus"] == branch["tbus"]), "fbus", "joins bus {} to itself"
        )
        source = MatpowerSource(
            impedance=branch.complex("r", "x"),
            charging=branch["b"],
            tap=np.where(branch["ratio"] == 0, 1.0, branch["ratio"]),
            shift=np.radians(branch["angle"]),
        )
        series, turns = 1 / source.impedance, source.tap * np.exp(1j * source.shift)
        own = np.asarray(series + 0.5j * source.charging)
        rating = np.where(branch["rateA"] == 0, np.inf, branch["rateA"] / self.base)
        emergency = emergency_ratings(branch["rateC"] / self.base, rating)
        low, high = branch["angmin"], branch["angmax"]
        if self.is_version_1() and branch.values.shape[1] > 13:
            low = high = np.zeros(len(branch))  # those columns hold solved flows in that format
        unset = (low == 0) & (high == 0)
        every_branch = Branches(
            ids=tuple(range(1, len(branch) + 1)),
            names=self._names("branch_name", len(branch)),
            from_bus=self.ends[0],
            to_bus=self.ends[1],
            y_ff=own / source.tap**2,
            y_ft=-series / turns.conj(),
            y_tf=-series / turns,
            y_tt=own,
            rating_from=rating,
            rating_to=rating,
            rates_current=np.zeros(len(branch), dtype=bool),
            angle_min=np.where(unset | (low <= -360), -np.inf, np.radians(low)),
            angle_max=np.where(unset | (high >= 360), np.inf, np.radians(high)),
            emergency_from=emergency,
            emergency_to=emergency,
        )
        rows = np.flatnonzero(live)
        return take_rows(every_branch, rows), take_rows(source, rows)

    def _reference(self, buses: Buses, generators: Generators) -> int:
        marked = self.bus["type"][self.live_bus] == _REFERENCE
        if marked.any():
            reference = int(marked.argmax())
            if reference not in generators.bus:
                self.notes.append(
                    f"No generator is in service at reference bus {buses.ids[reference]}: with "
                    "slack balancing, the one with the largest Pmax takes the imbalance."
                )
            return reference
        if not generators.ids:
            return 0
        reference = int(generators.bus[generators.p_max.argmax()])
        self.notes.append(
            f"No reference bus (type 3): bus {buses.ids[reference]}, which has the largest "
            "generator, is taken."
        )
        return reference

    def _names(self, field: str, count: int) -> tuple[str, ...]:
        cells = self.struct.fields.get(field)
        if isinstance(cells, list):
            names = cells[0] if len(cells) == 1 and count > 1 else [row[0] for row in cells]
            if len(names) == count:
                return tuple(name.strip() if isinstance(name, str) else "" for name in names)
        if cells is not None:
            self.notes.append(f"Not used: mpc.{field}, which is not a list of {count} names.")
        return ("",) * count

    def _coordinates(self) -> FloatArray:
        given, shape = self.struct.fields.get("bus_coords"), (len(self.bus), 2)
        if isinstance(given, np.ndarray) and given.shape == shape:
            return np.where(np.isfinite(given), given, np.nan)
        if given is not None:
            self.notes.append("Not used: mpc.bus_coords, which is not an x and a y for each bus.")
        return np.full(shape, np.nan)
