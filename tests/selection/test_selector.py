"""Paired comparisons, against SciPy's and against their own promised risk."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar.objectives.objective import ExpectedReturn, FinalRate, LongRunAverage
from gym_mctsvar.selection.allowance import Allowance
from gym_mctsvar.selection.path_length import PathLength
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.simulators.batches import Paths
from gym_mctsvar.simulators.budget import Budget


class Lottery:
    """A simulator whose policies are their own mean returns."""

    replay_cost, deterministic, width = 0, False, 1

    def __init__(self, noise, luck, paths, rng):
        self.noise, self.luck, self.budget, self.rng = noise, luck, Budget(paths), rng

    def play(self, means, scenarios, steps, openings):
        paths = Paths.blank(len(means), len(scenarios), steps)
        for column in range(len(scenarios)):
            returns = means + self.noise * self.rng.normal(size=len(means))
            count = min(len(means), self.budget.spare())
            paths.rewards[:count, column, 0] = (returns + self.luck * self.rng.normal())[:count]
            self.budget.spent += count
        return paths


def raced(returns, evidence=0.0):
    race = Selector(range(len(returns)), ExpectedReturn(1.0), 1, 0, evidence)
    race.returns = np.asarray(returns, float)
    return race


def run(means, noise, luck, scenarios, rng):
    race = Selector(means, ExpectedReturn(1.0), 1, 0, 3.0)
    race.run(Lottery(noise, luck, scenarios * len(means), rng))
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
    equal = [run([0, 0, 0], 1.0, 5.0, 25, rng).winner() for _ in range(200)]
    better = [run([0, 0, 2], 1.0, 5.0, 25, rng).winner() for _ in range(20)]
    assert np.count_nonzero(equal) <= 4
    assert better.count(2) == 20


@pytest.mark.parametrize("scenarios", [2, 3, 5, 8])
def test_a_few_small_gains_do_not_displace_an_incumbent_when_they_hide_a_rare_loss(scenarios):
    """As with one unit less in stock, which saves 1 on most days and loses 9 on some."""
    gains = np.random.default_rng(0).choice([1.0, -9.0], (200, scenarios), p=[0.8, 0.2])
    assert not any(raced([0 * each, each], 4.0).winner() for each in gains)


def test_many_equal_gains_do_displace_it():
    assert raced([np.zeros(12), np.ones(12)], 4.0).winner() == 1


def test_one_scenario_is_evidence_only_where_nothing_is_random():
    race = raced([[0.0], [5.0]], 3.0)
    assert race.winner() == 0
    race.exact = True
    assert race.winner() == 1


@pytest.mark.parametrize("scenarios", [2, 5, 50])
def test_a_trusted_rival_may_trail_a_little_but_not_by_one_disaster(scenarios):
    swings, disaster = np.resize([1.0, -1.1], 2 * scenarios), np.append(-1e9, np.ones(scenarios))
    assert raced([0 * swings[:4], swings[:4]], -0.7).winner() == 1
    assert raced([0 * disaster, disaster], -0.7).winner() == 0


def test_a_race_that_is_stopped_anywhere_goes_on_with_the_same_scenario():
    race, lottery = raced(np.zeros((5, 0))), Lottery(1.0, 0.0, 0, np.random.default_rng(0))
    race.policies = [0.0] * 5
    for _ in range(5):
        lottery.budget.limit += 2
        race.run(lottery)
    assert race.counts.tolist() == [2] * 5 and not np.isnan(race.returns[:, :2]).any()


def lengths_after(gaps):
    lengths = PathLength()
    for each in gaps:
        lengths.note(np.array([[0 * each], [each]]), 1.0, whole=True, calls=400)
    return lengths


@pytest.mark.parametrize(("lasts", "most"), [(5, 16), (60, 60)])
def test_paths_are_cut_once_differences_have_died_out(lasts, most):
    gaps = np.random.default_rng(0).normal(size=(30, 200)) * (np.arange(200) < lasts)
    assert lengths_after(gaps[:2]).proven(200) == 200
    assert lengths_after(gaps).proven(200) <= most


@pytest.mark.parametrize("late", [-1.5, None])
def test_paths_are_not_cut_before_a_late_effect_that_changes_the_ranking(late):
    rng, gaps = np.random.default_rng(0), np.zeros((30, 200))
    gaps[:, 0] = rng.normal(size=30)
    gaps[:, 150] = late * gaps[:, 0] if late else 100 * rng.normal(size=30)
    assert lengths_after(gaps).proven(200) > 150


def test_objectives_of_a_reward_that_falls_in_a_straight_line():
    paths = Paths.blank(1, 1, 1000)._replace(rewards=-np.arange(1000.0)[None, None])
    assert ExpectedReturn(0.9).returns(paths).item() == pytest.approx(-0.9 / 0.1**2)
    assert LongRunAverage().returns(paths).item() == pytest.approx(-599.5)
    assert FinalRate().returns(paths).item() == pytest.approx(-999.5, abs=0.1)


def test_noise_at_the_cut_asks_for_no_margin_and_a_lasting_change_does():
    paths, noise = Paths.blank(3, 400, 30, 0), np.random.default_rng(0).normal(size=(200, 30))
    paths.rewards[:] = 0.0
    paths.rewards[1] = np.vstack([noise + 0.01, -noise])
    paths.rewards[2] = 0.5
    allowance = Allowance(worst=-400.0, sight=np.inf)
    allowance.note(np.arange(3), paths, np.ones(30))
    assert allowance.margins(np.full(3, 400)) == pytest.approx([1, 1, 1 + 30 * 0.5])
