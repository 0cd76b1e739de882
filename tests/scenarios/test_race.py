"""Paired comparisons, against SciPy's and against their own promised risk."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar.scenarios.racing.fading import Fading
from gym_mctsvar.scenarios.racing.race import Race


def raced(returns):
    race = Race(len(returns), salt=0)
    race.record(np.arange(len(returns)), np.asarray(returns, float))
    return race


def run(means, noise, luck, scenarios, rng):
    race = Race(len(means), salt=0)
    while len(due := race.due(evidence=3.0)) and race.returns.shape[1] < scenarios:
        returns = np.take(means, due) + noise * rng.normal(size=len(due)) + luck * rng.normal()
        race.record(due, returns[:, None])
    return race


@given(st.integers(0, 1000), st.integers(2, 30))
def test_a_pairs_standard_error_is_that_of_the_paired_t_test(seed, count):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(2, count)) + 100 * rng.normal(size=count)
    gaps = raced(returns).against(0)
    assert gaps.mean[1] / gaps.stderr[1] == pytest.approx(stats.ttest_rel(*returns[::-1]).statistic)


def test_luck_that_entrants_share_changes_nothing():
    calm, wild = (run([0, 0.5, -1], 1.0, luck, 60, np.random.default_rng(0)) for luck in (0, 1e4))
    assert calm.counts.tolist() == wild.counts.tolist()
    assert calm.against(0).mean == pytest.approx(wild.against(0).mean)


def test_scenarios_go_to_the_close_rival():
    counts = sum(
        run([0, -0.05, -3], 1.0, 5.0, 200, np.random.default_rng(seed)).counts for seed in range(5)
    )
    assert counts[1] > 10 * counts[2]


def test_an_incumbent_is_seldom_left_for_an_equal_and_always_for_a_better():
    rng = np.random.default_rng(0)
    equal = [run([0, 0, 0], 1.0, 5.0, 25, rng).winner(3.0, exact=False) for _ in range(200)]
    better = [run([0, 0, 2], 1.0, 5.0, 25, rng).winner(3.0, exact=False) for _ in range(20)]
    assert np.count_nonzero(equal) <= 4
    assert better.count(2) == 20


@pytest.mark.parametrize("scenarios", [2, 3, 5, 8])
def test_a_few_small_gains_do_not_displace_an_incumbent_when_they_hide_a_rare_loss(scenarios):
    """As with one unit less in stock, which saves 1 on most days and loses 9 on some."""
    gains = np.random.default_rng(0).choice([1.0, -9.0], (200, scenarios), p=[0.8, 0.2])
    assert not any(raced([0 * each, each]).winner(4.0, exact=False) for each in gains)


def test_many_equal_gains_do_displace_it():
    assert raced([np.zeros(12), np.ones(12)]).winner(4.0, exact=False) == 1


def test_one_scenario_is_evidence_only_where_nothing_is_random():
    race = raced([[0.0], [5.0]])
    assert (race.winner(3.0, exact=False), race.winner(3.0, exact=True)) == (0, 1)


@pytest.mark.parametrize(("lasts", "least", "most"), [(5, 5, 15), (40, 40, 60), (200, 200, 200)])
def test_the_look_ahead_ends_soon_after_differences_do(lasts, least, most):
    rewards = np.random.default_rng(0).normal(size=(2, 10, 200))
    rewards[1, :, lasts:] = rewards[0, :, lasts:]
    fading = Fading()
    fading.note(rewards, gamma=1.0)
    assert least <= fading.depth(200) <= most
