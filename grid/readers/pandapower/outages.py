"""Carries a network's outages over to a copy of its pandapower net."""

from typing import Any

import pandapower

from gridsteer.grid.elements import PandapowerSource
from gridsteer.grid.network import Network


def switch_out(net: Any, network: Network) -> None:
    """Take out of `net` every branch that `network` has lost since it was read."""
    assert isinstance(network.source, PandapowerSource)
    for branch in network.idle_branches:
        if branch in network.source.open_ended:
            continue
        table, index, *winding = str(branch).split(":")
        if winding:
            bus = net.trafo3w.at[int(index), f"{winding[0]}_bus"]
            switches = net.switch.query("et == 't3' and not closed")
            if not ((switches.bus == bus) & (switches.element == int(index))).any():
                pandapower.create_switch(net, bus, int(index), "t3", closed=False)
        else:
            net[table].at[int(index), "closed" if table == "switch" else "in_service"] = False
