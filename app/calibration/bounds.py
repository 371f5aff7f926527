"""From samples to bounds: an estimate without the faults, which is widened to hold every state.

An array of bounds is in the order of StatedErrors.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridsteer.agent.judging.units import share_errors
from gridsteer.calibration.faults import is_within, mended
from gridsteer.calibration.misfits import KINDS, Sample
from gridsteer.calibration.spreads import mean_squares
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.stated_errors import StatedErrors

FEWEST_STATES = 10
MARGIN = 1.2  # times what the worst state needs
SHARE, ASSUMED_SHARE = KINDS.index("share"), 0.2  # nothing is proven if any share is possible
GROUPS = {  # that are widened together
    "meters": np.isin(KINDS, ("voltage", "power", "floor", "load")),
    "impedances": np.isin(KINDS, "impedance"),
    "shares": np.isin(KINDS, "share"),
}
_FAULT = 2.0  # times the meters' bounds: a reading that is further off is no mere error
_WIDENINGS = [  # the least first
    times**kinds
    for times in 1.1 ** np.arange(1, 30)
    for name, kinds in GROUPS.items()
    if name != "meters" or times < 1.1 * MARGIN * _FAULT
]
_MOST = np.array([0.5, 0.9, 0.05, 0.5, 10.0, 0.9])
_ROUNDING = 1e-6  # a bound below this is none


class Misfit(GridsteerError):
    """The states are not of this case. The text gives the sign of that."""


def errors_at(bounds: FloatArray) -> StatedErrors:
    return StatedErrors(*np.minimum(bounds, _MOST).tolist())


def estimated(samples: dict[int, Sample]) -> tuple[FloatArray, BoolArray]:
    """The bounds, and whether each stands out from its own uncertainty."""
    solved = [sample for sample in samples.values() if sample.misfits is not None]
    if 2 * len(solved) < len(samples):
        raise Misfit("the case has no power flow for most of its states")
    squares, doubts = mean_squares(solved)
    for part in range(len(KINDS), len(squares)):  # r or the charging, if surely worse than x
        if squares[part] > max(2 * doubts[part], squares[0] + 2 * doubts[0]):
            squares[0], doubts[0] = squares[part], doubts[part]
    squares, doubts = squares[: len(KINDS)], doubts[: len(KINDS)]
    bounds = np.sqrt(3 * (squares + 2 * doubts))
    bounds[bounds < _ROUNDING] = 0.0
    if not any(share_errors(replace(k.readings, errors=errors_at(_MOST))).any() for k in solved):
        bounds[SHARE] = 0.0
    is_shown = (squares > doubts) | (bounds == 0)
    if bounds[SHARE] > ASSUMED_SHARE and not squares[SHARE] > 2 * doubts[SHARE]:
        bounds[SHARE], is_shown[SHARE] = ASSUMED_SHARE, False
    return bounds, is_shown


def require_statable(bounds: FloatArray, is_shown: BoolArray) -> None:
    for kind in np.array(KINDS)[is_shown & (bounds > 2 * _MOST)]:
        raise Misfit(f"its errors of {kind} are far larger than any that can be stated")


def faults_in(samples: dict[int, Sample], bounds: FloatArray) -> dict[int, tuple[str, Sample]]:
    """What is far beyond the bounds, or beyond them in most states.

    A fault widens the first estimate and may hide in it, so it is sought by one without it.
    """
    doubted = {key: sample for key, (_, sample) in mended(samples, errors_at(bounds)).items()}
    if not doubted:
        return {}
    closer, _ = estimated(doubted if len(doubted) >= FEWEST_STATES else samples | doubted)
    beyond = mended(samples, errors_at(closer))
    counts = Counter(text for text, _ in beyond.values())
    lasting = {key: found for key, found in beyond.items() if 2 * counts[found[0]] > len(samples)}
    rest = {key: sample for key, sample in samples.items() if key not in lasting}
    return lasting | mended(rest, errors_at(closer * _FAULT ** GROUPS["meters"]))


def widening(samples: dict[int, Sample], bounds: FloatArray) -> tuple[FloatArray, list[int]]:
    """The factors that put the bounds a margin above each state, and the states that none holds."""
    wider, unexplained = np.ones(len(bounds)), list[int]()
    for key, sample in samples.items():
        if is_within(sample.readings, errors_at(wider * bounds / MARGIN)) is False:
            for tried in (np.maximum(wider, each) for each in _WIDENINGS):
                if is_within(sample.readings, errors_at(tried * bounds / MARGIN)):
                    wider = tried
                    break
            else:
                unexplained.append(key)
        if 2 * len(unexplained) > len(samples):
            raise Misfit("no bounds and no one fault explain most of its states")
    return wider, unexplained
