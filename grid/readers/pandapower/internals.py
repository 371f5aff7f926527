"""Everything that leans on pandapower's private parts: `_pd2ppc` and its lookups."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Id

WINDINGS = ("hv", "mv", "lv")
_INNER_NODES = {"trafo3w": "star", "xward": "internal"}


@contextmanager
def quietly() -> Iterator[None]:
    """Mute pandapower's advice, which is about its own solvers and not about the user's job."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@dataclass(frozen=True, eq=False)
class NetModel:
    """The nodes and two-ports that `runpp` solves, in p.u.

    Buses that closed switches join share a node. The loose end of a branch has a node to itself,
    which no id maps to.
    """

    node_of: dict[Id, int]  # buses, then the nodes inside trafo3w and xward
    supplied: BoolArray  # per node: in service, and joined to a slack
    base_kv: FloatArray
    shunt: ComplexArray
    demand: ComplexArray
    load_shares: ComplexArray  # (constant current, constant impedance) by node: P's plus j Q's
    branch_ids: list[str]
    closed: BoolArray  # per branch: in service between supplied nodes
    ends: IntArray  # (from, to) by branch
    admittances: ComplexArray  # (ff, ft, tf, tt) by branch; infinite for zero impedance
    skew: FloatArray  # as in `Branches`
    supplied_tables: tuple[Any, Any]  # pandapower's nodes and branches that have a supply


def circuit_of(net: Any) -> NetModel:
    """`runpp` must have been tried on `net`, which sets its options. It need not have converged."""
    case, solved_part = _pd2ppc(net)
    bus, branch = case["bus"], case["branch"]
    closed = solved_part["internal"]["branch_is"]
    r, x = branch[:, idx_brch.BR_R], branch[:, idx_brch.BR_X]
    forward = r + 1j * x
    backward = forward + branch[:, idx_brch.BR_R_ASYM] + 1j * branch[:, idx_brch.BR_X_ASYM]
    sound = closed & (np.abs(forward * backward) > 0)
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch[sound], sound.sum())
    admittances = np.full((4, len(branch)), np.inf, dtype=complex)
    admittances[:, sound] = y_ff, y_ft, y_tf, y_tt
    tap, skew = branch[sound, idx_brch.TAP].real, np.ones(len(branch))
    skew[sound] = np.where(tap, tap, 1) ** 2 * np.abs(y_ff / y_tt)
    return NetModel(
        node_of=_nodes(net),
        supplied=bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE,
        base_kv=bus[:, idx_bus.BASE_KV],
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / net.sn_mva,
        demand=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / net.sn_mva,
        load_shares=load_shares(bus),
        branch_ids=_branch_ids(net),
        closed=closed,
        ends=branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.intp),
        admittances=admittances,
        skew=skew,
        supplied_tables=(solved_part["bus"], solved_part["branch"]),
    )


def load_shares(bus: Any) -> ComplexArray:
    """From pandapower's table of nodes."""
    return np.asarray(
        bus[:, [idx_bus.CID_P, idx_bus.CZD_P]] + 1j * bus[:, [idx_bus.CID_Q, idx_bus.CZD_Q]]
    ).T


def build_model(net: Any) -> None:
    """`runpp` is here to set the net's options. Its dispatch need not have a solution."""
    with suppress(pandapower.LoadflowNotConverged):
        pandapower.runpp(net, init="flat", max_iteration=1, numba=False, lightsim2grid=False)


def _nodes(net: Any) -> dict[Id, int]:
    lookups = net._pd2ppc_lookups
    buses = np.sort(net.bus.index.to_numpy(dtype=np.int64))
    nodes: dict[Id, int] = dict(zip(buses.tolist(), lookups["bus"][buses].tolist(), strict=True))
    for table, name in _INNER_NODES.items():
        for index, bus in zip(net[table].index, lookups["aux"].get(table, ()), strict=True):
            nodes[f"{table}:{index}:{name}"] = int(lookups["bus"][bus])
    return nodes


def _branch_ids(net: Any) -> list[str]:
    ids = []
    for table, _ in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda block: block[1]):
        index = net[table].index
        if table == "trafo3w":
            ids += [f"trafo3w:{row}:{winding}" for winding in WINDINGS for row in index]
        else:
            rows = index[net._impedance_bb_switches] if table == "switch" else index
            ids += [f"{table}:{row}" for row in rows]
    return ids
