"""The bundled feeder and nets made from it, and a recorded state put back into one."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

import gridsteer
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.scenarios.bundled import bundled_files
from support.simulation import play

FOLDER = bundled_files()["feeder"].parent
TIE = "line:11"


def dotted(overrides):
    return {key.replace("__", "."): value for key, value in overrides.items()}


def feeder(*events, **overrides):
    return gridsteer.load_scenario("feeder", {"event": list(events)} | dotted(overrides))


@cache
def _saved_feeder():
    return pp.from_json(str(FOLDER / "feeder.json"))


def feeder_net():
    return copy.deepcopy(_saved_feeder())


def on(net, *events, steps=3, **overrides):
    keys = {"time.steps": steps, "time.step_s": 900, "event": list(events)} | dotted(overrides)
    return gridsteer.scenario_for_case(net, keys)


def played(scenario, script=None):
    return play(scenario, gridsteer.Agent(scenario).decide, script)


def devices(result, quantity):
    table = result.devices
    return table[table.quantity == quantity].pivot(index="step", columns="id", values="value")


def put_back(net, result, step):
    """`net`, solved by pandapower with the loads, outputs and positions recorded at `step`."""
    net, loads = copy.deepcopy(net), result.loads[result.loads.step == step]
    net.load["in_service"] = False
    pp.create_loads(net, loads.bus.to_numpy(), loads.p_mw.to_numpy(), loads.q_mvar.to_numpy())
    for unit in result.generators[result.generators.step == step].itertuples():
        kind, row = unit.gen.split(":")
        if kind != "ext_grid":
            sign = -1 if kind == "storage" else 1
            powers = [sign * unit.p_mw, sign * unit.q_mvar, 1.0]
            net[kind].loc[int(row), ["p_mw", "q_mvar", "scaling"]] = powers
    for quantity, column in (("tap", "tap_pos"), ("shunt_step", "step")):
        for device, position in devices(result, quantity).T.get(step, {}).items():
            kind, row = device.split(":")
            net[kind].loc[int(row), column] = int(position)
    pp.runpp(net, numba=False)
    return net


def voltage_error(solved, result, step):
    recorded = result.buses[result.buses.step == step].set_index("bus").vm_pu
    return np.abs(recorded - solved.res_bus.vm_pu.loc[recorded.index]).max()


LIMITS = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
QUIET = {"target.dispatch": "case", "load.each_load_percent": 0, "load.all_loads_percent": 0}


def cables(*lines, v_pu=1.0, sn_mva=1):
    """A 20 kV net that is supplied at bus 0. Each line is two buses, its km and its kA."""
    net = empty_net(sn_mva=sn_mva)
    pp.create_buses(net, 1 + max(max(line[:2]) for line in lines), 20, **LIMITS)
    pp.create_ext_grid(net, 0, v_pu)
    for one, other, km, ka in lines:
        pp.create_line_from_parameters(
            net, one, other, km, 0.3, 0.36, 10, ka, max_loading_percent=100
        )
    return net
