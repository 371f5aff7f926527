"""pandapower's empty net. Building its tables takes ten times as long as copying them."""

import copy
from functools import cache
from typing import Any

import pandapower

_prototype = cache(pandapower.create_empty_network)


def empty_net(name: str = "", sn_mva: float = 1) -> Any:
    net = copy.deepcopy(_prototype())
    net.name, net.sn_mva = name, sn_mva
    return net
