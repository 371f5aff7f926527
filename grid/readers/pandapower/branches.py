"""The branches of a net. Admittances are pandapower's own, and ratings come from its tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray, complex_sum_at, take_rows
from gridsteer.grid.elements import Branches, Id
from gridsteer.grid.readers.pandapower.columns import ids, names, numbers
from gridsteer.grid.readers.pandapower.internals import WINDINGS
from gridsteer.grid.readers.pandapower.layout import BusMap
from gridsteer.grid.readers.ratings import end_currents, refuse_overloaded_shunts
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import chosen, note_on

NO_RATING_KA = 9999  # converted cases say 99999 kA for "none"
_LOADING = "max_loading_percent"
_LOADING_AFTER_OUTAGE = "max_loading_percent_nminus1", "max_loading_nminus1_percent"  # it has both


@dataclass(frozen=True)
class BranchReading:
    branches: Branches
    shunt: ComplexArray  # per bus: what stands for the branches that lead nowhere
    open_ended: tuple[Id, ...]
    idle: tuple[Id, ...]
    notes: list[str]
    # If transformers are rated by power: the (normal, emergency) currents that `branches` lacks.
    currents: FloatArray | None


def read_branches(net: Any, layout: BusMap, origin: CaseOrigin) -> BranchReading:
    circuit = layout.circuit
    every_id, count = circuit.branch_ids, len(circuit.branch_ids)
    row_of = {branch: row for row, branch in enumerate(every_id)}
    labels, ratings = np.full(count, "", dtype=object), np.full((2, count), np.inf)
    percent, after_outage, circuits = np.full((3, count), np.nan)
    for branch_ids, table, rated_ka in _rated_currents(net):
        rows = np.array([row_of[branch] for branch in branch_ids], dtype=np.intp)
        labels[rows], ratings[:, rows] = names(table), rated_ka
        percent[rows], circuits[rows] = (numbers(table, k) for k in (_LOADING, "parallel"))
        after_outage[rows] = np.fmin(*(numbers(table, key) for key in _LOADING_AFTER_OUTAGE))
    is_unset = np.isnan(percent) | (percent == 0)
    full_rating = is_unset & np.isfinite(ratings).any(axis=0)
    shares = np.where(is_unset, 100, percent), np.where(after_outage > 0, after_outage, np.nan)
    ratings = ratings * np.array(shares)[:, None] / 100  # normal and emergency, by end and branch
    by_power = net.user_pf_options.get("trafo_loading") == "power"
    powers = _rated_powers(net, row_of) * np.array(shares)[:, None] / 100 / net.sn_mva
    ratings[:, :, by_power & np.isfinite(powers[0]).any(axis=0)] *= np.inf
    for branch, end, switch_ka in _switch_ratings(net):
        ratings[:, end, row_of[branch]] = np.minimum(ratings[:, end, row_of[branch]], switch_ka)
    ratings, emergency = ratings * np.sqrt(3) * circuit.base_kv[circuit.ends] / net.sn_mva

    by_nameplate = np.zeros(count, dtype=bool)
    # pandapower's OPF takes sn_mva for the current at 1 p.u.
    rows = np.array([row_of[branch] for branch in ids("impedance", net.impedance)], np.intp)
    ratings[:, rows], by_nameplate[rows] = numbers(net.impedance, "sn_mva") / net.sn_mva, True
    emergency[:, rows] = ratings[:, rows] * shares[1][rows] / 100

    f, t = layout.position_of_node[circuit.ends]
    y_ff, y_ft, y_tf, y_tt = circuit.admittances
    joining = circuit.closed & (f >= 0) & (t >= 0) & (f != t)
    folded = circuit.closed & ~joining
    own, own_emergency = powers if by_power else (ratings, emergency)
    every_branch = Branches(
        ids=tuple(every_id),
        names=tuple(labels),
        from_bus=f,
        to_bus=t,
        y_ff=y_ff,
        y_ft=y_ft,
        y_tf=y_tf,
        y_tt=y_tt,
        rating_from=own[0],
        rating_to=own[1],
        rates_current=np.ones(count, dtype=bool),
        angle_min=np.full(count, -np.inf),
        angle_max=np.full(count, np.inf),
        emergency_from=own_emergency[0],
        emergency_to=own_emergency[1],
        circuits=np.fmax(circuits, 1).astype(np.intp),
        skew=circuit.skew,
    )
    closed = np.array([f >= 0, t >= 0])
    to_ground = end_currents(every_branch, closed).sum(axis=0)
    v_max = layout.buses().v_max[np.maximum(f, t)]
    refuse_overloaded_shunts(every_branch, folded, closed, np.fmin(ratings, own), v_max, origin)
    kept = "its charging and losses are kept as a shunt"
    return BranchReading(
        branches=take_rows(every_branch, np.flatnonzero(joining)),
        shunt=complex_sum_at(np.maximum(f, t)[folded], to_ground[folded], len(layout.ids)),
        open_ended=chosen(every_id, folded),
        idle=chosen(every_id, ~joining),
        currents=np.array([ratings, emergency])[..., joining] if by_power else None,
        notes=[
            *note_on("branch", every_id, folded & (f != t), "An open end on", kept, minor=True),
            *note_on("branch", every_id, folded & (f == t), "Closed switches bridge", kept),
            *note_on(
                "branch",
                chosen(every_id, joining),
                full_rating[joining],
                "No max_loading_percent for",
                "100% of the rated current is the limit",
                minor=True,
            ),
            *note_on(
                "",
                every_id,
                by_nameplate & joining,
                "sn_mva is the rating of",
                "as in pandapower's OPF, it limits the current to that power at 1 p.u",
            ),
        ],
    )


def _rated_currents(net: Any) -> Iterator[tuple[list[str], Any, FloatArray]]:
    """For each kind of branch: its ids, its table, and the kA that load each end to 100%."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    rated = numbers(line, "max_i_ka", 0.0)
    rated = np.where((rated == 0) | (rated >= NO_RATING_KA), np.inf, rated)
    yield (
        ids("line", line),
        line,
        np.tile(rated * numbers(line, "df") * numbers(line, "parallel"), (2, 1)),
    )
    power = numbers(trafo, "sn_mva") * numbers(trafo, "df") * numbers(trafo, "parallel")
    voltages = np.array([numbers(trafo, "vn_hv_kv"), numbers(trafo, "vn_lv_kv")])
    yield ids("trafo", trafo), trafo, power / voltages / np.sqrt(3)
    for winding in WINDINGS:
        rated = numbers(trafo3w, f"sn_{winding}_mva") / numbers(trafo3w, f"vn_{winding}_kv")
        outer_first = np.array([rated / np.sqrt(3), np.full(len(trafo3w), np.inf)])
        winding_ids = [f"{transformer}:{winding}" for transformer in ids("trafo3w", trafo3w)]
        yield winding_ids, trafo3w, outer_first if winding == "hv" else outer_first[::-1]
    for kind in ("impedance", "xward"):
        yield ids(kind, net[kind]), net[kind], np.full((2, len(net[kind])), np.inf)


