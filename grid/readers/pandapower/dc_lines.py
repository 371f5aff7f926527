"""pandapower's DC lines. Each end holds a voltage, which `injections` reads as a generator."""

from typing import Any

import numpy as np

from gridsteer.grid.elements import DcLines
from gridsteer.grid.readers.pandapower.columns import ids, numbers
from gridsteer.grid.readers.pandapower.layout import BusMap
from gridsteer.grid.readers.validation import CaseOrigin


def live_dc_lines(net: Any) -> Any:
    table = net.dcline
    return table[table.in_service.astype(bool)] if len(table) else table


def read_dc_lines(net: Any, layout: BusMap, origin: CaseOrigin) -> DcLines:
    """Losses are taken from what is sent, so a line keeps the direction that the net gives it."""
    table, base = live_dc_lines(net), float(net.sn_mva)
    names, ends = (
        ids("dcline", table),
        (layout.positions(table[f"{e}_bus"]) for e in ("from", "to")),
    )
    from_bus, to_bus = ends
    cause = "ends at a bus that no AC path joins to the rest of the grid"
    origin.refuse_any("", names, (from_bus < 0) | (to_bus < 0), cause)
    sent, kept = numbers(table, "p_mw") / base, 1 - numbers(table, "loss_percent") / 100
    origin.refuse_any("", names, kept <= 0, "loses all that it is sent")
    most, lost = numbers(table, "max_p_mw", np.inf) / base, numbers(table, "loss_mw") / base
    is_reversed = (sent < 0) | ((sent == 0) & (lost != 0))  # as pandapower places the loss
    flow = np.where(is_reversed, sent * kept + lost, sent)
    arriving = np.where(is_reversed, 1 / kept, kept)
    return DcLines(
        ids=tuple(names),
        from_bus=from_bus,
        to_bus=to_bus,
        flow=flow,
        p_min=np.where(is_reversed, lost - most * kept, 0.0),
        p_max=np.where(is_reversed, lost, most),
        delivered=arriving,
        returned=arriving,
        fixed=np.column_stack((0j * lost, np.where(is_reversed, -lost / kept, -lost))),
    )
