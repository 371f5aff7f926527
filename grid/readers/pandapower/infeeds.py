"""Several slacks in one island share its load as `runpp` has it: each holds its angle."""

from dataclasses import replace

import numpy as np
from scipy.optimize import root

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.elements import Dispatch, PandapowerSource
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers.pandapower.columns import flags, ids, numbers

_HELD = 1e-8  # radians


def at_held_angles(network: Network, dispatch: Dispatch, load: ComplexArray) -> Dispatch:
    """The same setpoints, but for the slacks' powers."""
    if not (isinstance(network.source, PandapowerSource) and network.other_references):
        return dispatch
    net, units = network.source.net, network.generators
    stated = dict(
        zip(ids("ext_grid", net.ext_grid), numbers(net.ext_grid, "va_degree"), strict=True)
    )
    stated |= dict.fromkeys(ids("gen", net.gen[flags(net.gen, "slack")]), 0.0)
    rows = np.array([row for row, unit in enumerate(units.ids) if unit in stated], dtype=np.intp)
    held = np.ones(network.bus_count, dtype=complex)
    if net.user_pf_options.get("calculate_voltage_angles", True):
        held[units.bus[rows]] = np.exp(1j * np.radians([stated[str(units.ids[k])] for k in rows]))
    buses = np.setdiff1d(units.bus[rows], network.references)
    is_slack = np.isin(np.arange(len(units.ids)), rows)
    members = (units.bus == buses[:, None]) & is_slack
    network, held = replace(network, balancing="slack"), network.from_references(held)

    def point(more: FloatArray) -> OperatingPoint:
        p = dispatch.p + (more / members.sum(axis=1)) @ members
        return solve_power_flow(network, replace(dispatch, p=p), load)

    def miss(more: FloatArray) -> FloatArray:
        return np.asarray(np.angle(point(more).voltage / held)[buses])

    # A first guess: the slacks of an island share the change of its load alike.
    slacks = network.per_island(is_slack.astype(float))
    each = network.over_islands((load - network.load).real) / slacks.clip(1)
    guess = each[network.island[buses]] * members.sum(axis=1)
    if np.abs(miss(guess)).max(initial=0) < _HELD and not guess.any():
        return dispatch
    found = root(miss, guess, options={"eps": 1e-10})
    return replace(dispatch, p=point(found.x).p) if found.success else dispatch
