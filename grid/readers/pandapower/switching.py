"""The lines, transformers and switches that a net has open."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

from gridsteer.grid.readers.pandapower.columns import ids, names

_SWITCHED = {"line": "l", "trafo": "t", "impedance": None}
_ENDS = {"trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}


def open_elements(net: Any) -> Iterator[tuple[Any, ...]]:
    """Each one's id, name and two buses. A switch on a branch has its buses, and then its id."""
    switches = net.switch[~net.switch.closed.astype(bool)]
    for kind, code in _SWITCHED.items():
        own, table = switches[switches.et == code], net[kind]
        yield from _rows(
            kind, table[~table.in_service.astype(bool) | table.index.isin(own.element)]
        )
        branches = _rows(kind, table.loc[own.element])
        for switch, name, (branch, _, *ends) in zip(
            ids("switch", own), names(own), branches, strict=True
        ):
            yield switch, name, *ends, branch
    yield from _rows("switch", switches[switches.et == "b"])


def attachments(net: Any) -> Iterator[tuple[str, str, str, Any]]:
    """Each switch's and shunt's id and name, and the kind and id of what it is at."""
    branches = {code: kind for kind, code in _SWITCHED.items()}
    for kind in ("switch", "shunt"):
        table = net[kind]
        for own, name, row in zip(ids(kind, table), names(table), table.itertuples(), strict=True):
            if kind == "switch" and row.et in branches:
                yield own, name, "branch", f"{branches[row.et]}:{int(row.element)}"
            else:
                yield own, name, "bus", int(row.bus)


def closed_copy(net: Any, elements: Iterable[str]) -> Any:
    """To close a branch is to put it in service, and to close all its switches."""
    net = copy.deepcopy(net)
    for kind, index in (element.split(":") for element in elements):
        if kind == "switch":
            net.switch.at[int(index), "closed"] = True
        else:
            net[kind].at[int(index), "in_service"] = True
            own = (net.switch.et == _SWITCHED[kind]) & (net.switch.element == int(index))
            net.switch.loc[own, "closed"] = True
    return net


def _rows(kind: str, table: Any) -> Iterator[tuple[str, str, int, int]]:
    one, other = (
        table[end].astype(int).tolist() for end in _ENDS.get(kind, ("from_bus", "to_bus"))
    )
    return zip(ids(kind, table), names(table), one, other, strict=True)
