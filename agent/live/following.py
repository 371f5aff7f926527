"""Which controls did not follow their last order, judged from the outputs alone.

The proof for any order already covers a unit that never moves. But a search that counts on it
does not end where it meant to, so such a control is given only small orders, to see if it returns.
"""

import numpy as np

from gridsteer.agent.judging.mismatch import Disagreement
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Kind

_MISSED = 1e-3  # of a control's range: a smaller miss counts as following
_PROBE = 3.0  # the largest order to a control that missed, as a multiple of that


def largest_orders(problem: Problem, ordered: Dispatch, noise: Disagreement) -> FloatArray:
    """The largest change to ask of each control: infinite for one that followed."""
    controls, headroom, count = problem.controls, problem.headroom, len(ordered.p)
    size = np.where(np.isfinite(controls.high - controls.low), controls.high - controls.low, 1.0)
    tolerance = (
        _MISSED * size + 2 * np.where(controls.is_relative, noise.voltage, noise.power) + VIOLATION
    )
    missed = np.abs(controls.change(ordered, problem.present)) > tolerance
    network = problem.model.network
    for units in (network.unit_island == island for island in range(network.island_count)):
        missed[:count][units] = _missed_power(problem, ordered.p, tolerance[:count], units)
    if problem.rules.q_limiters:  # a bus at its limit is meant to let its voltage go
        for kind in (Kind.Q_MAX, Kind.Q_MIN):
            missed[controls.of["voltage"]] &= (
                headroom.present[problem.limits.block[kind]] < -VIOLATION
            )
    return np.where(missed, _PROBE * tolerance, np.inf)


def _missed_power(
    problem: Problem, ordered: FloatArray, tolerance: FloatArray, own: BoolArray
) -> BoolArray:
    """An unknown imbalance moved an island's units. Take the one that explains most."""
    network, outputs = problem.model.network, problem.present.p
    sharing = own & (network.shares > 0)
    imbalances = (outputs - ordered)[sharing] / network.shares[sharing]
    expected = ordered + np.outer(imbalances, network.shares)
    if problem.rules.p_limiters:
        # When all units are at a limit, the load pushes them past it whatever they are told.
        units = network.generators
        expected = expected.clip(np.minimum(units.p_min, outputs), np.maximum(units.p_max, outputs))
    missed = (np.abs(expected - outputs) > tolerance)[:, own]
    # Where several explain equally many, only a unit that none of them explains is named.
    return np.asarray(missed[missed.sum(axis=1) == missed.sum(axis=1).min()].all(axis=0))
