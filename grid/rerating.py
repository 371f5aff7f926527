"""A network whose branches have other ratings than its case gives them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network


def rerated(network: Network, ratings: Mapping[str, float]) -> Network:
    """With these ratings, in p.u. by id, at both ends of those branches that it has in service.

    It is the same object, unless one differs by more than a trip through MVA explains.
    """
    branches, position = network.branches, network.branch_position
    before = np.array([branches.rating_from, branches.rating_to])
    after = before.copy()
    for branch in ratings.keys() & position.keys():
        after[:, position[branch]] = ratings[branch]
    if (is_same := np.isclose(after, before, rtol=1e-14, atol=0)).all():
        return network
    after[is_same] = before[is_same]
    branches = replace(
        branches,
        rating_from=after[0],
        rating_to=after[1],
        emergency_from=_following(branches.emergency_from, before[0], after[0]),
        emergency_to=_following(branches.emergency_to, before[1], after[1]),
    )
    return replace(network, branches=branches)


def _following(
    emergency: FloatArray | None, before: FloatArray, after: FloatArray
) -> FloatArray | None:
    """An emergency rating changes in proportion to the normal one."""
    with np.errstate(invalid="ignore"):
        ratio = np.where(after == before, 1, after / before)
        return None if emergency is None else np.where(ratio > 0, emergency * ratio, np.nan)