def _rated_powers(net: Any, row_of: dict[str, int]) -> FloatArray:
    """Of each transformer, in MVA by end and branch."""
    powers, trafo = np.full((2, len(row_of)), np.inf), net.trafo
    rated = numbers(trafo, "sn_mva") * numbers(trafo, "df") * numbers(trafo, "parallel")
    powers[:, [row_of[name] for name in ids("trafo", trafo)]] = rated
    for winding in WINDINGS:
        rows = [row_of[f"{name}:{winding}"] for name in ids("trafo3w", net.trafo3w)]
        powers[int(winding != "hv"), rows] = numbers(net.trafo3w, f"sn_{winding}_mva")
    return powers


def _switch_ratings(net: Any) -> Iterator[tuple[str, int, float]]:
    """The branch, its end and the rated kA of each closed switch that has a rating."""
    on = net.bus.in_service
    for switch in net.switch[net.switch.closed & (numbers(net.switch, "in_ka") > 0)].itertuples():
        index, bus, rated_ka = int(switch.element), switch.bus, float(switch.in_ka)
        if switch.et == "l":
            yield f"line:{index}", int(bus != net.line.from_bus.at[index]), rated_ka
        elif switch.et == "t":
            yield f"trafo:{index}", int(bus != net.trafo.hv_bus.at[index]), rated_ka
        elif switch.et == "t3":
            winding = next(side for side in WINDINGS if net.trafo3w.at[index, f"{side}_bus"] == bus)
            yield f"trafo3w:{index}:{winding}", int(winding != "hv"), rated_ka
        elif switch.z_ohm > 0 and on.at[bus] and on.at[index]:
            yield f"switch:{switch.Index}", 0, rated_ka
            yield f"switch:{switch.Index}", 1, rated_ka
