"""The root mean square of each kind of error, from the misfits of many states.

Independent errors add in squares: a misfit's mean square is the sum, over the kinds, of the kind's
own times that of the misfit's response to it. That is solved by least squares, in which each misfit
is weighed by the mean square expected of it.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from scipy.optimize import nnls

from gridsteer.agent.judging.readings import ROUNDING
from gridsteer.calibration.misfits import PARTS, Sample
from gridsteer.grid.arrays import FloatArray

_DRAWS, _ROUNDS = 40, 60
_OUTLIER = 9.0  # times the expected square: no misfit counts for more, so no one meter sets a bound


def mean_squares(samples: Sequence[Sample]) -> tuple[FloatArray, FloatArray]:
    """By part, with the standard error, which is infinite for one that no misfit shows."""
    usual = Counter(map(_topology, samples)).most_common(1)[0][0]
    samples, random = [k for k in samples if _topology(k) == usual], np.random.default_rng(0)
    drawn = islice(cycle(samples[:: max(1, len(samples) // _DRAWS)]), _DRAWS)
    responses = np.array([sample.responses(random) for sample in drawn])
    misfits = np.array([sample.misfits for sample in samples])
    is_known = (np.isfinite(responses[:, 0]).mean(0) > 0.5) & np.isfinite(misfits).any(0)
    responses, seen = responses[..., is_known], np.nanmean(misfits[:, is_known] ** 2, axis=0)
    effects = np.nanmean(responses**2, axis=0).T
    is_shown = effects.max(axis=0, initial=0) > ROUNDING
    squares, errors = np.zeros(len(PARTS)), np.full(len(PARTS), np.inf)
    for _ in range(_ROUNDS):
        expected = effects @ squares + ROUNDING**2
        weighed = effects[:, is_shown] / expected[:, None]
        sizes = np.linalg.norm(weighed, axis=0)
        found = nnls(weighed / sizes, (seen / expected).clip(max=_OUTLIER))[0] / sizes
        squares[is_shown] = (squares[is_shown] + found) / 2
    # A bias does not average out, so the record counts as one draw of all the errors.
    trials = np.nan_to_num(np.sqrt(squares) @ responses) ** 2 / expected
    errors[is_shown] = (np.linalg.pinv(weighed / sizes) @ trials.T).std(axis=1) / sizes
    return squares, errors


def _topology(sample: Sample) -> object:
    network = sample.readings.network
    return network.buses.ids, network.branches.ids, network.generators.ids, *network.held_buses
