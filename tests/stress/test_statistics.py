import numpy as np
import pytest
from scipy import stats

from gridsteer.stress.groups import mean, mean_share, probability


@pytest.mark.parametrize(("hits", "runs"), [(0, 200), (3, 20), (20, 20), (0, 1)])
def test_bounds_on_a_probability_are_the_exact_ones(hits, runs):
    expected = stats.binomtest(hits, runs).proportion_ci(0.95, "exact")
    found = probability(hits, runs)
    assert (found.low, found.high) == pytest.approx(expected, abs=1e-9)


def test_no_violation_in_any_run_still_leaves_doubt():
    assert mean_share([0.0] * 200).high == pytest.approx(probability(0, 200).high)
    assert mean_share([1.0] * 200).low == pytest.approx(probability(200, 200).low)


def test_bounds_on_a_share_hold_when_violations_come_in_rare_bursts():
    random = np.random.default_rng(0)
    found = [mean_share(list(0.9 * (random.random(30) < 0.05))) for _ in range(400)]
    assert np.mean([each.low <= 0.045 <= each.high for each in found]) >= 0.95


def test_bounds_on_a_mean_are_students():
    values = [1.0, 2.5, 2.0, 4.0]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean(values).low, mean(values).high) == pytest.approx(expected)
    assert mean([3.0]).low is None
    assert mean([]) is None
