"""An environment's grid, as a scenario with the limits that Grid2Op enforces."""

from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from gridsteer.errors import InputError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, complex_sum_at
from gridsteer.grid.network import Network
from gridsteer.grid.readers import load_case
from gridsteer.scenarios.loading import scenario_for_case
from gridsteer.scenarios.scenario import Scenario

BASE_MVA = 100.0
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

    def per_bus(self, loads: ComplexArray, units: FloatArray | None = None) -> ComplexArray:
        """What the loads draw, less what the first units give."""
        drawn = complex_sum_at(self.load_bus, loads, len(self.kv))
        if units is None:
            return drawn
        return drawn - np.bincount(self.unit_bus[: len(units)], units, len(self.kv))


def read_net(env: Any) -> Any:
    path = Path(
        getattr(env, "current_env", env).get_path_env(), "grid.json"
    )  # of one mix, if several
    if not path.is_file():
        raise InputError(f"the Grid2Op agent reads the grid from {path}, and there is no such file")
    net = pp.from_json(str(path))
    net.sn_mva = BASE_MVA
    return net


def grid_of(net: Any, obs: Any) -> EnvironmentGrid:
    net, kv = deepcopy(net), net.bus.vn_kv.sort_index().to_numpy()
    slack = _slack_of(net, obs)
    for table in ("gen", "ext_grid", "storage", "poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5  # Grid2Op has none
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
        scenario_for_case(_rated(load_case(net), lines, ratings_mva), keys),
        obs.thermal_limit.copy(),
        units,
        np.concatenate((obs.gen_to_subid, obs.storage_to_subid)),
        obs.load_to_subid,
        lines,
        slack,
        kv,
    )


def _rated(network: Network, lines: list[str], ratings_mva: FloatArray) -> Network:
    """Grid2Op limits the current, and only at a line's origin."""
    unrated = np.full(len(network.branches.ids), np.inf)
    ratings = unrated.copy()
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
