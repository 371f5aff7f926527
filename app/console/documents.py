"""The JSON that the page draws: the network, and the run as it changes."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from gridsteer.console import headlines
from gridsteer.console.devices import drawn_branches, shown_devices
from gridsteer.console.layout import branch_ends, bus_positions
from gridsteer.console.run_view import RunView, ShownMove
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import VIOLATION
from gridsteer.records.bottlenecks import dearest_first
from gridsteer.records.doubts import amounts_of, room_of
from gridsteer.records.obstacles import by_interest
from gridsteer.records.snapshot import Snapshot, by_bus, by_generator
from gridsteer.records.wording import LIMITERS, price
from gridsteer.scenarios.error_settings import bounds_in_words
from gridsteer.wire.messages import Bottleneck, MeterReading, State
from gridsteer.wire.records import AttachmentTable, Header

PageData = dict[str, Any]

_NO_ATTACHMENTS = AttachmentTable(id=[], name=[], element=[], at=[])


def network_document(header: Header) -> PageData:
    ends = branch_ends(header)
    given = np.array([header.buses.x, header.buses.y], dtype=np.float64).T
    positions = bus_positions(given, ends)
    drawn = header.model_copy(update={"branches": drawn_branches(header)})
    return drawn.model_dump() | {
        "ends": branch_ends(drawn).tolist(),
        "positions": positions.tolist(),
        "own_branches": len(ends),
        "attachments": (header.attachments or _NO_ATTACHMENTS).model_dump(),
    }


def view_document(view: RunView, now: Snapshot) -> PageData:
    state, reading, header, account = now.state, now.reading, now.header, view.account
    voltages = dict(zip(state.buses.bus, state.buses.vm_pu, strict=True)) if state.buses else {}
    loads = by_bus(state.loads)
    buses = header.buses.bus
    ordered = view.offer.move.generators if view.offer and view.offer.is_next else None
    return {
        "run": state.run,
        "step": state.step,
        "state": f"{state.step}.{state.ask}",  # an action can change it within a step
        "time_s": state.time_s,
        "answers": {
            "safety": asdict(headlines.safety(view, now)),
            "course": asdict(headlines.course(view, now)),
            "obstacle": asdict(headlines.obstacle(view, now)),
        },
        "control": account.control and account.control.model_dump(),
        "end": account.end and account.end.model_dump(),
        "security": (account.coverage or header).security or "",
        "offer": view.offer and _offer(view.offer),
        "is_priced": bool(account.bottlenecks.priced_steps),
        "trial": view.trial and view.trial.model_dump(),
        "closing": (closing := view.closing)
        and {"branch": getattr(closing.action, closing.action.key), "text": closing.text},
        "limits": [
            limit.model_dump() | {"violated": limit.excess_pu > VIOLATION}
            for limit in reading.tightest
        ],
        "readings": [_reading(each) for each in (view.offer and view.offer.move.readings) or ()],
        "generators": _generators(view, now),
        "voltages": [round(voltages[bus], 5) if bus in voltages else None for bus in buses],
        "loads": [round(loads[bus][0], 3) if bus in loads else None for bus in buses],
        **_branches(header, now),
        "dark": now.dark,
        "upcoming": None
        if reading.upcoming is None
        else [each.model_dump() for each in reading.upcoming],
        "devices": [asdict(each) for each in shown_devices(header, now, ordered)],
        "trend": [asdict(point) for point in view.trend],
        "log": [{"number": number, **vars(entry)} for number, entry in view.log],
    }


def _offer(offer: ShownMove) -> PageData:
    proof = offer.move.model_dump(exclude={"generators", "binding_ids", "readings"})
    proof["error_bounds"] = offer.move.error_bounds and bounds_in_words(offer.move.error_bounds)
    if (bottlenecks := offer.move.bottlenecks) is not None:
        proof["bottlenecks"] = [*map(_bottleneck, dearest_first(bottlenecks))]
    proof["binding"] = [name for name, _ in by_interest(offer.move)]
    return proof | {"source": offer.source, "number": offer.number, "is_next": offer.is_next}


def _bottleneck(limit: Bottleneck) -> PageData:
    worths = (limit.price_per_h, "an hour"), (limit.nearer_mw, "MW nearer")
    worth = ", ".join(f"{price(amount)} {what}" for amount, what in worths if amount is not None)
    return limit.model_dump() | {
        "limit": limit.name,
        "worth": worth and f"{worth} per {limit.unit}",
    }


def _reading(reading: MeterReading) -> PageData:
    value, bound = amounts_of(reading)
    return reading.model_dump() | {"value": value, "bound": bound, "room": room_of(reading)}


def _branches(header: Header, now: Snapshot) -> PageData:
    """In the order of the branches that are drawn."""
    outages, flows, drawn = now.state.out_of_service, now.reading.flows, drawn_branches(header)
    percent, mva = {}, {}
    for branch, *power, own in zip(*dict(flows).values(), strict=True) if flows else ():
        percent[branch], mva[branch] = own, max(math.hypot(*power[:2]), math.hypot(*power[2:]))
    others = drawn.branch[len(header.branches.branch) :]
    loadings = [None if (own := percent.get(each)) is None else round(own) for each in others]
    out = [*outages.branches] if outages else []
    stars = {f"{transformer}:star" for transformer in out}  # where its windings meet
    rows = zip(drawn.branch, drawn.from_bus, drawn.to_bus, strict=True)
    out += [winding for winding, *ends in rows if stars.intersection(ends)]
    if spares := header.open_branches:
        out += [k for k in spares.branch if k not in percent and k not in (now.state.closed or ())]
    return {
        "loadings": now.reading.branch_loading_percent + loadings,
        "flows_mva": [round(mva[each], 4) if each in mva else None for each in drawn.branch],
        "branches_out": out,
    }


def _generators(view: RunView, now: Snapshot) -> list[PageData | None]:
    """In the header's order, each value as (MW, p.u.). None for one that is out of service."""
    measured, offer = now.state.generators, view.offer
    columns = {
        "output": by_generator(measured),
        "setpoint": by_generator(now.reading.setpoints),
        "in_force": by_generator(now.in_force),
        "next": by_generator(offer.move.generators if offer and offer.is_next else None),
        "target": by_generator(now.state.target),
    }
    locked = dict(zip(measured.gen, measured.locked or (), strict=False))
    ranges = _next_ranges(now.state)
    limiters: dict[Id, list[str]] = {}
    for limit in now.reading.at_limiter or ():
        limiters.setdefault(limit.id, []).append(LIMITERS.get(limit.kind, limit.kind))
    return [
        {name: column.get(gen) for name, column in columns.items()}
        | {"locked": locked.get(gen), "limiters": limiters.get(gen, [])}
        | {"range": ranges.get(gen), "off": gen in now.off}
        | {"stuck": gen in (now.reading.stuck or ())}
        if gen in columns["output"]
        else None
        for gen in now.header.generators.gen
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
