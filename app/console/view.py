"""The two JSON documents that the page draws: the network once, and the board as it changes."""

from dataclasses import asdict
from typing import Any

import numpy as np

from gridsteer.console import answers
from gridsteer.console.board import Board, Offer
from gridsteer.console.layout import branch_ends, bus_positions
from gridsteer.grid.limits import VIOLATION
from gridsteer.records.snapshot import Snapshot
from gridsteer.records.tables import by_bus, by_generator
from gridsteer.wire.records import Header

Document = dict[str, Any]


def network_document(header: Header) -> Document:
    ends = branch_ends(header)
    given = np.array([header.buses.x, header.buses.y], dtype=np.float64).T
    positions = bus_positions(given, ends)
    return header.model_dump() | {"ends": ends.tolist(), "positions": positions.tolist()}


def board_document(board: Board, now: Snapshot) -> Document:
    state, reading = now.state, now.reading
    outages = state.out_of_service
    voltages = dict(zip(state.buses.bus, state.buses.vm_pu, strict=True)) if state.buses else {}
    loads = by_bus(state.loads)
    buses = board.header.buses.bus
    return {
        "run": state.run,
        "step": state.step,
        "time_s": state.time_s,
        "answers": {
            "safety": asdict(answers.safety(board, now)),
            "course": asdict(answers.course(board, now)),
            "obstacle": asdict(answers.obstacle(board, now)),
        },
        "control": board.control and board.control.model_dump(),
        "end": board.end and board.end.model_dump(),
        "offer": board.offer and _offer(board.offer),
        "trial": board.trial and board.trial.model_dump(),
        "limits": [
            limit.model_dump() | {"violated": limit.excess_pu > VIOLATION}
            for limit in reading.tightest
        ],
        "generators": _generators(board, now),
        "voltages": [round(voltages[bus], 5) if bus in voltages else None for bus in buses],
        "loads": [round(loads[bus][0], 3) if bus in loads else None for bus in buses],
        "loadings": reading.branch_loading_percent,
        "branches_out": outages.branches if outages else [],
        "trend": [vars(point) for point in board.trend],
        "log": [{"number": number, **vars(entry)} for number, entry in board.log],
    }


def _offer(offer: Offer) -> Document:
    proof = offer.move.model_dump(exclude={"generators"})
    proof["binding"] = answers.by_interest(offer.move.binding)
    return proof | {"source": offer.source, "number": offer.number, "is_next": offer.is_next}


def _generators(board: Board, now: Snapshot) -> list[Document | None]:
    """In the header's order, each value as (MW, p.u.). None for one that is out of service."""
    measured, offer = now.state.generators, board.offer
    columns = {
        "output": by_generator(measured),
        "setpoint": by_generator(now.reading.setpoints),
        "next": by_generator(offer.move.generators if offer and offer.is_next else None),
        "target": by_generator(now.state.target),
    }
    locked = dict(zip(measured.gen, measured.locked or (), strict=False))
    return [
        {name: column.get(gen) for name, column in columns.items()} | {"locked": locked.get(gen)}
        if gen in columns["output"]
        else None
        for gen in board.header.generators.gen
    ]
