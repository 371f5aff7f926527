"""A network that was saved in format 1, with what today's readers would have kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridsteer.grid.elements import DcLines
from gridsteer.grid.network import Network
from gridsteer.grid.readers import load_case


def upgraded_network(stored: dict[str, Any], decoded: Callable[[Any], Any]) -> Network:
    fields = stored["fields"]
    if fields["source"]["table"] == "PandapowerSource":  # its net has all that was dropped
        return replace(load_case(decoded(fields["source"]["fields"]["net"])), name=fields["name"])
    branches = fields["branches"]["fields"]
    branches["emergency_from"] = branches["emergency_to"] = branches.pop("emergency_rating", None)
    lines = fields.pop("dc_lines", None)
    network: Network = decoded(stored)
    if lines is None:
        return network
    return _with_dc_lines(network, {key: decoded(each) for key, each in lines["fields"].items()})


def _with_dc_lines(network: Network, fields: dict[str, Any]) -> Network:
    """What a line injects whatever its flow was only in the buses' sums.

    Where several end at one bus, the first takes it all.
    """
    count, nothing = network.bus_count, np.zeros((len(fields["ids"]), 2), dtype=complex)
    lines = DcLines(**fields, returned=fields["delivered"], fixed=nothing)
    constant = network.buses.transfer - lines.injection(lines.flow, count)
    ends = np.column_stack((lines.from_bus, lines.to_bus)).ravel()
    buses, first = np.unique(ends, return_index=True)
    fixed = nothing.ravel().copy()
    fixed[first] = constant[buses]
    lines = replace(lines, returned=2 - lines.delivered, fixed=fixed.reshape(-1, 2))
    constant[buses] = 0
    transfer = constant + lines.injection(lines.flow, count)
    return replace(network, dc_lines=lines, buses=replace(network.buses, transfer=transfer))
