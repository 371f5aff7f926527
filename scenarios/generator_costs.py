"""The costs that `[[generator]]` gives, in place of the case's or where it has none."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridsteer.grid.elements import Costs
from gridsteer.grid.network import Network
from gridsteer.grid.readers.validation import NO_COSTS
from gridsteer.grid.readers.wording import chosen
from gridsteer.scenarios.schema import GeneratorSettings
from gridsteer.text import listed


def with_costs(network: Network, tables: Mapping[int, GeneratorSettings]) -> Network:
    """A table with any cost key replaces that generator's whole curve."""
    units, base = network.generators, network.base_mva
    count = len(units.ids)
    terms = np.full((count, 3), np.nan)
    for row, table in tables.items():
        terms[row] = np.array([table.cost_per_mw2h, table.cost_per_mwh, table.cost_per_h], float)
    given = ~np.isnan(terms).all(axis=1)
    if not given.any():
        return network
    unpriced = ~given & ~units.locked & (units.p_min < units.p_max)
    if network.costs is None and unpriced.any():
        missing = listed("generator", chosen(units.ids, unpriced))
        reason = f"{network.no_costs_reason}, and [[generator]] gives none for {missing}"
        return replace(network, no_costs_reason=reason)
    own = network.costs or Costs(np.zeros(count), np.zeros((count, 1)), np.zeros((count, 1)))
    quadratic, slope, constant = (np.nan_to_num(terms) * [base**2, base, 1]).T
    costs = Costs(
        np.where(given, quadratic, own.quadratic),
        np.where(given[:, None], slope[:, None], own.slopes),
        np.where(given[:, None], constant[:, None], own.intercepts),
    )
    notes = tuple(note for note in network.notes if not note.startswith(NO_COSTS))
    return replace(network, costs=costs, notes=notes)
