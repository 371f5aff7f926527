"""The JSON that the page draws: the network, the run as it changes, and an uploaded dispatch."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from gridsteer.console import headlines
from gridsteer.console.devices import drawn_branches, shown_devices
from gridsteer.console.layout import branch_ends, bus_positions
from gridsteer.console.run_view import RunView, ShownMove
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import VIOLATION
from gridsteer.records.market import off_units
from gridsteer.records.snapshot import Snapshot, by_bus, by_generator
from gridsteer.records.wording import LIMITERS
from gridsteer.scenarios.dispatch_tables import dispatch_column
from gridsteer.scenarios.generator_names import plain_id
from gridsteer.scenarios.tables.numbers import read_numbers
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import quoted
from gridsteer.wire.messages import State
from gridsteer.wire.records import Header

PageData = dict[str, Any]


def network_document(header: Header) -> PageData:
    ends = branch_ends(header)
    given = np.array([header.buses.x, header.buses.y], dtype=np.float64).T
    positions = bus_positions(given, ends)
    drawn = header.model_copy(update={"branches": drawn_branches(header)})
    return drawn.model_dump() | {
        "ends": branch_ends(drawn).tolist(),
        "positions": positions.tolist(),
        "own_branches": len(ends),
    }


def view_document(view: RunView, now: Snapshot) -> PageData:
    state, reading = now.state, now.reading
    outages = state.out_of_service
    voltages = dict(zip(state.buses.bus, state.buses.vm_pu, strict=True)) if state.buses else {}
    loads = by_bus(state.loads)
    buses = view.header.buses.bus
    ordered = view.offer.move.generators if view.offer and view.offer.is_next else None
    return {
        "run": state.run,
        "step": state.step,
        "time_s": state.time_s,
        "answers": {
            "safety": asdict(headlines.safety(view, now)),
            "course": asdict(headlines.course(view, now)),
            "obstacle": asdict(headlines.obstacle(view, now)),
        },
        "control": view.control and view.control.model_dump(),
        "end": view.end and view.end.model_dump(),
        "offer": view.offer and _offer(view.offer),
        "trial": view.trial and view.trial.model_dump(),
        "limits": [
            limit.model_dump() | {"violated": limit.excess_pu > VIOLATION}
            for limit in reading.tightest
        ],
        "generators": _generators(view, now),
        "voltages": [round(voltages[bus], 5) if bus in voltages else None for bus in buses],
        "loads": [round(loads[bus][0], 3) if bus in loads else None for bus in buses],
        **_branches(view.header, now),
        "dark": (outages.buses if outages else None) or [],
        "upcoming": None
        if reading.upcoming is None
        else [each.model_dump() for each in reading.upcoming],
        "devices": [asdict(each) for each in shown_devices(view.header, now, ordered)],
        "trend": [asdict(point) for point in view.trend],
        "log": [{"number": number, **vars(entry)} for number, entry in view.log],
    }


def _offer(offer: ShownMove) -> PageData:
    proof = offer.move.model_dump(exclude={"generators", "binding_ids"})
    proof["binding"] = [name for name, _ in headlines.by_interest(offer.move)]
    return proof | {"source": offer.source, "number": offer.number, "is_next": offer.is_next}


def _branches(header: Header, now: Snapshot) -> PageData:
    outages, flows = now.state.out_of_service, now.reading.flows
    spares = drawn_branches(header).branch[len(header.branches.branch) :]
    percent = dict(zip(flows.branch, flows.loading_percent, strict=True)) if flows else {}
    is_closed = percent.keys() | set(now.state.closed or ())
    loadings = [None if (own := percent.get(each)) is None else round(own) for each in spares]
    out = [*(outages.branches if outages else ()), *(k for k in spares if k not in is_closed)]
    return {"loadings": now.reading.branch_loading_percent + loadings, "branches_out": out}


def _generators(view: RunView, now: Snapshot) -> list[PageData | None]:
    """In the header's order, each value as (MW, p.u.). None for one that is out of service."""
    measured, offer = now.state.generators, view.offer
    columns = {
        "output": by_generator(measured),
        "setpoint": by_generator(now.reading.setpoints),
        "next": by_generator(offer.move.generators if offer and offer.is_next else None),
        "target": by_generator(now.state.target),
    }
    locked = dict(zip(measured.gen, measured.locked or (), strict=False))
    off, table = off_units(now.state.ranges), view.header.generators
    is_committed = dict(zip(table.gen, table.is_committed or (), strict=False))
    off, ranges = {gen for gen in off if is_committed.get(gen)}, _next_ranges(now.state)
    limiters: dict[Id, list[str]] = {}
    for limit in now.reading.at_limiter or ():
        limiters.setdefault(limit.id, []).append(LIMITERS.get(limit.kind, limit.kind))
    return [
        {name: column.get(gen) for name, column in columns.items()}
        | {"locked": locked.get(gen), "limiters": limiters.get(gen, [])}
        | {"range": ranges.get(gen), "off": gen in off}
        | {"stuck": gen in (now.reading.stuck or ())}
        if gen in columns["output"]
        else None
        for gen in view.header.generators.gen
    ]


def _next_ranges(state: State) -> dict[Id, tuple[float | None, float | None]]:
    """Of P at the end of the step, for the units whose ranges are not the header's."""
    next_ranges = state.ahead[0].ranges if state.ahead else None
    tables: list[Any] = [state.ranges, next_ranges, state.generators.storage]
    return {
        gen: (low, high)
        for table in filter(None, tables)
        for gen, low, high in zip(
            table.gen, table.p_min_mw or (), table.p_max_mw or (), strict=False
        )
    }


def read_setpoints(data: bytes, name: str, generators: Sequence[Id]) -> PageData:
    """Columns `gen`, `p_mw` and `v_pu`. A generator or a cell that is left out stays as it is."""
    table = read_table(data, name)
    gen, p_mw, v_pu = (dispatch_column(table, column) for column in ("gen", "p_mw", "v_pu"))
    known = {str(generator): generator for generator in generators}
    rows: dict[Id, int] = {}
    for row, cell in enumerate(table.columns[gen]):
        generator = known.get(plain_id(cell))
        if generator is None:
            raise table.error(row, f"the run has no generator {quoted(cell)}")
        if generator in rows:
            earlier = table.place(rows[generator])
            raise table.error(row, f"generator {generator} is repeated from {earlier}")
        rows[generator] = row
    powers = read_numbers(table, p_mw, may_be_empty=True)
    voltages = read_numbers(table, v_pu, near_one=True, may_be_empty=True)
    return {
        "gen": list(rows),
        "p_mw": [value if math.isfinite(value) else None for value in powers.tolist()],
        "v_pu": [value if math.isfinite(value) else None for value in voltages.tolist()],
    }
