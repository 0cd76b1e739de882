import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar.experiments.reporting import intervals


@given(st.integers(0, 40), st.integers(1, 40))
def test_a_proportion_has_wilsons_interval(wins, losses):
    _, low, high = intervals.proportion([True] * wins + [False] * losses)
    expected = stats.binomtest(wins, wins + losses).proportion_ci(method="wilson")
    assert (low, high) == pytest.approx(tuple(expected), abs=1e-12)


def test_a_mean_has_students_interval():
    samples = np.random.default_rng(0).normal(size=7)
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert intervals.mean(samples)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize("spread_of_seeds", [0.0, 0.2, 3.0])
def test_an_interval_over_seeds_and_shared_episodes_covers_the_truth(spread_of_seeds):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(600):
        table = rng.normal(0, spread_of_seeds, (3, 1)) + rng.normal(size=30)
        _, low, high = intervals.crossed_mean(table + rng.normal(0, 0.3, table.shape))
        covered.append(low <= 0 <= high)
    assert 0.91 <= np.mean(covered) <= 0.99
