"""The 9-bus grid with a hole in its feasible set, between the two dispatches given here."""

from dataclasses import replace
from functools import cache

import numpy as np

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.readers import load_case
from support.cases import shipped_net

START = Dispatch(np.array([2.18, 0.5, 0.5]), np.ones(3))
TARGET = Dispatch(np.array([0.4154, 1.5, 1.3]), np.ones(3))


def nine_bus_net(hole=True):
    net = shipped_net("case9")
    if hole:
        net.bus.loc[[0, 1, 2], ["min_vm_pu", "max_vm_pu"]] = 1.0
        for table in net.ext_grid, net.gen:
            table[["min_q_mvar", "max_q_mvar"]] = -100.0, 100.0
        net.gen.loc[1, "min_q_mvar"] = -2.0
    return net


@cache
def nine_bus(hole=True, balancing="slack"):
    return replace(load_case(nine_bus_net(hole)), balancing=balancing)
