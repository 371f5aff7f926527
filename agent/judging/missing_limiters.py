"""Signs in a state that the plant lacks the limiters which the proof counts on."""

import numpy as np

from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.limits import VIOLATION, Kind

_KEYS = {
    (Kind.P_MAX, Kind.P_MIN): 'grid.power_limits = "report"',
    (Kind.Q_MAX, Kind.Q_MIN): 'grid.reactive_limits = "report"',
}


def missing_limiter(problem: Problem) -> str:
    """Words for an output beyond its limit while another unit could have taken over, or ""."""
    limits, network, headroom = problem.limits, problem.model.network, problem.headroom
    excess = np.where(problem.rules.guarded(limits), headroom.present - headroom.blur, 0.0)
    held_in = network.island[network.held_buses]
    groups = (network.unit_island, network.shares > 0), (held_in, held_in >= 0)
    for (kinds, key), (island, takes_part) in zip(_KEYS.items(), groups, strict=True):
        for rows in (limits.block[kind] for kind in kinds):
            has_room = takes_part & (excess[rows] < -VIOLATION)
            if Kind.Q_MAX in kinds:  # a bus that rests on its other limit holds no voltage
                has_room &= np.maximum(*(excess[limits.block[k]] for k in kinds)) < -VIOLATION
            is_shown = (excess[rows] > VIOLATION) & np.isin(island, island[has_room])
            for index in rows.start + np.flatnonzero(is_shown)[:1]:
                return (
                    f"no limiter has stopped {limits[index].element.label} at its "
                    f"{limits[index].kind.value}, though the proof counts on one. If the plant has "
                    f'none, set plant.kind = "ideal", or {key}'
                )
    return ""
