"""An environment's grid, as a scenario with the limits that Grid2Op enforces."""

from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, complex_sum_at, take_rows
from gridsteer.grid.network import Network
from gridsteer.grid.readers import load_case
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.scenarios.scenario import Scenario

BASE_MVA = 100.0
_NOT_MODELLED = "trafo3w", "xward", "dcline"  # Grid2Op shows nothing of them
_SINGLE_PRECISION = 1e-5  # of a rating, so that Grid2Op's rounding shows no overload on a limit


@dataclass(frozen=True, eq=False)
class EnvironmentGrid:
    """Its units are Grid2Op's generators, and then its stores."""

    scenario: Scenario
    thermal_limit: FloatArray
    units: list[str]
    unit_bus: IntArray
    load_bus: IntArray
    lines: list[str]
    slack: int  # among the generators
    kv: FloatArray  # by bus
    shunts: ComplexArray

    def is_that_of(self, obs: Any) -> bool:
        """Ratings and shunts can be changed during a game."""
        same_shunts = np.allclose(self.shunts, _shunts_in(obs, self.kv), rtol=1e-5)
        return same_shunts and bool((self.thermal_limit == obs.thermal_limit).all())

    def per_bus(self, loads: ComplexArray, units: FloatArray | None = None) -> ComplexArray:
        """What the loads draw, less what the first units give."""
        drawn = complex_sum_at(self.load_bus, loads, len(self.kv))
        if units is None:
            return drawn
        return drawn - np.bincount(self.unit_bus[: len(units)], units, len(self.kv))


def read_net(env: Any) -> Any:
    path = Path(getattr(env, "current_env", env)._init_grid_path)  # of one mix, if several
    if not (path.is_file() and path.suffix == ".json"):
        raise InputError(f"the Grid2Op agent needs its grid as pandapower's JSON, and not {path}")
    net = pp.from_json(str(path))
    for table in _NOT_MODELLED:
        if net[table].in_service.any():
            raise InputError(f"{path}: the Grid2Op agent cannot model a {table}")
    if net.load.filter(like="const_").to_numpy(dtype=float).any():
        raise InputError(f"{path}: the Grid2Op agent cannot model loads that depend on the voltage")
    net.sn_mva, net.sgen["controllable"] = BASE_MVA, False
    net.line["in_service"] = net.trafo["in_service"] = True  # an observation says which are out
    return net


def _shunts_in(obs: Any, kv: FloatArray) -> ComplexArray:
    """What each draws at 1 p.u."""
    if not obs.shunts_data_available:
        return np.zeros(0, dtype=complex)
    is_on = (obs._shunt_bus > 0) & (obs._shunt_v > 0)
    square = np.where(is_on, obs._shunt_v / kv[obs.shunt_to_subid], np.inf) ** 2
    return np.asarray(np.nan_to_num(obs._shunt_p + 1j * obs._shunt_q) / square)


def grid_of(net: Any, obs: Any) -> EnvironmentGrid:
    net, kv = deepcopy(net), net.bus.vn_kv.sort_index().to_numpy()
    slack = _slack_of(net, obs)
    for table in ("gen", "ext_grid", "storage", "poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5  # Grid2Op has none
    if len(shunts := _shunts_in(obs, kv)):
        net.shunt = net.shunt.iloc[:0]
        pp.create_shunts(net, obs.shunt_to_subid, shunts.imag, shunts.real)
    units = []
    for number, (bus, p_mw, own_kv) in enumerate(
        zip(obs.gen_to_subid, obs.gen_p, obs.gen_v, strict=True)
    ):
        v_pu = float(own_kv / kv[bus])
        if number == slack:
            units.append(f"ext_grid:{pp.create_ext_grid(net, bus, v_pu)}")
        else:
            units.append(f"gen:{pp.create_gen(net, bus, p_mw, v_pu, controllable=True)}")
    for bus in obs.storage_to_subid:
        row = pp.create_sgen(net, bus, 0.0, controllable=True, min_q_mvar=0, max_q_mvar=0)
        units.append(f"sgen:{row}")
    lines = [f"{table}:{row}" for table in ("line", "trafo") for row in net[table].index]
    ratings_mva = np.sqrt(3) * obs.thermal_limit * kv[obs.line_or_to_subid] / 1e3
    keys = {
        "plant.kind": "ideal",
        "start.dispatch": "case",
        "target.dispatch": "case",
        "generator": [
            {"id": unit, "share": int(unit == units[slack]), "fixed_voltage": True}
            for unit in units
        ],
    }
    return EnvironmentGrid(
        scenario_for_case(_rated(_with_fixed_injections(load_case(net)), lines, ratings_mva), keys),
        obs.thermal_limit.copy(),
        units,
        np.concatenate((obs.gen_to_subid, obs.storage_to_subid)),
        obs.load_to_subid,
        lines,
        slack,
        kv,
        shunts,
    )


def _with_fixed_injections(network: Network) -> Network:
    """An observation has only the loads. Sgens and motors stay as the file has them."""
    loads, buses = network.loads, network.buses
    is_seen = np.array([name.startswith("load:") for name in loads.ids], dtype=bool)
    unseen = complex_sum_at(loads.bus[~is_seen], loads.power[~is_seen], network.bus_count)
    buses = replace(buses, transfer=buses.transfer - unseen)
    return replace(network, buses=buses, loads=take_rows(loads, np.flatnonzero(is_seen)))


def _rated(network: Network, lines: list[str], ratings_mva: FloatArray) -> Network:
    """Grid2Op limits the current, and only at a line's origin."""
    unrated = np.full(len(network.branches.ids), np.inf)
    ratings = unrated.copy()
    if cut := [line for line in lines if line not in network.branch_position]:
        raise InputError(
            f"the Grid2Op agent cannot model {cut[0]}: a switch or a dead bus opens it"
        )
    ratings[[network.branch_position[line] for line in lines]] = ratings_mva / BASE_MVA
    branches = replace(
        network.branches,
        rating_from=ratings * (1 - _SINGLE_PRECISION),
        rating_to=unrated,
        rates_current=np.ones(len(ratings), dtype=bool),
    )
    return replace(network, branches=branches)


def _slack_of(net: Any, obs: Any) -> int:
    """Grid2Op keeps the file's order, and adds a generator for an ext_grid that has none."""
    marked = np.flatnonzero(net.gen.slack.astype(bool))
    if len(marked) + len(net.ext_grid) != 1:
        raise InputError("the Grid2Op agent needs a grid with exactly one slack")
    if len(marked):
        return int(marked[0])
    return int(np.flatnonzero(obs.gen_to_subid == net.ext_grid.bus.iloc[0])[-1])
